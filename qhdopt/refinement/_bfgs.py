"""Projected BFGS from one start, frugal with calls of f.

It works in axis coordinates, with the box's widths as its first metric, and has no
tolerance in the units of f. Forward differences serve until they stall, and central
ones finish. Each line search spends a few calls on finding the lowest point, since a
gradient costs as many calls as there are variables.
"""

import math
from collections import deque
from collections.abc import Callable

import numpy as np

from qhdopt._validation import FloatArray
from qhdopt.problems._calling import quiet_arithmetic
from qhdopt.problems._unit import UnitProblem
from qhdopt.refinement._quasi_newton import descend

_MOST_DENSE_VARIABLES = 300
_ROUNDING = 4 * np.finfo(float).eps
_SHORTEST_STEP, _ROUGH_RESOLUTION = 1e-14, 1e-8  # relative to the coordinate
_HOPELESS = 1e-3  # recent gains, relative to what is still missing to the value to beat
_MOST_TRIALS = 30
_NEAR_VERTEX = 0.3
_FASTEST_GROWTH = 100


def descend_from(
    problem: UnitProblem,
    start: FloatArray,
    value: float,
    *,
    first_step: float,
    to_beat: float = math.inf,
    is_known: Callable[[FloatArray], bool] = lambda point: False,
) -> tuple[FloatArray, float]:
    """Return the local minimum below `start`, in axis coordinates, and f there.

    `value` is f at the start, and must be finite. `first_step` is a share of the box.
    While f is not below `to_beat`, the descent is abandoned if it slows down too much
    to get there, or if it reaches a point that `is_known`.
    """
    if problem.n_free > _MOST_DENSE_VARIABLES:
        unit = problem.from_user(problem.from_axes(start[None]))
        ends, values = descend(
            problem.values, problem.gradients, unit, np.array([value])
        )
        return problem.to_axes(problem.to_user(ends))[0], float(values[0])
    with quiet_arithmetic():
        return _Descent(problem, start, value, first_step).run(to_beat, is_known)


class _Descent:
    def __init__(
        self, problem: UnitProblem, start: FloatArray, value: float, first_step: float
    ) -> None:
        self._problem, self._widths = problem, problem.widths
        self._low, self._high = problem.bounds.T
        self._x, self._f = start, value
        self._step_length = first_step
        # This ends a descent towards f(0) = 0, where no step is short beside the point.
        self._floor = _SHORTEST_STEP * np.minimum(self._widths, 1.0)
        self._is_rough = problem.evaluator.objective.gradients is None
        # The gradient and the inverse Hessian are those of the unit box.
        self._g = self._gradient()
        self._inverse: FloatArray | None = None

    def run(
        self, to_beat: float, is_known: Callable[[FloatArray], bool]
    ) -> tuple[FloatArray, float]:
        d = len(self._x)
        recent = deque([self._f], maxlen=4 + d // 4)
        for _ in range(500 + 50 * d):
            x, f, was_newton = self._x, self._f, self._inverse is not None
            self._step()
            is_behind = self._f >= to_beat
            if f - self._f <= _ROUNDING * abs(f) or self._is_crawling(x):
                if self._is_rough and not is_behind:
                    self._is_rough = False
                    self._g = self._gradient()
                elif was_newton and not is_behind:
                    self._inverse = None
                else:
                    break
            recent.append(self._f)
            is_slow = recent[0] - self._f < _HOPELESS * (self._f - to_beat)
            if is_behind and (
                (is_slow and len(recent) == recent.maxlen) or is_known(self._x)
            ):
                break
        return self._x, self._f

    def _is_crawling(self, before: FloatArray) -> bool:
        """Tell whether the last step was too short for the gradient to guide it."""
        share = _ROUGH_RESOLUTION if self._is_rough else _SHORTEST_STEP
        scales = np.minimum(abs(before), self._widths)
        return bool((abs(self._x - before) < share * scales + self._floor).all())

    def _step(self) -> None:
        x, g = self._x, self._g
        blocked = np.where(g > 0, x <= self._low, x >= self._high)
        direction = self._direction(blocked)
        if not self._search_line(direction * self._widths, float(direction @ g)):
            return
        self._g = self._gradient()
        s, y = (self._x - x) / self._widths, self._g - g
        self._step_length = abs(s).max()
        if (curvature := float(s @ y)) > 0:
            self._update_inverse(s, y, curvature)

    def _update_inverse(self, s: FloatArray, y: FloatArray, curvature: float) -> None:
        if self._inverse is None:
            size = abs(y).max()  # squares of extreme numbers would not fit
            self._inverse = np.eye(len(s)) * (curvature / size / ((y / size) @ y))
        # BFGS is slow to correct an inverse that is too small, as it is after a steep
        # start. So such a one is first scaled up as a whole.
        if (growth := float(curvature / (y @ self._inverse @ y))) > 1:
            self._inverse *= min(growth, _FASTEST_GROWTH)
        image = self._inverse @ y
        change = np.outer(s, ((1 + y @ image / curvature) / 2 * s - image) / curvature)
        self._inverse += change + change.T

    def _direction(self, blocked: np.ndarray) -> FloatArray:
        g, inverse = np.where(blocked, 0.0, self._g), self._inverse
        if inverse is not None:
            direction = -(inverse @ g)
            if blocked.any():  # the Newton step that leaves the blocked variables alone
                among_blocked = inverse[np.ix_(blocked, blocked)]
                if np.isfinite(among_blocked).all():
                    forces = np.linalg.lstsq(among_blocked, direction[blocked])[0]
                    direction -= inverse[:, blocked] @ forces
                direction[blocked] = 0.0
            if direction @ g < 0:
                return direction / max(1.0, abs(direction).max())
            self._inverse = None
        return g * (-self._step_length / (abs(g).max() or 1.0))

    def _search_line(self, step: FloatArray, derivative: float) -> bool:
        """Move to a low point along ``x + t step``; return whether there was one."""
        x, f, t = self._x, self._f, 1.0
        for _ in range(_MOST_TRIALS):
            if not -derivative * t > _ROUNDING * abs(f):
                break
            trial = np.minimum(np.maximum(x + t * step, self._low), self._high)
            value = float(self._problem.axis_values(trial[None])[0])
            if value < self._f:
                self._x, self._f = trial, value
            elif self._f < f or (value == f and (trial == x).all()):
                break
            # The parabola with this value, and f's value and derivative at the start.
            excess = value - f - derivative * t
            vertex = -derivative * t / (2 * excess) if excess > 0 else math.inf
            if value >= f:
                t *= min(max(vertex, 0.01), 0.5) if value < math.inf else 0.25
            elif abs(vertex - 1) < _NEAR_VERTEX:
                break
            else:
                t *= min(vertex, 5.0)
        return self._f < f

    def _gradient(self) -> FloatArray:
        problem, evaluator = self._problem, self._problem.evaluator
        point = problem.from_axes(self._x[None])
        evaluator.remember(point, np.array([self._f]))
        take = evaluator.rough_gradients if self._is_rough else evaluator.gradients
        gradient = problem.axis_gradients(point, take(point))[0] * self._widths
        return np.where(np.isfinite(gradient), gradient, 0.0)
