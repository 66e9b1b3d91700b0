"""The look that all plots share."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

# Okabe and Ito's colours, told apart with any kind of colour blindness. Markers and
# dashes tell them apart in grey too.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#999999")
MARKERS = "osD^vPX*"


def colour(k: int) -> str:
    """Return the colour of the k-th series."""
    return COLOURS[k % len(COLOURS)]


def one_axes(ax: Axes | None, size: tuple[float, float] = (5.0, 3.6)) -> Axes:
    """Return `ax`, or the axes of a new figure."""
    return several_axes(None if ax is None else [ax], 1, size)[0]


def several_axes(axes: Any, n: int, size: tuple[float, float]) -> Any:
    """Return `n` given axes as a flat array, or new ones of `size` inches each."""
    if axes is None:
        from matplotlib import pyplot  # only now, as it picks a backend

        figure_size = n * size[0], size[1]
        _, axes = pyplot.subplots(1, n, figsize=figure_size, layout="compressed")
    if np.size(axes) != n:
        raise ValueError(f"This plot needs {n} axes, got {np.size(axes)}.")
    return np.ravel(axes)


def finish(ax: Axes, xlabel: str, ylabel: str) -> Axes:
    """Label the axes, and hide the top and right sides of the frame."""
    ax.set(xlabel=xlabel, ylabel=ylabel)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def literal(text: Any) -> str:
    """Keep a user's name from being read as mathematics, or hidden from a legend."""
    text = str(text).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text
