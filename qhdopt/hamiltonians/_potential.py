"""From the objective's values on a grid to the potential that is simulated."""

from collections.abc import Sequence
from typing import Any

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
    share = _clipped_share(n_axes)
    heights.partition(nearby := _nearby_rank(heights.size, share))
    n_tied = np.count_nonzero(heights <= _rounding(heights[nearby], lowest))
    rank = int(_clipping_rank(heights.size, n_tied, share))
    if rank == heights.size:
        return 0.0
    heights.partition(rank)
    return float(heights[rank])


def clip_lines(lines: FloatArray) -> FloatArray:
    """Give each row the "clipped" potential that it has as a grid of one variable."""
    size, share = lines.shape[1], _clipped_share(1)
    lowest = lines.min(axis=1, keepdims=True)
    heights = lines - lowest
    ranked = np.sort(heights)
    rounding = _rounding(ranked[:, [_nearby_rank(size, share)]], lowest)
    ranks = _clipping_rank(size, (ranked <= rounding).sum(axis=1), share)
    units = ranked[np.arange(len(lines)), ranks.clip(max=size - 1)]
    units = np.where(ranks < size, units, np.inf)[:, None]
    return np.minimum(heights, units) / units


def _clipped_share(n_axes: int) -> float:
    return 0.015 if n_axes <= 2 else 0.01 * n_axes


def _nearby_rank(size: int, share: float) -> int:
    return min(size - 1, 16 + int(2 * share * size))


def _rounding(nearby_height: Any, lowest: Any) -> Any:
    """Return the height up to which a cell ties with the lowest, and tells no scale."""
    return 1e-9 * nearby_height + 1e-14 * abs(lowest)


def _clipping_rank(size: int, n_tied: Any, share: float) -> Any:
    n_above = size - n_tied
    return n_tied + np.maximum(np.int64(share * n_above), np.minimum(8, n_above // 2))
