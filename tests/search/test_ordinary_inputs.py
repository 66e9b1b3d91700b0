"""Functions as people really write them, with the right result for each."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize
from strategies import rate

from qhdopt import (
    NAGD,
    SGD,
    Multistart,
    Problem,
    QHDSimulator,
    SemiclassicalQHD,
    minimize,
    scipy_method,
)
from qhdopt.dynamics._trajectories import step_table, thin_out
from qhdopt.schedules import GeometricSchedule

allow_undefined = pytest.mark.filterwarnings("ignore:fun is NaN or infinite")
TIMES = np.geomspace(1e-8, 10, 60)
DECADES = [(1e-9, 1e3)] * 2


def bowl(x):
    return ((x - 1) ** 2).sum(axis=0)


def two_decays(x):
    def model(u, v):
        return np.exp(-TIMES / u) + np.exp(-TIMES / v) / 2

    return ((model(*x) - model(2e-6, 0.3)) ** 2).sum()


def within_budget(outside):
    return lambda x: ((x - 0.05) ** 2).sum() if x.sum() <= 1 else outside


ZERO_MINIMA = {
    "wide bowl": (bowl, [(0, 1e7)] * 10, {}),
    "all but unbounded": (bowl, [(-1e30, 1e30)] * 3, {}),
    "wide valley": (optimize.rosen, [(-1e4, 1e4)] * 10, {}),
    "wide valley, gradient": (
        optimize.rosen,
        [(-1e4, 1e4)] * 10,
        {"gradient": optimize.rosen_der},
    ),
    "wider valley": (optimize.rosen, [(-1e9, 1e9)] * 4, {}),
    "valley far from zero": (lambda x: optimize.rosen(x - 3000), [(-1e4, 1e4)] * 6, {}),
    "widest valley": (optimize.rosen, [(-1e9, 1e9)] * 2, {}),
    "no value beyond a wall": (
        lambda x: sum(math.sqrt(1 - v) for v in x),
        [(0, 1)] * 5,
        {},
    ),
    "many fixed variables": (bowl, [(1, 1)] * 40 + [(-5, 5)] * 2, {}),
    "too many for a grid": (bowl, [(1, 1)] * 70 + [(-5, 5)] * 2, {}),
    "a range of two floats": (bowl, [(1, 1 + 2e-16)] + [(-5, 5)] * 5, {}),
    "negative decades": (lambda x: two_decays(-x), [(-1e3, -1e-9)] * 2, {}),
    "the largest penalty": (within_budget(np.finfo(float).max), [(0, 1)] * 3, {}),
    "narrow box": (lambda x: bowl((x - 1e3) * 1e4), [(1e3, 1e3 + 1e-3)] * 3, {}),
    "rounded": (lambda x: ((np.round(x) - 3) ** 2).sum(), [(0, 10)] * 10, {}),
    "floored": (lambda x: (np.floor(x - 1.3) ** 2).sum(), [(-100, 100)] * 3, {}),
    "kinks": (lambda x: abs(x - 0.3).max(), [(-5, 5)] * 5, {}),
    "flat penalty": (within_budget(1e10), [(0, 1)] * 6, {}),
    "flat penalty, 12 variables": (within_budget(1e10), [(0, 1)] * 12, {}),
}


@pytest.mark.parametrize(
    ("fun", "bounds", "options"), ZERO_MINIMA.values(), ids=ZERO_MINIMA
)
def test_defaults_reach_the_minimum(fun, bounds, options):
    def solves(seed):
        result = minimize(fun, bounds, random_state=seed, target=1e-8, **options)
        return result.success

    assert rate(solves, 3) >= 2 / 3


@pytest.mark.slow
def test_a_valley_far_from_zero_is_solved():
    def valley(x):  # Rosenbrock's, written out for speed
        u, v = x.tolist()
        return 100 * (v - 1e6 - (u - 1e6) ** 2) ** 2 + (u - 1e6 - 1) ** 2

    def solves(seed):
        return minimize(
            valley, [(-1e7, 1e7)] * 2, random_state=seed, target=1e-8
        ).success

    assert rate(solves, 20) >= 0.95


def test_decades():
    from_scipy = optimize.minimize(
        two_decays,
        [1e-6, 1],
        bounds=DECADES,
        method=scipy_method,
        options={"random_state": 0},
    )
    for result in minimize(two_decays, DECADES, random_state=0), from_scipy:
        assert_allclose(result.x, [2e-6, 0.3], rtol=1e-5)


def test_log_scale_gives_an_estimator_a_logarithmic_grid():
    problem = Problem(two_decays, DECADES, log_scale=True, minimizer=[2e-6, 0.3])
    qhd = QHDSimulator(resolution=(47, 64), random_state=0).fit(problem)
    assert_allclose(qhd.grid_[0], np.geomspace(1e-9, 1e3, 49)[1:-1])
    assert qhd.history_.success_probability[-1] > 0.8
    assert_allclose(qhd.x_, [2e-6, 0.3], rtol=1e-5)


def test_noise():
    rng = np.random.default_rng(0)
    result = minimize(
        lambda x: bowl(x) + rng.normal(0, 0.01), [(-5, 5)] * 10, random_state=0
    )
    assert bowl(result.x) < 0.05


def test_no_better_point_is_dropped():
    values = []

    def rounded(x):
        values.append(((np.round(x) - 3) ** 2).sum())
        return values[-1]

    assert minimize(rounded, [(0, 10)] * 5, random_state=0).fun == min(values) == 0


@allow_undefined
@pytest.mark.parametrize("outside", [np.inf, np.nan])
def test_mostly_undefined(outside):
    f, box = within_budget(outside), [(0, 1)] * 6
    from_scipy = optimize.minimize(f, [0.1] * 6, bounds=box, method=scipy_method)
    for result in from_scipy, minimize(f, box, random_state=0):
        assert result.fun < 1e-10


@allow_undefined
def test_a_function_that_overflows_in_nearly_all_of_a_wide_box():
    result = minimize(lambda x: np.cosh(x - 1).sum(), [(-1e7, 3e7)] * 5, random_state=0)
    assert result.fun == pytest.approx(5)


ONE_EIGHTH = Problem(
    lambda x: np.where((x > 0).all(axis=0), bowl(x), np.nan),
    [(-2, 2)] * 3,
    vectorized=True,
)


@allow_undefined
@pytest.mark.parametrize("kind", [SemiclassicalQHD, NAGD, SGD])
def test_trajectories_end_where_f_is_defined(kind):
    fit = kind(n_shots=100, refine=False, random_state=0).fit(ONE_EIGHTH)
    assert np.mean(fit.values_ < 0.2) > 0.9


@allow_undefined
def test_score_counts_undefined_shots_against_a_fit():
    mostly_lost = Multistart(n_shots=100, random_state=0).fit(ONE_EIGHTH)
    assert np.isinf(mostly_lost.values_).mean() > 0.8
    barely_moved = NAGD(n_shots=100, n_steps=1, refine=False, random_state=0).fit(
        ONE_EIGHTH
    )
    assert -np.inf < mostly_lost.score(ONE_EIGHTH) < barely_moved.score(ONE_EIGHTH)


@allow_undefined
@pytest.mark.parametrize("vectorized", [False, True])
def test_a_masked_value_is_no_value(vectorized):
    result = minimize(
        lambda x: 1 + np.ma.log(x) ** 2,
        [(-1, 3)],
        vectorized=vectorized,
        random_state=0,
    )
    assert_allclose([result.x[0], result.fun], 1, atol=1e-6)


def test_thinned_steps_keep_their_friction():
    def table(n_steps):
        return step_table(
            GeometricSchedule(1.2 * n_steps, end_ratio=1e-24), n_steps, 0.9, 1
        )

    assert_allclose(
        thin_out(table(4000), 0.1)[1:], table(400)[1:], rtol=1e-9, atol=1e-12
    )


def test_a_start_in_place_of_bounds_gets_a_warning():
    with pytest.warns(UserWarning, match="pass it as x0"):
        assert minimize(bowl, [-1.2, 1]).x == pytest.approx([1])
