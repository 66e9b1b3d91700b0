"""The evaluator, through which a fit makes every call of f and its gradient."""

import copy
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import perf_counter
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from qhdopt._validation import FloatArray, warn
from qhdopt.evaluation._feasibility import Feasibility
from qhdopt.evaluation._incumbent import Incumbent
from qhdopt.evaluation._memo import Memo
from qhdopt.evaluation._workers import Workers
from qhdopt.problems import (
    CENTRAL,
    Problem,
    Scheme,
    UnitBox,
    check_gradient,
    check_result,
    check_vectorized,
    finite_differences,
    mark_undefined,
    objective_of,
    quiet_arithmetic,
    round_integers,
    rows_of,
)

_MOST_MEMOISED_STENCILS = 64  # points of one batch whose difference probes are kept
_LENDER = "_evaluator"  # the attribute in which `Evaluator.lend` leaves the evaluator


class LimitReached(BaseException):
    """A limit of the evaluator forbids further calls.

    It does not derive from `Exception`, so it passes through solvers that catch that.

    Attributes
    ----------
    limit : str
        The name of the parameter of `Evaluator` that set the limit.
    """

    def __init__(self, limit: str) -> None:
        super().__init__(limit)
        self.limit = limit


class UndefinedError(ValueError):
    """f has no value at any of the points that a method needs."""


class Evaluator:
    """The calls of one fit: it counts them, limits them and keeps the best point.

    Points are rows, in the user's coordinates. All that changes during a fit is here
    and not on the problem, so any number of fits can share one problem.

    Parameters
    ----------
    problem : Problem
    max_evaluations : int, optional
        The most points at which f is evaluated.
    time_limit : float, optional
        Seconds from now, after which no call starts. The first call is always made.
    target : float, optional
        No call starts once f has been this low at a feasible point.
    workers : Workers, optional
        Processes among which to share each batch of points.

    Attributes
    ----------
    nfev, njev : int
        At how many points f, and the problem's own gradient, were evaluated.
    best : Incumbent
        The best point so far.
    feasibility : Feasibility or None
        The constraints, if there are any.
    undefined_at : ndarray or None
        The first point seen where f is NaN or +inf.
    highest_value : float
        The highest finite f so far.
    is_searching : bool
        Whether the fits that use it are only rounds of a larger search.
    on_calls : callable or None
        Called after each batch, to show progress.
    latest_form : (Problem, QuadraticForm) or None
        A cache for `quadratic_form`: the last problem that it saw, and its result.
    """

    def __init__(
        self,
        problem: Problem,
        *,
        max_evaluations: int | None = None,
        time_limit: float | None = None,
        target: float | None = None,
        workers: Workers | None = None,
    ) -> None:
        self.problem = problem
        self.objective = objective = objective_of(problem)
        self.nfev = self.njev = 0
        self.feasibility: Feasibility | None = None
        if (rows := rows_of(problem)) is not None:
            box = UnitBox(problem.bounds, integrality=problem.integrality)
            self.feasibility = Feasibility(rows, box, problem.bounds)
        self._target = -math.inf if target is None else target
        self.best = Incumbent(self.feasibility, self._target)
        self.undefined_at: FloatArray | None = None
        self.highest_value = -math.inf
        self.is_searching = False
        self.on_calls: Callable[[], None] | None = None
        self.latest_form: tuple[Problem, Any] | None = None
        self._max_evaluations = max_evaluations or math.inf
        self._deadline = perf_counter() + (time_limit or math.inf)
        self._workers = workers
        self._has_warned = False
        self._known_values = Memo(())
        self._known_differences = Memo((problem.n_variables,))
        # Checked on first use: a fit that is refused must not have called f.
        self._trusts_batches = objective.is_built_in or not objective.takes_batches
        self._trusts_gradient = objective.is_built_in

    @property
    def evaluations_left(self) -> float:
        """How many more points f may be evaluated at; infinite without a limit."""
        return self._max_evaluations - self.nfev

    @property
    def seconds_left(self) -> float:
        """How long calls may still start; infinite without a limit."""
        return self._deadline - perf_counter()

    @property
    def best_x(self) -> FloatArray | None:
        """The best point so far, or None until f has had a value."""
        return self.best.x

    @property
    def best_value(self) -> float:
        """The value of f there, or infinity while that point is infeasible."""
        return self.best.fun if self.best.is_feasible else math.inf

    def lend(self, **changes: Any) -> Problem:
        """Return a copy of the problem whose fits all use this evaluator.

        `changes` are attributes to replace, such as ``bounds`` for a part of the box.
        """
        borrower = copy.copy(self.problem)
        vars(borrower).update(changes, **{_LENDER: self})
        return borrower

    def values(self, points: FloatArray) -> FloatArray:
        """Return f at each row, with +inf where it is undefined.

        Recent points are answered from memory, without a call of f.
        """
        if self.objective.is_built_in:  # faster to compute than to look up
            return self.fresh_values(points)
        return self._known_values.fetch(points, self.fresh_values)

    def fresh_values(self, points: FloatArray) -> FloatArray:
        """Return f at each row, without looking it up or keeping it for later."""
        if not len(points):
            return np.empty(0)
        self.check_limits()
        allowed = self._inside(points[: int(min(len(points), self.evaluations_left))])
        if self._workers and len(allowed) > 1 and not self.objective.is_built_in:
            values = self._call_in_workers(self._workers, allowed)
        elif self.objective.takes_batches:
            values = self._call_on_batch(allowed)
        else:
            values = self._call_on_each(allowed)
        if len(values) < len(points):
            self.check_limits()
        if not self._trusts_batches and len(points) > 1 and self.evaluations_left > 1:
            self._trusts_batches = True
            check_vectorized(self.fresh_values, points, values)
        return values

    def remember(self, points: FloatArray, values: FloatArray) -> None:
        """Put known values back in memory, so that `values` need not call f again."""
        if not self.objective.is_built_in:
            self._known_values.add(points, values)

    def gradients(self, points: FloatArray) -> FloatArray:
        """Return the gradient at each row: the problem's own, or by differences."""
        if not len(points):
            return points.copy()
        if self.objective.gradients is None:
            return self._known_differences.fetch(points, self.differences)
        if not self._trusts_gradient:
            self._trusts_gradient = True
            check_gradient(
                self.values,
                self.gradients,
                self.problem.bounds,
                self.problem.integrality,
            )
        is_interruptible = (
            self._deadline < math.inf and not self.objective.takes_batches
        )
        points, parts = self._inside(points), []
        # One point at a time, the time limit can be checked between calls.
        for part in points[:, None] if is_interruptible else [points]:
            self.check_limits()
            self.njev += len(part)
            parts.append(self.objective.gradients(part))
        return np.vstack(parts) if is_interruptible else parts[0]

    def differences(self, points: FloatArray, scheme: Scheme = CENTRAL) -> FloatArray:
        """Return the gradient at each row by finite differences."""
        # The probes around many points would only push useful values out of the memo.
        is_many = len(points) > _MOST_MEMOISED_STENCILS
        probe = self.fresh_values if is_many else self.values
        bounds, integrality = self.problem.bounds, self.problem.integrality
        return finite_differences(
            points, bounds, probe, self.values, scheme, integrality
        )

    def check_limits(self) -> None:
        """Raise `LimitReached` if no more calls may be made."""
        if self.best_value <= self._target:
            raise LimitReached("target")
        if self.nfev >= self._max_evaluations:
            raise LimitReached("max_evaluations")
        if self.nfev and perf_counter() >= self._deadline:
            raise LimitReached("time_limit")

    @contextmanager
    def waiving_time_limit(self) -> Iterator[None]:
        """Suspend the time limit, for an estimator that enforces one itself."""
        deadline, self._deadline = self._deadline, math.inf
        try:
            yield
        finally:
            self._deadline = deadline

    def result(self) -> OptimizeResult:
        """Return the best point so far, with the counts."""
        return OptimizeResult(
            x=None if self.best_x is None else self.best_x.copy(),
            fun=self.best.fun,
            maxcv=self.best.violation,
            nfev=self.nfev,
            njev=self.njev,
        )

    @contextmanager
    def attaching_result(self) -> Iterator[None]:
        """Give whatever is raised inside, Ctrl-C included, the attribute `result`."""
        try:
            yield
        except BaseException as error:
            result = None
            if self.best_x is not None:
                result = self.result()
                result.update(
                    success=False,
                    message=f"Cut short by {type(error).__name__}.",
                    history=self.best.history.table(self.nfev),
                )
            # Keep an unrelated `result` on the user's exception, but replace one that
            # was attached by a fit nested inside f.
            if isinstance(getattr(error, "result", None), OptimizeResult | None):
                vars(error)["result"] = result
            raise

    def warn_if_undefined(self) -> None:
        """Warn, once, if f has had no value at some point so far."""
        if self.undefined_at is not None and not self._has_warned:
            self._has_warned = True
            warn(
                "fun is NaN or infinite in part of the box, for instance at x = "
                f"{self.undefined_at.tolist()}. Such points count as worst. To avoid "
                "them, shrink the bounds."
            )

    def undefined_error(self, where: str) -> UndefinedError:
        """Return the error for an objective that has no value anywhere we looked."""
        return UndefinedError(
            f"fun is NaN or infinite at {where}, for instance at "
            f"x = {np.asarray(self.undefined_at).tolist()}. Check the function, or "
            "shrink the bounds to where it is defined."
        )

    def _call_on_batch(self, points: FloatArray) -> FloatArray:
        self.nfev += len(points)
        values = self.objective.values(points)
        self._record(points, values, self.nfev - len(points))
        return values

    def _call_on_each(self, points: FloatArray) -> FloatArray:
        """Call f point by point, stopping early at the target or the time limit."""
        fun, deadline, target = self.objective.fun, self._deadline, self._target
        results: list[float] = []
        n_earlier = self.nfev
        try:
            with quiet_arithmetic():
                for point in points.copy():
                    self.nfev += 1
                    value = fun(point)
                    if not isinstance(value, float):
                        value = check_result("fun", value, (), points[len(results)])
                    results.append(value)
                    if value <= target and self._is_feasible(points[len(results) - 1]):
                        break
                    if perf_counter() >= deadline:
                        break
        finally:  # an interrupt must not lose the values that came before it
            values = np.array(results, dtype=float)
            self._record(points, values, n_earlier)
        return values

    def _call_in_workers(self, workers: Workers, points: FloatArray) -> FloatArray:
        """Call f in the workers, chunk by chunk, checking the limits in between."""
        values = np.empty(len(points))
        done = 0
        while done < len(points):
            self.check_limits()
            chunk = workers.evaluate(self.objective, points[done:], self.seconds_left)
            n_earlier, self.nfev = self.nfev, self.nfev + chunk.n_calls
            low = np.flatnonzero(chunk.values <= self._target)
            hits = [k for k in low if self._is_feasible(points[done + chunk.rows[k]])]
            if hits and not self.objective.takes_batches:
                # A single process would have stopped at the first point that reaches
                # the target. For the same answer, later points must not beat that one.
                chunk.values[hits[0] + 1 :] = np.maximum(
                    chunk.values[hits[0] + 1 :], chunk.values[hits[0]]
                )
            self._record(points[done:][chunk.rows], chunk.values, n_earlier)
            if chunk.error is not None:
                raise chunk.error
            values[done : done + len(chunk.values)] = chunk.values
            done += len(chunk.values)
        return values

    def _record(self, points: FloatArray, values: FloatArray, n_earlier: int) -> None:
        """Update the best point and the extremes of f; replace NaN by +inf in place."""
        if not len(values):
            return
        lowest, highest = values.min(), values.max()
        if not -math.inf < lowest <= highest < math.inf:
            for k in np.flatnonzero(np.isneginf(values)):
                if not self._is_feasible(points[k]):  # -inf matters only if feasible
                    values[k] = math.inf
            undefined = np.isinf(mark_undefined(values, points))
            lowest = values.min()
            highest = values.max(where=~undefined, initial=-math.inf)
            if self.undefined_at is None:
                self.undefined_at = points[undefined.argmax()].copy()
        if highest > self.highest_value:
            self.highest_value = float(highest)
        if lowest < self.best.to_beat:
            self.best.offer(points, values, n_earlier, self.highest_value)
        if self.on_calls is not None:
            self.on_calls()

    def _is_feasible(self, x: FloatArray) -> bool:
        return self.feasibility is None or self.feasibility.judge(x[None]).feasible[0]

    def _inside(self, points: FloatArray) -> FloatArray:
        """Round the integers, and clip the points of a search's windows to the box."""
        if self.problem.integrality is not None:
            points = round_integers(points, self.problem.integrality)
        if not self.is_searching:
            return points
        low, high = self.problem.bounds.T
        return np.minimum(np.maximum(points, low), high)


def evaluator_for(problem: Problem) -> Evaluator:
    """Return the evaluator that `problem` was lent, or else a new one."""
    return vars(problem).get(_LENDER) or Evaluator(problem)
