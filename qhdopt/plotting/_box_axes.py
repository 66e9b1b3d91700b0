"""The scales, labels and cells of an axis that shows one of a problem's variables."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from qhdopt._validation import FloatArray
from qhdopt.evaluation import View
from qhdopt.plotting._style import finish, literal


def is_geometric(points: FloatArray) -> bool:
    """Tell whether a grid's points are evenly spaced only in their logarithms."""
    if len(points) < 3 or points[0] <= 0:
        return False
    gaps, ratios = np.diff(points), points[1:] / points[:-1]
    return bool(np.allclose(ratios, ratios[0], 1e-9, 0) and gaps[-1] > 1.01 * gaps[0])


def cell_edges(points: FloatArray, is_log: bool = False) -> FloatArray:
    """Return the n + 1 edges of the cells around n points, on either scale."""
    if is_log:
        return np.exp(cell_edges(np.log(points)))
    padded = np.pad(points, 1, mode="reflect", reflect_type="odd")
    return (padded[1:] + padded[:-1]) / 2


def set_scales(ax: Axes, is_log: Iterable[Any], is_integer: Iterable[Any]) -> None:
    """Give the x axis, and then the y axis, a logarithmic scale or integer ticks."""
    for name, log, integer in zip("xy", is_log, is_integer, strict=False):
        if log:
            ax.set(**{f"{name}scale": "log"})
        elif integer:
            locator = MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10])
            getattr(ax, f"{name}axis").set_major_locator(locator)


def label_box(ax: Axes, free: Any, ylabel: str, problem: View | None) -> Axes:
    """Name the axes after the `free` variables. With only one, y gets `ylabel`."""
    given = None if problem is None else problem.source.variable_names
    names = [f"$x_{{{k}}}$" if given is None else literal(given[k]) for k in free]
    return finish(ax, names[0], names[1] if len(names) == 2 else ylabel)
