"""QHD on a surrogate of the whole box, where a table costs no call of f."""

from functools import partial
from typing import Any

import numpy as np

from qhdopt._validation import FloatArray
from qhdopt.evaluation import Evaluator, View
from qhdopt.optimizers import MeanFieldQHD, QHDSimulator
from qhdopt.problems import Problem
from qhdopt.schedules import GeometricSchedule
from qhdopt.search._context import Context
from qhdopt.search.rounds._base import Round
from qhdopt.search.rounds._waves import has_grid
from qhdopt.surrogates import GlobalSurrogate

_OPTIMISM = 0.3, 2.0  # standard deviations; each batch draws its own
# So few steps resolve only a coarse grid.
_GRID_RESOLUTIONS, _LINE_RESOLUTION, _N_STEPS = {1: 24, 2: 12, 3: 7, 4: 5}, 24, 80


class SurrogateRound(Round):
    """A round that learns from all the points evaluated, and keeps all workers busy.

    Its points are in axis coordinates.
    """

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        context.evaluator.keep_points()

    def _evaluate(self, view: View, points: FloatArray) -> FloatArray:
        """Return f at the points. Workers that would be idle get promising ones."""
        size = self._context.batch_size
        if size > 2 and (n_idle := -len(points) % size):
            filled = np.vstack([points, self._promising_points(view, n_idle)])
            return view.axis_values(filled)[: len(points)]
        return view.axis_values(points)

    def _promising_points(self, view: View, count: int) -> FloatArray:
        """Return shots of QHD on the global surrogate, each moved within its cell."""
        context, evaluated = self._context, self._context.evaluator.keep_points()
        if len(evaluated) <= view.n_free or context.is_flat:
            return np.array([context.random_point(view) for _ in range(count)])
        surrogate = GlobalSurrogate(
            view.from_user(evaluated.points),
            evaluated.values,
            context.random_length(*_OPTIMISM),
        )
        problem = Problem(
            lambda x: surrogate(view.from_user(x.T)),
            view.box,
            vectorized=True,
            log_scale=view.log_scale,
        )
        kind: Any = QHDSimulator
        if not has_grid(view):
            anchor = view.from_axes(context.best(view))
            kind = partial(MeanFieldQHD, first_anchor=anchor, n_renewals=1)
        resolution = _GRID_RESOLUTIONS.get(view.n_free, _LINE_RESOLUTION)
        qhd = context.fit(
            kind,
            View(Evaluator(problem)),
            resolution=resolution,
            schedule=GeometricSchedule(4, start_ratio=0.1, end_ratio=3e-3),
            n_steps=_N_STEPS,
            n_shots=count,
        )
        unit = view.from_user(self._shots(qhd, problem))
        unit += self._rng.uniform(-0.5, 0.5, unit.shape) / resolution
        return view.to_axes(view.to_user(unit.clip(0, 1)))

    def _shots(self, qhd: Any, surrogate: Problem) -> FloatArray:
        return qhd.samples_


class SurrogateShots(SurrogateRound):
    """One batch of promising points."""

    name = "QHD on a surrogate"

    def run(self) -> None:
        view, size = self._next_view(), self._context.batch_size
        view.axis_values(
            self._promising_points(view, size if size > 2 else 2 + view.n_free // 2)
        )
