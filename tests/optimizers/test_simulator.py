import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.exceptions import ConvergenceWarning
from strategies import in_ci

from qhdopt import Problem, QHDSimulator
from qhdopt.analysis import success_probability
from qhdopt.datasets import FUNCTION_NAMES, load_function
from qhdopt.encodings import HammingEncoding
from qhdopt.schedules import (
    AnnealerSchedule,
    DilatedSchedule,
    GeometricSchedule,
    NesterovSchedule,
)

ignore_coarseness = pytest.mark.filterwarnings(
    "ignore::sklearn.exceptions.ConvergenceWarning"
)


def test_defaults_solve_the_suite_without_a_warning():
    success = []
    for name in FUNCTION_NAMES:
        problem = load_function(name)
        qhd = QHDSimulator(random_state=0).fit(problem)
        assert qhd.fun_ == pytest.approx(problem.minimum, abs=1e-4), name
        success.append(qhd.history_.success_probability[-1])
    assert np.mean(success) > 0.9


def ripples(x):
    return (x**2 + 0.3 * np.sin(4 * x) ** 2).sum(axis=0)


@pytest.mark.parametrize(
    ("fun", "bounds"),
    [
        (ripples, [(-3, 7)]),
        (ripples, [(0, 4), (-1, 3)]),
        (ripples, [(0, 4), (-3, 0), (0, 2)]),
        (lambda x: ripples(x * [[1e4], [1e-3]]), [(-1e-4, 3e-4), (-2e3, 1e3)]),
        (lambda x: 10 ** (ripples(x) / 3) - 1, [(-2, 3), (-3, 1)]),
    ],
    ids=["line", "wall", "corner", "unequal sides", "six orders"],
)
def test_defaults_outside_the_suite(fun, bounds):
    problem = Problem(fun, bounds, vectorized=True, minimizer=np.zeros(len(bounds)))
    qhd = QHDSimulator(random_state=0).fit(problem)
    assert qhd.fun_ < 1e-8
    assert qhd.history_.success_probability[-1] > 0.75


def test_a_huge_penalty_does_not_flatten_the_rest():
    def penalised(x):
        return np.where((x**2).sum(axis=0) < 9, ripples(x - 1), 1e12)

    problem = Problem(penalised, [(-5, 5)] * 2, vectorized=True, minimizer=[1, 1])
    assert QHDSimulator().fit(problem).history_.success_probability[-1] > 0.9


@in_ci(8)
@given(
    gain=st.floats(1e-6, 1e6),
    offset=st.floats(-1e3, 1e3),
    stretch=st.tuples(st.floats(1e-3, 1e3), st.floats(1e-3, 1e3)),
    shift=st.floats(-50, 50),
    scaling=st.sampled_from(["clipped", "linear"]),
)
def test_affine_changes_leave_the_distribution(gain, offset, stretch, shift, scaling):
    camel, stretch = load_function("camel3"), np.array(stretch)
    moved = Problem(
        lambda x: gain * (camel(x.T / stretch - shift) + offset),
        (camel.bounds + shift) * stretch[:, None],
        vectorized=True,
    )
    qhd = QHDSimulator(resolution=32, scaling=scaling, refine=False)
    expected = qhd.fit(camel).probabilities_
    assert_allclose(qhd.fit(moved).probabilities_, expected, atol=1e-7)


def test_axis_k_belongs_to_variable_k():
    target = np.array([0.2, 15.0, -0.7])
    problem = Problem(
        lambda x: (((x.T - target) / [1, 10, 1]) ** 2).sum(axis=1),
        [(0, 1), (10, 20), (-1, 0)],
        vectorized=True,
    )
    qhd = QHDSimulator(resolution=16, refine=False).fit(problem)
    peak = np.unravel_index(qhd.probabilities_.argmax(), qhd.probabilities_.shape)
    found = [x[i] for x, i in zip(qhd.grid_, peak, strict=True)]
    assert_allclose((found - target) / [1, 10, 1], 0, atol=0.04)
    assert qhd.probabilities_.sum() == pytest.approx(1)
    assert_allclose(abs(qhd.wave_function_) ** 2, qhd.probabilities_, atol=1e-12)


@pytest.mark.parametrize(
    "resolution", [(64, 1, 16), [33, 7, 20], np.array([16, 1, 32])]
)
def test_each_axis_has_its_own_grid(resolution):
    first, _, last = resolution
    bounds = [(-3, 7), (1, 1), (-1, 3)]
    problem = Problem(ripples, bounds, vectorized=True, minimizer=[0, 1, 0])
    qhd = QHDSimulator(resolution=resolution, random_state=0).fit(problem)
    assert qhd.probabilities_.shape == (first, 1, last)
    assert_allclose(qhd.grid_[2], -1 + 4 * np.arange(1, last + 1) / (last + 1))
    assert_allclose(qhd.marginals_[0], qhd.probabilities_.sum(axis=(1, 2)))
    success = qhd.history_.success_probability[-1]
    assert success_probability(qhd, problem) == pytest.approx(success)
    assert success > 0.5


def test_a_fit_keeps_the_schedule_that_ran():
    inner = AnnealerSchedule(np.array([(0, 0), (0.01, 1)]))
    qhd = QHDSimulator(schedule=DilatedSchedule(inner, 3), encoding=HammingEncoding())
    before = qhd.fit(load_function("camel3")).schedule_(1.0)
    inner.points[1, 0] = 5
    qhd.set_params(schedule__duration=99, schedule__schedule__points=[(0, 0), (7, 1)])
    assert qhd.schedule_.duration == 3
    assert_allclose(qhd.schedule_(1.0), before)


def test_x_comes_from_the_shots_and_not_from_the_grid():
    problem = load_function("levy")
    qhd = QHDSimulator(n_shots=2, refine=False, random_state=0)
    qhd.fit(problem, callback=lambda state: True)
    assert qhd.fun_ == problem(qhd.samples_).min() > 0.5


def test_samples_follow_the_distribution():
    qhd = QHDSimulator(resolution=8, initial_state=np.sqrt(np.arange(8)))
    qhd.fit(Problem(lambda x: x[0], [(0, 9)]), callback=lambda state: True)
    counts = np.bincount(qhd.sample(50_000, 0)[:, 0].round().astype(int))
    assert_allclose(counts[1:] / 50_000, np.arange(8) / 28, atol=0.01)


def test_gaussian_initial_state_and_its_function():
    problem = Problem(lambda x: x[0], [(-4, 4)])
    for state in ("gaussian", lambda x: np.exp(-(x[0] ** 2) / 4)):
        qhd = QHDSimulator(initial_state=state).fit(problem, lambda state: True)
        assert qhd.probabilities_ @ qhd.grid_[0] ** 2 == pytest.approx(1, abs=2e-3)


def test_snapshots_are_the_states_of_shorter_runs():
    problem = load_function("camel3", rescaled=True)
    qhd = QHDSimulator(resolution=16, scaling=None, refine=False)
    qhd.set_params(schedule=NesterovSchedule(2), n_steps=200, snapshot_times=[1.27, 0])
    snapshots, times = qhd.fit(problem).snapshots_, qhd.snapshot_times_
    assert_allclose(times, [1.27, 0])
    assert_allclose(snapshots[1], 1 / 16)
    qhd.set_params(schedule__duration=1.27, n_steps=127, snapshot_times=None)
    assert_allclose(snapshots[0], qhd.fit(problem).wave_function_, atol=1e-12)


def test_single_precision_agrees():
    double, single = (
        QHDSimulator(dtype=dtype, refine=False).fit(load_function("hosaki"))
        for dtype in ("float64", np.float32)
    )
    assert single.wave_function_.dtype == np.complex64
    assert abs(single.probabilities_ - double.probabilities_).sum() < 2e-3


@pytest.mark.parametrize(
    ("name", "parameters", "message"),
    [
        ("levy", {"n_steps": 300}, "time step"),
        ("csendes", {"n_steps": 10, "scaling": "linear"}, "time step"),
        ("rastrigin", {"resolution": 8}, "grid"),
        ("easom", {"resolution": 8}, "grid"),
    ],
)
def test_warns_when_too_coarse(name, parameters, message):
    with pytest.warns(ConvergenceWarning, match=message):
        QHDSimulator(refine=False, **parameters).fit(load_function(name))


@ignore_coarseness
@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize(
    ("d", "parameters"),
    [
        (2, {"resolution": 512}),
        (2, {"resolution": 511, "boundary": "dirichlet"}),
        (3, {"resolution": 64, "initial_state": "gaussian", "scaling": "linear"}),
        (6, {"resolution": 8}),
        (3, {"resolution": (16, 1024, 16)}),
    ],
)
def test_peak_memory_is_six_states(d, parameters, dtype):
    problem = Problem(ripples, [(-1, 2)] * d, vectorized=True, minimizer=np.zeros(d))
    qhd = QHDSimulator(n_steps=2, n_shots=10, dtype=dtype, **parameters)
    qhd.fit(problem)  # so that the compiler's memory is not counted
    tracemalloc.start()
    qhd.fit(problem, callback=lambda state: False)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak <= 6 * qhd.wave_function_.nbytes


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"resolution": 4096, "max_memory": 1e8}, "resolution=512"),
        ({"resolution": 1}, "at least 2"),
        ({"resolution": (8, 8, 8)}, "3 entries, but there are 2"),
        ({"resolution": (8, 1)}, "variable 1 must be at least 2"),
        ({"resolution": (8, 8.5)}, "resolution must be an integer"),
        ({"resolution": {8, 32}}, "in their order; got a set"),
        ({"resolution": map(int, "88")}, "in their order; got a map"),
        ({"resolution": (8, 2**20), "max_memory": 1e8}, "8 x 1048576"),
        ({"order": 3}, "order must be one of 1, 2"),
        ({"boundary": "open"}, "'periodic', 'dirichlet'"),
        ({"dtype": "complex128"}, "'float64', 'float32'"),
        ({"scaling": "log"}, "'clipped', 'linear', None"),
        ({"schedule": GeometricSchedule}, "instance of Schedule"),
        ({"schedule": GeometricSchedule(1e9)}, "set n_steps"),
        ({"snapshot_times": [50]}, "from 0 to 40"),
        ({"initial_state": "random"}, "'uniform', 'gaussian'"),
        ({"initial_state": np.ones((3, 3))}, r"shape \(64, 64\)"),
        ({"initial_state": np.zeros((64, 64))}, "not all zero"),
        ({"n_threads": 0}, "n_threads"),
        ({"refine": lambda problem, x0: None}, "refine must return"),
    ],
)
def test_bad_parameters(parameters, message):
    with pytest.raises((ValueError, TypeError), match=message):
        QHDSimulator(**parameters).fit(load_function("levy"))
