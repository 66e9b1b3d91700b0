import pickle
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from strategies import seeds

from qhdopt import NAGD, Multistart, Problem, QHDSimulator, SemiclassicalQHD, minimize
from qhdopt.datasets import make_box_qp
from qhdopt.evaluation import Budget
from qhdopt.evaluation._budget import LimitReached
from qhdopt.evaluation._evaluator import Evaluator

BOX = [(-1, 1)] * 2


class Recorder:
    """A bowl that keeps its values, and may fail at one call."""

    def __init__(self, error=None, n_good_calls=np.inf):
        self.values, self.error, self.n_good_calls = [], error, n_good_calls

    def __call__(self, x):
        if len(self.values) >= self.n_good_calls:
            raise self.error
        value = ((x - 0.3) ** 2).sum(axis=0)
        self.values.extend(np.atleast_1d(value))
        return value


@given(
    st.lists(st.integers(0, 40), max_size=8), st.integers(1, 60), st.booleans(), seeds
)
def test_counts_and_keeps_the_best_within_a_budget(sizes, budget, vectorized, seed):
    f, rng = Recorder(), np.random.default_rng(seed)
    evaluator = Evaluator(
        Problem(f, BOX, vectorized=vectorized), Budget(max_evaluations=budget)
    )
    try:
        for size in sizes:
            points = rng.integers(-4, 5, (size, 2)) / 4
            assert_array_equal(evaluator.values(points), Recorder()(points.T))
    except LimitReached:
        assert len(f.values) == budget
    assert evaluator.budget.nfev == len(f.values) <= budget
    assert evaluator.best_value == min(f.values, default=np.inf)


def test_a_point_is_evaluated_once():
    f = Recorder()
    evaluator = Evaluator(Problem(f, BOX))
    evaluator.values(np.array([[0.0, 0], [1, 1], [0, 0]]))
    evaluator.values(np.array([[1.0, 1], [0, 1]]))
    assert len(f.values) == 3
    for _ in range(2):  # on two walls, each difference needs one new point
        evaluator.gradients(np.array([[1.0, 1]]))
    assert len(f.values) == 5


def test_no_call_starts_after_the_time_limit():
    evaluator = Evaluator(
        Problem(lambda x: time.sleep(0.02) or 1.0, BOX), Budget(time_limit=0.01)
    )
    with pytest.raises(LimitReached, match="time_limit"):
        evaluator.values(np.eye(2))
    assert (evaluator.budget.nfev, evaluator.best_value) == (1, 1)


@pytest.mark.parametrize("kind", [KeyboardInterrupt, ZeroDivisionError])
@pytest.mark.parametrize(
    "estimator",
    [QHDSimulator(n_shots=9), NAGD(n_shots=3), Multistart(refine="tnc", n_shots=3)],
)
@pytest.mark.parametrize("share", [0.3, 1])
def test_an_interrupt_loses_no_value(estimator, kind, share):
    estimator.set_params(random_state=0).fit(Problem(whole := Recorder(), BOX))
    f = Recorder(kind(), int(share * len(whole.values)) - 5)
    with pytest.raises(kind) as caught:
        estimator.fit(Problem(f, BOX))
    result = caught.value.result
    assert result.fun == min(f.values) == Recorder()(result.x)
    assert (result.nfev, result.success) == (len(f.values) + 1, False)


def test_an_interrupt_keeps_the_progress_of_the_compiled_trajectories():
    def interrupt_late(state):
        if state.time > 30:
            raise KeyboardInterrupt

    problem = make_box_qp(50, random_state=0)
    with pytest.raises(KeyboardInterrupt) as caught:
        SemiclassicalQHD(random_state=0).fit(problem, interrupt_late)
    assert caught.value.result.fun == pytest.approx(problem(caught.value.result.x))
    assert caught.value.result.fun < problem(np.zeros(50))


def test_an_exception_keeps_a_result_of_its_own():
    error = RuntimeError()
    error.result = "mine"
    with pytest.raises(RuntimeError):
        Multistart().fit(Problem(Recorder(error, 5), BOX))
    assert error.result == "mine"


def test_two_threads_that_fit_one_problem_share_nothing():
    calls, both_running = {}, threading.Barrier(2, timeout=60)

    def f(x):
        if (thread := threading.get_ident()) not in calls:
            calls[thread] = 0
            both_running.wait()
        calls[thread] += 1
        return float(x @ x)

    def count(n_shots):
        nfev = minimize(problem, method=Multistart(n_shots=n_shots)).nfev
        return nfev, calls[threading.get_ident()]

    problem = Problem(f, BOX)
    with ThreadPoolExecutor(2) as pool:
        for reported, true in pool.map(count, [5, 300]):
            assert reported == true


def test_own_refiner_gets_the_same_kind_of_problem_and_is_counted():
    def refine(problem, x0):
        problem(problem.Q @ x0 + problem.b)
        return x0

    problem = make_box_qp(3, random_state=0)
    before = pickle.dumps(problem)
    counts = [
        minimize(problem, method=Multistart(n_shots=4, refine=r), random_state=0).nfev
        for r in (refine, lambda problem, x0: x0)
    ]
    assert counts[0] == counts[1] + 4
    assert pickle.dumps(problem) == before


def test_own_refiner_may_pickle_its_problem_and_fit_it():
    def refine(problem, x0):
        assert pickle.loads(pickle.dumps(problem))([0.3, 1.3]) == pytest.approx(1)
        return NAGD(n_shots=2, n_steps=5).fit(problem).x_

    result = minimize(
        Problem(f := Recorder(), BOX), method=Multistart(n_shots=2, refine=refine)
    )
    assert result.nfev == len(f.values) > 100


def test_a_subclass_may_override_the_call():
    class Negated(Problem):
        def __call__(self, X):
            return -super().__call__(X)

        def gradient(self, X):
            return -super().gradient(X)

    def check_sign(problem, x0):
        assert isinstance(problem, Negated)
        assert problem(x0) == -x0.sum()
        return x0

    for refine, ceiling in (True, -2), (check_sign, -1):
        fit = Multistart(n_shots=50, refine=refine, random_state=0).fit(
            Negated(sum, BOX)
        )
        assert fit.fun_ <= ceiling
