"""From the objective's values on a grid to the potential that is simulated."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qhdopt._validation import FloatArray
from qhdopt.evaluation import View, on_grid, undefined_margin
from qhdopt.hamiltonians._grid_distances import grid_distances

SCALINGS = ("clipped", "linear", None)
_BARRIER_STEP = 0.2  # V's jump where feasibility ends, as a share of its rise beyond
# A well that a constraint cuts off is harder to find, so "clipped" keeps as large a
# share of the feasible cells as it would with this many axes.
_FEWEST_CONSTRAINED_AXES = 4


class Table:
    """f at each cell of a grid. `integers` lists the axes of integer variables.

    Attributes
    ----------
    values : ndarray
        Where f is undefined, this holds its highest value elsewhere.
    """

    def __init__(
        self,
        problem: View,
        levels: Sequence[FloatArray],
        integers: Collection[int] = (),
    ) -> None:
        self.values = problem.grid_values(levels)
        self._problem, self._levels, self._integers = problem, levels, integers
        self._undefined: NDArray[np.bool_] | None = None
        if (undefined := np.isinf(self.values)).all():
            raise problem.evaluator.undefined_error("every point of the grid")
        if undefined.any():
            self._undefined = undefined
            self.values[undefined] = self.values[~undefined].max()

    def at(self, points: FloatArray) -> FloatArray:
        """Return f at points of the grid, with +inf where it is undefined."""
        cells = self._cells(points)
        if self._undefined is None:
            return self.values[cells]
        return np.where(self._undefined[cells], np.inf, self.values[cells])

    def potential(self, scaling: str | None, barrier: float = 1.0) -> FloatArray:
        """Return V at each cell.

        Feasible cells are scaled among themselves. The others start a step above the
        highest, and rise with their distance by `barrier` times the feasible range.
        """
        n_axes = self.values.ndim
        if not self._problem.is_constrained:
            return _scale(self.values, self._undefined, scaling, n_axes)
        distances = grid_distances(self._problem, self._levels, self._integers)
        if self._undefined is not None:
            distances[self._undefined] = np.inf
        if np.isinf(nearest := distances.min()):
            return _scale(self.values, self._undefined, scaling, n_axes)
        # Where no cell is feasible, the nearest ones take their place.
        outside = distances > nearest * (1 + 1e-9)
        n_axes = max(n_axes, _FEWEST_CONSTRAINED_AXES) if outside.any() else n_axes
        inside = _scale(self.values[~outside], None, scaling, n_axes)
        top = float(inside.max())
        height = barrier * (
            undefined_margin(inside.min(), top) if scaling is None else top or 1.0
        )
        potential = distances
        potential -= nearest
        potential /= potential.max(where=potential < np.inf, initial=0.0) or 1.0
        potential.clip(max=1, out=potential)
        potential += _BARRIER_STEP
        potential *= height
        potential += top
        potential[~outside] = inside
        return potential

    def squared_gradients(self, scaling: str | None, factors: FloatArray) -> FloatArray:
        """Return ``|factors * grad V|^2`` at each cell, if there are no constraints."""
        _, unit, ceiling = _limits(self.values, self._undefined, scaling, len(factors))
        is_sloped = self.values < ceiling
        if self._undefined is not None:
            is_sloped &= ~self._undefined

        def squares(points: FloatArray) -> FloatArray:
            found, own = np.zeros(len(points)), is_sloped[self._cells(points)]
            found[own] = (
                (self._problem.gradients(points[own]) / unit) ** 2
            ) @ factors**2
            return found

        return on_grid(self._levels, squares)

    def _cells(self, points: FloatArray) -> tuple[Any, ...]:
        return tuple(map(np.searchsorted, self._levels, points.T))


def _scale(
    values: FloatArray,
    undefined: NDArray[np.bool_] | None,
    scaling: str | None,
    n_axes: int,
) -> FloatArray:
    """Apply a `scaling` to f, and put the `undefined` cells at the top."""
    floor, unit, ceiling = _limits(values, undefined, scaling, n_axes)
    potential = np.minimum(values, ceiling)
    if undefined is not None:
        potential[undefined] = ceiling
    potential -= floor
    potential /= unit
    return potential


def _limits(
    values: FloatArray,
    undefined: NDArray[np.bool_] | None,
    scaling: str | None,
    n_axes: int,
) -> tuple[float, float, float]:
    """Return the f at which V is 0, the unit of V, and the f above which V is flat."""
    lowest, highest = float(values.min()), float(values.max())
    span = undefined_margin(lowest, highest)
    floor, unit, ceiling = 0.0, 1.0, highest + span
    if scaling is not None:
        heights = (values.ravel() if undefined is None else values[~undefined]) - lowest
        if scaling == "linear":
            heights /= span  # squares of very large or small numbers would not fit
            floor, unit = lowest, span * (float(heights.std()) or 1.0)
        else:
            floor = lowest
            unit = _clipping_height(heights, lowest, n_axes) or span
            ceiling = floor + unit
    return floor, unit, ceiling


def _clipping_height(heights: FloatArray, lowest: float, n_axes: int) -> float:
    """Return the height below which lies the lowest few percent of the grid.

    Flattening all above it stops a wide, shallow basin from capturing the wave
    function before a narrow, deep one can. With more axes the same share is harder
    to find, so the share grows.
    """
    share = _clipped_share(n_axes)
    heights.partition(nearby := _nearby_rank(heights.size, share))
    n_tied = np.count_nonzero(heights <= _tie_tolerance(heights[nearby], lowest))
    rank = int(_clipping_rank(heights.size, n_tied, share))
    if rank == heights.size:
        return 0.0
    heights.partition(rank)
    return float(heights[rank])


def clip_lines(lines: FloatArray) -> FloatArray:
    """Give each line the "clipped" potential that it has as a grid of one variable."""
    size, share = lines.shape[1], _clipped_share(1)
    lowest = lines.min(axis=1, keepdims=True)
    heights = lines - lowest
    ranked = np.sort(heights)
    tolerance = _tie_tolerance(ranked[:, [_nearby_rank(size, share)]], lowest)
    ranks = _clipping_rank(size, (ranked <= tolerance).sum(axis=1), share)
    units = ranked[np.arange(len(lines)), ranks.clip(max=size - 1)]
    units = np.where(ranks < size, units, np.inf)[:, None]
    return np.minimum(heights, units) / units


def _clipped_share(n_axes: int) -> float:
    return 0.015 if n_axes <= 2 else 0.01 * n_axes


def _nearby_rank(size: int, share: float) -> int:
    """Return the rank of a cell just above the clipped share, as a scale for ties."""
    return min(size - 1, 16 + int(2 * share * size))


def _tie_tolerance(nearby_height: Any, lowest: Any) -> Any:
    """Return the height up to which a cell counts as tied with the lowest."""
    return 1e-9 * nearby_height + 1e-14 * abs(lowest)


def _clipping_rank(size: int, n_tied: Any, share: float) -> Any:
    """Return the rank to clip at. Ties are skipped, as their height sets no scale."""
    n_above = size - n_tied
    return n_tied + np.maximum(np.int64(share * n_above), np.minimum(8, n_above // 2))
