"""QHD with the constraints in its potential, then descents from its best shots."""

import numpy as np

from qhdopt.optimizers import QHDSimulator
from qhdopt.search.rounds._waves import (
    GRID_RESOLUTIONS,
    LINE_RESOLUTION,
    WaveRound,
    has_grid,
)

_N_SHOTS, _N_DESCENTS = 16, 2
_MOST_CELLS = 3000
_MOST_VALUES = 64  # of an integer variable in a window


class ConstrainedWaves(WaveRound):
    """The simulator where its grid is small, and elsewhere mean-field QHD.

    It runs once, and gives the result its `estimator`. No benchmark gains from more.
    """

    name = "MeanFieldQHD"

    def is_urgent(self) -> bool:
        return self._context.n_rounds == 1

    def run(self) -> None:
        context, view = self._context, self._next_view()
        anchor, most = context.best(view), _MOST_VALUES / np.ptp(view.box[view.free], 1)
        window = view.window(anchor, np.where(view.is_integer, most.clip(max=1), 1.0))
        resolution = GRID_RESOLUTIONS.get(view.n_free, 1)
        shape = np.where(view.is_integer, window.widths + 1, resolution)
        if has_grid(view) and shape.prod() <= _MOST_CELLS:
            qhd = self._fit(QHDSimulator, window, resolution, n_shots=_N_SHOTS)
        else:
            resolution = LINE_RESOLUTION // 2
            qhd = self._fit_lines(window, view.from_axes(anchor), resolution, _N_SHOTS)
        self.name = type(qhd).__name__
        shots = view.clip_to_axes(np.unique(qhd.samples_, axis=0))
        for start in shots[view.axis_merits(shots).argsort()[:_N_DESCENTS]]:
            context.descend_on(view, start, 1 / resolution)
