"""SciPy's trust-region Gauss-Newton method, on the parameters that are not linear."""

from collections import deque
from contextlib import suppress
from typing import Any

import numpy as np
from scipy import linalg, optimize

from qhdopt._validation import FloatArray
from qhdopt.evaluation import Ends, ResidualEvaluator, View
from qhdopt.problems import ROUNDING, cost_of, quiet_arithmetic
from qhdopt.refinement._projection import Projected, Projection
from qhdopt.refinement._solver import USUAL, Approach, LocalSolver

_MOST_TRIALS = 400
_WINDOW, _HOPELESS = 4, 0.02  # the decrease in so many steps, over the gap to the best
_TOLERANCE = 1e-13
_SURPRISE = 1e-6  # relative; a cost so far from its prediction suggests a bend


class _Abandoned(Exception):
    """The descent has no way down, or is too slow to beat the best point."""


class GaussNewton(LocalSolver):
    """Descents of a sum of squares. They ignore rows and walls, and hold integers.

    Attributes
    ----------
    projection : Projection
    """

    name, accuracy = "Gauss-Newton", 1e-7

    def __init__(self, view: View, *arguments: Any) -> None:
        super().__init__(view, *arguments)
        self.projection = Projection(view)

    def descend(self, starts: FloatArray, approach: Approach = USUAL) -> Ends:
        with quiet_arithmetic():
            ends = [self._descend(start, approach) for start in starts]
        points, converged = zip(*ends, strict=True)
        return self._ends(np.array(points), np.array(converged))

    def _descend(
        self, start: FloatArray, approach: Approach
    ) -> tuple[FloatArray, bool]:
        evaluator = self._evaluator
        assert isinstance(evaluator, ResidualEvaluator)
        to_beat = evaluator.best_value if approach.may_abandon else np.inf
        self.projection.probe(start)
        descent = _Descent(evaluator, self.projection, start, to_beat)
        has_converged = descent.run()
        if descent.surprise is not None and self.projection.retest(descent.surprise):
            return self._descend(descent.best, approach)
        return descent.best, has_converged


class _Descent:
    """One descent, with Kaufman's approximate Jacobian of the projected residuals.

    Attributes
    ----------
    best : ndarray
        The lowest of its points.
    surprise : ndarray or None
        Its last point, if the cost there is not what the projection predicted.
    """

    def __init__(
        self,
        evaluator: ResidualEvaluator,
        projection: Projection,
        start: FloatArray,
        to_beat: float,
    ) -> None:
        self._evaluator, self._projection = evaluator, projection
        self._start = self.best = start
        self.surprise: FloatArray | None = None
        self._lowest, self._to_beat = evaluator.values(start[None])[0], to_beat
        self._unit = np.sqrt(self._lowest) or 1.0  # SciPy's first radius has its units
        self._is_curved = projection.is_curved.copy()
        self._latest = Projected(start, np.inf, np.empty((0, 0)))
        self._recent: deque[float] = deque(maxlen=_WINDOW + 1)

    def run(self) -> bool:
        """Descend, and tell whether `best` is a minimum."""
        z, limits = self._start[self._is_curved], self._projection.limits
        with suppress(_Abandoned, linalg.LinAlgError):
            if not z.size:
                self._residuals(z)
                return True
            end = optimize.least_squares(
                self._residuals,
                z,
                self._jacobian,
                optimize.Bounds(*limits[self._is_curved].T),
                ftol=max(_TOLERANCE, self._evaluator.precision),
                xtol=4 * ROUNDING,
                gtol=None,
                x_scale="jac",
                max_nfev=_MOST_TRIALS,
            )
            return bool(end.status > 0 and end.jac.any())
        return False

    def _residuals(self, z: FloatArray) -> FloatArray:
        evaluator, x = self._evaluator, self._start.copy()
        x[self._is_curved] = z
        residuals = np.full(evaluator.n_residuals, np.inf)
        if np.isfinite(z).all():
            x, predicted, _ = self._latest = self._projection.project(x)
            if predicted < np.inf:
                residuals = evaluator.residuals(x[None])[0]
                slack = _SURPRISE * predicted + ROUNDING * self._unit**2
                self.surprise = (
                    x if abs(cost_of(residuals) - predicted) > slack else None
                )
        if (cost := cost_of(residuals)) < self._lowest:
            self.best, self._lowest = x, cost
        elif not (cost < np.inf or self._recent):  # SciPy refuses such a start
            raise _Abandoned
        return residuals / self._unit

    def _jacobian(self, z: FloatArray) -> FloatArray:
        recent, (x, _, span) = self._recent, self._latest  # it is the point for z
        recent.append(self._lowest)
        is_slow = recent[0] - self._lowest < _HOPELESS * (self._lowest - self._to_beat)
        if is_slow and len(recent) > _WINDOW:
            raise _Abandoned
        jacobian = self._evaluator.jacobian(x, self._is_curved) / self._unit
        jacobian[~(abs(jacobian) < 1e150)] = 0.0  # NaN, or too large to square
        if not jacobian.any():
            raise _Abandoned
        return jacobian - span @ (span.T @ jacobian)
