"""`extra_terms` and `GradientQHD`, against dense matrices and published figures."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from oracles import kinetic_matrix, on_axis
from scipy.linalg import eigh

from qhdopt import GradientQHD, Problem, QHDSimulator
from qhdopt.analysis import three_phases
from qhdopt.datasets import load_function, make_rotated_wells
from qhdopt.schedules import CustomSchedule, GeometricSchedule

pytestmark = pytest.mark.filterwarnings("ignore:The (time step|grid) is too coarse")
RAW = {"scaling": None, "refine": False, "n_shots": 1}
BOWL = Problem(
    lambda x: (x[0] - 0.3) ** 2 + x[1] ** 2, [(-1, 1), (0, 2)], vectorized=True
)
SCHEDULE = CustomSchedule(lambda t: 0.02 / (1 + t), lambda t: t, duration=2)
TERMS = [
    (lambda x: np.sin(2 * x[0]) * x[1], lambda t: 3 * np.cos(2 * t)),
    (lambda x: float(np.sum(x**2)), lambda t: -t),
]


def evolve(matrix_at, state, start, duration, n_steps=200):
    """Take fourth-order Magnus steps, each by a dense exponential."""
    h = duration / n_steps
    for t in start + h * (np.arange(n_steps) + 0.5):
        early, late = (matrix_at(t + sign * h / 12**0.5) for sign in (-1, 1))
        commutator = late @ early - early @ late
        angles, modes = eigh(h / 2 * (early + late) - 1j * h**2 / 48**0.5 * commutator)
        state = modes @ (np.exp(-1j * angles) * (modes.conj().T @ state))
    return state


def order_of(estimator, problem, exact, counts):
    fits = (estimator.set_params(n_steps=n).fit(problem) for n in counts)
    errors = [np.linalg.norm(fit.wave_function_.ravel() - exact) for fit in fits]
    assert errors[-1] < 2e-4
    return -np.polyfit(np.log(counts), np.log(errors), 1)[0]


@pytest.mark.parametrize(("n", "boundary"), [(8, "periodic"), (5, "dirichlet")])
def test_extra_terms_converge_to_the_dense_exponential(n, boundary):
    qhd = QHDSimulator(resolution=n, boundary=boundary, schedule=SCHEDULE, **RAW)
    H = qhd.set_params(extra_terms=TERMS).hamiltonian(BOWL)
    K = sum(on_axis(kinetic_matrix(n, boundary), k, 2) for k in range(2))
    points = [[-1, 0] + 2 * (np.array(cell) + 1) / (n + 1) for cell in np.ndindex(n, n)]
    parts = [(BOWL, lambda t: t), *TERMS]
    diagonals = [(np.array([*map(g, points)]), weight) for g, weight in parts]

    def matrix_at(t):
        return 0.02 / (1 + t) * K + np.diag(sum(w(t) * v for v, w in diagonals))

    assert_allclose(H.at(0.7) @ np.eye(n * n), matrix_at(0.7), atol=1e-9)
    exact = evolve(matrix_at, H.initial_state, 0, 2)
    assert order_of(qhd, BOWL, exact, [200, 400, 800]) == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize(
    "settings",
    [
        {"resolution": 128, "n_threads": 2},
        {"resolution": (4, 32), "order": 1},
        {"resolution": (6, 7), "dtype": "float32"},
    ],
)
def test_v_may_be_split_among_the_terms(settings):
    whole = QHDSimulator(schedule=SCHEDULE, n_steps=301, **RAW, **settings)
    expected = whole.fit(BOWL).wave_function_
    rest = Problem(lambda x: x[1] ** 2, BOWL.bounds, vectorized=True)
    terms = [(lambda x: (x[0] - 0.3) ** 2, lambda t: t + 1), (BOWL, lambda t: -1)]
    whole.set_params(extra_terms=[*terms, (rest, lambda t: 1)])
    assert_allclose(whole.fit(rest).wave_function_, expected, atol=1e-5)


@pytest.mark.parametrize(
    "term",
    [
        (lambda x: 3000 * np.cos(3 * x[0]), lambda t: t),
        (lambda x: np.cos(np.pi * x[0]), lambda t: 60 * np.sin(628 * t)),
    ],
)
def test_the_default_steps_follow_a_steep_or_a_fast_term(term):
    qhd = QHDSimulator(resolution=32, schedule=SCHEDULE, **RAW)
    plain = qhd.fit(BOWL).n_steps_
    found = qhd.set_params(extra_terms=[term]).fit(BOWL).probabilities_
    assert qhd.n_steps_ > plain
    exact = qhd.set_params(n_steps=8 * qhd.n_steps_).fit(BOWL).probabilities_
    assert abs(found - exact).sum() / 2 < 0.05


@pytest.mark.parametrize(
    ("extra_terms", "message"),
    [
        (TERMS[0], "list of pairs"),
        ([(np.sum, 2.0)], r"weight of extra_terms\[0\]"),
        ([(np.sum, lambda t: np.nan)], "must be one finite number"),
        ([(lambda x: np.log(x[0]), np.cos)], r"extra_terms\[0\] is NaN .* at x ="),
        ([(lambda x: x, np.cos)], "must return one number"),
    ],
)
def test_bad_terms_are_named(extra_terms, message):
    with pytest.raises((TypeError, ValueError), match=message):
        QHDSimulator(extra_terms=extra_terms).fit(BOWL)


@pytest.mark.parametrize("estimator", [GradientQHD(), QHDSimulator(extra_terms=TERMS)])
def test_three_phases_does_not_drop_terms(estimator):
    with pytest.raises(ValueError, match="knows only"):
        three_phases(estimator, BOWL, [1])


@pytest.mark.parametrize(("gamma", "has_gradient"), [(2.0, True), (-3.0, False)])
def test_gradient_qhd_converges_to_its_hamiltonian_as_written(gamma, has_gradient):
    n, alpha, beta, turn = 32, 0.1, 0.03, 2 * np.pi
    problem = Problem(
        lambda x: np.cos(turn * x[0]) + np.sin(2 * turn * x[0]) / 4,
        [(0, (n + 1) / n)],  # so that the grid is 1/n apart, and f is periodic on it
        gradient=(lambda x: turn * (np.cos(2 * turn * x) / 2 - np.sin(turn * x)))
        if has_gradient
        else None,
    )
    x = np.arange(1, n + 1)[:, None] / n
    V, slope = np.diag(problem(x)), np.diag(problem.gradient(x)[:, 0])
    fourier = np.fft.fft(np.eye(n), norm="ortho")
    p = fourier.conj().T @ np.diag(turn * np.fft.fftfreq(n, 1 / n)) @ fourier

    def matrix_at(t):
        momentum = t**-1.5 * p + alpha * t**1.5 * slope
        gradient_terms = momentum @ momentum / 2 + beta * t**3 * slope**2 / 2
        return gradient_terms + (t**3 + gamma * t**2) * V

    qhd = GradientQHD(alpha=alpha, beta=beta, gamma=gamma, start=1.5, duration=0.5)
    qhd.set_params(resolution=n, snapshot_times=[1.5, 2], **RAW)
    uniform = np.full(n, n**-0.5)
    exact = evolve(matrix_at, uniform, 1.5, 0.5, 500)
    assert order_of(qhd, problem, exact, [200, 400, 800]) == pytest.approx(2, abs=0.1)
    assert_allclose(qhd.snapshots_, [uniform, qhd.wave_function_], atol=1e-12)
    H = qhd.hamiltonian(problem)
    assert_allclose(H.at(1.8) @ exact, matrix_at(1.8) @ exact, atol=1e-4)


WEIGHTS = st.floats(-3, 3)


@given(WEIGHTS, WEIGHTS, WEIGHTS, st.sampled_from([8, 9]))
def test_gradient_qhd_keeps_the_norm(alpha, beta, gamma, n):
    qhd = GradientQHD(alpha=alpha, beta=beta, gamma=gamma, resolution=n, n_steps=30)
    qhd.set_params(extra_terms=TERMS, **RAW).fit(BOWL)
    assert np.linalg.norm(qhd.wave_function_) == pytest.approx(1, abs=1e-11)


@given(WEIGHTS, WEIGHTS, WEIGHTS)
def test_alpha_only_shifts_gamma(alpha, beta, gamma):
    qhd = GradientQHD(beta=beta, start=0, duration=3, resolution=8, n_steps=40, **RAW)
    first = qhd.set_params(alpha=alpha, gamma=gamma).fit(BOWL).probabilities_
    qhd.set_params(alpha=0, gamma=gamma - 3 * alpha)
    assert_allclose(qhd.fit(BOWL).probabilities_, first, atol=1e-9)


@pytest.mark.parametrize("scaling", ["clipped", "linear"])
def test_the_gradient_term_does_not_depend_on_units(scaling):
    qhd = GradientQHD(beta=0.05, scaling=scaling, resolution=32, refine=False)
    other = Problem(lambda x: 1e4 * BOWL(x.T / 7) + 5, 7 * BOWL.bounds, vectorized=True)
    first = qhd.fit(BOWL).probabilities_
    assert_allclose(qhd.fit(other).probabilities_, first, atol=1e-6)
    assert abs(qhd.set_params(beta=0).fit(BOWL).probabilities_ - first).sum() > 1e-3


def test_the_defaults_of_gradient_qhd_gather_the_state():
    qhd = pickle.loads(pickle.dumps(GradientQHD().fit(load_function("ackley"))))
    assert qhd.history_.success_probability[-1] > 0.8


@pytest.mark.parametrize(
    ("alpha", "gamma", "published"),
    [
        # Read from the authors' plot.
        (0, 0, [0.01, 0.03, 0.17, 0.24, 0.28]),
        (-0.03, 5, [0.02, 0.15, 0.35, 0.4, 0.405]),
        # From a separate program, in NumPy, of the Hamiltonian in their code.
        (0, 0, [0.006, 0.035, 0.171, 0.243, 0.279]),
        (-0.03, 5, [0.024, 0.149, 0.351, 0.398, 0.405]),
        (0, 5, [0.023, 0.150, 0.352, 0.397, 0.405]),
        (-0.03, 0, [0.006, 0.034, 0.165, 0.245, 0.282]),
    ],
)
def test_leng_and_shis_first_experiment(alpha, gamma, published):
    c, step = 10 / 2**0.5, 10 / 128  # their time is ours over c

    def f(x):
        return 0.2 * (x**4 - 16 * x**2 + 5 * x).sum(axis=0) / c**4

    problem = Problem(f, [(-5 - step, 5)] * 2, vectorized=True)
    qhd = GradientQHD(
        alpha=alpha * c / 2, beta=-((alpha * c / 2) ** 2), gamma=gamma * c
    )
    qhd.set_params(start=0, duration=5 * c, resolution=128, n_steps=2000, **RAW)
    qhd.set_params(snapshot_times=c * np.array([0.51, 1.01, 1.51, 2.01, 5])).fit(
        problem
    )
    values = c**4 * f(np.array(np.meshgrid(*qhd.grid_, indexing="ij")))
    success = (abs(qhd.snapshots_[:, values < values.min() + 1]) ** 2).sum(axis=1)
    assert_allclose(success, published, atol=0.01)


@pytest.mark.parametrize("offset", [0, 0.5])
def test_the_rotated_wells_have_the_stated_minimum_and_gradient(offset):
    wells = make_rotated_wells(7, random_state=1, offset=offset)
    assert wells(wells.minimizer) == pytest.approx(0, abs=1e-12)
    assert_allclose(wells.gradient(wells.minimizer), 0, atol=1e-12)
    points = np.random.default_rng(0).normal(size=(50, 7))
    differences = Problem(wells.__call__, [(-9, 9)] * 7).gradient(points)
    assert_allclose(wells.gradient(points), differences, rtol=1e-4, atol=1e-4)
    assert (pickle.loads(pickle.dumps(wells))(points) > 0).all()


@pytest.mark.parametrize(("d", "offset"), [(2, 0), (2, 0.5), (3, 0.5)])
def test_success_on_the_rotated_wells_is_a_product_over_the_axes(d, offset):
    wells = make_rotated_wells(d, random_state=3, offset=offset)
    rotation, shift = wells._fun.rotation, wells._fun.shift
    well = np.polynomial.Polynomial([0, 1 / 16, -1, 0, 1])
    barrier = np.sort(well.deriv().roots())[1]

    def is_deeper(y):  # a smooth step, which a turned grid samples alike
        return (1 - np.tanh((y - barrier) / 0.1)) / 2

    def density(f, n_axes):
        qhd = QHDSimulator(
            resolution=64,
            schedule=GeometricSchedule(8, start_ratio=0.01, end_ratio=0.001),
            initial_state=lambda x: np.exp(-(x**2).sum(axis=0)),
            n_steps=600,
            **RAW,
        ).fit(Problem(f, [(-3, 3)] * n_axes, vectorized=True))
        cells = np.reshape(np.meshgrid(*qhd.grid_, indexing="ij"), (n_axes, -1))
        return cells, qhd.probabilities_.ravel()

    cells, joint = density(lambda x: wells(x.T), d)
    together = joint @ is_deeper(rotation @ cells - shift[:, None]).prod(axis=0)
    product = 1.0
    for own in shift:
        (y,), chances = density(lambda x, own=own: well(x[0] - own), 1)
        product *= chances @ is_deeper(y - own)
    assert 1.2 * 2.0**-d < product < 0.95
    assert together == pytest.approx(product, abs=0.005)
