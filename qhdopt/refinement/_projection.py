"""Variable projection: parameters that enter the residuals linearly are solved for.

The idea is Golub and Pereyra's (1973). Here the linear parameters are found by probing.
Points are in the user's coordinates.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, optimize

from qhdopt._validation import Flags, FloatArray
from qhdopt.evaluation import ResidualEvaluator, View
from qhdopt.problems import ROUNDING, cost_of

_MOST_PROBINGS, _MOST_RETESTS = 4, 10  # each costs up to four calls a parameter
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
    limits : ndarray of shape (d, 2)
        The bounds that they keep to, which ignore the walls of a working box.
    """

    def __init__(self, view: View) -> None:
        assert isinstance(view.evaluator, ResidualEvaluator)
        self._evaluator, self._box = view.evaluator, view.box
        self.limits = view.evaluator.working_box.limits
        self.is_curved = (np.diff(view.box)[:, 0] > 0) & ~view.integer_flags
        self.is_linear, self._is_unknown = self.is_curved & False, self.is_curved.copy()
        self._n_probings = self._n_retests = 0

    def probe(self, x: FloatArray) -> None:
        """Test those parameters that have had no effect at the points tested so far."""
        if self._n_probings < _MOST_PROBINGS and self._is_unknown.any():
            self._n_probings += 1
            for k in np.flatnonzero(self._is_unknown).tolist():
                if (verdict := self._is_straight(x, k, self.is_linear)) is not None:
                    self._is_unknown[k] = False
                    self.is_linear[k], self.is_curved[k] = verdict, not verdict

    def retest(self, x: FloatArray) -> bool:
        """Give up any linear parameter that bends at x; tell if there was one."""
        self._n_retests += 1
        linear, kept = np.flatnonzero(self.is_linear), np.zeros(len(x), bool)
        if self._n_retests > _MOST_RETESTS:
            return False
        for k in linear.tolist():
            kept[k] = self._is_straight(x, k, kept) is not False
        self.is_linear[linear], self.is_curved[linear] = kept[linear], ~kept[linear]
        return not kept[linear].all()

    def project(self, x: FloatArray) -> Projected:
        """Solve for the linear parameters, with a call for each and one more."""
        linear, origin = np.flatnonzero(self.is_linear), x.copy()
        limits = self.limits[linear].T
        # From zero, a term that is huge cannot drown the others.
        origin[linear] = np.clip(0.0, *limits)
        moves = (self._far_ends(origin) - origin)[linear]
        points = np.tile(origin, (1 + len(linear), 1))
        points[1 + np.arange(len(linear)), linear] += moves
        first, *_ = residuals = self._evaluator.residuals(points)
        columns = (residuals[1:] - first).T
        failure = Projected(x, np.inf, columns[:, :0])
        if not (cost_of(first) < np.inf and np.isfinite(columns).all()):
            return failure
        if not linear.size:
            return failure._replace(cost=cost_of(first))
        sizes, unit = abs(columns).max(axis=0), abs(first).max() or 1.0
        sizes[sizes == 0] = 1.0
        per_share, columns = moves * unit / sizes, columns / sizes
        ends = np.sort((limits - origin[linear]) / per_share, axis=0)
        shares, is_free = _solve_within(columns, -first / unit, *ends)
        origin[linear] = (origin[linear] + shares * per_share).clip(*limits)
        cost = cost_of(first + unit * columns @ shares)
        if not (np.isfinite(origin).all() and cost < np.inf):
            return failure
        span = linalg.orth(columns[:, is_free]) if is_free.any() else failure.span
        return Projected(origin, cost, span)

    def _is_straight(self, x: FloatArray, k: int, others: Flags) -> bool | None:
        """Tell whether k is linear along with `others`; None if it has no effect."""
        residuals, precision = self._evaluator.residuals, self._evaluator.precision
        here, moves = residuals(x[None])[0], np.diag(self._far_ends(x) - x)
        rounding = max(ROUNDING, precision) * abs(here).max()

        def agree(whole: FloatArray, parts: FloatArray) -> bool:
            slack = max(_BEND, 100 * precision) * abs(whole).max() + 10 * rounding
            return bool(abs(whole - parts).max() < slack)

        near, far = changes = residuals(x + np.outer(_SHARES, moves[k])) - here
        if abs(changes).max() <= _VISIBLE * rounding:
            return None
        if not (is_straight := agree(near, _SHARES[0] * far)) or not others.any():
            return is_straight
        # A product of two parameters is linear in each, but not in both.
        elsewhere = x + others @ moves
        without, both = residuals(np.array([elsewhere, elsewhere + moves[k]])) - here
        return agree(both, without + far)

    def _far_ends(self, x: FloatArray) -> FloatArray:
        low, high = self._box.T
        return np.where(x - low > high - x, low, high)


def _solve_within(
    matrix: FloatArray, wanted: FloatArray, low: FloatArray, high: FloatArray
) -> tuple[FloatArray, Flags]:
    """Return the bounded least-squares solution, and which entries are off a bound."""
    x: Any = np.linalg.lstsq(matrix, wanted)[0]
    if not ((x < low) | (x > high)).any():
        return x, np.ones(len(x), bool)
    high = np.maximum(high, np.nextafter(low, np.inf))
    solved = optimize.lsq_linear(matrix, wanted, (low, high), "bvls")
    return solved.x, solved.active_mask == 0
