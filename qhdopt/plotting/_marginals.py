"""How the distributions of single variables change over a run."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from qhdopt._validation import check_integer
from qhdopt.base import BaseOptimizer, check_fitted
from qhdopt.plotting._box_axes import cell_edges, is_geometric
from qhdopt.plotting._style import COLOURS, finish, several_axes

_MOST_BY_DEFAULT = 4


def plot_marginals(
    estimator: BaseOptimizer,
    variables: Sequence[int] | None = None,
    *,
    axes: Any = None,
) -> Any:
    """Draw some variables' distributions against time.

    Parameters
    ----------
    estimator : fitted TensorQHD or MeanFieldQHD
        With any number of variables.
    variables : sequence of int, optional
        Their indices. By default up to four free ones, evenly spread.
    axes : sequence of matplotlib.axes.Axes, optional
        One for each variable. By default, those of a new figure.

    Returns
    -------
    ndarray of matplotlib.axes.Axes
        The colour at each time is relative to the peak at that time. A line marks the
        variable's value in `x_`.

    See Also
    --------
    plot_density : The joint distribution of one or two variables.
    """
    check_fitted(estimator)
    if (history := getattr(estimator, "marginal_history_", None)) is None:
        raise ValueError(
            f"This {type(estimator).__name__} keeps no history of its marginals. Use "
            "TensorQHD or MeanFieldQHD, or plot_density for a simulator's snapshots."
        )
    chosen = _choose(variables, [len(axis) for axis in estimator.grid_])
    axes = several_axes(
        axes, len(chosen), (2.9, 2.8) if len(chosen) > 1 else (4.6, 3.6)
    )
    times = cell_edges(estimator.history_.time)
    look = {"cmap": "magma", "vmin": 0, "vmax": 1, "rasterized": True}
    for ax, k in zip(axes, chosen, strict=True):
        if is_log := is_geometric(estimator.grid_[k]):
            ax.set_yscale("log")
        edges = cell_edges(estimator.grid_[k], is_log)
        relative = history[k].T / history[k].max(axis=1)
        image = ax.pcolormesh(times, edges, relative, **look)
        ax.axhline(estimator.x_[k], color=COLOURS[5], linestyle="--", linewidth=1)
        finish(ax, "time", f"$x_{{{k}}}$")
    axes[-1].figure.colorbar(
        image, ax=list(axes), label="probability / peak", pad=0.015
    )
    return axes


def _choose(variables: Any, sizes: list[int]) -> list[int]:
    free = [k for k, size in enumerate(sizes) if size > 1]
    if variables is None:
        places = np.linspace(0, len(free) - 1, min(len(free), _MOST_BY_DEFAULT))
        chosen = [free[round(place)] for place in places]
    else:
        chosen = [
            check_integer("Each of variables", k, minimum=0)
            for k in np.atleast_1d(variables)
        ]
    if not chosen or not set(chosen) <= set(free):
        raise ValueError(
            f"variables must list the indices of free variables, of which there are "
            f"{len(free)} among {len(sizes)}; got {chosen}."
        )
    return chosen
