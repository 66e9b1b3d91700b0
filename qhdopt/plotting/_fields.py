"""Pictures of the box: the objective, the shots and the wave function."""

from functools import reduce
from typing import Any

import numpy as np
from matplotlib.animation import FuncAnimation
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from qhdopt._validation import FloatArray, check_positive
from qhdopt.base import BaseOptimizer, check_fitted, check_fitted_to
from qhdopt.evaluation import View, view_of
from qhdopt.hamiltonians import integer_axes
from qhdopt.optimizers import QAA, MeanFieldQHD
from qhdopt.plotting._box_axes import cell_edges, is_geometric, label_box, set_scales
from qhdopt.plotting._constraints import draw_constraints, pixels
from qhdopt.plotting._style import COLOURS, literal, one_axes, several_axes
from qhdopt.problems import Problem


def plot_landscape(
    problem: Problem, estimator: BaseOptimizer | None = None, *, ax: Axes | None = None
) -> Axes:
    """Draw the objective, and an estimator's raw shots and best point.

    Infeasible regions are shaded, an equality is a curve, and an infeasible shot is a
    cross. An integer variable is drawn only at integers.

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

    See Also
    --------
    plot_density : The distribution that a simulator's shots are drawn from.
    plot_values : The values of the shots, in any number of variables.
    """
    unit = view_of(problem)
    _check_drawable(unit.n_free)
    if estimator is not None:
        check_fitted_to(estimator, problem)
    ax = one_axes(ax, (5.0, 4.2))
    (levels, coordinates), integers = pixels(unit), integer_axes(unit)
    values = np.ma.masked_invalid(unit.grid_values(levels))
    if unit.n_free == 1:
        ax.plot(coordinates[0], values, "o" if integers else "-", color=COLOURS[0])
    else:
        image = ax.pcolormesh(*coordinates, values.T, cmap="viridis", rasterized=True)
        ax.figure.colorbar(image, ax=ax, label="$f(x)$")
        margins = np.outer([k in integers for k in range(2)], [-0.5, 0.5])
        xlim, ylim = unit.box[unit.free] + margins
        ax.set(xlim=xlim, ylim=ylim, box_aspect=1)
    set_scales(ax, unit.is_log, unit.is_integer)
    entries = draw_constraints(ax, unit)
    if estimator is not None:
        entries = [*_draw_shots(ax, unit, estimator), *entries]
    if entries:
        _add_legend(ax, entries)
    # A legend of several rows is wide, so the title goes above it.
    pad = 16 * ((len(entries) + 1) // 2) + 8 if len(entries) > 2 else None
    ax.set_title(literal(unit.source.name or ""), loc="left", pad=pad)
    return label_box(ax, unit.free, "$f(x)$", unit)


def plot_density(
    estimator: BaseOptimizer, *, axes: Any = None, problem: Problem | None = None
) -> Any:
    """Draw the probability density at each of a simulator's snapshots.

    Parameters
    ----------
    estimator : fitted QHDSimulator, QAA or MeanFieldQHD
        Of one or two free variables. Without snapshots, the final density is drawn.
    axes : sequence of matplotlib.axes.Axes, optional
        One for each snapshot. By default, those of a new figure.
    problem : Problem, optional
        The problem of the fit, to show its constraints and the names of its variables.

    Returns
    -------
    ndarray of matplotlib.axes.Axes
        In two variables each has its own colour scale, from 0 to its peak.

    See Also
    --------
    animate_density : The same snapshots, as a film.
    plot_marginals : For `~qhdopt.TensorQHD`, and for more variables.
    """
    titles, densities, free = _densities(estimator)
    unit = _check_same_box(problem, estimator, free)
    axes = several_axes(
        axes, len(titles), (2.5, 2.6) if len(titles) > 1 else (4.6, 3.8)
    )
    for ax, title, density in zip(axes, titles, densities, strict=True):
        artist = _draw_density(ax, estimator, free, density, unit)
        ax.set_title(title)
        if len(free) == 2 and ax is not axes[0]:
            ax.set(ylabel="", yticklabels=[])
    if len(free) == 2:
        axes[-1].figure.colorbar(
            artist, ax=list(axes), label="density / peak", pad=0.015
        )
    return axes


def animate_density(
    estimator: BaseOptimizer,
    *,
    ax: Axes | None = None,
    fps: float = 15,
    problem: Problem | None = None,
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
    problem : Problem, optional
        As in `plot_density`.

    Returns
    -------
    matplotlib.animation.FuncAnimation
        Keep a reference to it, or write it with ``save("density.gif")``.

    See Also
    --------
    plot_density : The same snapshots, side by side.
    """
    interval = 1000 / check_positive("fps", fps)
    titles, densities, free = _densities(estimator)
    if len(titles) < 2:
        raise ValueError("An animation needs a fit with two or more snapshot_times.")
    unit = _check_same_box(problem, estimator, free)
    canvas: Any = one_axes(ax, (4.6, 3.8))
    artist = _draw_density(canvas, estimator, free, densities[0], unit)
    if len(free) == 2:
        canvas.figure.colorbar(artist, ax=canvas, label="density / peak")

    def show(frame: int) -> Any:
        canvas.clear()
        canvas.set_title(titles[frame])
        return [_draw_density(canvas, estimator, free, densities[frame], unit)]

    return FuncAnimation(canvas.figure, show, len(titles), interval=interval)


def _check_drawable(n_free: int) -> None:
    if n_free not in (1, 2):
        raise ValueError(
            f"This plot shows one or two free variables, and there are {n_free}. Hold "
            "the others fixed, with low == high."
        )


def _check_same_box(
    problem: Problem | None, estimator: BaseOptimizer, free: list[int]
) -> View | None:
    if problem is None:
        return None
    unit = check_fitted_to(estimator, problem)
    if unit.free.tolist() != free:
        raise ValueError(
            f"The estimator was fitted with the free variables {free}, and this "
            f"problem has {unit.free.tolist()}. Pass the problem of the fit."
        )
    return unit


def _draw_shots(ax: Axes, problem: View, estimator: BaseOptimizer) -> list[Artist]:
    def coordinates(points: FloatArray) -> list[Any]:
        heights = [problem.source(points)] if problem.n_free == 1 else []
        return [*points[:, problem.free].T, *heights]

    shots, counts = np.unique(estimator.samples_, axis=0, return_counts=True)
    sizes = 7 * np.sqrt(counts * min(1, 1000 / counts.sum()))
    look: dict[str, Any] = {"edgecolors": "black", "linewidths": 0.4, "clip_on": False}
    is_feasible, drawn = problem.judge(shots).feasible, []
    for kept, colour, marker, label in (
        (is_feasible, "white", "o", "shots"),
        (~is_feasible, COLOURS[3], "X", "infeasible shots"),
    ):
        if kept.any():
            x, y = coordinates(shots[kept])
            own: dict[str, Any] = {"marker": marker, "label": label, "zorder": 3}
            drawn.append(ax.scatter(x, y, sizes[kept], colour, **own, **look))
    x, y = coordinates(estimator.x_[None])
    label = (
        "best" if problem.judge(estimator.x_[None]).feasible[0] else "least infeasible"
    )
    best = ax.scatter(x, y, 130, COLOURS[1], marker="*", label=label, zorder=4, **look)
    return [*drawn, best]


def _add_legend(ax: Axes, entries: list[Artist]) -> None:
    legend = ax.legend(
        handles=entries,
        loc="lower right",
        bbox_to_anchor=(1, 1),
        ncols=2,
        frameon=False,
        borderpad=0,
        borderaxespad=0.4,
        handletextpad=0.3,
        handlelength=1.4,
        columnspacing=0.8,
    )
    for entry, handle in zip(entries, legend.legend_handles, strict=True):
        if str(entry.get_label()).endswith("shots"):
            handle.set_sizes([25])  # type: ignore[union-attr]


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
    if not hasattr(estimator, "probabilities_"):
        # Only in a product state do the marginals determine the joint density.
        if len(free) == 2 and not isinstance(estimator, MeanFieldQHD):
            raise ValueError(
                f"This {type(estimator).__name__} keeps no joint density of its two "
                "variables. Use plot_marginals, or plot_landscape to see its shots."
            )
        marginals = [estimator.marginals_[k] for k in free]
        return ["final"], [reduce(np.multiply.outer, marginals)], free
    snapshots = getattr(estimator, "snapshots_", ())
    if not len(snapshots):
        return ["final"], [estimator.probabilities_.squeeze()], free
    titles = [f"$t = {t:.3g}$" for t in estimator.snapshot_times_]
    states = [state.squeeze() for state in snapshots]
    if isinstance(estimator, QAA):
        return titles, [estimator.__qhdopt_cells__(s) for s in states], free
    return titles, [abs(state) ** 2 for state in states], free


def _draw_density(
    ax: Axes,
    estimator: Any,
    free: list[int],
    density: FloatArray,
    problem: View | None,
) -> Any:
    grid = []
    for axis, k in enumerate(free):  # rounding may give several cells one integer
        points, firsts = np.unique(estimator.grid_[k], return_index=True)
        density = np.add.reduceat(density, firsts, axis)
        grid.append(points)
    # Without the problem, only the grid and the fit's attributes can tell an integer.
    guess = [hasattr(estimator, "feasible_")] * len(free)
    may_be_integer = guess if problem is None else problem.is_integer
    is_integer = [
        flag and np.array_equal(axis, axis[0].round() + np.arange(len(axis)))
        for axis, flag in zip(grid, may_be_integer, strict=True)
    ]
    is_log = list(map(is_geometric, grid) if problem is None else problem.is_log)
    ylabel = "probability" if is_integer[0] else "probability density"
    label_box(ax, free, ylabel, problem)
    set_scales(ax, is_log, is_integer)
    artist: Any
    if len(free) == 2:
        ax.set_box_aspect(1)
        relative = density.T / density.max()
        edges = map(cell_edges, grid, is_log)
        artist = ax.pcolormesh(
            *edges, relative, cmap="magma", vmin=0, vmax=1, rasterized=True
        )
    elif is_integer[0]:
        artist = ax.bar(grid[0], density, color=COLOURS[0])[0]
    else:
        heights = density / np.gradient(np.log10(grid[0]) if is_log[0] else grid[0])
        ax.set_ylim(0, 1.08 * heights.max())
        artist = ax.fill_between(grid[0], heights, color=COLOURS[0])
    if problem is not None:  # lightly, so that the density beneath still shows
        draw_constraints(ax, problem, opacity=0.35)
    return artist
