"""Boxes: checking them, and mapping them to the unit box and back."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.optimize import Bounds

from qhdopt._validation import FloatArray, as_float_array


def check_bounds(bounds: Any, n_variables: int | None = None) -> FloatArray:
    """Return a read-only (d, 2) array; one pair stands for all `n_variables`."""
    if isinstance(bounds, Bounds):
        pairs = np.column_stack(np.broadcast_arrays(bounds.lb, bounds.ub))
        bounds = pairs[0] if len(pairs) == 1 else pairs
    box = as_float_array("bounds", bounds)
    if box.shape == (2,):
        box = np.tile(box, (n_variables or 1, 1))
    if box.ndim != 2 or box.shape[1] != 2 or len(box) == 0:
        raise ValueError(
            "bounds must hold one (low, high) pair for each variable, such as "
            f"[(-1, 1), (0, 5)]; got an array of shape {box.shape}."
        )
    if n_variables not in (None, len(box)):
        raise ValueError(
            f"bounds has {len(box)} pairs, but there are {n_variables} variables. "
            "Give one (low, high) pair for each, or a single pair for all."
        )
    with np.errstate(invalid="ignore", over="ignore"):
        widths = box[:, 1] - box[:, 0]
    for k in np.flatnonzero(~np.isfinite(widths) | (widths < 0))[:1]:
        if not np.isfinite(box[k]).all():
            remedy = "are not finite. QHD searches a box: give a finite range"
        elif widths[k] < 0:
            remedy = "are reversed. Give them as (low, high)"
        else:
            remedy = (
                "are so far apart that their width overflows. Give the range in "
                "which you expect the minimum"
            )
        raise ValueError(
            f"The bounds {tuple(box[k].tolist())} of variable {k} {remedy}."
        )
    box = box.copy()
    box.flags.writeable = False
    return box


def check_rows(name: str, value: Any, width: int) -> FloatArray:
    """Return one row of `width` numbers, or a matrix of such rows."""
    rows = np.atleast_1d(as_float_array(name, value))
    if rows.ndim > 2 or rows.shape[-1] != width:
        raise ValueError(
            f"{name} must have shape ({width},), or shape (n, {width}) for n of them; "
            f"got shape {rows.shape}."
        )
    return rows


def _from_unit(unit: FloatArray, bounds: FloatArray) -> FloatArray:
    """Map points of the unit box into `bounds`; 0 and 1 give the walls exactly."""
    low, high = bounds.T
    points = low * (1 - unit)
    points += high * unit
    return points.clip(low, high, out=points)


class UnitBox:
    """The map between a box and the unit box of its free variables.

    Attributes
    ----------
    free : ndarray of int
        The variables that are not held fixed; unit points have these alone.
    bounds, widths : ndarray
        The ranges of those variables, and their lengths.
    """

    def __init__(self, bounds: FloatArray) -> None:
        self.n_variables = len(bounds)
        self._corner = bounds[:, 0]
        self.free = np.flatnonzero(bounds[:, 0] < bounds[:, 1])
        self.n_free = len(self.free)
        self.bounds = bounds[self.free]
        self.widths = self.bounds[:, 1] - self.bounds[:, 0]
        self._is_unit = bool((self.bounds == (0, 1)).all())

    def to_user(self, unit: FloatArray) -> FloatArray:
        """Map points, in rows, to the user's box."""
        inside = unit.clip(0, 1) if self._is_unit else _from_unit(unit, self.bounds)
        if self.n_free == self.n_variables:
            return inside
        points = np.tile(self._corner, (*unit.shape[:-1], 1))
        points[..., self.free] = inside
        return points

    def user_grid(self, levels: Sequence[FloatArray]) -> list[FloatArray]:
        """Map each free variable's grid points; a fixed variable gets its one value."""
        grid = [np.array([value]) for value in self._corner]
        for k, axis, bounds in zip(self.free, levels, self.bounds, strict=True):
            grid[k] = _from_unit(axis, bounds)
        return grid

    def unit_grid(self, grid: Sequence[FloatArray]) -> list[FloatArray]:
        """Invert `user_grid`."""
        ranges = zip(self.free.tolist(), self.bounds, strict=True)
        return [(grid[k] - low) / (high - low) for k, (low, high) in ranges]

    def from_user(self, points: FloatArray) -> FloatArray:
        """Invert `to_user`."""
        return (points[..., self.free] - self.bounds[:, 0]) / self.widths
