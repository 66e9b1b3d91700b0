"""What must not change a search, and what must not be ignored by one."""

import copy
import pickle
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import LinearConstraint, NonlinearConstraint
from sklearn.base import clone

from qhdopt import Multistart, Problem, QuadraticProblem, Zoom, minimize
from qhdopt.datasets import make_box_qp

BOX = [(-2, 2)] * 3


def bowl(x):
    return ((x - 1) ** 2).sum(axis=0)


def nonconvex(kind, **options):
    rng = np.random.default_rng(0)
    Q, b, A = rng.normal(size=(40, 40)), rng.normal(size=40), rng.random((3, 40))
    rows = LinearConstraint(A, ub=A.sum(axis=1) / 3) if "rows" in kind else ()
    is_binary = "binary" in kind
    return QuadraticProblem(Q, b, constraints=rows, integrality=is_binary, **options)


KINDS = ["box", "rows", "binary", "binary rows"]


@pytest.mark.parametrize("kind", KINDS)
def test_a_constant_in_a_quadratic_changes_no_count(kind):
    plain, raised = (
        minimize(nonconvex(kind, offset=offset), random_state=0, patience=10)
        for offset in (0, 1e9)
    )
    assert plain.n_hits > 0
    assert (raised.n_hits, raised.n_starts) == (plain.n_hits, plain.n_starts)
    assert_allclose(raised.x, plain.x, atol=1e-3)


def test_a_constant_in_a_program_brings_no_early_stop():
    plain, raised = (
        minimize(nonconvex("rows", offset=offset), random_state=0)
        for offset in (0, 1e9)
    )
    assert raised.n_hits < raised.n_starts == plain.n_starts


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("limit", [{"max_evaluations": 10**9}, {"time_limit": 1e6}])
def test_a_budget_that_is_not_reached_changes_nothing(kind, limit):
    free, capped = (
        minimize(nonconvex(kind), random_state=0, patience=4, **given)
        for given in ({}, limit)
    )
    assert (capped.nfev, capped.n_starts) == (free.nfev, free.n_starts)
    assert_array_equal(capped.x, free.x)


class Kinked(QuadraticProblem):
    def __call__(self, X):
        return super().__call__(X) + 10 * abs(np.asarray(X) - 0.3).sum(axis=-1)


@pytest.mark.parametrize("method", ["auto", "meanfield", "semiclassical"])
def test_a_subclass_is_minimised_with_its_own_call(method):
    problem = Kinked(np.eye(3), -np.ones(3))
    result = minimize(problem, method=method, random_state=0)
    assert result.fun == pytest.approx(3 * (0.3**2 / 2 - 0.3), abs=1e-5)
    assert_allclose(problem.gradient([0.5] * 3), 0.5 - 1 + 10)


def test_a_subclass_with_rows_or_integers_too():
    rows = LinearConstraint([1, 0, 0], 0.5)
    result = minimize(Kinked(np.eye(3), -np.ones(3), constraints=rows), random_state=0)
    assert_allclose(result.x, [0.5, 0.3, 0.3], atol=1e-4)
    assert (
        minimize(Kinked(np.eye(3), -np.ones(3), integrality=True)).x.tolist() == [0] * 3
    )


@pytest.mark.parametrize(
    "problem", [Problem(bowl, BOX), QuadraticProblem(2 * np.eye(3), [-2] * 3, BOX)]
)
@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"constraints": LinearConstraint([1, 1, 1], ub=0)}, 0),
        ({"constraints": [NonlinearConstraint(np.sum, 4.5, np.inf)]}, 1.5),
        ({"bounds": [(2, 3)] * 3}, 2),
        ({"bounds": (1.5, 3.5), "integrality": True}, 2),
    ],
)
def test_an_attribute_that_is_set_later_is_honoured(problem, changes, expected):
    problem = copy.copy(problem)
    for name, value in changes.items():
        setattr(problem, name, value)
    for same in problem, pickle.loads(pickle.dumps(problem)):
        result = minimize(same, random_state=0, patience=5)
        assert_allclose([*result.x, result.maxcv], [expected] * 3 + [0], atol=1e-5)


def test_ranges_are_derived_and_rounded_again_from_those_that_were_stated():
    problem = Problem(np.sum, [(0.5, None)], constraints=LinearConstraint([1], ub=2.5))
    problem.integrality = True
    assert problem.bounds.tolist() == [[1, 2]]
    problem.constraints = LinearConstraint([1], ub=7.5)
    problem.integrality = None
    assert problem.bounds.tolist() == [[0.5, 7.5]]
    with pytest.raises(ValueError, match="2 columns"):
        problem.constraints = LinearConstraint([1, 1], ub=1)
    assert problem.violation([9]) == 1.5  # the failure has changed nothing
    problem.constraints = ()
    assert problem.bounds.tolist() == [[0.5, np.inf]]


def test_coefficients_that_are_set_later_are_checked():
    problem = make_box_qp(2)
    problem.Q, problem.b = [[2, 2], [0, 2]], [-1, -1]
    assert_allclose(minimize(problem).x, 1 / 3)
    for name, value in {"Q": np.eye(3), "b": [1], "offset": np.nan}.items():
        with pytest.raises(ValueError, match=name):
            setattr(problem, name, value)


def stop_iteration(state):
    raise StopIteration


@pytest.mark.parametrize("method", ["auto", "qhd", "nagd", Zoom(Multistart(n_shots=5))])
@pytest.mark.parametrize("callback", [lambda state: True, stop_iteration])
def test_a_callback_stops_one_fit_as_it_does_a_search(method, callback):
    result = minimize(bowl, BOX[:1], method, vectorized=True, callback=callback)
    assert (result.status, result.success) == (4, True)
    assert result.message.startswith("The callback stopped")


@pytest.mark.parametrize("keyword", [{"refine": True}, {"n_shots": 32}])
def test_a_keyword_that_ends_the_search_gets_a_warning(keyword):
    (name,) = keyword
    message = (
        f"{name}, one estimator, SemiclassicalQHD, is fitted in place of the search"
    )
    with pytest.warns(UserWarning, match=message):
        unnamed = minimize(make_box_qp(5, random_state=0), random_state=0, **keyword)
    assert unnamed.message.endswith("shots of SemiclassicalQHD.")


@pytest.mark.parametrize("method", ["auto", "qhd", "meanfield", "multistart"])
@pytest.mark.parametrize("is_quadratic", [False, True])
@pytest.mark.parametrize("has_jac", [False, True])
def test_no_constraint_is_called_long_after_the_time_limit(
    method, is_quadratic, has_jac, monkeypatch
):
    calls = []  # they are the clock, at 10 ms each
    monkeypatch.setattr(
        "qhdopt.evaluation._budget.perf_counter", lambda: len(calls) / 100
    )
    jac = (lambda x: calls.append(x) or 2 * x) if has_jac else None
    row = NonlinearConstraint(lambda x: calls.append(x) or x @ x, 0, 1, jac)
    problem = Problem(bowl, BOX, constraints=row)
    if is_quadratic:
        problem = QuadraticProblem(2 * np.eye(3), [-2] * 3, BOX, constraints=row)
    calls.clear()
    method = Multistart() if method == "multistart" else method
    result = minimize(problem, method=method, time_limit=2, random_state=0)
    assert 200 <= len(calls) <= 202
    assert result.status == 2


def test_the_time_limit_loses_no_value_of_a_slow_function(monkeypatch):
    values = []
    monkeypatch.setattr("qhdopt.evaluation._budget.perf_counter", lambda: len(values))

    def slow(x):
        values.append(bowl(x))
        return values[-1]

    always = NonlinearConstraint(np.sum, -9, 9)
    result = minimize(slow, BOX, "qhd", constraints=always, time_limit=500)
    assert (result.nfev, result.fun) == (500, min(values))


@pytest.mark.parametrize(
    "problem",
    [
        Problem(bowl, BOX[:2]),
        Problem(bowl, [(0, 2)] * 2, constraints=LinearConstraint([1, 1], 1, 1)),
        make_box_qp(6, random_state=0),
    ],
)
def test_an_estimator_computes_the_same_inside_a_search_as_alone(problem):
    inside = minimize(problem, random_state=0).estimator
    with warnings.catch_warnings(action="ignore"):  # it is rough on purpose
        assert_allclose(clone(inside).fit(problem).samples_, inside.samples_, atol=1e-6)


def test_an_estimator_with_its_own_fit_is_given_a_problem():
    class Watchful(Multistart):
        def fit(self, problem, callback=None):
            seen.append((problem.bounds.copy(), problem([1, 1, 1])))
            return super().fit(problem, callback)

    seen, calls = [], []
    result = minimize(
        lambda x: calls.append(x) or bowl(x), BOX, Zoom(Watchful(n_shots=50), 2), 0
    )
    assert result.nfev == len(calls)
    assert_array_equal([box for box, _ in seen], result.estimator.boxes_)
    assert seen[0][1] == 0


def test_such_an_estimator_may_change_the_problem_that_it_is_given():
    class Cautious(Multistart):
        def fit(self, problem, callback):
            problem.bounds = (-2, 0)
            return super().fit(problem, callback)

    assert minimize(bowl, BOX, Cautious(n_shots=3)).x.tolist() == [0, 0, 0]


def test_a_quadratic_is_still_one_inside_a_users_refiner():
    def refine(problem, x0):
        inner.append(minimize(problem, x0=x0))
        return inner[-1]

    inner = []
    Multistart(n_shots=1, refine=refine).fit(make_box_qp(5, random_state=0))
    assert inner[0].n_hits > 0
