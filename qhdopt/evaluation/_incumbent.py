"""The best point that a fit has evaluated.

A feasible point beats any that is not, and then the lower f wins. Among infeasible
points the lower violation wins. A point that is feasible only thanks to the tolerance
is ranked with a small penalty added to f. Without it, any rough point just outside a
constraint would beat the exact minimum on it. The penalty never keeps a point from
reaching the target.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.optimize import OptimizeResult

from qhdopt._validation import FloatArray
from qhdopt.evaluation._feasibility import Feasibility

_PENALTY = 1e-4  # times max(abs(f), 1)
_LARGEST_PENALTY = 1e-3  # times the range of f
_MOST_RECORDS = 4096


class Incumbent:
    """The best point so far.

    Attributes
    ----------
    x : ndarray or None
        None until f has had a value.
    fun, violation : float
        f and the largest excess of a constraint there.
    to_beat : float
        No point can win unless f is lower than this.
    is_feasible : bool
        Whether `x` meets the constraints.
    is_inherited : bool
        Whether it came from outside, and not from a round.
    history : BestValues
        The best f among feasible points, against the number of calls.
    """

    def __init__(self, feasibility: Feasibility | None, target: float) -> None:
        self.x: FloatArray | None = None
        self.fun = self.to_beat = math.inf
        self.violation, self.is_feasible, self.is_inherited = 0.0, False, False
        self.history = BestValues()
        self._feasibility, self._target = feasibility, target

    def offer(
        self, points: FloatArray, values: FloatArray, n_earlier: int, highest: float
    ) -> None:
        """Take the best of some new points, if it beats the best so far.

        They came after `n_earlier` calls, and `highest` is the highest f so far.
        """
        if self._feasibility is None:
            best = values.argmin()
            self._take(points[best], values[best], 0.0, values[best])
            self.history.add(n_earlier, values)
            return
        # The other points cannot win, so their constraints need no calls.
        kept = np.flatnonzero(values < self.to_beat)
        violations, feasible = verdict = self._feasibility.judge(
            points[kept], is_paid=True
        )
        if not feasible.any():
            k = verdict.order(values[kept])[0]
            is_closer = (violations[k], values[kept[k]]) < (self.violation, self.fun)
            if self.x is None or (is_closer and not self.is_feasible):
                self._take(points[kept[k]], values[kept[k]], violations[k], math.inf)
            return
        kept, violations = kept[feasible], violations[feasible]
        funs = values[kept]
        penalties = np.minimum(
            _PENALTY * abs(funs).clip(min=1), _LARGEST_PENALTY * (highest - funs)
        )
        is_marginal = self._feasibility.needs_tolerance(points[kept], violations)
        ranks = funs + penalties * is_marginal
        np.minimum(ranks, self._target, out=ranks, where=funs <= self._target)
        if ranks[k := ranks.argmin()] < self.to_beat:
            self._take(points[kept[k]], funs[k], violations[k], ranks[k])
            feasible_values = np.full(len(values), math.inf)
            feasible_values[kept] = funs
            self.history.add(n_earlier, feasible_values)
            self.history.raise_to(self.fun)

    def progress_test(self) -> Callable[[float], bool]:
        """Return a function that tells later if f has fallen by more than a margin.

        While no point is feasible, it tells whether the violation has fallen by 1%.
        """
        value = self.fun if self.is_feasible else math.inf
        violation = math.inf if self.x is None else self.violation

        def has_improved(margin: float) -> bool:
            if self.is_feasible:
                return value - self.fun > margin
            return self.x is not None and self.violation < 0.99 * violation

        return has_improved

    def _take(
        self, x: FloatArray, fun: float, violation: float, to_beat: float
    ) -> None:
        self.x, self.fun, self.violation = x.copy(), float(fun), float(violation)
        self.to_beat, self.is_feasible = float(to_beat), bool(to_beat < math.inf)
        self.is_inherited = False


class BestValues:
    """Each call at which f was lower than ever before, in bounded memory."""

    def __init__(self) -> None:
        self._records: list[tuple[int, float]] = []

    def add(self, n_earlier: int, values: FloatArray) -> None:
        """Record the new lows among `values`, which came after `n_earlier` calls."""
        best = self._records[-1][1] if self._records else math.inf
        for k in (values < best).nonzero()[0].tolist():
            if values[k] < best:
                self._records.append((n_earlier + k + 1, best := float(values[k])))
        if len(self._records) > _MOST_RECORDS:
            del self._records[1:-1:2]

    def raise_to(self, value: float) -> None:
        """Make `value` the last record, in place of any that are lower.

        Those belong to points that only just met the constraints, and have now lost to
        one that meets them more exactly.
        """
        while self._records and self._records[-1][1] <= value:
            count, _ = self._records.pop()
        self._records.append((count, value))

    def table(self, nfev: int) -> OptimizeResult:
        """Return the arrays ``nfev`` and ``fun``, which end after `nfev` calls."""
        records = self._records
        if records and records[-1][0] < nfev:
            records = [*records, (nfev, records[-1][1])]
        return OptimizeResult(
            nfev=np.array([count for count, _ in records], dtype=int),
            fun=np.array([value for _, value in records]),
        )
