"""A problem as the algorithms see it: its free variables, on the unit box."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from qhdopt._validation import FloatArray
from qhdopt.problems._bounds import from_unit, to_unit
from qhdopt.problems._problem import Problem

SUCCESS_RADIUS = 0.1  # the paper's, in the unit box


class UnitProblem:
    """A view of a problem whose coordinates all run from 0 to 1.

    Attributes
    ----------
    source : Problem
        The user's problem.
    free : ndarray of int
        The variables that are not held fixed; all points here have these alone.
    undefined_at : ndarray or None
        The first point seen where f is NaN or +inf, in the user's coordinates.
    """

    def __init__(self, source: Problem) -> None:
        self.source = source
        self.free = np.flatnonzero(source.bounds[:, 0] < source.bounds[:, 1])
        self.n_free = len(self.free)
        self.bounds = source.bounds[self.free]
        self.widths = self.bounds[:, 1] - self.bounds[:, 0]
        self.undefined_at: FloatArray | None = None
        self.minimizer = (
            None if source.minimizer is None else self.from_user(source.minimizer)
        )

    def to_user(self, unit: FloatArray) -> FloatArray:
        """Map points, in rows, to the user's box."""
        inside = from_unit(unit, self.bounds)
        if self.n_free == self.source.n_variables:
            return inside
        points = np.tile(self.source.bounds[:, 0], (*unit.shape[:-1], 1))
        points[..., self.free] = inside
        return points

    def from_user(self, points: FloatArray) -> FloatArray:
        """Invert `to_user`."""
        return to_unit(points[..., self.free], self.bounds)

    def values(self, unit: FloatArray) -> FloatArray:
        """Return f at each row, with +inf where it is undefined."""
        points = self.to_user(unit)
        values: FloatArray = self.source(points)
        if self.undefined_at is None and np.isinf(values).any():
            self.undefined_at = points[np.argmax(values)]
        return values

    def gradients(self, unit: FloatArray) -> FloatArray:
        """Return the gradient at each row, with 0 for slopes that are undefined."""
        slopes = self.source.gradient(self.to_user(unit))[:, self.free] * self.widths
        slopes[~np.isfinite(slopes)] = 0.0
        return slopes

    def is_success(self, unit: FloatArray) -> NDArray[np.bool_]:
        """Tell for each row whether it is near the known minimiser."""
        assert self.minimizer is not None
        return np.linalg.norm(unit - self.minimizer, axis=-1) < SUCCESS_RADIUS

    def on_grid(
        self,
        levels: FloatArray,
        function: Callable[[FloatArray], ArrayLike],
        dtype: DTypeLike = float,
    ) -> NDArray[Any]:
        """Evaluate a function of rows of points where each axis takes `levels`."""
        shape = (len(levels),) * self.n_free
        size = len(levels) ** self.n_free
        # Small blocks keep f's own temporaries small beside the wave function.
        block = min(max(size // 64, 1024), 16384)
        values = np.empty(size, dtype)
        for start in range(0, size, block):
            cells = np.arange(start, min(start + block, size))
            values[start : start + block] = function(grid_points(levels, shape, cells))
        return values.reshape(shape)

    def undefined_error(self, where: str) -> ValueError:
        """Return the error for an objective that has no value anywhere we looked."""
        return ValueError(
            f"fun is NaN or infinite at {where}, for instance at "
            f"x = {np.asarray(self.undefined_at).tolist()}. Check the function, or "
            "shrink the bounds to where it is defined."
        )


def grid_points(
    levels: FloatArray, shape: tuple[int, ...], cells: NDArray[np.intp]
) -> FloatArray:
    """Return the coordinates, in rows, of a grid's cells given by flat index."""
    if not shape:
        return np.empty((len(cells), 0))
    return levels[np.array(np.unravel_index(cells, shape))].T
