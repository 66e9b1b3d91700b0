"""From the objective's values on a grid to the potential that is simulated."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from qhdopt._validation import FloatArray
from qhdopt.problems._unit import UnitProblem, undefined_margin

SCALINGS = ("clipped", "linear", None)


class Table:
    """f at each cell of a grid.

    Attributes
    ----------
    values : ndarray
        Where f is undefined, this holds its highest value elsewhere.
    """

    def __init__(self, problem: UnitProblem, levels: Sequence[FloatArray]) -> None:
        self.values = problem.grid_values(levels)
        self._levels = levels
        self._undefined: NDArray[np.bool_] | None = None
        if (undefined := np.isinf(self.values)).all():
            raise problem.evaluator.undefined_error("every point of the grid")
        if undefined.any():
            self._undefined = undefined
            self.values[undefined] = self.values[~undefined].max()

    def at(self, points: FloatArray) -> FloatArray:
        """Return f at points of the grid, with +inf where it is undefined."""
        cells = tuple(map(np.searchsorted, self._levels, points.T))
        if self._undefined is None:
            return self.values[cells]
        return np.where(self._undefined[cells], np.inf, self.values[cells])

    def potential(self, scaling: str | None) -> FloatArray:
        """Return V at each cell."""
        values, undefined = self.values, self._undefined
        lowest, highest = float(values.min()), float(values.max())
        span = undefined_margin(lowest, highest)
        floor, unit, ceiling = 0.0, 1.0, highest + span
        if scaling is not None:
            heights = (
                values.ravel() if undefined is None else values[~undefined]
            ) - lowest
            if scaling == "linear":
                heights /= span  # squares of very large or small numbers would not fit
                floor, unit = lowest, span * (float(heights.std()) or 1.0)
            else:
                floor = lowest
                unit = _clipping_height(heights, lowest, values.ndim) or span
                ceiling = floor + unit
            del heights
        potential = np.minimum(values, ceiling)
        if undefined is not None:
            potential[undefined] = ceiling
        potential -= floor
        potential /= unit
        return potential


def _clipping_height(heights: FloatArray, lowest: float, n_axes: int) -> float:
    """Return the height below which lies the lowest few percent of the grid.

    Flattening all above it stops a wide, shallow basin from capturing the wave
    function before a narrow, deep one can. With more axes the same share is harder
    to find, so the share grows.
    """
    share = 0.015 if n_axes <= 2 else 0.01 * n_axes
    # Cells that tie with the lowest, up to rounding, tell nothing about the scale.
    heights.partition(
        nearby := min(heights.size - 1, 16 + int(2 * share * heights.size))
    )
    noise = 1e-9 * heights[nearby] + 1e-14 * abs(lowest)
    n_tied = int(np.count_nonzero(heights <= noise))
    n_above = heights.size - n_tied
    rank = n_tied + max(int(share * n_above), min(8, n_above // 2))
    if rank == heights.size:
        return 0.0
    heights.partition(rank)
    return float(heights[rank])
