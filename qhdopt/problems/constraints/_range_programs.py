"""Ranges of variables from linear programs.

The work is limited by a count of simplex iterations, not by time, so that a model
always gets the same ranges.
"""

from typing import Any

import numpy as np
from scipy import sparse

from qhdopt._highs import LinearProgram
from qhdopt._matrices import row_units, scaled
from qhdopt._validation import Flags, FloatArray

_MOST_WORK = 10**9  # iterations times nonzeros, over all the programs
_LEAST_NONZEROS = 2000  # smaller programs take as long for each iteration
_MOST_NONZEROS = 10**6
_MOST_FILL = 20  # nonzeros in the LU factors of a basis, for each one of the matrix
_COST_OF_FAILURE = 5  # a factor: where one program fails, the next ones tend to
_ITERATIONS_TO_START = 50  # as costly as setting a program up
_MANY_RANGES = 100  # with more half-open ranges than this, one program bounds them all
# The solver takes a far smaller coefficient for zero, which would cut off points.
_SMALLEST_COEFFICIENT = 1e-7


class ContradictionError(ValueError):
    """No point satisfies the constraints, so no range follows from them."""


def push_open_ends(
    ranges: FloatArray, d: int, matrix: Any, lower: FloatArray, upper: FloatArray
) -> None:
    """Replace infinite ends of the first d `ranges`, in place, where possible.

    Each becomes the extreme that ``lower <= matrix @ x <= upper`` allows, or a bound
    on that extreme.
    """
    if matrix.nnz > _MOST_NONZEROS:
        return
    program = _Program(ranges, matrix, lower, upper)
    box = program.box
    is_open = np.isinf(box) & program.is_resisted()
    is_open[d:] = False
    outward = np.diff(is_open.astype(float))[:, 0] * np.isfinite(box).any(axis=1)
    if np.count_nonzero(outward) > _MANY_RANGES:
        # One program bounds the sum of the distances from the finite ends, and so each.
        ends = np.where(outward, np.where(outward > 0, *box.T), 0.0)
        reach = max(0.0, program.farthest(outward) - outward @ ends)
        box[outward > 0, 1] = ends[outward > 0] + reach
        box[outward < 0, 0] = ends[outward < 0] - reach
    for k, side in np.argwhere(is_open & np.isinf(box)):
        if program.iterations_left <= 0:
            break
        direction = np.zeros(len(box))
        direction[k] = 2 * side - 1
        box[k, side] = direction[k] * program.farthest(direction)
    ranges[is_open] = (box * program.units[:, None])[is_open]


class _Program:
    """The rows as ``matrix @ y <= limits``, scaled so that no unit matters.

    The variables are ``y = x / units``, and `box` has their ranges.
    """

    def __init__(
        self, ranges: FloatArray, matrix: Any, lower: FloatArray, upper: FloatArray
    ) -> None:
        matrix = sparse.vstack([matrix, -matrix], format="csr")
        limits = np.append(upper, -lower)
        factors = 1 / row_units(matrix)
        matrix, limits = scaled(matrix, factors), limits * factors
        self.units = 1 / row_units(matrix.T.tocsr()).clip(min=1e-150)
        entries = sparse.coo_array(scaled(matrix, None, self.units))
        limits[entries.row[abs(entries.data) < _SMALLEST_COEFFICIENT]] = np.inf
        kept = np.flatnonzero(np.isfinite(limits))
        self.matrix, self.limits = entries.tocsr()[kept], limits[kept]
        self.box = ranges / self.units[:, None]
        fill = min(len(kept) ** 2 // 16, _MOST_FILL * self.matrix.nnz)
        self.iterations_left = _MOST_WORK // (self.matrix.nnz + fill + _LEAST_NONZEROS)
        self._program = LinearProgram(
            self.matrix,
            np.full(len(kept), -np.inf),
            self.limits,
            self.box,
            presolve="off",  # so that each program starts where the last one ended
            simplex_strategy=0,  # HiGHS chooses
            dual_feasibility_tolerance=1e-9,
        )

    def is_resisted(self) -> Flags:
        """Tell for each end of each variable whether any row opposes a move to it."""
        flags = np.zeros(self.box.shape, bool)
        flags[self.matrix.indices, (self.matrix.data > 0).astype(int)] = True
        return flags

    def farthest(self, direction: FloatArray) -> float:
        """Return the most that ``direction @ y`` can be, or infinity if unknown."""
        verdict, y, cost = self._program.minimize(
            -direction, n_iterations=self.iterations_left
        )
        if verdict == "infeasible":
            raise ContradictionError
        is_solved = verdict in ("optimal", "unbounded")
        self.iterations_left -= (_ITERATIONS_TO_START + cost) * (
            1 if is_solved else _COST_OF_FAILURE
        )
        return (
            float(direction @ y) if verdict == "optimal" and y is not None else np.inf
        )
