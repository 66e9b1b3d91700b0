"""From the objective's values on a grid to the potential that is simulated."""

import numpy as np

from qhdopt._validation import FloatArray
from qhdopt.problems._unit import UnitProblem

SCALINGS = ("clipped", "linear", None)


def tabulate(
    problem: UnitProblem, levels: FloatArray, scaling: str | None
) -> tuple[FloatArray, FloatArray]:
    """Return f on the grid, with its worst value where undefined, and the potential."""
    values = problem.on_grid(levels, problem.values)
    heights = values[np.isfinite(values)]
    if not heights.size:
        raise problem.undefined_error("every point of the grid")
    lowest, highest = float(heights.min()), float(heights.max())
    span = highest - lowest or max(1.0, abs(lowest))
    heights -= lowest
    floor, unit, ceiling = 0.0, 1.0, highest + span
    if scaling == "linear":
        heights /= span  # squares of very large or small numbers would not fit
        floor, unit = lowest, span * (float(heights.std()) or 1.0)
    elif scaling == "clipped":
        floor, unit = lowest, _clipping_height(heights, lowest, problem.n_free) or span
        ceiling = floor + unit
    del heights
    potential = np.minimum(values, ceiling)
    potential -= floor
    potential /= unit
    return np.minimum(values, highest, out=values), potential


def _clipping_height(heights: FloatArray, lowest: float, n_axes: int) -> float:
    """Return the height below which lies the lowest few percent of the grid.

    Flattening all above it stops a wide, shallow basin from capturing the wave
    function before a narrow, deep one can. With more axes the same share is harder
    to find, so the share grows.
    """
    share = 0.015 if n_axes <= 2 else 0.01 * n_axes
    # Cells that tie with the lowest, up to rounding, tell nothing about the scale.
    heights.partition(
        nearby := min(heights.size - 1, 16 + int(2 * share * heights.size))
    )
    noise = 1e-9 * heights[nearby] + 1e-14 * abs(lowest)
    n_tied = int(np.count_nonzero(heights <= noise))
    n_above = heights.size - n_tied
    rank = n_tied + max(int(share * n_above), min(8, n_above // 2))
    if rank == heights.size:
        return 0.0
    heights.partition(rank)
    return float(heights[rank])
