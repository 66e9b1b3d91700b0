"""The exact simulator on a coarse grid, then descents from its wells."""

import math

import numpy as np
from scipy import ndimage

from qhdopt._validation import FloatArray
from qhdopt.evaluation import WORK_PER_EVALUATION, View
from qhdopt.optimizers import QHDSimulator
from qhdopt.search._context import Context
from qhdopt.search.rounds._waves import (
    GRID_RESOLUTIONS,
    WaveRound,
    cells_of,
    follow,
    has_grid,
)

_CLOSER_SIZE, _CLOSER_RESOLUTIONS = 0.3, {1: 150, 2: 17, 3: 7, 4: 5}
_N_WELLS = 12
_SHARE_OF_BUDGET = 0.25  # the most that the first grid may take out of turn


class Grids(WaveRound):
    """A grid of the whole box at first, and later of windows around the best point."""

    name = "QHDSimulator"

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._resolution = GRID_RESOLUTIONS.get(self._view.n_free, 1)
        self._n_cells = self._resolution**self._view.n_free
        self.spent = WORK_PER_EVALUATION * self._n_cells / 2

    def can_run(self) -> bool:
        return has_grid(self._view)

    def is_urgent(self) -> bool:
        """Go second, before the cheaper methods, unless the budget is tight."""
        context, budget = self._context, self._context.budget
        if context.n_rounds != 1 or context.patience is None:
            return False
        calls_in_time = budget.seconds_left * max(1, budget.nfev) / budget.seconds
        return self._n_cells <= _SHARE_OF_BUDGET * min(budget.calls_left, calls_in_time)

    def run(self) -> None:
        view = self._next_view()
        if self.n_runs >= len(self._context.views):
            self._simulate(view, self._window_size(view), self._resolution)
            return
        self._simulate(view, None, self._resolution)
        if self._context.has_other_minima:  # ripples may hide a narrow well by the best
            self._simulate(view, _CLOSER_SIZE, _CLOSER_RESOLUTIONS[view.n_free])

    def _simulate(self, view: View, size: float | None, resolution: int) -> None:
        """Run on a window of that `size` around the best point, or on the box."""
        context = self._context
        window = view if size is None else self._shifted_window(view, size, resolution)
        qhd = self._fit(QHDSimulator, window, resolution)
        first_step = (size or 1.0) / resolution / 2
        for start in _wells_of_grid(view, qhd, self._measure(qhd))[:_N_WELLS]:
            context.descend_on(view, start, first_step)
        if len(context.archive.minima) > 2:
            context.descend_on(view, context.blend_of_minima(view), first_step)


def _wells_of_grid(view: View, qhd: QHDSimulator, shots: FloatArray) -> FloatArray:
    """Return the lowest cell of each well of a grid, in axis coordinates.

    The wells that hold a shot come first, and the deepest first among each kind. The
    others may be the rims of wells too narrow for the grid.
    """
    axes = [qhd.grid_[k] for k in view.free]
    points = np.tile(shots[0], (math.prod(map(len, axes)), 1))
    mesh = np.stack(np.meshgrid(*axes, indexing="ij"), -1)
    points[:, view.free] = mesh.reshape(len(points), -1)
    table = view.evaluator.values(points).reshape(list(map(len, axes)))
    # Ranks break ties, so that a plateau is one well.
    order = table.argsort(axis=None, kind="stable")
    ranks = order.argsort().reshape(table.shape)
    lowest_neighbours = order[ndimage.minimum_filter(ranks, 3, mode="nearest").ravel()]
    downhill = follow(lowest_neighbours[None])[0]
    indices = cells_of(view, qhd, shots)
    measured = downhill[np.ravel_multi_index(indices, table.shape)]
    wells = order[downhill[order] == order]
    wells = wells[np.argsort(~np.isin(wells, measured), kind="stable")]
    return view.to_axes(points[wells])
