import time

import joblib
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize
from strategies import rate

from qhdopt import Problem, minimize
from qhdopt.evaluation import Evaluator, view_of
from qhdopt.evaluation._evaluated import Evaluated
from qhdopt.evaluation._workers import Workers
from qhdopt.refinement import Evolution, ScreenedEvolution
from qhdopt.search._context import Context
from qhdopt.search.rounds._evolutions import SurrogateEvolutions
from qhdopt.search.rounds._surrogate_draws import SurrogateDraws
from qhdopt.surrogates import LocalQuadratic

ROTATION = np.linalg.qr(np.random.default_rng(0).normal(size=(4, 4)))[0]
BOX = [(-5, 5)] * 4


def valley(x):
    return np.sum((np.logspace(0, 2, 4) * (ROTATION @ (x - 1))) ** 2)


def rough_bowl(x):
    return np.sum((x - 2) ** 2) * (1 + 0.1 * np.sin(1e4 * x.sum()))


@given(st.integers(1, 5), st.integers(0, 10**6), st.booleans())
def test_a_quadratic_is_recovered_and_minimised_in_the_box(d, seed, knows_centre):
    rng, box = np.random.default_rng(seed), np.tile([0.0, 1.0], (d, 1))
    root, lowest = rng.normal(size=(d + 3, d)), rng.uniform(-0.3, 1.3, d)

    def f(x):
        return np.sum(((x - lowest) @ root.T) ** 2, axis=-1)

    model, centre, points = LocalQuadratic(box), rng.random(d), rng.random((60, d))
    model.place(centre, 5.0)
    model.fit(points, f(points), f(centre) if knows_centre else None)
    others = rng.random((9, d))
    assert_allclose(
        model.changes(others), f(others) - f(centre), atol=0.02 * np.ptp(f(points))
    )
    best = model.lowest_point()
    assert ((best >= 0) & (best <= 1)).all()
    assert f(best) < np.median(f(points))


def test_the_points_kept_are_the_latest_and_the_best():
    evaluated, values = Evaluated(1), np.random.default_rng(0).random(30_000)
    for part in np.array_split(np.arange(len(values)), 77):
        evaluated.add(part[:, None], values[part])
    kept = evaluated.points[:, 0].astype(int)
    assert len(kept) <= 4096
    assert (evaluated.values == values[kept]).all()
    assert {*values.argsort()[:1000], *range(28_000, 30_000)} <= set(kept)


@pytest.mark.parametrize(("f", "calls"), [(valley, 100), (rough_bowl, 200)])
def test_it_gets_further_than_slsqp(f, calls):
    seen = []
    optimize.minimize(
        lambda x: seen.append(f(x)) or seen[-1], np.zeros(4), method="SLSQP", bounds=BOX
    )

    def wins(seed):
        result = minimize(f, BOX, max_evaluations=calls, random_state=seed)
        return result.fun < min(1e-6, *np.maximum(seen[:calls], 1e-8))

    assert rate(wins, 5) >= 0.8


def test_screening_spares_calls_of_cma_es():
    def calls(kind, seed, *first):
        view = view_of(Problem(valley, BOX))
        view.evaluator.keep_points()
        run = kind(*first, view, np.zeros(4), 0.2, 10, np.random.default_rng(seed))
        while run.advance() and run.best_value > 1e-6:
            pass
        return view.budget.nfev if run.best_value <= 1e-6 else np.inf

    assert (
        rate(lambda k: calls(ScreenedEvolution, k, 2) < calls(Evolution, k) / 3, 5)
        >= 0.8
    )


@pytest.mark.parametrize("kind", [SurrogateDraws, SurrogateEvolutions])
def test_a_round_learns_from_points_before_its_first_run(kind):
    evaluator = Evaluator(Problem(valley, BOX))
    kind(Context(evaluator, np.random.default_rng(0)))
    evaluator.values(np.eye(4))
    assert len(evaluator.keep_points()) == 4


@pytest.mark.parametrize("d", [2, 6])
def test_a_batch_on_the_surrogate_is_low_and_varied(d):
    def is_good(seed):
        evaluator = Evaluator(Problem(lambda x: np.sum((x - 2) ** 2), [(-5, 5)] * d))
        context = Context(evaluator, rng := np.random.default_rng(seed))
        draws = SurrogateDraws(context)
        uniform = evaluator.values(rng.uniform(-5, 5, (15 * d, d)))
        points = draws.promising_points(context.view, 16)
        assert len(np.unique(points, axis=0)) == 16
        return np.median(evaluator.values(points)) < np.quantile(uniform, 0.3)

    assert rate(is_good, 5) >= 0.8


@pytest.mark.parametrize("d", [1, 2, 7])
def test_eight_workers_are_kept_busy(d, monkeypatch):
    sizes, evaluate = [], Workers.evaluate

    def counting(self, objective, value_of, points, seconds):
        sizes.append(len(points))
        return evaluate(self, objective, value_of, points, seconds)

    def ripples(x):
        return np.sum((x - 1) ** 2 - 10 * np.cos(6 * x))

    monkeypatch.setattr(Workers, "evaluate", counting)
    with joblib.parallel_config("threading"):
        minimize(ripples, [(-5, 5)] * d, max_evaluations=160, workers=8, random_state=0)
    assert sum(sizes) >= 158
    assert np.ceil(np.divide(sizes, 8)).sum() <= 23


def test_neither_a_second_worker_nor_a_slow_f_changes_the_result():
    def slow(x):
        time.sleep(0.003)
        return rough_bowl(x)

    limits = {"max_evaluations": 80, "random_state": 0}
    with joblib.parallel_config("threading"):
        shared = minimize(slow, BOX, workers=2, **limits)
    assert (shared.x == minimize(rough_bowl, BOX, **limits).x).all()


@pytest.mark.parametrize(
    ("factor", "offset", "stretch"), [(1e-200, 0, 1e-9), (1e200, 0, 1e9), (1, 1e6, 1)]
)
def test_units_do_not_matter(factor, offset, stretch):
    def f(x):
        return factor * valley(x / stretch) + offset

    result = minimize(f, stretch * np.array(BOX), max_evaluations=150, random_state=0)
    assert_allclose(result.x / stretch, 1, atol=1e-3)


@pytest.mark.filterwarnings("ignore:fun is NaN")
@pytest.mark.parametrize("elsewhere", [np.nan, 1e30])
def test_the_centre_may_fail(elsewhere):
    def f(x):
        return np.sum((x - 3) ** 2) if x[0] > 1.5 else elsewhere

    assert (
        rate(
            lambda k: minimize(f, BOX, max_evaluations=150, random_state=k).fun < 1e-4,
            5,
        )
        >= 0.8
    )


def test_minima_are_listed():
    def himmelblau(x):
        return (x[0] ** 2 + x[1] - 11) ** 2 + (x[0] + x[1] ** 2 - 7) ** 2

    result = minimize(himmelblau, BOX[:2], max_evaluations=400, random_state=0)
    assert result.minima
    assert all(minimum.fun < 1e-9 for minimum in result.minima)
