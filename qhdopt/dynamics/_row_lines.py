"""The constraints along the line of each axis through one cell of a grid.

A *row* is one scalar constraint, lower <= g(x) <= upper. A *cell* is a point of the
grid, given by an index into the flat arrays of `Lines` for each axis. All rows are
divided by their scales, so nothing here depends on their units.
"""

import numpy as np
from scipy import sparse

from qhdopt._validation import Flags, FloatArray, Indices
from qhdopt.dynamics._line_potentials import Lines
from qhdopt.evaluation import View
from qhdopt.hamiltonians import negligible_excesses
from qhdopt.problems import quiet_arithmetic

_FAR = 1e6  # the violation that stands in for an undefined constraint
_NUMBERS_PER_BATCH = 2**18
_N_PROBES = 8


def count_entries(problem: View, shape: tuple[int, ...]) -> int:
    """Return how many entries `RowLines` has on a grid of this shape."""
    if (feasibility := problem.evaluator.feasibility) is None:
        return 0
    rows = feasibility.rows
    depends = rows.polynomials.slopes(problem.box)[1][:, problem.free] > 0
    n_functions = len(rows.lower) - rows.polynomials.n_rows
    return int((depends.sum(axis=0) + n_functions) @ np.array(shape))


class RowLines:
    """How each row changes when one variable moves, and the others stay.

    Attributes
    ----------
    row_of, point_of, changes : ndarray
        A sparse table, sorted by row and then by point. Row ``row_of[k]`` changes by
        ``changes[k]`` if one variable moves from the cell to the point ``point_of[k]``.
    lower, upper : ndarray
        The rows' limits. A range that the grid could step over, such as an equality's,
        is widened to the row's change between neighbouring cells.
    is_narrow : ndarray of bool
        The rows for which that was done.
    probes : ndarray
        A few cells that are scattered over the grid.
    weights : ndarray
        For each row, 1 / its number of copies, so that duplicates count once.
    n_calls : int
        At how many points the constraints' functions have been called.
    """

    changes: FloatArray
    lower: FloatArray
    upper: FloatArray
    is_narrow: Flags

    def __init__(self, problem: View, lines: Lines) -> None:
        feasibility = problem.evaluator.feasibility
        assert feasibility is not None
        self._problem, self._lines, self.n_calls = problem, lines, 0
        self._feasibility = feasibility
        self._rows, self._scales = feasibility.rows, feasibility.scales
        self._negligible = negligible_excesses(feasibility) / self._scales
        self._limits = np.array([self._rows.lower, self._rows.upper]) / self._scales
        grid = problem.user_grid(lines.split(lines.levels))
        self._coordinates = np.concatenate([grid[k] for k in problem.free])
        self._variable_of = problem.free[lines.axis_of]

        polynomials, n_points = self._rows.polynomials, len(lines.levels)
        owners = sparse.csr_array(
            (np.ones(n_points), (self._variable_of, np.arange(n_points))),
            shape=(problem.n_variables, n_points),
        )
        depends = feasibility.squared_derivatives[: polynomials.n_rows] > 0
        entries = (depends @ owners).sorted_indices().tocoo()
        others = np.arange(polynomials.n_rows, len(self._scales))
        self._n_polynomial = entries.nnz
        self.row_of = np.append(entries.row, others.repeat(n_points))
        self.point_of = np.append(
            entries.col, np.tile(np.arange(n_points), len(others))
        )
        self._axis_of = lines.axis_of[self.point_of]
        draws = np.random.default_rng(0).random((_N_PROBES, n_points))
        self.probes = np.array([lines.lowest(draw) for draw in draws])
        self.weights = self._weights()

    def values(self, cells: Indices) -> FloatArray:
        """Return the rows at some cells, as shape (n_cells, n_rows)."""
        return self._evaluate(self._points(cells))

    def distance(self, values: FloatArray) -> float:
        """Return the largest excess among the rows' `values`, or 0 within tolerance."""
        excesses = self.excesses(values)
        return float(excesses.max(where=excesses > self._negligible, initial=0.0))

    def excesses(
        self, values: FloatArray, rows: Indices | slice = slice(None)
    ) -> FloatArray:
        """Return how far the values of `rows` are beyond their limits."""
        return abs(values - values.clip(self.lower[rows], self.upper[rows]))

    def worsened(self, values: FloatArray) -> Flags:
        """Mark the points that violate a row more than the cell does.

        `values` are the rows at the cell. Rows that are `is_narrow` do not count.
        """
        rows = self.row_of
        allowed = np.where(
            self.is_narrow, np.inf, self.excesses(values) + self._negligible
        )
        is_worse = self.excesses(values[rows] + self.changes, rows) > allowed[rows]
        return np.bincount(self.point_of, is_worse, len(self._coordinates)) > 0

    def tabulate(self, cell: Indices, values: FloatArray) -> None:
        """Take the lines through `cell`, at which the rows have these `values`."""
        x = self._points(cell[None])[0]
        self.changes = np.append(
            self._polynomial_changes(x), self._function_changes(x, values)
        )
        self._widen_limits(cell)

    def predict(self, cell: Indices, values: FloatArray) -> FloatArray:
        """Return the rows at `cell`, assuming that each is a sum of one-variable terms.

        `values` are those at the cell that the lines pass through.
        """
        is_at = self.point_of == cell[self._axis_of]
        return values + np.bincount(
            self.row_of[is_at], self.changes[is_at], len(values)
        )

    def shift(self, cell: Indices) -> None:
        """Take the lines through `cell` as `predict` would, without any evaluation."""
        at_cell = np.arange(len(self.point_of)) + cell[self._axis_of] - self.point_of
        self.changes = self.changes - self.changes[at_cell]
        self._widen_limits(cell)

    def _widen_limits(self, cell: Indices) -> None:
        axes = self._axis_of
        is_next = (abs(self.point_of - cell[axes]) == 1) & self._lines.is_ordinary[axes]
        is_next &= abs(self.changes) < _FAR / 2
        step = np.zeros(len(self._scales))
        np.maximum.at(step, self.row_of[is_next], abs(self.changes[is_next]))
        lower, upper = self._limits
        margin = (step - (upper - lower)).clip(min=0) / 2
        self.lower, self.upper = lower - margin, upper + margin
        self.is_narrow = margin > 0

    def _points(self, cells: Indices) -> FloatArray:
        points = np.tile(self._problem.box[:, 0], (len(cells), 1))
        points[:, self._problem.free] = self._coordinates[cells]
        return points

    def _evaluate(self, points: FloatArray) -> FloatArray:
        self.n_calls += len(points) if self._rows.functions else 0
        return self._scaled(self._feasibility.fresh_values(points))

    def _scaled(self, values: FloatArray) -> FloatArray:
        """Divide by the scales, and give each value that is not finite a stand-in."""
        lower, upper = self._limits
        with quiet_arithmetic():
            values = values / self._scales
            values = np.where(
                np.isnan(values), np.where(upper < np.inf, 1, -1) * np.inf, values
            )
            centres = np.clip(0.0, lower, upper)
            return np.where(np.isinf(values), centres + _FAR * np.sign(values), values)

    def _polynomial_changes(self, x: FloatArray) -> FloatArray:
        if not self._n_polynomial:
            return np.empty(0)
        polynomials = self._rows.polynomials
        rows = self.row_of[: self._n_polynomial]
        points = self.point_of[: self._n_polynomial]
        variables = self._variable_of[points]
        moves = self._coordinates[points] - x[variables]
        gradients = polynomials.jacobian(x)[rows, variables]
        if not polynomials.is_linear:
            is_square = (polynomials.pairs[0] == polynomials.pairs[1]) / 2
            squares = polynomials.matrix @ polynomials.by_factor(
                0 * x, is_square, is_square
            )
            gradients = gradients + squares[rows, variables] * moves
        return gradients * moves / self._scales[rows]

    def _function_changes(self, x: FloatArray, values: FloatArray) -> FloatArray:
        if not self._rows.functions:
            return np.empty(0)
        first, parts = self._rows.polynomials.n_rows, []
        size = max(1, _NUMBERS_PER_BATCH // max(len(x), len(values)))
        for start in range(0, len(self._coordinates), size):
            part = slice(start, start + size)
            moves = self._coordinates[part]
            points = np.tile(x, (len(moves), 1))
            points[np.arange(len(moves)), self._variable_of[part]] = moves
            parts.append((self._evaluate(points) - values)[:, first:])
        return np.vstack(parts).T.ravel()

    def _weights(self) -> FloatArray:
        """Return `weights`. Rows are copies if their slacks agree at all probes."""
        values = self.values(self.probes)
        lower, upper = self._limits
        # Adding 0.0 turns -0.0 into 0.0.
        slacks = np.minimum(values - lower, upper - values).T.round(9) + 0.0
        _, inverse, counts = np.unique(
            slacks, axis=0, return_inverse=True, return_counts=True
        )
        return 1 / counts[inverse.ravel()]
