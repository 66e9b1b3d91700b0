"""SciPy's SLSQP on any constrained problem, with the integer variables held fixed.

SLSQP's tolerances are absolute, and it starts from a unit Hessian. So each run first
scales the variables by the box, and f and each constraint (*row*) by their gradients at
its start. Points are in axis coordinates.
"""

import math
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from scipy import linalg, optimize

from qhdopt._validation import FloatArray
from qhdopt.evaluation import View, linearize
from qhdopt.problems import quiet_arithmetic

_MOST_RUNS = 6
_TOLERANCE = 1e-14
_SHARE_OF_ERROR = 0.1  # of the rows, where they lack digits
_UNDEFINED = 1e6  # stands for a scaled value that is missing, so that a step backs off
_DEPENDENT = 1e-7  # the sine below which an equality adds nothing to the others
_CONVERGED = 0, 8, 9  # SLSQP ends with 8 or 9 where rounding hides any way down
_FAR = 1e-4  # a move after which the scales are out of date, as a share of the box


class _Abandoned(Exception):
    """The descent has reached a point that is already known."""


def descend_with_slsqp(
    problem: View,
    start: FloatArray,
    first_step: float,
    is_known: Callable[[FloatArray], bool] | None,
) -> tuple[FloatArray, bool]:
    """Return a KKT point near `start` and True, or else the best point and False.

    `first_step` is a share of the box. The descent is abandoned at a point that
    `is_known`.
    """
    point, standing = start, _standing(problem, start)
    far = max(_FAR, min(math.sqrt(problem.evaluator.noise), 0.01))  # f may be coarse
    with quiet_arithmetic(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Values in x were outside bounds")
        for n_earlier in range(_MOST_RUNS):
            run = _Run(problem, point, first_step, is_known)
            try:
                end, has_converged = run.minimize()
            except _Abandoned:
                return run.latest, False
            if needed_repair := _standing(problem, end)[0] > 0:
                end = _Run(problem, end, first_step, is_known).repair()
            new = _standing(problem, end)
            move = abs((end - point) / problem.widths).max()
            if not new < standing:
                return point, has_converged and move < far
            point, standing = end, new
            if (move < far and not needed_repair) or (n_earlier and standing[0] > 0):
                return point, has_converged
            first_step = min(first_step, max(move / 10, _FAR))
    return point, False


def _standing(problem: View, point: FloatArray) -> tuple[float, float]:
    distances, values = problem.standings(problem.from_axes(point[None]))
    return distances[0], values[0]


class _Run:
    """One scaling of the problem. Its variables z are the move from the start."""

    def __init__(
        self,
        problem: View,
        start: FloatArray,
        first_step: float,
        is_known: Callable[[FloatArray], bool] | None,
    ) -> None:
        self._problem, self._start, self._is_known = problem, start, is_known
        self.latest = start
        self._axes = np.flatnonzero(~problem.is_integer)
        self._widths = problem.widths[self._axes]
        self._low, self._high = problem.bounds[self._axes].T
        self._bounds = optimize.Bounds(
            *(problem.bounds[self._axes].T - start[self._axes]) / self._widths
        )
        self._origin = np.zeros(len(self._axes))
        self._cache: tuple[bytes, tuple[FloatArray, FloatArray]] | None = None
        self._lower, self._upper = problem.row_limits

        gradient, jacobian = self._linearization(self._origin)
        self._first_value = self._value(self._origin, offset=0.0, scale=1.0)
        self._value_scale = (_length(gradient) or 1.0) / first_step
        lengths = _length(jacobian)
        self._row_scales = np.where(lengths > 0, lengths, 1.0)
        is_equality = self._lower == self._upper
        self._equalities = _independent(
            jacobian / self._row_scales[:, None], is_equality
        )
        # A row that no continuous variable moves would only make each step infeasible.
        is_inequality = ~is_equality & ((lengths > 0) | (not problem.has_integers))
        below = np.flatnonzero(is_inequality & (self._lower > -np.inf))
        above = np.flatnonzero(is_inequality & (self._upper < np.inf))
        self._sides = np.append(below, above)
        self._signs = np.repeat([1.0, -1.0], [len(below), len(above)])
        self._side_limits = np.append(self._lower[below], self._upper[above])

    def minimize(self) -> tuple[FloatArray, bool]:
        """Run SLSQP; return where it ends, and whether it could go no lower."""
        equalities, evaluator = self._equalities, self._problem.evaluator
        # SLSQP's one tolerance is for the rows too, so it must stay small.
        rounding = evaluator.resolution(self._first_value, 0.0) / self._value_scale
        tolerance = min(max(_TOLERANCE, rounding / 4), 1e-9)
        if rows := evaluator.feasibility:
            tolerance = max(tolerance, _SHARE_OF_ERROR * rows.precision)
        blocks = {
            "eq": (equalities, np.ones(len(equalities)), self._lower[equalities]),
            "ineq": (self._sides, self._signs, self._side_limits),
        }
        result = optimize.minimize(
            lambda z: self._value(z, self._first_value, self._value_scale),
            self._origin,
            jac=self._gradient,
            method="SLSQP",
            bounds=self._bounds,
            constraints=[
                self._constraint(kind, *block)
                for kind, block in blocks.items()
                if block[0].size
            ],
            options={"ftol": tolerance, "maxiter": 60 + 10 * len(self._axes)},
        )
        return self._point(result.x), result.status in _CONVERGED

    def repair(self) -> FloatArray:
        """Minimise the sum of squared violations, and return where that ends."""

        def excesses(z: FloatArray) -> FloatArray:
            rows = self._rows(z)
            scaled = (rows - rows.clip(self._lower, self._upper)) / self._row_scales
            return np.where(np.isfinite(scaled), scaled, _UNDEFINED)

        def jacobian(z: FloatArray) -> FloatArray:
            is_active = (excesses(z) != 0) | (self._lower == self._upper)
            weights = is_active / self._row_scales
            return weights[:, None] * self._linearization(z)[1]

        with suppress(linalg.LinAlgError):
            result = optimize.least_squares(
                excesses,
                self._origin,
                jacobian,
                self._bounds,
                method="dogbox",
                ftol=1e-4,
                xtol=1e-15,
                gtol=None,
                max_nfev=30,
            )
            return self._point(result.x)
        return self._start

    def _constraint(
        self, kind: str, rows: np.ndarray, signs: FloatArray, limits: FloatArray
    ) -> dict[str, Any]:
        factors = signs / self._row_scales[rows]

        def fun(z: FloatArray) -> FloatArray:
            margins = factors * (self._rows(z)[rows] - limits)
            return np.where(np.isnan(margins), -_UNDEFINED, margins.clip(-1e100, 1e100))

        def jac(z: FloatArray) -> FloatArray:
            return factors[:, None] * self._linearization(z)[1][rows]

        return {"type": kind, "fun": fun, "jac": jac}

    def _point(self, z: FloatArray) -> FloatArray:
        point, bounds = self._start.copy(), self._bounds
        moved = point[self._axes] + self._widths * np.where(np.isfinite(z), z, 0.0)
        moved = np.minimum(np.maximum(moved, self._low), self._high)
        point[self._axes] = np.where(
            z <= bounds.lb, self._low, np.where(z >= bounds.ub, self._high, moved)
        )
        return point

    def _value(self, z: FloatArray, offset: float, scale: float) -> float:
        value = self._problem.axis_values(self._point(z)[None])[0]
        return float((value - offset) / scale) if value < np.inf else _UNDEFINED

    def _rows(self, z: FloatArray) -> FloatArray:
        point = self._problem.from_axes(self._point(z)[None])
        return self._problem.row_values(point)[0]

    def _gradient(self, z: FloatArray) -> FloatArray:
        self.latest = self._point(z)
        if z.any() and self._is_known and self._is_known(self.latest):
            raise _Abandoned
        return self._linearization(z)[0] / self._value_scale

    def _linearization(self, z: FloatArray) -> tuple[FloatArray, FloatArray]:
        if self._cache is None or self._cache[0] != z.tobytes():
            x = self._problem.from_axes(self._point(z))
            self._cache = z.tobytes(), linearize(self._problem, x)
        return self._cache[1]


def _length(vectors: FloatArray) -> Any:
    """Return the norms along the last axis, even where their squares would overflow."""
    return np.hypot.reduce(abs(vectors), axis=-1)


def _independent(jacobian: FloatArray, is_candidate: np.ndarray) -> np.ndarray:
    """Choose rows of full rank. SLSQP fails on an equality that follows from others."""
    rows = np.flatnonzero(is_candidate)
    if not rows.size:
        return rows
    triangle, order = linalg.qr(jacobian[rows].T, mode="r", pivoting=True)
    rank = np.count_nonzero(abs(triangle.diagonal()) > _DEPENDENT)
    return np.sort(rows[order[:rank]])
