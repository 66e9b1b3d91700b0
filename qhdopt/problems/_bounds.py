"""Boxes: checking them, and mapping them to the unit box and back."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.optimize import Bounds

from qhdopt._validation import Flags, FloatArray, as_float_array

_NOT_FINITE = "are not finite. QHD searches a box: give a finite range"


def check_bounds(bounds: Any, n_variables: int | None = None) -> FloatArray:
    """Return a read-only (d, 2) array; one pair stands for all `n_variables`."""
    box = read_bounds(bounds, n_variables)
    with np.errstate(invalid="ignore", over="ignore"):
        widths = box[:, 1] - box[:, 0]
    for k in np.flatnonzero(~np.isfinite(widths))[:1]:
        fault = _NOT_FINITE
        if np.isfinite(box[k]).all():
            fault = (
                "are so far apart that their width overflows. Give the range in "
                "which you expect the minimum"
            )
        raise _bounds_error(box, k, fault)
    box.flags.writeable = False
    return box


def read_bounds(bounds: Any, n_variables: int | None = None) -> FloatArray:
    """Return a new (d, 2) array. An end may be infinite, or None for infinite."""
    if isinstance(bounds, Bounds):
        pairs = np.column_stack(np.broadcast_arrays(bounds.lb, bounds.ub))
        bounds = pairs[0] if len(pairs) == 1 else pairs
    box = as_float_array("bounds", bounds).copy()
    if box.shape[-1:] == (2,) and np.isnan(box).any():
        is_none = np.frompyfunc(lambda end: end is None, 1, 1)(np.array(bounds, object))
        box = np.where(is_none, [-np.inf, np.inf], box)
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
    low, high = box.T
    for k in np.flatnonzero(~((low < np.inf) & (high > -np.inf)))[:1]:
        raise _bounds_error(box, k, _NOT_FINITE)
    for k in np.flatnonzero(low > high)[:1]:
        raise _bounds_error(box, k, "are reversed. Give them as (low, high)")
    return box


def _bounds_error(box: FloatArray, k: int, fault: str) -> ValueError:
    return ValueError(f"The bounds {tuple(box[k].tolist())} of variable {k} {fault}.")


def check_points(name: str, value: Any, width: int) -> FloatArray:
    """Return one row of `width` numbers, or a matrix of such rows."""
    rows = np.atleast_1d(as_float_array(name, value))
    if rows.ndim > 2 or rows.shape[-1] != width:
        raise ValueError(
            f"{name} must have shape ({width},), or shape (n, {width}) for n of them; "
            f"got shape {rows.shape}."
        )
    return rows


def check_inside(name: str, value: Any, bounds: FloatArray) -> FloatArray:
    """Return a copy of one point of the box."""
    point = np.atleast_1d(as_float_array(name, value)).copy()
    low, high = bounds.T
    if point.shape != low.shape or not np.all((low <= point) & (point <= high)):
        raise ValueError(
            f"{name} must be one point of shape {low.shape} inside the bounds; "
            f"got {point.tolist()}."
        )
    return point


def _from_unit(unit: FloatArray, bounds: FloatArray) -> FloatArray:
    """Map points of the unit box into `bounds`; 0 and 1 give the ends exactly."""
    low, high = bounds.T
    points = low * (1 - unit)
    points += high * unit
    return points.clip(low, high, out=points)


def check_log_scale(log_scale: Any, bounds: FloatArray) -> Flags | None:
    """Return a flag for each variable, or None if the user has not chosen."""
    if log_scale is None:
        return None
    flags = check_flags("log_scale", log_scale, len(bounds))
    for k in np.flatnonzero(flags & (bounds[:, 0] <= 0))[:1]:
        raise ValueError(
            f"Variable {k} has log_scale, so its bounds must be positive; got "
            f"{tuple(bounds[k].tolist())}. Give the smallest value that matters."
        )
    return flags


def check_flags(name: str, value: Any, n_variables: int) -> Flags:
    """Return a read-only flag for each variable."""
    given = np.asarray(value)
    is_flags = given.dtype.kind in "biuf" and np.isin(given, (0, 1)).all()
    if not is_flags or given.shape not in ((), (1,), (n_variables,)):
        raise ValueError(
            f"{name} must be True or False, for all variables or for each of the "
            f"{n_variables}; got {value!r:.80}."
        )
    return np.broadcast_to(given.astype(bool), n_variables)


class UnitBox:
    """The map between a box and the unit box of its free variables.

    It passes through *axis coordinates*: the free variables, or their logarithms where
    an axis is logarithmic. These keep their precision near zero however wide the box.

    Attributes
    ----------
    free : ndarray of int
        The variables that are not held fixed; unit points have these alone.
    is_log, is_integer : ndarray of bool
        Which of those have a logarithmic axis, and which are integers. An integer is
        rounded on its way to the user's box.
    bounds, widths : ndarray
        The free variables' ranges in axis coordinates, and the ranges' lengths.
    """

    def __init__(
        self,
        bounds: FloatArray,
        log_scale: Flags | None = None,
        integrality: Flags | None = None,
    ) -> None:
        self.n_variables = len(bounds)
        self._corner = bounds[:, 0]
        self.free = np.flatnonzero(bounds[:, 0] < bounds[:, 1])
        self.n_free = len(self.free)
        self._user_bounds = bounds[self.free]
        self.is_log = np.zeros(self.n_free, bool)
        if log_scale is not None:
            low, high = self._user_bounds.T
            # A narrow range is as good as linear, and its logarithms may be equal.
            self.is_log = log_scale[self.free] & (high - low > 1e-6 * abs(low))
        self._has_log = bool(self.is_log.any())
        self.is_integer = np.zeros(self.n_free, bool)
        if integrality is not None:
            self.is_integer = integrality[self.free]
        self.has_integers = bool(self.is_integer.any())
        self.bounds = self.to_axes(bounds.T).T.copy()
        self.widths = self.bounds[:, 1] - self.bounds[:, 0]
        self._is_unit = bool((self.bounds == (0, 1)).all())

    def to_user(self, unit: FloatArray) -> FloatArray:
        """Map points, in rows, to the user's box."""
        inside = unit.clip(0, 1) if self._is_unit else _from_unit(unit, self.bounds)
        return self.from_axes(inside)

    def from_user(self, points: FloatArray) -> FloatArray:
        """Invert `to_user`."""
        return (self.to_axes(points) - self.bounds[:, 0]) / self.widths

    def to_axes(self, points: FloatArray) -> FloatArray:
        """Return the axis coordinates of the user's points."""
        coordinates = points[..., self.free]
        if self._has_log:
            log = self.is_log
            coordinates[..., log] = _logarithm(
                coordinates[..., log], self._user_bounds[log]
            )
        return coordinates

    def from_axes(self, coordinates: FloatArray) -> FloatArray:
        """Invert `to_axes`, for points inside the box."""
        if self._has_log:
            coordinates, log = coordinates.copy(), self.is_log
            coordinates[..., log] = _exponentiate(
                coordinates[..., log], self._user_bounds[log]
            )
        if self.has_integers:
            coordinates = round_integers(coordinates, self.is_integer)
        if self.n_free == self.n_variables:
            return coordinates
        points = np.tile(self._corner, (*coordinates.shape[:-1], 1))
        points[..., self.free] = coordinates
        return points

    def axis_gradients(self, points: FloatArray, gradients: FloatArray) -> FloatArray:
        """Convert gradients at the user's points into gradients in axis coordinates."""
        gradients = gradients[:, self.free]
        if self._has_log:
            gradients[:, self.is_log] *= abs(points[:, self.free[self.is_log]])
        return gradients

    def user_grid(self, levels: Sequence[FloatArray]) -> list[FloatArray]:
        """Map each free variable's grid points; a fixed variable gets its one value."""
        grid = [np.array([value]) for value in self._corner]
        for j, k in enumerate(self.free):
            grid[k] = _from_unit(levels[j], self.bounds[j])
            if self.is_log[j]:
                grid[k] = _exponentiate(grid[k], self._user_bounds[j])
            grid[k] = round_integers(grid[k], self.is_integer[j])
        return grid

    def unit_grid(self, grid: Sequence[FloatArray]) -> list[FloatArray]:
        """Invert `user_grid`."""
        levels = []
        for j, k in enumerate(self.free.tolist()):
            axis = (
                _logarithm(grid[k], self._user_bounds[j]) if self.is_log[j] else grid[k]
            )
            levels.append((axis - self.bounds[j, 0]) / self.widths[j])
        return levels


def round_integers(points: FloatArray, is_integer: Flags) -> FloatArray:
    """Return a copy of `points` with the integer variables rounded, and never to -0."""
    return np.where(is_integer, np.rint(points) + 0.0, points)


def _logarithm(values: FloatArray, bounds: FloatArray) -> FloatArray:
    """Return log(x) on a positive range, and -log(-x) on a negative one."""
    signs = np.sign(bounds.T[0])
    return signs * np.log((signs * values).clip(min=np.finfo(float).smallest_subnormal))


def _exponentiate(logarithms: FloatArray, bounds: FloatArray) -> FloatArray:
    """Undo `_logarithm`, staying inside `bounds` and giving their ends exactly."""
    low, high = bounds.T
    signs = np.sign(low)
    inside = (signs * np.exp(signs * logarithms)).clip(low, high)
    inside = np.where(logarithms <= _logarithm(low, bounds), low, inside)
    return np.where(logarithms >= _logarithm(high, bounds), high, inside)
