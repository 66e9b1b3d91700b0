"""Boxes: checking them, and mapping them to the unit box and back."""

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
        remedy = (
            "are reversed. Give them as (low, high)"
            if np.isfinite(widths[k])
            else "are not finite. QHD searches a box: give a finite range"
        )
        raise ValueError(
            f"The bounds {tuple(box[k].tolist())} of variable {k} {remedy}."
        )
    box = box.copy()
    box.flags.writeable = False
    return box


def from_unit(unit: FloatArray, bounds: FloatArray) -> FloatArray:
    """Map points of the unit box into `bounds`; 0 and 1 give the walls exactly."""
    low, high = bounds.T
    return np.minimum(np.maximum(low * (1 - unit) + high * unit, low), high)


def to_unit(points: FloatArray, bounds: FloatArray) -> FloatArray:
    """Invert `from_unit`, for variables that are not fixed."""
    low, high = bounds.T
    return (points - low) / (high - low)
