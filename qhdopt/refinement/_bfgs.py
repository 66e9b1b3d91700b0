"""Projected BFGS from one start, frugal with calls of f.

It works in axis coordinates, with the box's widths as its first metric, and has no
tolerance in the units of f. Forward differences serve until they stall, and central
ones finish. Each line search spends a few calls on finding the lowest point, since a
gradient costs as many calls as there are variables.
"""

import math
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from qhdopt._validation import FloatArray
from qhdopt.evaluation import View
from qhdopt.problems import CENTRAL, FORWARD, Scheme, quiet_arithmetic
from qhdopt.refinement._quasi_newton import descend

_MOST_DENSE_VARIABLES = 300
_ROUNDING = 4 * np.finfo(float).eps
_SHORTEST_STEP = 1e-14  # relative to the coordinate
_HOPELESS = 1e-3  # recent decreases of f, relative to its gap to the value to beat
_SHRINKAGE, _FINEST = 1e-2, 1e-4  # of the difference steps: each time, and in all
_MOST_TRIALS = 30
_NEAR_VERTEX = 0.3  # a step within this fraction of the parabola's vertex will do
_FASTEST_GROWTH = 100  # of the inverse Hessian, in one update


class Minimum(NamedTuple):
    """Where a descent ended."""

    point: FloatArray  # in axis coordinates
    value: float
    step_factor: float  # by which the finite-difference steps had to shrink


def descend_from(
    problem: View,
    start: FloatArray,
    value: float,
    *,
    first_step: float,
    step_factor: float = 1.0,
    to_beat: float = math.inf,
    is_known: Callable[[FloatArray], bool] = lambda point: False,
) -> Minimum:
    """Return the local minimum below `start`.

    `value` is f at the start, and must be finite. `first_step` is a share of the box.
    While f is not below `to_beat`, the descent is abandoned if it slows down too much
    to get there, or if it reaches a point that `is_known`.
    """
    if problem.n_free > _MOST_DENSE_VARIABLES:
        unit = problem.from_user(problem.from_axes(start[None]))
        ends, values = descend(
            problem.values, problem.gradients, unit, np.array([value])
        )
        return Minimum(
            problem.to_axes(problem.to_user(ends))[0], values[0], step_factor
        )
    with quiet_arithmetic():
        descent = _Descent(problem, start, value, first_step, to_beat, is_known)
        return descent.run(step_factor)


class _Descent:
    def __init__(
        self,
        problem: View,
        start: FloatArray,
        value: float,
        first_step: float,
        to_beat: float,
        is_known: Callable[[FloatArray], bool],
    ) -> None:
        self._problem, self._widths = problem, problem.widths
        self._low, self._high = problem.bounds.T
        self._x, self._f = start, value
        self._step_length = first_step
        self._to_beat, self._is_known = to_beat, is_known
        # Relative tests never end a descent towards x = 0, so add an absolute one.
        self._floor = _SHORTEST_STEP * np.minimum(self._widths, 1.0)
        self._scheme: Scheme | None = None  # None takes the problem's own gradient
        # The gradient and the inverse Hessian are those of the unit box.
        self._g = np.zeros_like(start)
        self._inverse: FloatArray | None = None

    def run(self, step_factor: float) -> Minimum:
        if self._problem.evaluator.objective.gradients is not None:
            self._converge(None)
            return Minimum(self._x, self._f, step_factor)
        for scheme in FORWARD, CENTRAL:
            if not self._converge(Scheme(scheme.is_central, step_factor * scheme.step)):
                return Minimum(self._x, self._f, step_factor)
        # Difference steps are proportional to x, so far from zero they may be too long
        # for f's features. The sign is that shorter ones move x by about a step.
        while step_factor > _FINEST:
            before, step = self._x, step_factor * CENTRAL.step
            self._converge(Scheme(True, _SHRINKAGE * step))
            size = min(1.0, abs(before / self._widths).max())
            move = abs((self._x - before) / self._widths).max()
            if move <= step * size / 10 or size < step:  # the latter is as good as zero
                break
            step_factor *= _SHRINKAGE
        return Minimum(self._x, self._f, step_factor)

    def _converge(self, scheme: Scheme | None) -> bool:
        """Step until `scheme` is too inexact; return whether f is below `to_beat`."""
        self._scheme, d = scheme, len(self._x)
        self._g = self._gradient()
        is_forward = scheme is not None and not scheme.is_central
        resolution = scheme.step if scheme and is_forward else _SHORTEST_STEP
        recent = deque([self._f], maxlen=4 + d // 4)
        for _ in range(500 + 50 * d):
            x, f, was_newton = self._x, self._f, self._inverse is not None
            self._step()
            is_behind = self._f >= self._to_beat
            if f - self._f <= _ROUNDING * abs(f) or self._is_within(x, resolution):
                if is_behind or is_forward or not was_newton:
                    break
                self._inverse = None  # the gradient alone gets a last try
            recent.append(self._f)
            is_slow = recent[0] - self._f < _HOPELESS * (self._f - self._to_beat)
            is_slow &= len(recent) == recent.maxlen
            if is_behind and (is_slow or self._is_known(self._x)):
                break
        return self._f < self._to_beat

    def _is_within(self, earlier: FloatArray, share: float) -> bool:
        """Tell whether no coordinate has moved by more than that `share` of itself."""
        scales = np.minimum(abs(earlier), self._widths)
        return bool((abs(self._x - earlier) < share * scales + self._floor).all())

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
        if self._scheme is None:
            gradients = evaluator.gradients(point)
        else:
            gradients = evaluator.differences(point, self._scheme)
        gradient = problem.axis_gradients(point, gradients)[0] * self._widths
        return np.where(np.isfinite(gradient), gradient, 0.0)
