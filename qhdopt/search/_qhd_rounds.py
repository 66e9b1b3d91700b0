"""Rounds in which QHD proposes points, and local solvers finish them."""

import numpy as np

from qhdopt._validation import FloatArray
from qhdopt.evaluation import View, window
from qhdopt.optimizers import MeanFieldQHD, QHDSimulator, SemiclassicalQHD
from qhdopt.problems import Problem
from qhdopt.schedules import GeometricSchedule
from qhdopt.search._context import Context, Method
from qhdopt.search._wells import best_of_each_axis, wells_of_grid

# No grid here is a power of two. These runs are so short that NumPy is fast enough,
# and a first call of `minimize` then has nothing to compile.
GRID_RESOLUTIONS = {1: 250, 2: 30, 3: 10, 4: 6}
_CLOSER_SIZE, _CLOSER_RESOLUTIONS = 0.3, {1: 150, 2: 17, 3: 7, 4: 5}
LINE_RESOLUTION = 48
_N_MEASUREMENTS = 32
_N_GRID_WELLS = 12


def short_run_settings(resolution: int) -> dict[str, object]:
    """Return settings so fast that each deep well keeps some probability."""
    return {
        "resolution": resolution,
        "schedule": GeometricSchedule(2, start_ratio=0.03, end_ratio=1e-4),
        "n_steps": int(np.clip(resolution**2 // 16, 60, 150)),
    }


def window_size(context: Context, view: View) -> float:
    """Return a random width for a window, as a fraction of the box's."""
    zoom = 1.0 if context.rng.random() < 0.4 else context.random_length(0.02, 0.5)
    return zoom * context.random_scale(view)


def _shifted_window(
    context: Context,
    view: View,
    centre: FloatArray,
    size: float,
    resolution: int,
) -> Problem:
    """Return a window shifted by up to half a cell, so that its grid points are new."""
    shift = context.rng.uniform(-0.5, 0.5, view.n_free) / (resolution + 1)
    return window(view, centre, size, shift)


class GridRounds(Method):
    """The exact simulator on a coarse grid, then descents from its wells."""

    name = "QHDSimulator"

    def run(self, view: View) -> None:
        context, resolution = self._context, GRID_RESOLUTIONS[view.n_free]
        if self.n_rounds >= len(context.views):
            self._simulate(view, window_size(context, view), resolution)
            return
        self._simulate(view, None, resolution)
        if context.has_other_minima:  # ripples may hide a narrow well beside the best
            self._simulate(view, _CLOSER_SIZE, _CLOSER_RESOLUTIONS[view.n_free])

    def _simulate(self, view: View, size: float | None, resolution: int) -> None:
        """Run on a window of that `size` around the best point, or on the box."""
        context, problem = self._context, view.source
        if size is not None:
            problem = _shifted_window(
                context, view, context.best(view), size, resolution
            )
        qhd = context.fit(QHDSimulator, problem, **short_run_settings(resolution))
        first_step = (size or 1.0) / resolution / 2
        wells = wells_of_grid(view, qhd, qhd.sample(_N_MEASUREMENTS))
        for start in wells[:_N_GRID_WELLS]:
            context.descend(view, start, first_step)
        if len(context.minima) > 2:
            context.descend(view, context.blend_of_minima(view), first_step)


class MeanFieldRounds(Method):
    """Mean-field QHD through the best point, a search of its wells, then a descent."""

    name = "MeanFieldQHD"

    def run(self, view: View) -> None:
        context = self._context
        resolution = LINE_RESOLUTION if self.n_rounds else LINE_RESOLUTION // 2
        is_early = self.n_rounds < 2 * len(context.views)
        size = 1.0 if is_early else window_size(context, view)
        anchor = context.best(view)
        earlier = context.evaluator.best_value
        problem = _shifted_window(context, view, anchor, size, resolution)
        qhd = context.fit(
            MeanFieldQHD,
            problem,
            first_anchor=view.from_axes(anchor).clip(*problem.bounds.T),
            n_renewals=1,
            n_shots=1,
            **short_run_settings(resolution),
        )
        moves, values = best_of_each_axis(
            view, anchor, qhd, qhd.sample(_N_MEASUREMENTS)
        )
        # The axes may interact, so try all moves, then the better half, and so on.
        order = values.argsort()[: np.count_nonzero(values < earlier)]
        combined = []
        while len(order) > 1:
            combined.append(anchor.copy())
            combined[-1][order] = moves[order]
            order = order[: len(order) // 2]
        if combined:
            view.axis_values(np.array(combined))
        if context.evaluator.best_value < earlier:
            context.descend(view, context.best(view), size / resolution / 4)


class TrajectoryRounds(Method):
    """Classical trajectories on the problem's gradient, then a descent."""

    name = "SemiclassicalQHD"

    def run(self, view: View) -> None:
        context, size = self._context, window_size(self._context, view)
        problem = window(view, context.best(view), size)
        qhd = context.fit(SemiclassicalQHD, problem, n_shots=8, n_steps=100)
        context.descend(view, view.to_axes(qhd.x_).clip(*view.bounds.T), size / 50)
