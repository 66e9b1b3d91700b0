"""How many digits a function really has, as when it works in float32 or prints them.

Such a function is a staircase. Along ever longer steps it first stays level, or follows
the part of it that has all its digits, and then jumps by a *quantum*.
"""

from typing import NamedTuple

import numpy as np

from qhdopt._validation import BatchFunction, FloatArray
from qhdopt.problems import ROUNDING, quiet_arithmetic

_GROWTH = 6
_STEPS = 1e-11 * _GROWTH ** np.arange(12.0)  # as shares of each coordinate
_N_SHORT = 7  # further out, a kink could pass for a jump, unless all was level before
_SUDDEN = 1e3  # times any earlier departure from a line; curvature grows by 36
_COARSEST = 1e-3  # a larger jump is a feature of the function
_SMALLEST_SCALE = 0.1  # of the box's width or of 1, whichever is less


class Precision(NamedTuple):
    """For each of a function's outputs; both are 0 where it has all its digits."""

    quanta: FloatArray
    relative: FloatArray  # to its value, or to how much it changes


def measure_precision(
    function: BatchFunction, x: FloatArray, box: FloatArray
) -> Precision:
    """Look for a staircase beside x, in 8 to 13 calls of `function`."""
    low, high = box.T
    floors = _SMALLEST_SCALE * np.minimum(high - low, 1)
    direction = np.maximum(abs(x), floors).clip(max=high - low)
    direction *= np.random.default_rng(0).uniform(0.5, 1, len(x))
    points = x + np.outer(_STEPS, np.where(high - x > x - low, direction, -direction))
    values = function(np.vstack([x, points[:_N_SHORT]]))
    is_level = (values == values[0]).all(axis=0)
    if is_level.any():
        values = np.vstack([values, function(points[_N_SHORT:])])
    with quiet_arithmetic():
        changes, steps = values[1:] - values[0], _STEPS[: len(values) - 1]
        sizes = abs(values[0]) + abs(changes[-1]) / steps[-1]
        departures = abs(changes[1:] - _GROWTH * changes[:-1])
        earlier = np.maximum.accumulate(np.vstack([ROUNDING * sizes, departures[:-1]]))
        is_jump = departures > _SUDDEN * earlier
        is_jump[_N_SHORT - 1 :] &= is_level
        quanta = np.take_along_axis(departures, is_jump.argmax(axis=0)[None], 0)[0]
        is_coarse = is_jump.any(axis=0) & (quanta < _COARSEST * sizes)
        return Precision(*np.where(is_coarse, [quanta, quanta / sizes], 0.0))
