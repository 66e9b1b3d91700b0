"""What the rounds that evolve a wave function share."""

from typing import Any

import numpy as np

from qhdopt._validation import FloatArray
from qhdopt.evaluation import View
from qhdopt.optimizers import MOST_AXES, MeanFieldQHD, QHDSimulator
from qhdopt.schedules import GeometricSchedule
from qhdopt.search.rounds._base import Round

# No grid here is a power of two. These runs are so short that NumPy is fast enough,
# and a first call of `minimize` then has nothing to compile.
GRID_RESOLUTIONS = {1: 250, 2: 30, 3: 10, 4: 6}
LINE_RESOLUTION = 48
_N_MEASUREMENTS = 32


class WaveRound(Round):
    """A short fit on a window of the box, whose shots show where the wells are."""

    def _window_size(self, view: View) -> float:
        """Return a random width for a window, as a fraction of the box's."""
        context = self._context
        zoom = 1.0 if self._rng.random() < 0.4 else context.random_length(0.02, 0.5)
        return zoom * context.random_scale(view)

    def _shifted_window(self, view: View, size: float, resolution: int) -> View:
        """Return a window around the best point, moved so that its grid is new."""
        shift = self._rng.uniform(-0.5, 0.5, view.n_free) / (resolution + 1)
        return view.window(self._context.best(view), size, shift)

    def _fit(self, kind: type, window: View, resolution: int, **others: Any) -> Any:
        """Fit so fast that each deep well keeps some probability."""
        return self._context.fit(
            kind,
            window,
            resolution=resolution,
            schedule=GeometricSchedule(2, start_ratio=0.03, end_ratio=1e-4),
            n_steps=int(np.clip(resolution**2 // 16, 60, 150)),
            **others,
        )

    def _fit_lines(
        self, window: View, x: FloatArray, resolution: int, n_shots: int
    ) -> Any:
        """Fit mean-field QHD on the lines through x."""
        return self._fit(
            MeanFieldQHD,
            window,
            resolution,
            first_anchor=x.clip(*window.box.T),
            n_renewals=1,
            n_constraint_tables=1,  # since a constraint may cost as much as f
            n_shots=n_shots,
        )

    def _measure(self, qhd: Any) -> FloatArray:
        return qhd.sample(_N_MEASUREMENTS)


def has_grid(view: View) -> bool:
    """Tell whether the exact simulator is cheap enough for a round."""
    return view.n_free in GRID_RESOLUTIONS and view.n_variables <= MOST_AXES


def cells_of(
    view: View, qhd: QHDSimulator | MeanFieldQHD, shots: FloatArray
) -> list[np.ndarray]:
    """Return for each free axis the shots' indices on the grid."""
    # Where a range has few floats, rounding may leave the grid out of order.
    return [qhd.grid_[k][:-1].searchsorted(shots[:, k]) for k in view.free]


def follow(next_cell: np.ndarray) -> np.ndarray:
    """Return where each cell ends if it keeps moving to `next_cell`, on each line."""
    lines = np.arange(len(next_cell))[:, None]
    for _ in range(next_cell.shape[1].bit_length()):  # each pass doubles the distance
        next_cell = next_cell[lines, next_cell]
    return next_cell
