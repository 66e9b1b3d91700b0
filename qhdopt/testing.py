"""The contract of an estimator, as checks that you can run on your own."""

import contextlib
import io
import pickle
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning, NotFittedError
from sklearn.utils import estimator_checks

from qhdopt._validation import FloatArray, check_instance, make_generator
from qhdopt.base import BaseOptimizer
from qhdopt.problems import Problem, QuadraticProblem, features_of, statement_of

__all__ = ["check_optimizer"]

_Check = Callable[[BaseOptimizer], None]
_CHECKS: list[_Check] = []
_N_SHOTS = 100
_N_CONSTRAINED_SHOTS = 8  # refining them is slower
_BOX = [(-1.0, 2.0), (10.0, 10.5)]
_MINIMIZER = np.array([0.5, 10.125])


def check_optimizer(estimator: BaseOptimizer) -> None:
    """Check that an estimator keeps the promises that all of qhdopt's keep.

    They concern scikit-learn's conventions, the fitted attributes, sampling, seeds,
    pickling, callbacks, fixed variables, undefined values and errors. Constraints and
    integer variables must each be declared and honoured, or else refused. No promise
    concerns how good the raw shots are. Up to 40 fits are made, to problems of up to
    two free variables, so **do not pass an estimator that uses a paid device**.

    Parameters
    ----------
    estimator : BaseOptimizer
        An instance. Its clones are fitted, with their own `n_shots`, `refine`,
        `n_threads`, `random_state` and `verbose`. The number of variables varies, so
        no parameter may depend on it, as a sequence for `resolution` does.

    Raises
    ------
    AssertionError
        Naming each promise that is broken.

    See Also
    --------
    qhdopt.base.BaseOptimizer : The class that an estimator derives from.

    Examples
    --------
    >>> from qhdopt import Multistart
    >>> check_optimizer(Multistart())
    """
    check_instance("estimator", estimator, BaseOptimizer, "QHDSimulator()")
    settings = {"n_shots": _N_SHOTS, "refine": True, "n_threads": None}
    settings |= {"random_state": 0, "verbose": False}
    name = type(estimator).__name__
    try:
        parameters = estimator.get_params()
    except AttributeError as error:
        raise AssertionError(
            f"{name}'s constructor must store each argument under its own name: {error}"
        ) from error
    if missing := sorted(settings.keys() - parameters.keys()):
        raise AssertionError(f"{name}'s constructor must take {', '.join(missing)}.")
    failures = []
    for check in _CHECKS:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", ConvergenceWarning)
                check(clone(estimator).set_params(**settings))
        except Exception as error:
            failures.append((check.__name__.replace("_", " ").strip(), error))
    if failures:
        report = "".join(f"\n- {promise}: {e!r:.400}" for promise, e in failures)
        first = failures[0][1]
        raise AssertionError(f"{name} breaks these promises:{report}") from first


def _promise(check: _Check) -> _Check:
    """Add a check to the contract. Its name is the promise, as users will read it."""
    _CHECKS.append(check)
    return check


def _require(condition: Any, complaint: str) -> None:
    if not condition:
        raise AssertionError(complaint)


@contextlib.contextmanager
def _raises(kind: type[BaseException], text: str) -> Iterator[None]:
    try:
        yield
    except kind as error:
        _require(text in str(error), f"{error!r} does not mention {text!r}")
    else:
        raise AssertionError(f"no {kind.__name__} was raised")


def _bowl(x: FloatArray) -> Any:
    return (x[0] - 0.5) ** 2 + 30 * (x[1] - 10.125) ** 2 + 1


def _problem(fun: Callable[..., Any] = _bowl, **options: Any) -> Problem:
    return Problem(fun, _BOX, vectorized=True, **options)


@_promise
def _it_follows_the_conventions_of_scikit_learn(estimator: BaseOptimizer) -> None:
    # `check_estimator` would skip these for an estimator that takes no data matrix.
    for check in (
        estimator_checks.check_estimator_cloneable,
        estimator_checks.check_estimator_repr,
        estimator_checks.check_get_params_invariance,
        estimator_checks.check_set_params,
        estimator_checks.check_no_attributes_set_in_init,
        estimator_checks.check_parameters_default_constructible,
        estimator_checks.check_do_not_raise_errors_in_init_or_set_params,
        estimator_checks.check_valid_tag_types,
    ):
        check(type(estimator).__name__, clone(estimator))


@_promise
def _fit_leaves_the_parameters_and_the_problem_alone(estimator: BaseOptimizer) -> None:
    problem = _problem()
    before = repr(estimator.get_params()), pickle.dumps(problem)
    _require(estimator.fit(problem) is estimator, "fit must return self")
    _require(repr(estimator.get_params()) == before[0], "a parameter has changed")
    _require(pickle.dumps(problem) == before[1], "the problem has changed")


@_promise
def _the_fitted_attributes_agree_with_f(estimator: BaseOptimizer) -> None:
    problem = _problem(minimizer=_MINIMIZER)
    estimator.fit(problem)
    for points in estimator.samples_, estimator.solutions_:
        _require(points.shape == (_N_SHOTS, 2), "there must be a point for each shot")
    assert_array_equal(estimator.values_, problem(estimator.solutions_))
    _require(all(estimator.values_ <= problem(estimator.samples_)), "a shot got worse")
    assert_array_equal([estimator.fun_, problem(estimator.x_)], estimator.values_.min())
    assert_allclose(estimator.x_, _MINIMIZER, atol=1e-5)
    assert_allclose(estimator.score(problem), -estimator.values_.mean())
    history = estimator.history_
    for column in history.expected_objective, history.success_probability:
        _require(len(column) == len(history.time) > 0, "history_ must be a table")
    _require(all(np.diff(history.time) > 0), "the times of history_ must rise")
    missing = {"run", "refine", "compile", "total"} - set(estimator.timings_)
    _require(not missing, f"timings_ lacks {sorted(missing)}")


@_promise
def _without_refinement_x_is_a_raw_shot(estimator: BaseOptimizer) -> None:
    estimator.set_params(refine=False).fit(_problem())
    assert_array_equal(estimator.solutions_, estimator.samples_)
    assert_array_equal(estimator.x_, estimator.samples_[estimator.values_.argmin()])


@_promise
def _a_refine_function_sees_each_distinct_shot_once(estimator: BaseOptimizer) -> None:
    starts = []

    def refine(problem: Problem, x0: FloatArray) -> FloatArray:
        starts.append(tuple(x0))
        return _MINIMIZER

    estimator.set_params(refine=refine).fit(_problem())
    assert_array_equal(sorted(starts), np.unique(estimator.samples_, axis=0))
    assert_allclose(estimator.values_, 1)


@_promise
def _sample_draws_afresh_and_never_calls_f(estimator: BaseOptimizer) -> None:
    calls = []

    def flat(x: FloatArray) -> FloatArray:
        calls.append(x)
        return 0 * x[0]

    with _raises(NotFittedError, "fit"):
        estimator.sample()
    estimator.fit(_problem(flat))
    n_calls = len(calls)
    _require(estimator.sample().shape == (1, 2), "sample() must give one point")
    if len(np.unique(estimator.samples_, axis=0)) > _N_SHOTS // 10:
        first, second = estimator.sample(50), estimator.sample(50)
        _require((first != second).any(), "two draws were the same")
    seeded = estimator.sample(50, random_state=3)
    assert_array_equal(estimator.sample(50, make_generator(3)), seeded)
    assert_array_equal(seeded.clip(*np.transpose(_BOX)), seeded, "a draw left the box")
    _require(len(calls) == n_calls, "sample called f")


@_promise
def _it_pickles_after_a_fit_even_if_f_is_a_lambda(estimator: BaseOptimizer) -> None:
    estimator.fit(_problem(lambda x: _bowl(x)))
    restored = pickle.loads(pickle.dumps(estimator))
    assert_array_equal(restored.solutions_, estimator.solutions_)
    assert_array_equal(restored.sample(5), estimator.sample(5))


@_promise
def _one_seed_gives_one_result(estimator: BaseOptimizer) -> None:
    global_state = pickle.dumps(np.random.get_state())  # noqa: NPY002
    for make_seed in int, np.random.default_rng, np.random.RandomState:
        estimator.set_params(n_threads=1, random_state=make_seed(5)).fit(_problem())
        expected = estimator.samples_, estimator.solutions_
        estimator.set_params(n_threads=3, random_state=make_seed(5)).fit(_problem())
        assert_array_equal((estimator.samples_, estimator.solutions_), expected)
    is_untouched = pickle.dumps(np.random.get_state()) == global_state  # noqa: NPY002
    _require(is_untouched, "NumPy's global generator was used; use run.rng")


@_promise
def _fixed_variables_stay_fixed(estimator: BaseOptimizer) -> None:
    bounds = [(2, 2), _BOX[0], (3, 3), _BOX[1]]
    estimator.fit(Problem(lambda x: _bowl(x[1::2]) + x[0], bounds, vectorized=True))
    assert_allclose(estimator.x_, [2, 0.5, 3, 10.125], atol=1e-5)
    assert_array_equal(estimator.sample(20)[:, ::2], [[2, 3]] * 20)
    estimator.fit(Problem(lambda x: x[0] * x[1], [(2, 2), (3, 3)]))
    assert_array_equal(estimator.fun_, 6)
    assert_array_equal(estimator.sample(2), [[2, 3]] * 2)


@_promise
def _degenerate_problems_are_solved(estimator: BaseOptimizer) -> None:
    triangle = sparse.coo_array([[2, 2], [0, 2]])
    for problem, minimum in [
        (Problem(lambda x: np.cos(x[0]), [(0, 5)], vectorized=True), -1),
        (_problem(lambda x: 0 * x[0] + 7), 7),
        (QuadraticProblem(np.zeros((2, 2)), [0, 0]), 0),
        (QuadraticProblem(np.zeros((2, 2)), [1, -2]), -2),
        (QuadraticProblem([[2]], [-1]), -0.25),
        (QuadraticProblem(triangle, [0, -3], (-1, 2)), -3),
    ]:
        assert_allclose(estimator.fit(problem).fun_, minimum, atol=1e-9)


@_promise
def _undefined_points_count_as_worst(estimator: BaseOptimizer) -> None:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warnings.simplefilter("ignore", ConvergenceWarning)
        estimator.fit(_problem(lambda x: np.where(x[0] < 0, np.nan, _bowl(x))))
    _require(len(caught) <= 1, f"one warning is enough: {[w.message for w in caught]}")
    assert_allclose(estimator.fun_, 1)
    _require(
        np.isfinite(estimator.history_.expected_objective).all(), "history_ has NaN"
    )
    with _raises(ValueError, "NaN or infinite"):
        estimator.fit(_problem(lambda x: np.nan * x[0]))


@_promise
def _f_is_called_only_inside_the_box(estimator: BaseOptimizer) -> None:
    low, high = np.array([[0.1, -0.7], [0.3, 1e-3]])

    def tilt(x: FloatArray) -> FloatArray:
        _require(((low <= x.T) & (high >= x.T)).all(), "f was called outside the box")
        value = x[1] - x[0]
        x[:] = 1e9  # f may also change its argument
        return value

    estimator.fit(Problem(tilt, np.column_stack([low, high]), vectorized=True))
    assert_allclose(estimator.x_, [0.3, -0.7], atol=1e-9)


def _try_fit(estimator: BaseOptimizer, problem: Problem) -> bool:
    """Fit, and tell whether the problem was accepted.

    Unless the estimator declares all its features, it must refuse and name one of them.
    """
    if missing := sorted(features_of(problem) - estimator.supported_features):
        with _raises(ValueError, missing[0]):
            estimator.fit(problem)
        return False
    try:
        estimator.fit(problem)
    except ValueError as error:
        rows = statement_of(problem).rows
        if rows and rows.functions and "only linear constraints" in str(error):
            return False
        raise
    return True


@_promise
def _constraints_are_honoured_or_refused(estimator: BaseOptimizer) -> None:
    estimator.set_params(n_shots=_N_CONSTRAINED_SHOTS)
    at_least_one = LinearConstraint([[1, 0]], 1, np.inf)
    problem = _problem(constraints=at_least_one, minimizer=[1, 10.125])
    if not _try_fit(estimator, problem):
        return
    assert_allclose(estimator.x_, [1, 10.125], atol=1e-3)
    assert_allclose(
        estimator.violations_, (1 - estimator.solutions_[:, 0]).clip(min=0), atol=1e-12
    )
    _require(estimator.feasible_.all(), "a refined shot is infeasible")

    curve = NonlinearConstraint(lambda x: x[0] ** 3, 1, 1)
    if _try_fit(estimator, _problem(constraints=curve)):
        assert_allclose(estimator.fun_, 1.25, atol=1e-5)
    line = LinearConstraint([[1, 1]], 1, 1)
    estimator.fit(QuadraticProblem(np.eye(2), [0, 0], constraints=line))
    assert_allclose(estimator.fun_, 0.25, atol=1e-5)

    beyond = LinearConstraint([[1, 0]], 3, np.inf)
    estimator.set_params(refine=False).fit(
        _problem(constraints=beyond, minimizer=_MINIMIZER)
    )
    _require(not estimator.feasible_.any(), "an infeasible shot counts as feasible")
    _require(
        not estimator.history_.success_probability.any(),
        "an infeasible shot counts as a success",
    )
    assert_array_equal(estimator.x_[0], estimator.samples_[:, 0].max())


@_promise
def _integer_variables_are_honoured_or_refused(estimator: BaseOptimizer) -> None:
    def first_variable(x: FloatArray) -> Any:
        _require((x[0] % 1 == 0).all(), "a function got a fractional integer")
        return x[0]

    def shifted(x: FloatArray) -> Any:
        return _bowl(x) - 0.5 * first_variable(x)

    estimator.set_params(n_shots=_N_CONSTRAINED_SHOTS)
    if not _try_fit(estimator, _problem(shifted, integrality=[1, 0])):
        return
    assert_allclose(estimator.x_, [1, 10.125], atol=1e-3)
    for points in estimator.samples_, estimator.solutions_, estimator.sample(20):
        _require((points[:, 0] % 1 == 0).all(), "a shot has a fractional integer")
    estimator.fit(QuadraticProblem([[0, 3], [3, 0]], [-1, -2], integrality=True))
    assert_array_equal(estimator.x_, [0, 1])

    below_one = NonlinearConstraint(first_variable, -np.inf, 0.5)
    both = _problem(shifted, integrality=[1, 0], constraints=below_one)
    if _try_fit(estimator, both):
        assert_allclose(estimator.x_, [0, 10.125], atol=1e-3)


@_promise
def _an_interrupt_carries_the_best_point(estimator: BaseOptimizer) -> None:
    lowest: list[float] = []
    was_raised = False

    def impatient(x: FloatArray) -> FloatArray:
        nonlocal was_raised
        # Only once, or a later call would hide that the first was swallowed.
        if len(lowest) == 3 and not was_raised:
            was_raised = True
            raise KeyboardInterrupt
        lowest.append(_bowl(x).min())
        return _bowl(x)

    try:
        estimator.fit(_problem(impatient))
    except KeyboardInterrupt as error:
        if not was_raised:  # the user's own Ctrl-C
            raise
        result = vars(error)["result"]
        assert_array_equal([result.fun, _bowl(result.x)], min(lowest))
    else:
        raise AssertionError("the interrupt was swallowed")


@_promise
def _a_callback_gets_copies(estimator: BaseOptimizer) -> None:
    def erase(state: dict[str, Any]) -> None:
        for value in state.values():
            if isinstance(value, np.ndarray):
                value[...] = 0

    expected = estimator.fit(_problem()).samples_
    assert_array_equal(estimator.fit(_problem(), erase).samples_, expected)


@_promise
def _a_callback_can_stop_the_run(estimator: BaseOptimizer) -> None:
    times = []

    def stop(state: Any) -> bool:
        times.append(state.time)
        return True

    estimator.fit(_problem(), stop)
    _require(len(times) == 1, "the run went on after the callback had returned True")
    assert_array_equal(estimator.history_.time, times)
    assert_allclose(estimator.fun_, 1)


@_promise
def _bad_arguments_are_named(estimator: BaseOptimizer) -> None:
    with _raises(TypeError, "Problem(fun, bounds)"):
        estimator.fit(_bowl)  # type: ignore[arg-type]
    for name, value in {"n_shots": 0, "refine": "no such", "random_state": "1"}.items():
        with _raises(Exception, name):
            clone(estimator).set_params(**{name: value}).fit(_problem())


@_promise
def _it_prints_nothing_unless_verbose(estimator: BaseOptimizer) -> None:
    with (
        contextlib.redirect_stdout(io.StringIO()) as printed,
        contextlib.redirect_stderr(printed),
    ):
        estimator.fit(_problem())
    _require(not printed.getvalue(), f"it printed {printed.getvalue()!r}")
