"""Tables of a function on a grid or along lines, and stand-ins for gaps in them."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from qhdopt._validation import BatchFunction, FloatArray

_NUMBERS_PER_BATCH = 2**18
GRID_BLOCK = 2**14  # the most cells of a grid that f gets at once


def on_grid(
    levels: Sequence[FloatArray],
    function: Callable[[FloatArray], ArrayLike],
    dtype: DTypeLike = float,
    block: int | None = None,
) -> NDArray[Any]:
    """Evaluate a function of points, where axis k takes ``levels[k]``."""
    shape = tuple(map(len, levels))
    size = math.prod(shape)
    # Small blocks keep f's own temporaries small beside the wave function.
    block = block or min(max(size // 64, 1024), GRID_BLOCK)
    values = np.empty(size, dtype)
    for start in range(0, size, block):
        cells = np.arange(start, min(start + block, size))
        columns = np.empty((len(levels), len(cells)))
        for k, indices in enumerate(np.unravel_index(cells, shape) if shape else ()):
            columns[k] = levels[k][indices]
        values[start : start + block] = function(columns.T)
    return values.reshape(shape)


def along_axes(
    function: BatchFunction,
    anchor: FloatArray,
    axes: NDArray[np.intp],
    moves: FloatArray,
) -> FloatArray:
    """Evaluate at `anchor` with its coordinate ``axes[k]`` set to ``moves[k]``."""
    values = np.empty(len(axes))
    size = max(1, _NUMBERS_PER_BATCH // len(anchor))
    for start in range(0, len(axes), size):
        part = slice(start, start + size)
        points = np.tile(anchor, (len(axes[part]), 1))
        points[np.arange(len(points)), axes[part]] = moves[part]
        values[part] = function(points)
    return values


def undefined_margin(lowest: float, highest: float) -> float:
    """Return what to add to `highest`, for a stand-in value where f is undefined."""
    return highest - lowest or max(1.0, abs(lowest))


def mean_objective(values: FloatArray) -> float:
    """Return the mean, counting each undefined value as the worst defined one."""
    finite = np.isfinite(values)
    if finite.any() and not finite.all():
        values = np.where(finite, values, values[finite].max())
    return float((values / len(values)).sum())  # their plain sum may overflow
