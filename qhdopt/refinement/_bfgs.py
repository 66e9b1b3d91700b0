"""Projected BFGS from one start, frugal with calls of f.

It works in axis coordinates, with the box's widths as its first metric, and has no
tolerance in the units of f. Forward differences serve until they stall, and central
ones finish. Each line search spends a few calls on finding the lowest point, since a
gradient costs as many calls as there are variables.
"""

import math
from collections import deque

import numpy as np

from qhdopt._validation import Flags, FloatArray
from qhdopt.evaluation import SAME_POINT, Ends, View
from qhdopt.problems import CENTRAL, FORWARD, ROUNDING, Scheme, quiet_arithmetic
from qhdopt.refinement._batched_bfgs import BatchedBFGS
from qhdopt.refinement._solver import USUAL, Approach, LocalSolver, is_stationary

_MOST_DENSE_VARIABLES = 300  # beyond, the inverse Hessian is too slow to update
_ROUNDING = 4 * ROUNDING
_SHORTEST_STEP = 1e-14  # relative to the coordinate
_HOPELESS = 1e-3  # recent decreases of f, relative to its gap to the value to beat
_SHRINKAGE, _FINEST = 1e-2, 5e-13  # of the central steps: each time, and the least
_VISIBLE = 100 * _ROUNDING
_MOST_TRIALS = 30
_NEAR_VERTEX = 0.3  # a step within this fraction of the parabola's vertex will do
_FASTEST_GROWTH = 100  # of the inverse Hessian, in one update


class BFGS(LocalSolver):
    """One start at a time.

    A descent that may be abandoned is given up while f is above the best value, if it
    slows down too much to get there, or if it comes near the best point.
    """

    name = "quasi-Newton"

    def descend(self, starts: FloatArray, approach: Approach = USUAL) -> Ends:
        view = self._view
        if view.n_free > _MOST_DENSE_VARIABLES:
            return BatchedBFGS(view).descend(starts)
        with quiet_arithmetic():
            ends = [_Descent(view, start, approach).run() for start in starts]
        return Ends._make(map(np.array, zip(*ends, strict=True)))


class _Descent:
    def __init__(self, view: View, start: FloatArray, approach: Approach) -> None:
        self._view, self._evaluator, self._widths = view, view.evaluator, view.widths
        self._low, self._high = view.bounds.T
        self._x = view.clip_to_axes(start)
        self._f = view.evaluator.values(start[None])[0]
        self._step_length, best = approach.first_step, view.evaluator.best_value
        self._to_beat = best if approach.may_abandon and self._f > best else math.inf
        self._is_known = view.near_best(SAME_POINT)
        # Relative tests never end a descent towards x = 0, so add an absolute one.
        self._floor = _SHORTEST_STEP * np.minimum(self._widths, 1.0)
        self._scheme: Scheme | None = None  # None takes the problem's own gradient
        # The gradient and the inverse Hessian are those of the unit box.
        self._g = np.zeros_like(self._x)
        self._inverse: FloatArray | None = None
        self._has_stalled = False

    def run(self) -> tuple[FloatArray, float, bool]:
        """Return the end, f there, and whether that is a minimum."""
        evaluator, first = self._evaluator, self._f
        if evaluator.objective.gradients is not None:
            self._converge(None)
        elif self._converge(forward := self._first_scheme()):
            self._converge(evaluator.suit(CENTRAL))
            self._shorten_steps()
        elif self._has_stalled and not self._is_known(self._x):
            # Their bias stalls forward differences in a narrow valley too. Central ones
            # of the same step tell, and have half of their points already.
            self._converge(forward._replace(is_central=True))
        is_on_plateau = self._f == first and not self._g.any()
        is_minimum = self._has_stalled and not is_on_plateau
        is_minimum &= bool(is_stationary(self._view, self._g * ~self._blocked()))
        return self._view.from_axes(self._x), self._f, is_minimum

    def _first_scheme(self) -> Scheme:
        """Return forward differences, unless f proves to lack the digits for them."""
        evaluator = self._evaluator
        self._scheme = forward = evaluator.suit(FORWARD)
        if not self._gradient().all():  # its points are remembered
            evaluator.check_precision(self._view.from_axes(self._x))
        return evaluator.suit(FORWARD) if evaluator.precision else forward

    def _shorten_steps(self) -> None:
        """Go on with shorter difference steps, and keep them if they were needed.

        Steps are proportional to x, so far from zero they may be too long for f's
        features. In a curved valley their error stalls a descent anywhere, and slightly
        shorter ones barely move it. So they shrink until f shows no slope.
        """
        evaluator = self._evaluator
        step = evaluator.suit(CENTRAL).step
        if step > CENTRAL.step:  # f has few digits, and shorter steps would see none
            self._converge(evaluator.suit(CENTRAL))
            return
        while (shorter := _SHRINKAGE * step) > _FINEST:
            before, size = self._x, min(1.0, abs(self._x / self._widths).max())
            self._converge(Scheme(True, shorter))
            if size < step:  # as good as zero
                break
            slope = abs(self._g * ~self._blocked()).max()
            if abs((self._x - before) / self._widths).max() > step * size / 10:
                if self._has_stalled:  # or the descent was merely unfinished
                    evaluator.step_factor = shorter / CENTRAL.step
            elif slope * shorter * size <= _VISIBLE * abs(self._f):
                break
            step = shorter

    def _blocked(self) -> Flags:
        return np.where(self._g > 0, self._x <= self._low, self._x >= self._high)

    def _converge(self, scheme: Scheme | None) -> bool:
        """Step until `scheme` is too inexact; return whether f is below `to_beat`."""
        self._scheme, d = scheme, len(self._x)
        self._g, self._has_stalled = self._gradient(), False
        is_forward = scheme is not None and not scheme.is_central
        resolution = scheme.step if scheme and is_forward else _SHORTEST_STEP
        recent = deque([self._f], maxlen=4 + d // 4)
        for _ in range(500 + 50 * d):
            x, f, was_newton = self._x, self._f, self._inverse is not None
            self._step()
            is_behind = self._f >= self._to_beat
            if f - self._f <= _ROUNDING * abs(f) or self._is_within(x, resolution):
                if is_forward or not was_newton:
                    self._has_stalled = True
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
        direction = self._direction(self._blocked())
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
            value = float(self._view.axis_values(trial[None])[0])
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
        view, evaluator = self._view, self._evaluator
        point = view.from_axes(self._x[None])
        evaluator.remember(point, np.array([self._f]))
        if self._scheme is None:
            gradients = evaluator.gradients(point)
        else:
            gradients = evaluator.differences(point, self._scheme)
        gradient = view.axis_gradients(point, gradients)[0] * self._widths
        return np.where(np.isfinite(gradient), gradient, 0.0)
