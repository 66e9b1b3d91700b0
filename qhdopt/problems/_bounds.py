"""Checks of boxes, of points, and of flags for each variable."""

from typing import Any

import numpy as np
from scipy.optimize import Bounds

from qhdopt._validation import Flags, FloatArray, as_float_array


def check_bounds(bounds: Any) -> FloatArray:
    """Return a finite box, as a read-only (d, 2) array."""
    box = freeze_bounds(bounds)
    for k in np.flatnonzero(np.isinf(box).any(axis=1))[:1]:
        raise _bounds_error(box, k, "are not finite. Give a number for each end")
    return box


def freeze_bounds(bounds: Any) -> FloatArray:
    """Return a read-only (d, 2) array, whose ends may be infinite."""
    box = read_bounds(bounds)
    with np.errstate(over="ignore"):
        overflows = np.isinf(box[:, 1] - box[:, 0]) & np.isfinite(box).all(axis=1)
    for k in np.flatnonzero(overflows)[:1]:
        raise _bounds_error(
            box,
            k,
            "are so far apart that their width overflows. Give the range in which you "
            "expect the minimum, or None for no bound",
        )
    box.flags.writeable = False
    return box


def close_ends(bounds: FloatArray) -> FloatArray:
    """Return a finite part of the box, as near to 0 as it allows, to probe rows in."""
    nearest = np.clip(0.0, *bounds.T)
    reach = np.maximum(1.0, abs(nearest))
    ends = np.column_stack([nearest - reach, nearest + reach])
    return np.where(np.isinf(bounds), ends, bounds)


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
        fault = "are not a range of numbers. Give (low, high), with None for no bound"
        raise _bounds_error(box, k, fault)
    for k in np.flatnonzero(low > high)[:1]:
        raise _bounds_error(box, k, "are reversed. Give them as (low, high)")
    return box


def _bounds_error(box: FloatArray, k: int, fault: str) -> ValueError:
    return ValueError(f"The bounds {tuple(box[k].tolist())} of variable {k} {fault}.")


def check_points(name: str, value: Any, width: int) -> FloatArray:
    """Return one point of `width` numbers, or several."""
    points = np.atleast_1d(as_float_array(name, value))
    if points.ndim > 2 or points.shape[-1] != width:
        raise ValueError(
            f"{name} must have shape ({width},), or shape (n, {width}) for n of them; "
            f"got shape {points.shape}."
        )
    return points


def check_inside(name: str, value: Any, bounds: FloatArray) -> FloatArray:
    """Return a copy of one point of the box."""
    point = np.atleast_1d(as_float_array(name, value)).copy()
    low, high = bounds.T
    is_point = point.shape == low.shape and np.isfinite(point).all()
    if not (is_point and np.all((low <= point) & (point <= high))):
        raise ValueError(
            f"{name} must be one point of shape {low.shape} inside the bounds; "
            f"got {point.tolist()}."
        )
    return point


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
