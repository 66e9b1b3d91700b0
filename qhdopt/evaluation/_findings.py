"""What the values of f have shown so far. Nothing here calls f."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from qhdopt._validation import FloatArray, warn
from qhdopt.evaluation._budget import Budget
from qhdopt.evaluation._evaluated import Evaluated
from qhdopt.evaluation._feasibility import NOTHING_FEASIBLE, Feasibility
from qhdopt.evaluation._incumbent import Incumbent
from qhdopt.problems import (
    ROUNDING,
    Problem,
    Scheme,
    is_open,
    mark_undefined,
    nan_on_overflow,
    statement_of,
)
from qhdopt.problems.constraints import ConstraintRows
from qhdopt.structure import Structure, WorkingBox

_ROUNDING_OF_TERMS = 1e-14  # a quadratic's cancel, so it rounds worse than one number
# Rounding and curvature spoil a difference equally near a root of the noise.
_STEP_PER_NOISE, _LONGEST_STEP = 0.3, 1e-2


class UndefinedError(ValueError):
    """f has no value at any of the points that a method needs."""


class Findings:
    """The best point of one fit, and the range and the accuracy of its values.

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

    def __init__(
        self,
        problem: Problem,
        budget: Budget,
        target: float | None,
        x0: FloatArray | None,
    ) -> None:
        self.problem, self.budget = problem, budget
        self.structure, self._x0 = Structure(problem), x0
        self._box = self.working_box.box if is_open(problem) else problem.bounds
        self._may_overflow = is_open(problem) and not self.structure.tape
        if (rows := statement_of(problem).rows) and self._may_overflow:
            rows = _allowing_overflow(rows)
        self.feasibility = rows and Feasibility(problem, rows, self._box, budget)
        self.target = -math.inf if target is None else target
        self.best = Incumbent(self.feasibility, self.target)
        self.undefined_at: FloatArray | None = None
        self.highest_value, self.step_factor, self.precision = -math.inf, 1.0, 0.0
        self.on_calls: Callable[[], None] | None = None
        self._evaluated: Evaluated | None = None
        self._has_warned = False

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

    def keep_points(self) -> Evaluated:
        """Return the points evaluated since this was first called."""
        if self._evaluated is None:
            self._evaluated = Evaluated(self.problem.n_variables)
        return self._evaluated

    def inherit(self, points: FloatArray, values: FloatArray) -> None:
        """Count and use calls that the search has not asked for."""
        # The rows are called only at points that beat all before them.
        one_by_one = np.arange(len(points))[:, None]
        for part in one_by_one if self.feasibility else [slice(None)]:
            best, n_earlier = self.best.x, self.budget.nfev
            self.budget.inherit(len(own := np.array(values[part])))
            self._record(points[part], own, n_earlier)
            self.best.is_inherited |= self.best.x is not best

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


def _allowing_overflow(rows: ConstraintRows) -> ConstraintRows:
    """Let the rows count as undefined where they raise OverflowError."""
    functions = (
        one._replace(fun=partial(nan_on_overflow, one.fun, (one.label.size,)))
        for one in rows.functions
    )
    return rows._replace(functions=tuple(functions))
