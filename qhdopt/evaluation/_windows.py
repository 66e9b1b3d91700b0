"""Parts of a problem's box, as problems that share its evaluator."""

import numpy as np

from qhdopt._validation import FloatArray
from qhdopt.evaluation._view import View
from qhdopt.problems import Problem

FEWEST_FLOATS = 1000  # across a window; any narrower, and its grid would round badly


def window(
    view: View,
    centre: FloatArray,
    size: FloatArray | float,
    shift: FloatArray | float = 0.0,
) -> Problem:
    """Return the problem on a part of the box around `centre`, with sides of `size`.

    `centre` is in axis coordinates, and `size` is a fraction of the box's sides. The
    window is moved to fit in the box, and then by `shift` times its own sides, which
    may take it outside.
    """
    (low, high), widths = view.bounds.T, size * view.widths
    corner = (centre - widths / 2).clip(low, np.maximum(low, high - widths))
    corners = (corner + shift * widths)[:, None] + np.outer(widths, [0, 1])
    bounds = view.source.bounds.copy()
    signs = np.sign(bounds[view.free[view.is_log], :1])
    corners[view.is_log] = signs * np.exp(signs * corners[view.is_log])
    ends, is_integer = bounds[view.free].T[..., None], view.is_integer
    if not np.any(shift):
        corners = corners.clip(*ends)
    corners[is_integer] = np.floor(corners[is_integer]) + np.array([0, 1])
    corners[is_integer] = corners.clip(*ends)[is_integer]
    # An axis keeps its whole range where floats are too few or too large for a window.
    is_sound = (np.diff(corners) > FEWEST_FLOATS * np.spacing(abs(corners))).all(axis=1)
    is_sound &= np.isfinite(np.diff(corners)[:, 0])
    is_sound &= ~view.is_log | corners.all(axis=1)
    bounds[view.free[is_sound]] = corners[is_sound]
    return view.evaluator.lend(bounds=bounds, log_scale=view.source.log_scale)
