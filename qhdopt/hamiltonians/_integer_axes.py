"""The integer variables whose axis has one grid point for each of their values.

Every other variable has an *ordinary* axis, whose points the resolution or the encoding
sets.
"""

from collections.abc import Mapping
from types import MappingProxyType

import numpy as np

from qhdopt._validation import FloatArray
from qhdopt.evaluation import View

# For each such variable, by its place among the free ones: its values in the unit box.
IntegerAxes = Mapping[int, FloatArray]

NO_INTEGERS: IntegerAxes = MappingProxyType({})
_MOST_VALUES = 256  # with more, an integer gets an ordinary axis and is rounded


def integer_axes(problem: View, ordinary: int | list[int] = 0) -> IntegerAxes:
    """Return the axes of the integers that have few enough values.

    Few enough is `_MOST_VALUES`, or the size of an `ordinary` axis if that is larger.
    """
    if not problem.has_integers:
        return NO_INTEGERS
    low, high = problem.box.T
    counts = (high - low + 1)[problem.free]
    has_few_values = problem.is_integer & (counts <= np.maximum(_MOST_VALUES, ordinary))
    axes = np.flatnonzero(has_few_values).tolist()
    grid = list(low[:, None])
    for j in axes:
        grid[problem.free[j]] = low[problem.free[j]] + np.arange(counts[j])
    levels = problem.unit_grid(grid)
    return {j: levels[j] for j in axes}
