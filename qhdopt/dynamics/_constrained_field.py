"""The potentials of a product state under constraints: an augmented Lagrangian.

If each variable reacted to a violated constraint by itself, all would move to correct
it, and together overshoot. A wave function that has narrowed cannot follow such
oscillations. So at each renewal the method of multipliers first runs on the tabulated
potentials alone, until their minima form a feasible point. The state then evolves in
the potentials that this ends with.

`_row_lines` defines *row* and *cell*, and `_line_potentials` *line* and *height*.
"""

from operator import attrgetter
from typing import NamedTuple

import numpy as np

from qhdopt._validation import FloatArray, Indices
from qhdopt.dynamics._line_potentials import Lines, QuadraticField, SampledField
from qhdopt.dynamics._row_lines import RowLines
from qhdopt.evaluation import View

# Penalties are for constraints of unit scale, and for f over its `_typical_height`.
_FIRST_PENALTIES = np.logspace(0, 15, 11)
_GROWTH = 1.6  # of the penalty, with each update of the multipliers
_MOST_UPDATES, _MOST_MOVES = 30, 10
_PATIENCE = 5  # updates without a better feasible cell
# After this share of the run the state has narrowed, so a feasible minimum is no longer
# moved. Barriers then keep the shots on the feasible side of each inequality. Any
# earlier, they might leave a well too narrow for the state to find.
_LATE = 0.6
_HIGHEST = 1e100  # a cap on heights, in typical ones, so that sums cannot overflow
_MEMORY = 0.7  # the weight that the earlier field of a quadratic keeps at a renewal
_BY_SCORE = attrgetter("score")


class _Landing(NamedTuple):
    """The end of a descent at fixed multipliers."""

    score: tuple[float, float]  # the violation, then f; lower is better
    cell: Indices
    multipliers: FloatArray
    penalty: float

    @property
    def is_feasible(self) -> bool:
        return self.score[0] == 0


class ConstrainedField:
    """The mean field of f, plus shared multipliers, a penalty and barriers.

    Parameters
    ----------
    problem : View
    lines : Lines
    objective : SampledField or QuadraticField
    start : ndarray of shape (n_free,)
        The point that the constraints are first tabulated through.
    n_tables : int
        A renewal's budget for calls of their functions, in tables of all lines.
    """

    def __init__(
        self,
        problem: View,
        lines: Lines,
        objective: SampledField | QuadraticField,
        start: FloatArray,
        n_tables: int,
    ) -> None:
        self._lines, self._objective = lines, objective
        self._rows = RowLines(problem, lines)
        self._cell = lines.lowest(abs(lines.levels - start[lines.axis_of]))
        self._row_values = self._rows.values(self._cell[None])[0]
        self._rows.tabulate(self._cell, self._row_values)
        self._penalty, self._is_stale = _FIRST_PENALTIES[0], False
        # Constraints that are sums of one-variable terms need only this one table.
        cells = self._rows.probes
        self._is_additive = all(
            map(self._is_predicted, cells, self._rows.values(cells))
        )
        self._calls_per_renewal, self._most_calls = n_tables * len(lines.levels), 0
        self._best: _Landing | None = None
        self._multipliers = np.zeros(len(self._row_values))
        self._mean: FloatArray | None = None
        self._values = np.zeros(len(lines.levels))

    def renew(self, density: FloatArray, progress: float) -> None:
        """Solve for the multipliers again, after the share `progress` of the run."""
        lines, mean = self._lines, self._objective.at(density)
        if self._mean is not None and isinstance(self._objective, QuadraticField):
            mean = _MEMORY * self._mean + (1 - _MEMORY) * mean
        self._mean = mean
        self._most_calls = self._rows.n_calls + self._calls_per_renewal
        heights = lines.heights(mean)
        unit = self._typical_height(heights)
        heights = heights.clip(max=_HIGHEST * unit) / unit
        if (last := self._best) is None:
            best = self._first_solve(heights)
        else:  # the last cell wins ties, so that the wells stay where they are
            best = self._descend(heights, last.multipliers, last.penalty)
            if not best.is_feasible or progress < _LATE:
                best = min(best, self._solve(heights, self._penalty), key=_BY_SCORE)
        self._best = best
        self._move_to(best.cell)
        self._refresh()

        # A penalty far above f would only call for shorter time steps.
        ceilings = np.maximum(lines.reduce(np.maximum, heights), lines.n_axes**-0.5)
        ceiling = 2 * ceilings[lines.axis_of]
        total = lines.heights(self._lagrangian(heights, best.multipliers, best.penalty))
        np.minimum(total, ceiling, out=total)
        if progress >= _LATE:
            total += ceiling * self._rows.worsened(self._row_values)
        self._values = unit * total

    def at(self, density: FloatArray) -> FloatArray:
        """Return the potentials before scaling. They change only at a renewal."""
        return self._values

    def _typical_height(self, heights: FloatArray) -> float:
        """Return the norm of the lines' medians, which ignore a few huge values."""
        blocks = self._lines.blocks.values()
        medians = np.concatenate(
            [np.median(heights[cells], axis=1) for cells in blocks]
        )
        return float(np.hypot.reduce(medians) or heights.max() or 1.0)

    def _first_solve(self, heights: FloatArray) -> _Landing:
        """Find the weakest first penalty that ends feasible, and keep it.

        With too weak a penalty, f may lead to where a violated constraint has no
        gradient, as x y >= 1 has none at the origin.
        """
        start, landings = self._cell, []
        for penalty in _FIRST_PENALTIES:
            self._move_to(start)
            self._multipliers = np.zeros_like(self._multipliers)
            landings.append(self._solve(heights, penalty))
            if landings[-1].is_feasible:
                self._penalty = penalty
                break
            if self._is_over_budget():
                break
        return min(landings, key=_BY_SCORE)

    def _solve(self, heights: FloatArray, penalty: float) -> _Landing:
        """Run the method of multipliers, and return its best round."""
        rows, multipliers = self._rows, self._multipliers
        landings: list[_Landing] = []
        for _ in range(_MOST_UPDATES):
            landings.append(self._descend(heights, multipliers, penalty))
            best = min(range(len(landings)), key=lambda k: landings[k].score)
            shifted = self._row_values + multipliers / penalty
            updated = penalty * (shifted - shifted.clip(rows.lower, rows.upper))
            if len(landings) == 1:  # later updates oscillate more as the penalty grows
                self._multipliers = updated
            is_settled = (
                np.allclose(updated, multipliers) or len(landings) > best + _PATIENCE
            )
            if self._is_over_budget() or (is_settled and landings[best].is_feasible):
                break
            multipliers, penalty = updated, _GROWTH * penalty
        return landings[best]

    def _descend(
        self, heights: FloatArray, multipliers: FloatArray, penalty: float
    ) -> _Landing:
        """Move the cell until it is the lowest point of each of its lines."""
        rows = self._rows
        self._refresh()
        for _ in range(_MOST_MOVES):
            table = self._lagrangian(heights, multipliers, penalty)
            lowest = self._lines.lowest(table)
            gains = (table[self._cell] - table[lowest]).round(12)
            order = np.argsort(-gains, kind="stable")[: np.count_nonzero(gains > 0)]
            if not len(order):
                break
            # Moves along different axes interact, so try all at once, then the better
            # half of them, and so on.
            cells = np.tile(self._cell, (len(order).bit_length() + 1, 1))
            for k, cell in enumerate(cells[1:]):
                axes = order[: len(order) >> k]
                cell[axes] = lowest[axes]
            values = rows.values(cells)
            costs = rows.excesses(values + multipliers / penalty) ** 2 @ rows.weights
            best = (heights[cells].sum(axis=1) + penalty / 2 * costs).round(12).argmin()
            if not best:
                break
            self._move_to(cells[best], values[best])
        # Rounding errors must not break ties, or a constraint's units would matter.
        distance, height = rows.distance(self._row_values), heights[self._cell].sum()
        score = float(f"{distance:.9g}"), float(f"{height:.9g}")
        return _Landing(score, self._cell, multipliers, penalty)

    def _lagrangian(
        self, heights: FloatArray, multipliers: FloatArray, penalty: float
    ) -> FloatArray:
        """Return the augmented Lagrangian on the lines, up to a constant for each."""
        rows = self._rows
        shifted = self._row_values + multipliers / penalty
        costs = rows.excesses(shifted[rows.row_of] + rows.changes, rows.row_of) ** 2
        costs -= (rows.excesses(shifted) ** 2)[rows.row_of]
        costs *= rows.weights[rows.row_of]
        return heights + penalty / 2 * np.bincount(rows.point_of, costs, len(heights))

    def _move_to(self, cell: Indices, values: FloatArray | None = None) -> None:
        if (cell == self._cell).all():
            return
        if values is None:
            values = self._rows.values(cell[None])[0]
        self._is_additive = self._is_additive and self._is_predicted(cell, values)
        self._rows.shift(cell)
        self._cell, self._row_values = cell, values
        self._is_stale = not self._is_additive

    def _is_predicted(self, cell: Indices, values: FloatArray) -> bool:
        predicted = self._rows.predict(cell, self._row_values)
        return bool(abs(predicted - values).max() < 1e-9)

    def _is_over_budget(self) -> bool:
        return self._rows.n_calls >= self._most_calls

    def _refresh(self) -> None:
        """Tabulate the constraints through the current cell, if the budget allows."""
        if self._is_stale and not self._is_over_budget():
            self._rows.tabulate(self._cell, self._row_values)
            self._is_stale = False
