"""Pictures of the box: the objective, the shots and the wave function."""

from collections.abc import Iterable
from functools import reduce
from typing import Any

import numpy as np
from matplotlib.animation import FuncAnimation
from matplotlib.axes import Axes

from qhdopt._validation import FloatArray
from qhdopt.base import BaseOptimizer, check_fitted
from qhdopt.optimizers._qaa import QAA, cell_probabilities
from qhdopt.plotting._style import COLOURS, finish, literal, one_axes, row_of_axes
from qhdopt.problems._problem import Problem, check_problem
from qhdopt.problems._unit import UnitProblem

_PIXELS = 200


def plot_landscape(
    problem: Problem, estimator: BaseOptimizer | None = None, *, ax: Axes | None = None
) -> Axes:
    """Draw the objective, and an estimator's raw shots and best point.

    Parameters
    ----------
    problem : Problem
        With one or two free variables.
    estimator : fitted estimator, optional
        Shots that coincide are drawn as one larger dot.
    ax : matplotlib.axes.Axes, optional
        By default, that of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    unit = UnitProblem(check_problem(problem))
    _check_drawable(unit.n_free)
    if estimator is not None:
        check_fitted(estimator)
    ax = one_axes(ax, (5.0, 4.2))
    levels = [
        np.linspace(0, 1, _PIXELS if unit.n_free == 2 else 5 * _PIXELS)
    ] * unit.n_free
    values = np.ma.masked_invalid(unit.grid_values(levels))
    coordinates = [axis for axis in unit.user_grid(levels) if len(axis) > 1]
    if unit.n_free == 1:
        ax.plot(coordinates[0], values, color=COLOURS[0])
    else:
        image = ax.pcolormesh(*coordinates, values.T, cmap="viridis", rasterized=True)
        ax.figure.colorbar(image, ax=ax, label="$f(x)$")
        xlim, ylim = unit.source.bounds[unit.free]
        ax.set(xlim=xlim, ylim=ylim, box_aspect=1)
    _set_log_scales(ax, unit.is_log)
    if estimator is not None:
        _draw_shots(ax, unit, estimator)
    ax.set_title(literal(unit.source.name or ""), loc="left")
    return _label_box(ax, unit.free, "$f(x)$")


def plot_density(estimator: BaseOptimizer, *, axes: Any = None) -> Any:
    """Draw the probability density at each of a simulator's snapshots.

    Parameters
    ----------
    estimator : fitted QHDSimulator, QAA or MeanFieldQHD
        Of one or two free variables. Without snapshots, the final density is drawn.
    axes : sequence of matplotlib.axes.Axes, optional
        One for each snapshot. By default, those of a new figure.

    Returns
    -------
    ndarray of matplotlib.axes.Axes
        In two variables each has its own colour scale, from 0 to its peak.
    """
    titles, densities, free = _densities(estimator)
    axes = row_of_axes(axes, len(titles), (2.5, 2.6) if len(titles) > 1 else (4.6, 3.8))
    for ax, title, density in zip(axes, titles, densities, strict=True):
        artist = _draw_density(ax, estimator, free, density)
        ax.set_title(title)
        if len(free) == 2 and ax is not axes[0]:
            ax.set(ylabel="", yticklabels=[])
    if len(free) == 2:
        axes[-1].figure.colorbar(
            artist, ax=list(axes), label="density / peak", pad=0.015
        )
    return axes


def animate_density(
    estimator: BaseOptimizer, *, ax: Axes | None = None, fps: float = 15
) -> FuncAnimation:
    """Animate the probability density through a simulator's snapshots.

    Parameters
    ----------
    estimator : fitted QHDSimulator
        Of one or two free variables, with `snapshot_times`.
    ax : matplotlib.axes.Axes, optional
        By default, that of a new figure.
    fps : float, default=15
        Frames a second.

    Returns
    -------
    matplotlib.animation.FuncAnimation
        Keep a reference to it, or write it with ``save("density.gif")``.
    """
    titles, densities, free = _densities(estimator)
    if len(titles) < 2:
        raise ValueError("An animation needs a fit with two or more snapshot_times.")
    canvas: Any = one_axes(ax, (4.6, 3.8))
    artist = _draw_density(canvas, estimator, free, densities[0])
    if len(free) == 2:
        canvas.figure.colorbar(artist, ax=canvas, label="density / peak")

    def show(frame: int) -> Any:
        canvas.clear()
        canvas.set_title(titles[frame])
        return [_draw_density(canvas, estimator, free, densities[frame])]

    return FuncAnimation(canvas.figure, show, len(titles), interval=1000 / fps)


def _check_drawable(n_free: int) -> None:
    if n_free not in (1, 2):
        raise ValueError(
            f"This plot shows one or two free variables, and there are {n_free}. Hold "
            "the others fixed, with low == high."
        )


def _is_geometric(axis: FloatArray) -> bool:
    """Tell whether a grid's points are evenly spaced only in their logarithms."""
    if len(axis) < 3 or axis[0] <= 0:
        return False
    gaps, ratios = np.diff(axis), axis[1:] / axis[:-1]
    return bool(np.allclose(ratios, ratios[0], 1e-9, 0) and gaps[-1] > 1.01 * gaps[0])


def _set_log_scales(ax: Axes, is_log: Iterable[Any]) -> None:
    for set_scale, flag in zip((ax.set_xscale, ax.set_yscale), is_log, strict=False):
        if flag:
            set_scale("log")


def _label_box(ax: Axes, free: Any, height: str) -> Axes:
    names = [f"$x_{{{k}}}$" for k in free]
    return finish(ax, names[0], names[1] if len(names) == 2 else height)


def _draw_shots(ax: Axes, problem: UnitProblem, estimator: BaseOptimizer) -> None:
    def places(points: FloatArray) -> list[Any]:
        heights = [problem.source(points)] if problem.n_free == 1 else []
        return [*points[:, problem.free].T, *heights]

    shots, counts = np.unique(estimator.samples_, axis=0, return_counts=True)
    sizes = 7 * np.sqrt(counts * min(1, 1000 / counts.sum()))
    look: dict[str, Any] = {"edgecolors": "black", "linewidths": 0.4, "clip_on": False}
    x, y = places(shots)
    ax.scatter(x, y, sizes, "white", label="shots", zorder=3, **look)
    x, y = places(estimator.x_[None])
    ax.scatter(x, y, 130, COLOURS[1], marker="*", label="best", zorder=4, **look)
    legend = ax.legend(
        loc="lower right",
        bbox_to_anchor=(1, 1),
        ncols=2,
        frameon=False,
        borderpad=0,
        borderaxespad=0.4,
        handletextpad=0,
        columnspacing=0.8,
    )
    legend.legend_handles[0].set_sizes([25])  # type: ignore[union-attr]


def _densities(estimator: Any) -> tuple[list[str], list[FloatArray], list[int]]:
    """Return a title and the cells' probabilities for each time, and the free axes."""
    check_fitted(estimator)
    if not hasattr(estimator, "grid_"):
        raise ValueError(
            f"This {type(estimator).__name__} has no wave function. Use plot_landscape "
            "to see its shots."
        )
    free = [k for k, axis in enumerate(estimator.grid_) if len(axis) > 1]
    _check_drawable(len(free))
    if not hasattr(estimator, "probabilities_"):  # a product state
        marginals = [estimator.marginals_[k] for k in free]
        return ["final"], [reduce(np.multiply.outer, marginals)], free
    snapshots = getattr(estimator, "snapshots_", ())
    if not len(snapshots):
        return ["final"], [estimator.probabilities_.squeeze()], free
    titles = [f"$t = {t:.3g}$" for t in estimator.snapshot_times_]
    states = [state.squeeze() for state in snapshots]
    if isinstance(estimator, QAA):
        return titles, [cell_probabilities(estimator, s) for s in states], free
    return titles, [abs(state) ** 2 for state in states], free


def _draw_density(
    ax: Axes, estimator: Any, free: list[int], density: FloatArray
) -> Any:
    grid = [estimator.grid_[k] for k in free]
    _label_box(ax, free, "probability density")
    is_log = [_is_geometric(axis) for axis in grid]
    _set_log_scales(ax, is_log)
    if len(free) == 1:
        heights = density / np.gradient(np.log10(grid[0]) if is_log[0] else grid[0])
        ax.set_ylim(0, 1.08 * heights.max())
        return ax.fill_between(grid[0], heights, color=COLOURS[0])
    ax.set_box_aspect(1)
    relative = density.T / density.max()
    return ax.pcolormesh(*grid, relative, cmap="magma", vmin=0, vmax=1, rasterized=True)
