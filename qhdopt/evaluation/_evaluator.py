"""The evaluator, through which a fit makes every call of f and its gradient."""

import math
from functools import partial
from typing import Any

import numpy as np

from qhdopt._validation import FloatArray
from qhdopt.evaluation._budget import Budget, LimitReached
from qhdopt.evaluation._findings import Findings
from qhdopt.evaluation._memo import Memo
from qhdopt.evaluation._precision import measure_precision
from qhdopt.evaluation._workers import Workers
from qhdopt.evaluation.checkpoints import Replay
from qhdopt.problems import (
    CENTRAL,
    Objective,
    Problem,
    Scheme,
    check_gradient,
    check_result,
    check_vectorized,
    finite_differences,
    nan_on_overflow,
    quiet_arithmetic,
    round_integers,
    statement_of,
)

_MOST_MEMOISED_STENCILS = 64  # points of one batch whose difference probes are kept
_OFF_START = 0.01  # of each coordinate


class Evaluator(Findings):
    """The calls of one fit: it makes them, counts them and limits them.

    Points are in the user's coordinates. All that changes during a fit is here and not
    on the problem, so any number of fits can share one problem.

    Parameters
    ----------
    problem : Problem
    budget : Budget, optional
    target : float, optional
        No call starts once f has been this low at a feasible point.
    workers : Workers, optional
        Processes among which to share each batch of points.
    x0 : ndarray, optional
        Where to begin on an open range.
    """

    _names = "gradient", "fun"  # of the user's functions

    def __init__(
        self,
        problem: Problem,
        budget: Budget | None = None,
        target: float | None = None,
        workers: Workers | None = None,
        x0: FloatArray | None = None,
    ) -> None:
        super().__init__(problem, budget or Budget(), target, x0)
        self.objective = self._calls_of(statement_of(problem).objective)
        if self._may_overflow and not self.objective.takes_batches:
            fun = partial(nan_on_overflow, self.objective.fun, ())
            self.objective = self.objective._replace(fun=fun)
        self._workers, self.n_workers = workers, workers.count if workers else 1
        self._replay: Replay | None = None
        self._has_checked_precision = False
        self._known_values = Memo(())
        self._known_differences = Memo((problem.n_variables,))
        self._is_fast = self.objective.is_built_in or bool(self.structure.tape)
        # Checked on first use: a fit that is refused must not have called f.
        self._trusts_gradient = self._is_fast
        self._trusts_batches = self._trusts_gradient or not self.objective.takes_batches

    def values(self, points: FloatArray, *, is_paid: bool = False) -> FloatArray:
        """Return f at each point, with +inf where it is undefined.

        Recent points are answered from memory, without a call of f. The time limit
        does not refuse points that are `is_paid` for, as a device's shots are.
        """
        if self._is_fast:  # faster to compute than to look up
            return self.fresh_values(points, is_paid)
        return self._known_values.fetch(points, lambda X: self.fresh_values(X, is_paid))

    def fresh_values(self, points: FloatArray, is_paid: bool = False) -> FloatArray:
        """Do as `values` does, without looking points up or keeping them for later."""
        budget, values, done = self.budget, np.empty(len(points)), 0
        is_timed = budget.time_limit < math.inf and not (is_paid or self.is_cheap)
        points = self._inside(points)
        if self._replay and self._replay.is_retracing:
            self.inherit_stored(points)
        while done < len(points):
            self.check_limits(is_timed)
            count = min(len(points) - done, budget.calls_left)
            if is_timed and self.feasibility:  # a value is no use without its rows
                count = min(count, self.feasibility.affordable_points())
            found = self._call(points[done : done + int(count)], is_timed)
            values[done : (done := done + len(found))] = found
        if not self._trusts_batches and len(points) > 1 and budget.calls_left > 1:
            self._trusts_batches = True
            check_vectorized(lambda X: self.fresh_values(X, is_paid), points, values)
        return values

    def adopt(self, points: FloatArray) -> None:
        """Consider points that stand for calls which have been counted already."""
        if self.feasibility:
            self.feasibility.extend_to(points.T)
        self._record(points, self.objective.values(points), self.budget.nfev - 1)

    def record_in(self, replay: Replay) -> None:
        """Take the calls of the user's functions from a checkpoint, or add them."""
        self._replay = replay
        self._names = f"{self._names[0]}, as the checkpoint has it,", self._names[1]
        if self.feasibility:
            self.feasibility.rows = replay.of_rows(self.feasibility.rows)
        self._record_derivatives_in(replay)

    def inherit_stored(self, next_points: FloatArray | None = None) -> None:
        """Inherit a checkpoint's calls from before `next_points`, or all the rest."""
        if self._replay and (records := self._replay.passed_by(next_points)):
            points = np.array([one.point for one in records])
            values = map(self._value_of, (one.result for one in records), points)
            self.inherit(points, np.array(list(values)))

    def remember(self, points: FloatArray, values: FloatArray) -> None:
        """Put known values back in memory, so that `values` need not call f again."""
        if not self._is_fast:
            self._known_values.add(points, values)

    def gradients(self, points: FloatArray) -> FloatArray:
        """Return the gradient at each point: the problem's own, or by differences."""
        if not len(points):
            return points.copy()
        if self.objective.gradients is None:
            return self._known_differences.fetch(points, self.differences)
        self._check_gradient()
        is_timed = self.budget.time_limit < math.inf and not self.is_cheap
        is_interruptible = is_timed and not self.objective.takes_batches
        points, parts = self._inside(points), []
        # One point at a time, the time limit can be checked between calls.
        for part in points[:, None] if is_interruptible else [points]:
            self.check_limits(is_timed)
            self.budget.njev += len(part)
            parts.append(self.objective.gradients(part))
        return np.vstack(parts) if is_interruptible else parts[0]

    def differences(self, points: FloatArray, scheme: Scheme = CENTRAL) -> FloatArray:
        """Return the gradient at each point by finite differences."""
        # The probes around many points would only push useful values out of the memo.
        is_many = len(points) > _MOST_MEMOISED_STENCILS
        probe = self.fresh_values if is_many else self.values
        bounds, integrality = self.problem.bounds, self.problem.integrality
        return finite_differences(
            points, bounds, probe, self.values, scheme, integrality
        )

    def check_precision(self, x: FloatArray) -> None:
        """Find out, once, how many digits f and the rows have."""
        if self.is_cheap or self.structure.tape or self._has_checked_precision:
            return
        self._has_checked_precision, box = True, self._held_box(x)
        # A start is often a special point, such as a kink or a zero.
        shift = _OFF_START * np.random.default_rng(0).uniform(-1, 1, len(x))
        x = (x + shift * np.maximum(abs(x), 1).clip(max=np.ptp(box, 1))).clip(*box.T)
        if self.structure.is_opaque:
            found = measure_precision(lambda X: self.values(X)[:, None], x, box)
            self.precision = float(found.relative[0])
        if self.feasibility:
            self.feasibility.check_precision(x, box)

    def _held_box(self, x: FloatArray) -> FloatArray:
        """Return a finite box around x, in which the integers keep their values."""
        box = np.column_stack([self._box[:, 0].clip(max=x), self._box[:, 1].clip(x)])
        if (is_integer := self.problem.integrality) is not None:
            box[is_integer] = x[is_integer, None]
        return box

    def check_limits(self, is_timed: bool = True) -> None:
        """Raise `LimitReached` if no more calls may be made."""
        if self.best_value <= self.target:
            raise LimitReached("target")
        if self.budget.calls_left <= 0:
            raise LimitReached("max_evaluations")
        if is_timed and self.budget.nfev:  # the first call is always made
            self.budget.check_time()

    def allow_for_digits(self, x: FloatArray) -> None:
        """Accept x, a descent's end, if its rows lack the digits to be met better."""
        if self.feasibility and self.feasibility.widen_at(x, self._held_box(x)):
            self._record(x[None], self.values(x[None]), self.budget.nfev - 1)

    def _calls_of(self, objective: Objective) -> Objective:
        """Return the functions to call. `_value_of` reads what `fun` returns."""
        return objective

    def _value_of(self, result: Any, point: FloatArray) -> float:
        if isinstance(result, float):
            return result
        return float(check_result("fun", result, (), point))

    def _numbers_of(self, result: Any, point: FloatArray) -> Any:
        """Return what a checkpoint must keep of a result, for `_value_of`."""
        return self._value_of(result, point)

    def _record_derivatives_in(self, replay: Replay) -> None:
        if (gradients := self.objective.gradients) and not self._is_fast:
            gradients = replay.of_gradients(gradients, self.objective.takes_batches)
            self.objective = self.objective._replace(gradients=gradients)

    def _check_gradient(self) -> None:
        if not self._trusts_gradient:
            self._trusts_gradient = True
            integrality = self.problem.integrality
            check_gradient(
                self.values, self.gradients, self._box, integrality, self._names
            )

    def _call(self, points: FloatArray, is_timed: bool) -> FloatArray:
        """Return f at the first few points."""
        if self._replay:
            if not (count := self._replay.count_missing(points)):
                return self._in_turn(points, is_timed=False, recalled=self._replay)
            points = points[:count]
        workers = None if self._is_fast else self._workers
        if workers and (len(points) > 1 or workers.takes_single_points):
            return self._call_in_workers(workers, points)
        if not self.objective.takes_batches:
            return self._in_turn(points, is_timed)
        self.budget.nfev += len(points)
        values = self.objective.values(points)
        try:
            self._write(points, values)
        finally:
            self._record(points, values, self.budget.nfev - len(points))
        return values

    def _in_turn(
        self, points: FloatArray, is_timed: bool, recalled: Replay | None = None
    ) -> FloatArray:
        """Call or recall f point by point, up to the target or the time limit."""
        fun, budget, target = self.objective.fun, self.budget, self.target
        found: list[float] = []
        n_earlier, journal = budget.nfev, None if recalled else self._replay
        try:
            with quiet_arithmetic():
                for point, own in zip(points, points.copy(), strict=True):
                    if not recalled:
                        budget.nfev += 1
                        result = fun(own)
                    elif stored := recalled.recall(point):
                        result, is_inherited = stored
                        budget.nfev += not is_inherited
                    else:
                        break
                    found.append(value := self._value_of(result, point))
                    if journal:
                        journal.write(point, self._numbers_of(result, point))
                    if value <= target and self._ends_batch(point):
                        break
                    if is_timed and budget.is_late():
                        break
        finally:  # an interrupt must not lose the values that came before it
            values = np.array(found, dtype=float)
            self._record(points, values, n_earlier)
        return values

    def _call_in_workers(self, workers: Workers, points: FloatArray) -> FloatArray:
        """Call f in the workers, on as many of the points as make one chunk."""
        objective, n_earlier, error = self.objective, self.budget.nfev, None
        in_bulk, results = objective.takes_batches, dict[int, Any]()
        function = objective.values if in_bulk else objective.fun
        # With a checkpoint, a worker must report each call before it starts the next.
        seconds = 0 if self._replay else self.budget.seconds_left
        try:
            for share in workers.evaluate(function, in_bulk, points, seconds):
                self.budget.nfev += share.n_calls
                results.update(zip(share.indices.tolist(), share.results, strict=True))
                error = error or share.error
                self._write(points[share.indices], share.results)
        finally:
            done = sorted(results)
            values = np.array([self._value_of(results[k], points[k]) for k in done])
            for k in np.flatnonzero(values <= self.target):
                if self._ends_batch(points[done[k]]):
                    # For the answer of one process, later points must not beat it.
                    values[k:] = np.maximum(values[k:], values[k])
                    break
            self._record(points[done], values, n_earlier)
        if error is not None:
            raise error
        return values

    def _ends_batch(self, x: FloatArray) -> bool:
        """Tell whether one process stops at x, where f is as low as the target."""
        return not self.objective.takes_batches and self._is_feasible(x)

    def _write(self, points: FloatArray, results: Any) -> None:
        if self._replay:
            for point, result in zip(points, results, strict=True):
                self._replay.write(point, self._numbers_of(result, point))

    def _inside(self, points: FloatArray) -> FloatArray:
        """Round the integers, and clip to the box, out of which a window may stick."""
        if self.problem.integrality is not None:
            points = round_integers(points, self.problem.integrality)
        low, high = self.problem.bounds.T
        return np.minimum(np.maximum(points, low), high)
