"""Variable projection: parameters that enter the residuals linearly are solved for.

The idea is Golub and Pereyra's (1973). Here the linear parameters are found by probing.
Points are in the user's coordinates.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from qhdopt._validation import FloatArray
from qhdopt.evaluation import ResidualEvaluator, View
from qhdopt.problems import ROUNDING, cost_of

_MOST_PROBINGS = 4
_SHARES = np.array([0.37, 1.0])  # of a probe's move
_BEND = 1e-7  # a departure from a straight line, relative to the change along it
_VISIBLE = 1e5  # a change of the residuals, relative to their rounding


class Projected(NamedTuple):
    """A point whose linear parameters are the best for its other ones."""

    x: FloatArray
    cost: float  # as the linear model predicts it
    span: FloatArray  # orthonormal columns: the changes that they can still make


class Projection:
    """Which parameters are linear together, and their best values.

    Attributes
    ----------
    is_linear, is_curved : ndarray of bool
        Those that are solved for, and the other free, continuous ones.
    """

    def __init__(self, view: View) -> None:
        assert isinstance(view.evaluator, ResidualEvaluator)
        self._evaluator, self._box = view.evaluator, view.box
        self.limits = view.evaluator.working_box.limits
        self.is_curved = (np.diff(view.box)[:, 0] > 0) & ~view.integer_flags
        self.is_linear, self._is_unknown = self.is_curved & False, self.is_curved.copy()
        self._n_probings = 0

    def probe(self, x: FloatArray) -> None:
        """Test those parameters that have had no effect at the points tested so far."""
        if self._n_probings >= _MOST_PROBINGS or not self._is_unknown.any():
            return
        self._n_probings += 1
        residuals, moves = self._evaluator.residuals, np.diag(self._far_ends(x) - x)
        here = residuals(x[None])[0]
        rounding = max(ROUNDING, self._evaluator.precision) * abs(here).max()

        def is_sum(whole: FloatArray, parts: FloatArray) -> bool:
            tolerance = max(_BEND, 100 * self._evaluator.precision)
            return bool(
                abs(whole - parts).max() < tolerance * abs(whole).max() + 10 * rounding
            )

        for k in np.flatnonzero(self._is_unknown):
            near, far = residuals(x + np.outer(_SHARES, moves[k])) - here
            if (
                abs(far).max() <= _VISIBLE * rounding
                and abs(near).max() <= _VISIBLE * rounding
            ):
                continue
            self._is_unknown[k] = False
            if not is_sum(near, _SHARES[0] * far):
                continue
            if (
                others := self.is_linear @ moves
            ).any():  # a product of two is not linear
                without, both = (
                    residuals(x + others + np.outer([0, 1], moves[k])) - here
                )
                if not is_sum(both, without + far):
                    continue
            self.is_linear[k], self.is_curved[k] = True, False

    def project(self, x: FloatArray) -> Projected:
        """Solve for the linear parameters, with a call for each and one more."""
        linear, origin = np.flatnonzero(self.is_linear), x.copy()
        # From zero, a term that is huge cannot drown the others.
        origin[linear] = np.clip(0.0, *self.limits[linear].T)
        moves = (self._far_ends(origin) - origin)[linear]
        points = np.tile(origin, (1 + len(linear), 1))
        points[1 + np.arange(len(linear)), linear] += moves
        first, *_ = residuals = self._evaluator.residuals(points)
        columns, cost = (residuals[1:] - first).T, cost_of(first)
        if not (linear.size and np.isfinite(columns).all() and cost < np.inf):
            cost = np.inf if linear.size or np.isnan(cost) else cost
            return Projected(x, cost, columns[:, :0])
        sizes = abs(columns).max(axis=0)
        sizes[sizes == 0], unit = 1.0, abs(first).max() or 1.0
        per_share, columns = moves * unit / sizes, columns / sizes
        low, high = np.sort(
            (self.limits[linear].T - origin[linear]) / per_share, axis=0
        )
        shares, is_free = (
            np.linalg.lstsq(columns, -first / unit)[0],
            np.ones(len(linear), bool),
        )
        if ((shares < low) | (shares > high)).any():
            solved = optimize.lsq_linear(
                columns,
                -first / unit,
                (low, np.maximum(high, np.nextafter(low, np.inf))),
                "bvls",
            )
            shares, is_free = solved.x, solved.active_mask == 0
        origin[linear] = (origin[linear] + shares * per_share).clip(
            *self.limits[linear].T
        )
        cost = cost_of(first + unit * columns @ shares)
        if not (np.isfinite(origin).all() and cost < np.inf):
            return Projected(x, np.inf, columns[:, :0])
        span = linalg.orth(columns[:, is_free]) if is_free.any() else columns[:, :0]
        return Projected(origin, cost, span)

    def _far_ends(self, x: FloatArray) -> FloatArray:
        low, high = self._box.T
        return np.where(x - low > high - x, low, high)
