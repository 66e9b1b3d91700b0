import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from oracles import kinetic_matrix
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.optimize import rosen
from strategies import schedules, seeds

from qhdopt import (
    MeanFieldQHD,
    Multistart,
    Problem,
    QHDSimulator,
    QuadraticProblem,
    minimize,
)
from qhdopt.schedules import GeometricSchedule

ignore_coarseness = pytest.mark.filterwarnings(
    "ignore::sklearn.exceptions.ConvergenceWarning"
)


def separable(d, seed):
    k, phase = np.random.default_rng(seed).normal(0, 3, (2, d, 1))
    return Problem(
        lambda x: np.sin(k * x + phase).sum(0), [(-1, 2)] * d, vectorized=True
    )


@ignore_coarseness
@given(
    st.lists(st.sampled_from([2, 5, 8, 16]), min_size=1, max_size=3),
    schedules,
    st.sampled_from(["clipped", "linear", None]),
    st.sampled_from([1, 2]),
    st.sampled_from(["periodic", "dirichlet"]),
    seeds,
)
def test_equals_the_simulator_on_a_separable_function(
    shape, schedule, scaling, order, boundary, seed
):
    if scaling == "clipped":  # clipping a sum couples its terms
        shape = shape[:1]
    problem = separable(len(shape), seed)
    shared = {
        "resolution": shape,
        "schedule": schedule,
        "scaling": scaling,
        "order": order,
    }
    shared |= {"boundary": boundary, "n_steps": 70, "refine": False}
    ours = MeanFieldQHD(random_state=seed, **shared).fit(problem)
    exact = QHDSimulator(**shared).fit(problem)
    for marginal, expected in zip(ours.marginals_, exact.marginals_, strict=True):
        assert_allclose(marginal, expected, atol=1e-8)
    first = exact.history_.expected_objective[0]
    assert ours.history_.expected_objective[0] == pytest.approx(first, abs=1e-9)


@pytest.mark.parametrize("convert", [np.array, sparse.csr_array])
def test_a_quadratic_follows_the_hartree_equations(convert):
    n, Q, b = (
        6,
        np.array([[2.0, -3, 1], [-3, -1, 2], [1, 2, 4]]),
        np.array([1, 0.5, -2]),
    )
    schedule, u = GeometricSchedule(1, end_ratio=0.002), np.arange(1, n + 1) / (n + 1)

    def hartree(t, flat):
        rows, (kinetic, weight) = flat.reshape(3, n), schedule(t)
        means = abs(rows) ** 2 @ u
        fields = b + Q @ means - Q.diagonal() * means
        potential = np.outer(Q.diagonal(), u**2 / 2) + np.outer(fields, u)
        return (
            -1j
            * (
                kinetic * rows @ kinetic_matrix(n, "periodic")
                + weight * potential * rows
            ).ravel()
        )

    start = np.full(3 * n, n**-0.5, complex)
    exact = abs(solve_ivp(hartree, (0, 1), start, rtol=1e-9, atol=1e-11).y[:, -1]) ** 2
    problem = QuadraticProblem(convert(Q), b, offset=7)
    qhd = MeanFieldQHD(resolution=n, schedule=schedule, scaling=None, n_steps=2000)
    assert_allclose(np.concatenate(qhd.fit(problem).marginals_), exact, atol=1e-4)
    mean = problem(qhd.sample(100_000, random_state=0)).mean()
    assert qhd.history_.expected_objective[-1] == pytest.approx(mean, abs=0.02)


def test_linear_scaling_of_a_quadratic_is_by_its_deviation_on_the_grid():
    Q, b = np.array([[1.0, -4], [-4, 2]]), np.array([1.0, 1])
    u = np.arange(1, 9) / 9
    deviation = QuadraticProblem(Q, b)([(x, y) for x in u for y in u]).std()
    qhd = MeanFieldQHD(resolution=8, schedule=GeometricSchedule(2), refine=False)
    scaled = qhd.set_params(scaling="linear").fit(QuadraticProblem(Q, b)).marginals_
    qhd.set_params(scaling=None).fit(QuadraticProblem(Q / deviation, b / deviation))
    assert_allclose(qhd.marginals_, scaled, atol=1e-9)


def test_raw_shots_tunnel_into_the_deepest_well_of_each_variable():
    shift = np.linspace(-2, 2, 20)[:, None]

    def rastrigin(x):
        return ((x - shift) ** 2 - 10 * np.cos(2 * np.pi * (x - shift))).sum(axis=0)

    problem = Problem(rastrigin, [(-5, 5)] * 20, vectorized=True)
    qhd = MeanFieldQHD(refine=False, random_state=0).fit(problem)
    assert np.mean(abs(qhd.samples_ - shift.T) < 0.5) > 0.7  # uniform shots give 0.1


def test_raw_shots_are_low_on_a_function_whose_variables_interact():
    problem = Problem(rosen, [(-2, 2)] * 10, vectorized=True)
    ours, uniform = (
        kind(refine=False, random_state=0).fit(problem).values_.mean()
        for kind in (MeanFieldQHD, Multistart)
    )
    assert ours < uniform / 10


def test_shots_are_measurements_of_the_marginals():
    qhd = MeanFieldQHD(
        resolution=[5, 8], schedule=GeometricSchedule(1), n_shots=20_000, refine=False
    )
    qhd.set_params(random_state=0, scaling="linear").fit(separable(2, 0))
    for points in qhd.samples_, qhd.sample(20_000):
        edges = [np.append(axis, np.inf) for axis in qhd.grid_]
        shares = np.histogramdd(points, edges)[0] / len(points)
        assert_allclose(shares, np.outer(*qhd.marginals_), atol=0.01)


def test_calls_are_linear_in_the_variables():
    qhd = MeanFieldQHD(
        resolution=16, n_renewals=3, n_anchors=2, n_shots=1, refine=False
    )
    assert (
        200 * 15 * 5 < minimize(separable(200, 0), method=qhd).nfev < 200 * 16 * 6 + 10
    )


def test_first_anchor_gives_the_lines_through_it():
    problem = Problem(lambda x: x[0] * x[1] + x[2], [(0, 5), (0, 5), (1, 1)])
    qhd = MeanFieldQHD(resolution=4, n_renewals=1, first_anchor=[2.5, 0.5, 1]).fit(
        problem
    )
    assert_allclose(qhd.potentials_[0], 1 + 0.5 * np.arange(1, 5))
    assert_allclose(qhd.potentials_[1], 1 + 2.5 * np.arange(1, 5))


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"n_anchors": 0}, "n_anchors must be at least 1"),
        ({"n_renewals": 2.5}, "n_renewals must be an integer"),
        ({"first_anchor": [9, 9]}, "first_anchor must be one point"),
        ({"resolution": 10**9}, "max_memory"),
        ({"boundary": "open"}, "'periodic', 'dirichlet'"),
    ],
)
def test_mistakes(parameters, message):
    with pytest.raises((TypeError, ValueError), match=message):
        MeanFieldQHD(**parameters).fit(separable(2, 0))
