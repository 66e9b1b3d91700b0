"""Constraints on a picture of the box: shade where they fail, and draw equalities."""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from qhdopt._validation import Flags, FloatArray
from qhdopt.evaluation import View
from qhdopt.hamiltonians import integer_axes, negligible_excesses
from qhdopt.plotting._box_axes import cell_edges
from qhdopt.plotting._style import COLOURS
from qhdopt.problems import quiet_arithmetic

_PIXELS = {1: 1000, 2: 200}
_SHADE: dict[str, Any] = {"color": "0.8", "linewidth": 0}
_CURVE_COLOUR = COLOURS[4]


def pixels(problem: View) -> tuple[list[FloatArray], list[FloatArray]]:
    """Return the points to draw each axis at: in the unit box, and in the user's."""
    integers, even = integer_axes(problem), np.linspace(0, 1, _PIXELS[problem.n_free])
    levels = [integers.get(k, even) for k in range(problem.n_free)]
    grid = problem.user_grid(levels)
    return levels, [grid[k] for k in problem.free]


def draw_constraints(ax: Axes, problem: View, opacity: float = 0.7) -> list[Artist]:
    """Draw over a picture of the box, and return the entries for its legend."""
    if not problem.is_constrained:
        return []
    levels, coordinates = pixels(problem)
    integers = integer_axes(problem)
    continuous = [k for k in range(problem.n_free) if k not in integers]
    is_infeasible, residuals = _tabulate(problem, levels, continuous)
    entries: list[Artist] = []
    if is_infeasible.any():
        _shade(ax, coordinates, is_infeasible, opacity)
        entries.append(Patch(label="infeasible", alpha=opacity, **_SHADE))
    if sum(
        _draw_zeros(ax, coordinates, table, continuous, opacity) for table in residuals
    ):
        entries.append(Line2D([], [], color=_CURVE_COLOUR, label="equality"))
    return entries


def _tabulate(
    problem: View, levels: list[FloatArray], continuous: list[int]
) -> tuple[Flags, list[FloatArray]]:
    """Return the pixels to shade, and the residual of each constraint drawn as a curve.

    A constraint is drawn as a curve if its feasible band is thinner than a pixel, as an
    equality's is. The residual is its value minus the middle of its two limits.
    """
    feasibility = problem.evaluator.feasibility
    assert feasibility is not None
    rows, shape = feasibility.rows, tuple(map(len, levels))
    unit = np.stack(np.meshgrid(*levels, indexing="ij"), -1).reshape(-1, len(levels))
    widths, negligible = rows.upper - rows.lower, negligible_excesses(feasibility)
    is_two_sided, broken, two_sided = widths < np.inf, [], []
    for points in rows.batches(problem.to_user(unit)):
        values = rows.values(points)
        broken.append(
            (rows.excesses(values) > negligible)[:, ~is_two_sided].any(axis=1)
        )
        two_sided.append(values[:, is_two_sided])
    is_infeasible, residuals = np.concatenate(broken).reshape(shape), []
    tables = np.vstack(two_sided).T.reshape(-1, *shape)
    for row, table in zip(np.flatnonzero(is_two_sided), tables, strict=True):
        with quiet_arithmetic():
            residual = table - (rows.lower[row] + widths[row] / 2)
            steps = [abs(np.diff(table, axis=k)) for k in continuous]
        step = max((s.max(where=s < np.inf, initial=0.0) for s in steps), default=0.0)
        crosses = (residual <= 0).any() and (residual >= 0).any()
        if crosses and widths[row] < step:
            residuals.append(np.where(np.isfinite(residual), residual, np.nan))
            is_infeasible |= ~np.isfinite(residual)
        else:
            is_infeasible |= ~(abs(residual) <= widths[row] / 2 + negligible[row])
    return is_infeasible, residuals


def _shade(
    ax: Axes, coordinates: list[FloatArray], is_infeasible: Flags, opacity: float
) -> None:
    if len(coordinates) == 2:
        ax.pcolormesh(
            *coordinates,
            np.ma.masked_equal(is_infeasible.T, False).astype(float),
            cmap=ListedColormap([_SHADE["color"]]),
            alpha=opacity,
            rasterized=True,
        )
        return
    (x,) = coordinates
    switches = np.flatnonzero(np.diff(is_infeasible, prepend=False, append=False))
    for start, end in cell_edges(x)[switches].reshape(-1, 2):
        ax.axvspan(start, end, zorder=0, alpha=opacity, **_SHADE)


def _draw_zeros(
    ax: Axes,
    coordinates: list[FloatArray],
    residual: FloatArray,
    continuous: list[int],
    opacity: float,
) -> bool:
    """Draw where a residual vanishes, and tell whether it does anywhere."""
    alpha = min(1.0, 1.5 * opacity)
    if len(continuous) == 2:
        ax.contour(*coordinates, residual.T, [0], colors=_CURVE_COLOUR, alpha=alpha)
        return True
    (axis,) = continuous
    x, lines = coordinates[axis], np.atleast_2d(np.moveaxis(residual, axis, -1))
    before, after = lines[:, :-1], lines[:, 1:]
    line, cell = np.nonzero((np.sign(before) * np.sign(after) <= 0) & (before != after))
    before, after = before[line, cell], after[line, cell]
    roots = x[cell] + np.diff(x)[cell] * before / (before - after)
    if len(coordinates) == 1:
        for root in np.unique(roots):
            ax.axvline(root, color=_CURVE_COLOUR, alpha=alpha)
    else:  # the other variable is an integer: draw a short line at each of its values
        integers = coordinates[1 - axis][line]
        draw = ax.hlines if axis else ax.vlines
        draw(roots, integers - 0.5, integers + 0.5, colors=_CURVE_COLOUR, alpha=alpha)
    return bool(len(roots))
