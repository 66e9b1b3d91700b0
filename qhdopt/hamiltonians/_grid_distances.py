"""How far each cell of a grid is from meeting the constraints."""

import math
from collections.abc import Collection, Sequence

import numpy as np

from qhdopt._validation import FloatArray
from qhdopt.evaluation import Feasibility, View, on_grid
from qhdopt.problems import quiet_arithmetic

_MOST_STORED = 2**19  # values of constraints held at once, unless one has more
_NUMBERS_PER_BATCH = 2**17
_ROUNDING = 1e-13


def grid_distances(
    problem: View, levels: Sequence[FloatArray], integers: Collection[int]
) -> FloatArray:
    """Return each cell's largest violation, in units of that constraint's scale.

    A grid would miss an equality or a narrow range, so such a constraint counts as met
    if a move of half a cell along one axis meets it. The axes of `integers` allow no
    such move.
    """
    feasibility = problem.evaluator.feasibility
    assert feasibility is not None
    axes = [k for k in range(len(levels)) if k not in integers]
    widths = feasibility.rows.upper - feasibility.rows.lower
    distances = _distances(problem, feasibility, levels, axes, widths)
    if axes and distances.min() > 0 and widths.any():
        # Together, inequalities may leave a region as thin as an equality does.
        return _distances(problem, feasibility, levels, axes, np.zeros_like(widths))
    return distances


def negligible_excesses(feasibility: Feasibility) -> FloatArray:
    """Return each constraint's largest violation that still counts as none."""
    limits = abs(np.array([feasibility.rows.lower, feasibility.rows.upper]))
    sizes = feasibility.scales + limits.max(0, where=limits < np.inf, initial=0.0)
    return np.maximum(feasibility.tolerances, _ROUNDING * sizes)


def _distances(
    problem: View,
    feasibility: Feasibility,
    levels: Sequence[FloatArray],
    axes: list[int],
    widths: FloatArray,
) -> FloatArray:
    """Do `grid_distances`, taking `widths` as each constraint's upper - lower."""
    shape, rows, scales = tuple(map(len, levels)), feasibility.rows, feasibility.scales
    size, negligible = math.prod(shape), negligible_excesses(feasibility)
    block = max(1, min(2**14, _NUMBERS_PER_BATCH // len(scales)))
    may_be_narrow = (widths < np.inf) & bool(axes)

    def tabulate(stored: np.ndarray) -> tuple[FloatArray, FloatArray]:
        """Return the distances that need no margin, and the `stored` rows' values."""
        tables, done = np.empty((len(stored), size)), 0

        def wide_distances(unit: FloatArray) -> FloatArray:
            nonlocal done
            problem.budget.check_time()
            values = feasibility.fresh_values(problem.to_user(unit))
            tables[:, done : done + len(unit)] = values.T[stored]
            done += len(unit)
            excesses = rows.excesses(values)
            counts = (excesses > negligible) & ~may_be_narrow
            return (excesses / scales).max(axis=1, where=counts, initial=0.0)

        return on_grid(levels, wide_distances, block=block), tables

    narrow, distances = np.flatnonzero(may_be_narrow), np.zeros(shape)
    per_pass = max(1, _MOST_STORED // size)
    with quiet_arithmetic():
        for start in range(0, max(1, len(narrow)), per_pass):
            stored = narrow[start : start + per_pass]
            wide, tables = tabulate(stored)
            np.maximum(distances, wide, out=distances)
            del wide
            for row, table in zip(stored, tables.reshape(-1, *shape), strict=True):
                margin = _margin(table, axes, widths[row])
                excess = np.fmax(
                    rows.lower[row] - table, table - rows.upper[row], out=table
                )
                excess -= margin
                excess[excess <= negligible[row]] = 0.0
                excess[np.isnan(excess)] = np.inf
                excess /= scales[row]
                np.maximum(distances, excess, out=distances)
                del table, excess, margin  # each is as large as the grid
            del tables
    return distances


def _margin(table: FloatArray, axes: list[int], width: float) -> FloatArray:
    """Return at each cell the margin that widens a constraint's range to one cell."""
    largest = np.zeros_like(table)
    for k in axes:
        changes = np.diff(np.moveaxis(table, k, -1))
        np.abs(changes, out=changes)
        changes[~np.isfinite(changes)] = 0.0
        lines = np.moveaxis(largest, k, -1)
        for side in lines[..., 1:], lines[..., :-1]:
            np.maximum(side, changes, out=side)
    largest -= width
    largest /= 2
    return largest.clip(min=0, out=largest)
