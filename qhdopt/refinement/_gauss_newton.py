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
_WINDOW, _HOPELESS = (
    4,
    0.02,
)  # the decrease in so many steps, over the gap to the best
_TOLERANCE = 1e-13
_AT_BOUND = 1e-7  # of the range, or of the distance that was travelled


class _Abandoned(Exception):
    """The descent is too slow to beat the best point."""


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
            points, converged = zip(
                *(self._descend(x, approach) for x in starts), strict=True
            )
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
        return descent.best, has_converged


class _Descent:
    """One descent, with Kaufman's approximate Jacobian of the projected residuals."""

    def __init__(
        self,
        evaluator: ResidualEvaluator,
        projection: Projection,
        start: FloatArray,
        to_beat: float,
    ) -> None:
        self._evaluator, self._projection, self._to_beat = (
            evaluator,
            projection,
            to_beat,
        )
        self._start = self.best = start
        self._lowest = evaluator.values(start[None])[0]
        self._unit = np.sqrt(self._lowest) or 1.0  # SciPy's first radius has its units
        self._is_curved = projection.is_curved.copy()
        self._latest: Projected | None = None
        self._recent: deque[float] = deque(maxlen=_WINDOW + 1)

    def run(self) -> bool:
        """Descend, and tell whether `best` is a minimum."""
        z, limits = (
            self._start[self._is_curved],
            self._projection.limits[self._is_curved],
        )
        if not np.isfinite(self._residuals(z)).all():
            return False
        if not z.size:
            return True
        with suppress(_Abandoned, linalg.LinAlgError):
            end = optimize.least_squares(
                self._residuals,
                z,
                self._jacobian,
                optimize.Bounds(*limits.T),
                ftol=max(_TOLERANCE, self._evaluator.precision),
                xtol=4 * ROUNDING,
                gtol=None,
                x_scale="jac",
                max_nfev=_MOST_TRIALS,
            )
            return bool(end.status > 0 and end.jac.any())
        return False

    def _residuals(self, z: FloatArray) -> FloatArray:
        x = self._start.copy()
        x[self._is_curved] = z
        self._latest = latest = self._projection.project(x)
        if not latest.cost < np.inf or not np.isfinite(z).all():
            return np.full(self._evaluator.n_residuals, np.inf)
        residuals = self._evaluator.residuals(latest.x[None])[0]
        if (cost := cost_of(residuals)) < self._lowest:
            self.best, self._lowest = latest.x, cost
        return residuals / self._unit

    def _jacobian(self, z: FloatArray) -> FloatArray:
        assert (
            self._latest is not None
        )  # SciPy asks at the point that it has just tried
        recent, (x, _, span) = self._recent, self._latest
        recent.append(self._lowest)
        if len(recent) > _WINDOW and recent[0] - recent[-1] < _HOPELESS * (
            recent[-1] - self._to_beat
        ):
            raise _Abandoned
        jacobian = self._evaluator.jacobian(x, self._is_curved) / self._unit
        jacobian[~(abs(jacobian) < 1e150)] = 0.0
        if not jacobian.any():
            raise _Abandoned
        return jacobian - span @ (span.T @ jacobian)
