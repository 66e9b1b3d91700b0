"""The evaluator, through which a fit makes every call of f and its gradient."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from qhdopt._validation import FloatArray, warn
from qhdopt.evaluation._budget import Budget, LimitReached
from qhdopt.evaluation._evaluated import Evaluated
from qhdopt.evaluation._feasibility import NOTHING_FEASIBLE, Feasibility
from qhdopt.evaluation._incumbent import Incumbent
from qhdopt.evaluation._memo import Memo
from qhdopt.evaluation._precision import measure_precision
from qhdopt.evaluation._workers import Workers
from qhdopt.evaluation.checkpoints import Replay
from qhdopt.problems import (
    CENTRAL,
    ROUNDING,
    Objective,
    Problem,
    Scheme,
    check_gradient,
    check_result,
    check_vectorized,
    finite_differences,
    is_open,
    mark_undefined,
    nan_on_overflow,
    quiet_arithmetic,
    round_integers,
    statement_of,
)
from qhdopt.problems.constraints import ConstraintRows
from qhdopt.structure import Structure, WorkingBox

_MOST_MEMOISED_STENCILS = 64  # points of one batch whose difference probes are kept
_ROUNDING_OF_TERMS = 1e-14  # a quadratic's cancel, so it rounds worse than one number
_STEP_PER_NOISE, _LONGEST_STEP = 0.3, 1e-2
_OFF_START = 0.01  # of each coordinate


class UndefinedError(ValueError):
    """f has no value at any of the points that a method needs."""


class Evaluator:
    """The calls of one fit: it counts them, limits them and keeps the best point.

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

    Attributes
    ----------
    structure : Structure
    best : Incumbent
    feasibility : Feasibility or None
        The constraints, if there are any.
    undefined_at : ndarray or None
        The first point seen where f is NaN or +inf.
    highest_value : float
        The highest finite f so far.
    step_factor : float
        By how much difference steps have had to shrink, for f's finest features.
    precision : float
        The relative error of f, if `check_precision` has found that it lacks digits.
    on_calls : callable or None
        Called after each batch, to show progress.
    """

    heritage = "the checkpoint"  # where inherited points come from
    _names = "gradient", "fun"  # of the user's functions

    def __init__(
        self,
        problem: Problem,
        budget: Budget | None = None,
        target: float | None = None,
        workers: Workers | None = None,
        x0: FloatArray | None = None,
    ) -> None:
        self.problem, self.budget = problem, budget or Budget()
        objective, rows, *_ = statement_of(problem)
        self.objective = self._calls_of(objective)
        self.structure, self._x0, self._box = Structure(problem), x0, problem.bounds
        if is_open(problem):
            self._box = self.working_box.box
            if not self.structure.tape:
                self.objective, rows = _allowing_overflow(self.objective, rows)
        self.feasibility = rows and Feasibility(problem, rows, self._box, self.budget)
        self.target = -math.inf if target is None else target
        self.best = Incumbent(self.feasibility, self.target)
        self.undefined_at: FloatArray | None = None
        self.highest_value, self.step_factor = -math.inf, 1.0
        self.on_calls: Callable[[], None] | None = None
        self._workers, self.n_workers = workers, workers.count if workers else 1
        self._evaluated: Evaluated | None = None
        self._replay: Replay | None = None
        self.precision = 0.0
        self._has_warned = self._has_checked_precision = False
        self._known_values = Memo(())
        self._known_differences = Memo((problem.n_variables,))
        self._is_fast = self.objective.is_built_in or bool(self.structure.tape)
        # Checked on first use: a fit that is refused must not have called f.
        self._trusts_gradient = self._is_fast
        self._trusts_batches = self._trusts_gradient or not self.objective.takes_batches

    @cached_property
    def working_box(self) -> WorkingBox:
        """Where a search looks, which on an open range changes as it learns."""
        return WorkingBox(self.problem, self.structure.quadratic, self._x0)

    @cached_property
    def is_cheap(self) -> bool:
        """Whether f and all rows are known quadratics. The clock then refuses no call.

        Such calls cost next to nothing, and without them a solver's work would be lost.
        """
        has_functions = self.feasibility and self.feasibility.rows.functions
        return not (has_functions or self.structure.why_not_quadratic)

    @property
    def work(self) -> float:
        """The work so far, of which the calls are a part unless they are cheap."""
        return self.budget.work if self.is_cheap else self.budget.work_with_calls

    @property
    def spread(self) -> float:
        """How much f has varied so far. Unlike f, it ignores an added constant."""
        return max(0.0, self.highest_value - self.best.fun)

    @property
    def noise(self) -> float:
        """The rounding error of f, relative to `spread`; 1 while f seems flat."""
        rounding = max(ROUNDING, self.precision) * abs(self.best.fun)
        if rounding >= self.spread:
            return 1.0
        return max(rounding / self.spread, self.precision)

    @property
    def best_value(self) -> float:
        """The lowest f at a feasible point, or infinity while there is none."""
        return self.best.fun if self.best.is_feasible else math.inf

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

    def keep_points(self) -> Evaluated:
        """Return the points evaluated since this was first called."""
        if self._evaluated is None:
            self._evaluated = Evaluated(self.problem.n_variables)
        return self._evaluated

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

    def inherit(self, points: FloatArray, values: FloatArray) -> None:
        """Count and use calls that the search has not asked for."""
        # The rows are called only at points that beat all before them.
        for part in np.c_[: len(points)] if self.feasibility else [slice(None)]:
            best, n_earlier = self.best.x, self.budget.nfev
            self.budget.inherit(len(own := np.array(values[part])))
            self._record(points[part], own, n_earlier)
            self.best.is_inherited |= self.best.x is not best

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

    def suit(self, scheme: Scheme, precision: float = 0.0) -> Scheme:
        """Return `scheme` with the step that f's features and its rounding need.

        `precision` is that of any other functions which share the points.
        """
        if precision := max(precision, self.precision):
            scheme = scheme._replace(is_central=True, rounding=precision)
        # A large constant in f, which leaves it few digits, calls for longer steps.
        noise = max(self.noise if self.spread or scheme.is_central else 0.0, precision)
        least = _STEP_PER_NOISE * noise ** (1 / 3 if scheme.is_central else 1 / 2)
        if least > scheme.step:
            return scheme._replace(step=min(least, _LONGEST_STEP))
        return scheme._replace(step=self.step_factor * scheme.step)

    def resolution(self, value: Any, accuracy: float) -> Any:
        """Return the least change from `value` that a solver of `accuracy` can see."""
        size, rounding = abs(value), max(4 * ROUNDING, self.precision) * abs(value)
        if quadratic := self.structure.quadratic:
            size = abs(value - quadratic.offset)
            rounding = rounding + _ROUNDING_OF_TERMS * size
        return accuracy * np.minimum(size, self.spread) + rounding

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

    def result(self) -> OptimizeResult:
        """Return the best point so far, with the counts."""
        return OptimizeResult(
            x=None if self.best.x is None else self.best.x.copy(),
            fun=self.best.fun,
            maxcv=self.best.violation,
            nfev=self.budget.nfev,
            njev=self.budget.njev,
        )

    @contextmanager
    def attaching_result(self) -> Iterator[None]:
        """Give whatever is raised inside, Ctrl-C included, the attribute `result`."""
        try:
            yield
        except BaseException as error:
            result = None
            if self.best.x is not None:
                result = self.result()
                doubt = "" if self.best.is_feasible else f"{NOTHING_FEASIBLE}. "
                result.update(
                    success=False,
                    message=f"{doubt}Cut short by {type(error).__name__}.",
                    history=self.best.history.table(self.budget.nfev),
                )
            # Keep an unrelated `result` on the user's exception, but replace one that
            # was attached by a fit nested inside f.
            if isinstance(getattr(error, "result", None), OptimizeResult | None):
                vars(error)["result"] = result
            raise

    def warn_if_undefined(self) -> None:
        """Warn, once, if f has had no value at some point so far."""
        # Few functions have a value however far out, or on all of a model's box.
        if is_open(self.problem) or self.structure.tape:
            return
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
                return self._recall(self._replay, points)
            points = points[:count]
        workers = None if self._is_fast else self._workers
        if workers and (len(points) > 1 or workers.takes_single_points):
            return self._call_in_workers(workers, points)
        if not self.objective.takes_batches:
            return self._call_on_each(points, is_timed)
        self.budget.nfev += len(points)
        values = self.objective.values(points)
        try:
            self._write(points, values)
        finally:
            self._record(points, values, self.budget.nfev - len(points))
        return values

    def _call_on_each(self, points: FloatArray, is_timed: bool) -> FloatArray:
        """Call f point by point, stopping early at the target or the time limit."""
        fun, budget, target = self.objective.fun, self.budget, self.target
        results: list[float] = []
        n_earlier, replay = budget.nfev, self._replay
        try:
            with quiet_arithmetic():
                for point, own in zip(points, points.copy(), strict=True):
                    budget.nfev += 1
                    results.append(value := self._value_of(result := fun(own), point))
                    if replay:
                        replay.write(point, self._numbers_of(result, point))
                    if value <= target and self._is_feasible(point):
                        break
                    if is_timed and budget.is_late():
                        break
        finally:  # an interrupt must not lose the values that came before it
            values = np.array(results, dtype=float)
            self._record(points, values, n_earlier)
        return values

    def _write(self, points: FloatArray, results: Any) -> None:
        if self._replay:
            for point, result in zip(points, results, strict=True):
                self._replay.write(point, self._numbers_of(result, point))

    def _recall(self, replay: Replay, points: FloatArray) -> FloatArray:
        """Take stored values, as far as calls would have gone."""
        results, n_earlier = [], self.budget.nfev
        for point, (result, is_new) in zip(points, replay.recall(points), strict=False):
            self.budget.nfev += is_new
            results.append(value := self._value_of(result, point))
            is_low = value <= self.target and not self.objective.takes_batches
            if is_low and self._is_feasible(point):
                break
        self._record(points, values := np.array(results), n_earlier)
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
            low = np.flatnonzero(values <= self.target)
            hits = [k for k in low if self._is_feasible(points[done[k]])]
            if hits and not in_bulk:
                # One process would have stopped at the first point that reaches the
                # target. For the same answer, later points must not beat that one.
                values[hits[0] :] = np.maximum(values[hits[0] :], values[hits[0]])
            self._record(points[done], values, n_earlier)
        if error is not None:
            raise error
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
            undefined = np.isinf(mark_undefined(values, points, self.problem.bounds))
            lowest = values.min()
            highest = values.max(where=~undefined, initial=-math.inf)
            if self.undefined_at is None:
                self.undefined_at = points[undefined.argmax()].copy()
        if self._evaluated is not None:
            self._evaluated.add(points[: len(values)], values)
        if highest > self.highest_value:
            self.highest_value = float(highest)
        if lowest < self.best.to_beat:
            self._offer(points, values, n_earlier)
        if self.on_calls is not None:
            self.on_calls()

    def _offer(self, points: FloatArray, values: FloatArray, n_earlier: int) -> None:
        has_walls = self._box is not self.problem.bounds
        if has_walls and (form := self.structure.quadratic):
            # Far enough out, rounding alone would give any value.
            terms = abs(points) * (abs(points) @ abs(form.Q) + abs(form.b))
            highest = values + ROUNDING * terms.sum(axis=1)
            values = np.where(highest < self.best.to_beat, values, np.inf)
        if values.min() < self.best.to_beat:
            self.best.offer(points, values, n_earlier, self.highest_value)

    def _is_feasible(self, x: FloatArray) -> bool:
        rows = self.feasibility
        return rows is None or rows.judge(x[None], is_paid=True).feasible[0]

    def _inside(self, points: FloatArray) -> FloatArray:
        """Round the integers, and clip to the box, out of which a window may stick."""
        if self.problem.integrality is not None:
            points = round_integers(points, self.problem.integrality)
        low, high = self.problem.bounds.T
        return np.minimum(np.maximum(points, low), high)


def _allowing_overflow(
    objective: Objective, rows: ConstraintRows | None
) -> tuple[Objective, ConstraintRows | None]:
    """Let f and the rows count as undefined where they raise OverflowError."""
    if not objective.takes_batches:
        objective = objective._replace(fun=partial(nan_on_overflow, objective.fun, ()))
    if rows is None:
        return objective, None
    functions = (
        one._replace(fun=partial(nan_on_overflow, one.fun, (one.label.size,)))
        for one in rows.functions
    )
    return objective, rows._replace(functions=tuple(functions))
