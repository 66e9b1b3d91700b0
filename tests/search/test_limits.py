"""Budgets, callbacks and workers, and what the result says of them."""

import pickle
import tracemalloc

import joblib
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from strategies import seeds

from qhdopt import Problem, QHDSimulator, QuadraticProblem, minimize
from qhdopt.datasets import make_box_qp


def ripples(x):
    return np.sum((x - 1) ** 2 + 3 * np.sin(3 * (x - 1)) ** 2, axis=0)


def ripples_gradient(x):
    return 2 * (x - 1) + 9 * np.sin(6 * (x - 1))


def box(d):
    return [(-5, 5)] * d


class Recorder:
    def __init__(self, function=ripples):
        self.function, self.points, self.results = function, [], []

    def __call__(self, x):
        self.points.extend(np.atleast_2d(x.T).copy())
        self.results.extend(np.atleast_1d(result := self.function(x)))
        return result


@given(
    st.integers(1, 6),
    st.integers(1, 1500),
    st.booleans(),
    st.booleans(),
    st.sampled_from(["auto", "nagd"]),
    seeds,
)
def test_the_budget_is_kept_and_the_counts_are_true(
    d, budget, vectorized, has_gradient, method, seed
):
    f, gradient = Recorder(), Recorder(ripples_gradient)
    result = minimize(
        f,
        box(d),
        method,
        seed,
        max_evaluations=budget,
        vectorized=vectorized,
        gradient=gradient if has_gradient else None,
        **({"patience": None} if method == "auto" else {"n_steps": 2}),
    )
    assert result.nfev == len(f.results) == budget or result.status == 0
    assert result.nfev == len(f.results) <= budget
    assert result.njev == len(gradient.points)
    assert result.fun == min(f.results) or result.status == 0
    assert result.fun == pytest.approx(ripples(result.x))
    assert np.abs(f.points).max() <= 5
    calls, values = result.history.nfev, result.history.fun
    assert_array_equal(values, np.minimum.accumulate(f.results)[calls - 1])
    assert calls[-1] == result.nfev


@given(
    st.lists(
        st.tuples(st.floats(-1e12, 1e12), st.floats(1e-9, 1e12)), min_size=1, max_size=5
    ),
    seeds,
)
def test_f_is_called_only_inside_any_box(ranges, seed):
    low, widths = np.transpose(ranges)
    high = low + widths
    signs = np.random.default_rng(seed).choice([-1, 1], len(low))
    f = Recorder(lambda x: signs @ (x / widths))  # its minimum is at a corner
    minimize(f, np.column_stack([low, high]), random_state=seed, max_evaluations=1500)
    assert ((low <= f.points) & (f.points <= high)).all()


def test_a_box_with_fewer_floats_than_the_budget_ends_the_search():
    result = minimize(np.sum, [(1e16, 1e16 + 100)], patience=None, max_evaluations=1000)
    assert (result.fun, result.status) == (1e16, 0)


def test_a_limit_that_is_not_reached_changes_nothing():
    free = minimize(ripples, box(2), random_state=0)
    capped = minimize(
        ripples,
        box(2),
        random_state=0,
        max_evaluations=1e9,
        time_limit=1e6,
        callback=lambda state: None,
    )
    assert_array_equal(capped.x, free.x)
    assert (capped.nfev, capped.status, capped.success) == (free.nfev, 0, True)


def test_a_target_stops_at_the_first_call_that_reaches_it():
    result = minimize(f := Recorder(), box(3), random_state=0, target=0.5)
    assert result.fun == f.results[-1] <= 0.5 < min(f.results[:-1])
    assert (result.status, result.success) == (0, True)


@pytest.mark.parametrize("d", [2, 20])
def test_no_call_starts_after_the_time_limit(d, monkeypatch):
    f = Recorder()  # its calls are the clock
    monkeypatch.setattr(
        "qhdopt.evaluation._budget.perf_counter", lambda: len(f.results) / 100
    )
    result = minimize(f, box(d), time_limit=5, patience=None)
    assert (result.nfev, result.status) == (500, 2)


@pytest.mark.parametrize(
    ("fun", "options", "status", "words"),
    [
        (lambda x: 7.0, {}, 5, "flat"),
        (ripples, {"max_evaluations": 30}, 1, "still improving"),
        (ripples, {"max_evaluations": 3, "x0": [4] * 3}, 1, "budget"),
        (
            np.ptp,
            {"method": "nagd", "n_shots": 2, "target": -1},
            6,
            "target was not reached",
        ),
        (lambda x: 7.0, {"max_evaluations": 50}, 1, "flat"),
        (ripples, {"target": -1}, 6, "target was not reached"),
        (
            ripples,
            {"method": "qhd", "max_evaluations": 30},
            1,
            "before QHDSimulator had finished",
        ),
    ],
)
def test_the_result_voices_doubt(fun, options, status, words):
    result = minimize(fun, box(3), random_state=0, **options)
    assert (result.success, result.status) == (False, status)
    assert words in result.message


def test_a_budget_spent_long_after_the_last_progress_raises_no_doubt():
    result = minimize(
        ripples, box(2), random_state=0, max_evaluations=6000, patience=None
    )
    assert (result.success, result.status, result.nfev) == (True, 1, 6000)


def test_patience_counts_rounds_without_progress():
    results = [minimize(np.sum, box(5), random_state=0, patience=n) for n in (1, 7)]
    assert [result.nit for result in results] == [2, 8]


def test_a_callback_follows_the_search_and_can_stop_it():
    f, states = Recorder(), []

    def watch(state):
        assert (state.nfev, state.fun) == (len(f.results), min(f.results))
        states.append(state)
        state.x[:] = 0
        return state.nit == 4

    result = minimize(f, box(6), random_state=0, patience=None, callback=watch)
    assert [state.nit for state in states] == [1, 2, 3, 4]
    assert (result.status, result.nfev) == (4, states[-1].nfev)
    assert result.fun == ripples(result.x)


@pytest.mark.parametrize(
    ("d", "field"), [(2, "probabilities"), (4, "probabilities"), (6, "points")]
)
def test_a_callback_written_for_an_estimator_keeps_its_fields(d, field):
    def watch(state):
        assert np.isfinite(
            [state.time, state.expected_objective, state[field].sum()]
        ).all()

    def stop(state):
        return state[field].size > 0

    whole, stopped = (
        minimize(ripples, box(d), random_state=0, callback=c) for c in (watch, stop)
    )
    assert stopped.nfev < whole.nfev
    assert stopped.estimator.sample(3).shape == (3, d)
    assert isinstance(stopped.estimator, QHDSimulator) == (d <= 4)


@pytest.mark.parametrize("kind", [KeyboardInterrupt, ZeroDivisionError])
def test_an_interrupt_five_calls_before_the_end_loses_nothing(kind):
    def failing(x):
        if len(f.results) == whole.nfev - 5:
            raise kind
        return ripples(x)

    whole = minimize(ripples, box(2), random_state=0)
    with pytest.raises(kind) as caught:
        minimize(f := Recorder(failing), box(2), random_state=0)
    assert caught.value.result.fun == min(f.results) < 1e-12


@pytest.mark.slow
def test_memory_does_not_grow_with_the_calls():
    peaks = []
    for budget in 15_000, 45_000:
        tracemalloc.start()
        minimize(
            ripples,
            box(10),
            vectorized=True,
            random_state=0,
            max_evaluations=budget,
            patience=None,
        )
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < peaks[0] + 1e6  # the points alone would take 2.4e6 more


@pytest.mark.parametrize("backend", ["loky", "threading"])
@pytest.mark.parametrize(
    "options",
    [
        {"max_evaluations": 700},
        {"target": 0.3},
        {"max_evaluations": 700, "vectorized": True},
    ],
)
def test_workers_do_not_change_the_result(backend, options):
    def f(x, depth):
        return np.sum((x - 1) ** 2 + depth * abs(x % 1), axis=0)

    alone = minimize(f, box(5), args=(2,), random_state=0, **options)
    with joblib.parallel_config(backend):
        together = minimize(f, box(5), args=(2,), random_state=0, workers=2, **options)
    assert_array_equal(together.x, alone.x)
    assert together.nfev == alone.nfev or "target" in options


def test_an_exception_in_a_worker_comes_through_with_the_best_point():
    def failing(x):
        if x[0] < -3:
            raise ZeroDivisionError("mine")
        return ripples(x)

    with (
        joblib.parallel_config("threading"),
        pytest.raises(ZeroDivisionError, match="mine") as caught,
    ):
        minimize(f := Recorder(failing), box(5), random_state=0, workers=2)
    assert (caught.value.result.fun, caught.value.result.nfev) == (
        min(f.results),
        len(f.points),
    )


def test_progress_shows_the_calls_and_the_best_value(capsys):
    result = minimize(
        ripples, box(2), random_state=0, verbose=True, max_evaluations=300
    )
    out, err = capsys.readouterr()
    assert not out
    assert "300/300" in err
    assert f"best f = {result.fun:.8g}" in err


def test_a_quadratic_takes_the_keywords_of_the_search():
    problem = make_box_qp(30, random_state=0)
    best = minimize(problem, random_state=0).fun
    assert minimize(problem, random_state=0, max_evaluations=40).nfev <= 40
    assert minimize(problem, random_state=0, target=best + 1e-9, patience=None).success
    repeated = minimize(
        problem, random_state=0, x0=np.full(30, 0.5), patience=2, time_limit=60
    )
    assert repeated.nit >= 3
    assert repeated.fun == pytest.approx(best)


def test_a_quadratic_stays_on_its_kernel_on_a_range_of_many_decades():
    problem = QuadraticProblem([[-2, 3], [3, -1]], [0.5, 0.25], (1e-3, 10))
    result = minimize(problem, random_state=0, max_evaluations=100)
    assert (result.method, result.x.tolist()) == ("SemiclassicalQHD", [10, 1e-3])


def test_the_callback_of_a_quadratic_has_the_fields_of_both_kinds():
    def stop(state):
        return state.nfev > 0 and np.isfinite([state.fun, state.points.sum()]).all()

    assert minimize(make_box_qp(5, random_state=0), callback=stop).status == 4


def test_a_result_pickles_even_for_a_lambda():
    result = minimize(Problem(lambda x: ripples(x), box(2)), random_state=0)
    assert_array_equal(pickle.loads(pickle.dumps(result)).x, result.x)
