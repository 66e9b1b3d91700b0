"""Constraints and integer variables in the estimators that have a grid."""

import itertools
import pickle
import re

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import expm
from scipy.optimize import LinearConstraint, NonlinearConstraint, brentq
from sklearn.base import clone

from qhdopt import (
    NAGD,
    QAA,
    SGD,
    BraketQHD,
    DWaveQHD,
    MeanFieldQHD,
    Problem,
    QHDSimulator,
    QuadraticConstraint,
    QuadraticProblem,
    paper,
)
from qhdopt.analysis import three_phases
from qhdopt.encodings import HammingEncoding, Radix2Encoding, UnaryEncoding
from qhdopt.evaluation import Evaluator, View
from qhdopt.schedules import GeometricSchedule

INF = np.inf
GRIDS = {
    "spectral": QHDSimulator(resolution=32),
    "hamming": QHDSimulator(encoding=HammingEncoding(16)),
    "qaa": QAA(),
    "mean-field": MeanFieldQHD(resolution=32),
}


@pytest.fixture(params=GRIDS)
def estimator(request):
    return raw(GRIDS[request.param])


def raw(estimator):
    return clone(estimator).set_params(refine=False, random_state=0, n_shots=300)


def tilt(x):
    return x[0] + 2 * x[1]


def square(constraints, fun=tilt, **options):
    return Problem(
        fun, [(-2, 2)] * 2, constraints=constraints, vectorized=True, **options
    )


def disc(scale=1.0, lower=-INF):
    return NonlinearConstraint(
        lambda x: scale * (x[0] ** 2 + x[1] ** 2), scale * lower, scale
    )


def cells(estimator, problem):
    """Return the points of the grid, and V there."""
    grid = raw(estimator).fit(problem).grid_
    return np.array(list(itertools.product(*grid))), estimator.hamiltonian(
        problem
    ).potential


@pytest.mark.parametrize("scaling", ["clipped", "linear", None])
def test_infeasible_cells_lie_above_the_feasible_and_rise_with_the_excess(scaling):
    qhd, problem = QHDSimulator(resolution=16, scaling=scaling), square(disc())
    x, potential = cells(qhd, problem)
    excess = (x**2).sum(axis=1) - 1
    inside = excess <= 0
    assert potential[~inside].min() > potential[inside].max()
    assert np.corrcoef(potential[~inside], excess[~inside])[0, 1] == pytest.approx(1)
    assert tilt(x[potential.argmin()]) == tilt(x[inside].T).min()
    if scaling is None:
        assert_allclose(potential[inside], tilt(x[inside].T))
    fit = raw(qhd).fit(problem)
    mean = fit.probabilities_.ravel() @ tilt(x.T)
    assert fit.history_.expected_objective[-1] == pytest.approx(mean)


@pytest.mark.parametrize(
    "rows",
    [
        LinearConstraint([[1, 0.3]], 0.41, 0.41),
        LinearConstraint([[1, 0.3]], 0.409, 0.411),
        LinearConstraint([[1, 0.3]] * 2, [0.41, -INF], [INF, 0.41]),
    ],
    ids=["equality", "narrow range", "two inequalities"],
)
def test_a_thin_region_gets_the_nearest_cell_of_each_line(rows):
    flat = square(rows, lambda x: 0 * x[0])
    x, potential = cells(QHDSimulator(resolution=16), flat)
    residuals = abs(x @ [1, 0.3] - 0.41).reshape(16, 16)
    assert_array_equal(
        potential.reshape(16, 16) == 0, residuals == residuals.min(axis=0)
    )


def test_an_equality_of_integers_has_no_leeway_and_the_nearest_cells_lead():
    for target, nearest in (3, [3]), (3.5, [3, 4]), (99, [8]):
        row = LinearConstraint([[1, 1, 0]], target, target)
        problem = QuadraticProblem(
            np.zeros((3, 3)), [0, 0, 0], (0, 4), constraints=row, integrality=[1, 1, 0]
        )
        x, potential = cells(QHDSimulator(resolution=4), problem)
        assert_array_equal(potential == 0, np.isin(x[:, 0] + x[:, 1], nearest))


def test_a_row_that_is_undefined_counts_as_farthest():
    root = NonlinearConstraint(lambda x: np.sqrt(x[0]), 0.5, 1)
    x, potential = cells(QHDSimulator(resolution=16), square(root))
    assert (potential[x[:, 0] < 0] == potential.max()).all()
    shots = raw(MeanFieldQHD(resolution=32)).fit(square(root))
    assert shots.feasible_.mean() > 0.8


def test_raw_shots_gather_at_the_constrained_optimum(estimator):
    shots = estimator.fit(square(disc())).samples_
    # Of uniform shots, 20% are in the disc, and 1% in this part of it.
    is_feasible = (shots**2).sum(axis=1) <= 1
    assert is_feasible.mean() > 0.85
    assert (is_feasible & (tilt(shots.T) < -0.75 * np.sqrt(5))).mean() > 0.6


def test_raw_shots_gather_on_an_equality(estimator):
    shots = estimator.fit(square(disc(lower=1))).samples_
    assert (abs(np.hypot(*shots.T) - 1) < 0.2).mean() > 0.8  # uniform: 16%
    assert np.median(tilt(shots.T)) < -0.75 * np.sqrt(5)


def test_the_units_of_a_row_and_its_repeats_change_nothing(estimator):
    def marginals(scale, repeats):
        line = LinearConstraint([[scale, -scale]], 0.3 * scale, 0.3 * scale)
        return estimator.fit(square([disc(1 / scale), *[line] * repeats])).marginals_

    assert_allclose(marginals(1e6, 3), marginals(1.0, 1), atol=1e-6)


def test_a_knapsack_agrees_with_enumeration(estimator):
    weights, values = np.random.default_rng(0).integers(5, 30, (2, 8))
    limit = weights.sum() // 3
    choices = np.array(list(itertools.product([0, 1], repeat=8)))
    best = (choices @ values)[choices @ weights <= limit].max()
    row = LinearConstraint([weights], -INF, limit)
    fit = estimator.fit(
        QuadraticProblem(np.zeros((8, 8)), -values, constraints=row, integrality=True)
    )
    # One uniform shot in 256 is the best.
    assert (fit.feasible_ & (fit.values_ == -best)).mean() > 0.2


def test_a_switch_can_hold_a_variable_on_its_wall(estimator):
    row = LinearConstraint([[1, -1]], -INF, 0)
    problem = QuadraticProblem(
        np.diag([2, 0]), [-0.4, 1], constraints=row, integrality=[0, 1]
    )
    assert_array_equal(estimator.fit(problem).x_, [0, 0])


def test_an_integer_has_its_own_values_and_is_never_fractional(estimator):
    def whole(x):
        assert (x[[0, 3]] % 1 == 0).all()
        return (x[0] - 1.2) ** 2 + (x[2] - 0.5) ** 2 + (x[3] - 1) ** 2

    problem = Problem(
        whole,
        [(-2.5, 3), (7, 7), (0, 1), (0, 1)],
        integrality=[1, 1, 0, 1],
        constraints=NonlinearConstraint(whole, -INF, 9),
        vectorized=True,
    )
    fit = pickle.loads(pickle.dumps(estimator.fit(problem)))
    assert [fit.grid_[k].tolist() for k in (0, 1, 3)] == [
        [-2, -1, 0, 1, 2, 3],
        [7],
        [0, 1],
    ]
    assert fit.marginals_[0][3] > 0.5
    assert fit.marginals_[3][1] > 0.8


@pytest.mark.parametrize(
    ("n_values", "resolution", "log_scale", "size"),
    [
        (256, 8, False, 256),
        (20, 8, True, 20),
        (257, 8, False, 8),
        (257, 300, False, 257),
    ],
)
def test_the_limit_of_own_values(n_values, resolution, log_scale, size):
    problem = Problem(np.sum, [(1, n_values)], integrality=True, log_scale=log_scale)
    (axis,) = raw(QHDSimulator(resolution=resolution)).fit(problem).grid_
    assert len(np.unique(axis)) == len(axis) == size
    assert (axis % 1 == 0).all()


@pytest.mark.parametrize(
    ("estimator", "shape"),
    [
        (QHDSimulator(resolution=4), (3, 4, 2)),
        (QHDSimulator(resolution=[1, 34, 1], boundary="dirichlet"), (3, 34, 2)),
        (QHDSimulator(encoding=HammingEncoding(33)), (3, 34, 2)),
        (QAA(encoding=Radix2Encoding(2)), (4, 4, 2)),
        (QAA(encoding=UnaryEncoding(3)), (4, 8, 2)),
    ],
)
def test_uneven_axes_evolve_as_the_matrix_exponential_does(estimator, shape):
    problem = Problem(
        lambda x: np.sin(x[0] + 2 * x[1]) + x[1] * x[2],
        [(0, 2), (0, 1), (0, 1)],
        integrality=[1, 0, 1],
        vectorized=True,
    )
    steady = GeometricSchedule(0.2, start_ratio=0.01, end_ratio=0.01)
    estimator = raw(estimator).set_params(
        schedule=steady, n_steps=400, scaling="linear"
    )
    H = estimator.hamiltonian(problem)
    exact = expm(-0.2j * (H.at(0.0) @ np.eye(len(H.potential)))) @ H.initial_state
    assert abs(exact @ H.initial_state.conj()) < 0.9
    assert_allclose(
        estimator.fit(problem).wave_function_, exact.reshape(shape), atol=1e-4
    )


def test_axes_of_one_length_keep_their_own_kinetic_operators():
    problem = Problem(tilt, [(0, 3)] * 2, integrality=[1, 0], vectorized=True)
    steady = GeometricSchedule(0.2, start_ratio=0.01, end_ratio=0.01)
    qhd = raw(QHDSimulator(resolution=4, schedule=steady, n_steps=400))
    H = qhd.hamiltonian(problem)
    exact = expm(-0.2j * (H.at(0.0) @ np.eye(16))) @ H.initial_state
    assert_allclose(qhd.fit(problem).wave_function_.ravel(), exact, atol=1e-4)


@pytest.mark.parametrize("kind", [QHDSimulator, QAA])
def test_the_remedy_for_too_large_a_state_works(kind):
    mixed = QuadraticProblem(np.eye(4), -np.ones(4), (0, 7), integrality=[1, 1, 0, 0])
    with pytest.raises(ValueError, match="max_memory") as caught:
        kind(max_memory=1e5).fit(mixed)
    number = int(re.search(r"(resolution=|encoding with )(\d+)", str(caught.value))[2])
    remedy = (
        {"encoding": Radix2Encoding(number)} if kind is QAA else {"resolution": number}
    )
    kind(max_memory=1e5, **remedy).hamiltonian(mixed)

    binary = QuadraticProblem(np.eye(40), -np.ones(40), integrality=True)
    with pytest.raises(ValueError, match=r"all its values\. Use MeanFieldQHD"):
        kind().fit(binary)
    assert raw(MeanFieldQHD()).fit(binary).fun_ == -20


def test_mean_field_shares_a_budget_without_overshooting():
    wanted = np.random.default_rng(0).random(20)
    price = brentq(lambda p: (wanted - p).clip(0).sum() - 5, 0, 1)
    budget = LinearConstraint(np.ones((1, 20)), 5, 5)
    function = Problem(
        lambda x: ((x.T - wanted) ** 2).sum(axis=-1),
        [(0, 1)] * 20,
        constraints=budget,
        vectorized=True,
    )
    quadratic = QuadraticProblem(2 * np.eye(20), -2 * wanted, constraints=budget)
    for problem in function, quadratic:
        shots = raw(MeanFieldQHD(resolution=32)).fit(problem).samples_
        assert_allclose(np.median(shots, axis=0), (wanted - price).clip(0), atol=0.04)


def test_mean_field_leaves_the_corner_where_a_row_is_flat():
    product = QuadraticConstraint([[0, 1], [1, 0]], [0, 0], 1, INF)
    problem = QuadraticProblem(np.zeros((2, 2)), [1, 2], (0, 4), constraints=product)
    fit = raw(MeanFieldQHD()).fit(problem)
    assert fit.feasible_.mean() > 0.7
    assert np.median(fit.values_) < 1.25 * np.sqrt(8)


def test_mean_field_finds_the_ground_state_of_a_small_spin_glass():
    Q = np.random.default_rng(0).normal(size=(14, 14))
    problem = QuadraticProblem(Q, np.zeros(14), integrality=True)
    lowest = problem(list(itertools.product([0, 1], repeat=14))).min()
    assert np.median(raw(MeanFieldQHD()).fit(problem).values_) == pytest.approx(lowest)


def test_a_window_keeps_the_rows_inside_the_whole_box():
    def row(x):
        assert (abs(x) <= 2 + 1e-12).all()
        return x[0] + x[1]

    whole = square(NonlinearConstraint(row, -1.5, INF), integrality=[1, 0])
    window = View(Evaluator(whole), np.array([[-1.0, 1.0], [-2.1, 0.0]]))
    once = MeanFieldQHD(resolution=20, first_anchor=[0, -1], n_renewals=1)
    for estimator in QHDSimulator(resolution=20), once:
        fit = raw(estimator).fit(window)
        assert_allclose(fit.x_, [1, -2], atol=0.11)
    # The lines stay those of f alone, through the anchor.
    assert_allclose(fit.potentials_[0], fit.grid_[0] - 2)


@pytest.mark.parametrize(
    ("feature", "options"),
    [
        ("constraints", {"constraints": LinearConstraint([[1, 1]], 1, 1)}),
        ("integer variables", {"integrality": True}),
    ],
)
def test_tools_that_know_only_a_box_refuse_by_name(feature, options):
    problem = QuadraticProblem(np.eye(2), [0, 1], **options)
    tools = [NAGD().fit, SGD().fit, paper.nagd().fit, paper.sgd().fit]
    tools += [HammingEncoding().to_qubo, UnaryEncoding().to_ising]
    tools += [lambda problem: three_phases(QHDSimulator(), problem, [0])]
    for tool in tools:
        with pytest.raises(ValueError, match=f"has {feature}, which .* cannot honour"):
            tool(problem)


def test_devices_refuse_before_they_connect(leap, aws):
    problem = QuadraticProblem(np.eye(2), [0, 1], integrality=True)
    annealer, circuit = DWaveQHD(sampler="qpu"), BraketQHD()
    for tool in circuit.fit, circuit.to_circuit, lambda p: circuit.resume(p, "arn:t"):
        with pytest.raises(ValueError, match="integer variables, which"):
            tool(problem)
    disc = QuadraticConstraint(np.eye(2), ub=0.2)
    for tool in annealer.fit, annealer.dry_run, lambda p: annealer.resume(p, ["id"]):
        with pytest.raises(ValueError, match="only linear constraints"):
            tool(QuadraticProblem(np.eye(2), [0, 1], constraints=disc))
    assert not leap.models
