"""Rounds for a function that has constraints or integer variables."""

import heapq

import numpy as np

from qhdopt._validation import FloatArray
from qhdopt.dynamics import MOST_AXES
from qhdopt.evaluation import View, window
from qhdopt.optimizers import MeanFieldQHD, QHDSimulator
from qhdopt.problems import Problem
from qhdopt.search._context import Context, Method
from qhdopt.search._qhd_rounds import (
    GRID_RESOLUTIONS,
    LINE_RESOLUTION,
    short_run_settings,
    window_size,
)

_N_SHOTS, _N_DESCENTS = 16, 2
_MOST_CELLS = 3000
_MOST_VALUES = 64  # of an integer variable in a window
_CALLS_PER_VARIABLE = 40
_LARGEST_BATCH = 32
_MOST_BYTES = 2**26  # for the points seen
_BYTES_PER_ENTRY = 200  # Python's overhead for each, beside its coordinates


class ConstrainedRounds(Method):
    """QHD with the constraints in its potential, then descents from its best shots.

    The simulator runs where its grid is small, and elsewhere mean-field QHD.
    """

    name = "MeanFieldQHD"

    def run(self, view: View) -> None:
        context, anchor = self._context, self._context.best(view)
        size = window_size(context, view) if self.n_rounds else 1.0
        most = _MOST_VALUES / _ranges(view, view.source)
        problem = window(
            view, anchor, np.where(view.is_integer, most.clip(max=size), size)
        )
        if _has_small_grid(view, problem):
            self.name, resolution = "QHDSimulator", GRID_RESOLUTIONS[view.n_free]
            qhd = context.fit(
                QHDSimulator,
                problem,
                n_shots=_N_SHOTS,
                **short_run_settings(resolution),
            )
        else:
            self.name, resolution = "MeanFieldQHD", LINE_RESOLUTION // 2
            qhd = context.fit(
                MeanFieldQHD,
                problem,
                first_anchor=view.from_axes(anchor).clip(*problem.bounds.T),
                n_renewals=1,
                n_shots=_N_SHOTS,
                **short_run_settings(resolution),
            )
        shots = view.to_axes(np.unique(qhd.samples_, axis=0)).clip(*view.bounds.T)
        for start in shots[view.axis_merits(shots).argsort()[:_N_DESCENTS]]:
            context.descend(view, start, size / resolution)


def _ranges(view: View, problem: Problem) -> FloatArray:
    return np.ptp(problem.bounds[view.free], axis=1)


def _has_small_grid(view: View, problem: Problem) -> bool:
    if view.n_free not in GRID_RESOLUTIONS or view.n_variables > MOST_AXES:
        return False
    resolution = GRID_RESOLUTIONS[view.n_free]
    return (
        np.where(view.is_integer, _ranges(view, problem) + 1, resolution).prod()
        <= _MOST_CELLS
    )


class BestFirst(Method):
    """Best-first search: evaluates the neighbours of the best unexpanded points.

    For integer variables alone. It follows a valley that is too rough for descents, and
    in the end visits every point.

    Attributes
    ----------
    is_complete : bool
        Whether every point of the box has been evaluated.
    """

    name = "best-first search"

    def __init__(self, context: Context, weight: float) -> None:
        super().__init__(context, weight)
        self._frontier: list[tuple[float, float, bytes]] = []
        self._seen: set[bytes] = set()
        self.is_complete = False

    def run(self, view: View) -> None:
        context, d = self._context, view.n_free
        if len(self._seen) * (8 * view.n_variables + _BYTES_PER_ENTRY) > _MOST_BYTES:
            self._frontier, self._seen = [], set()
        self._visit(view, view.from_axes(context.best(view)[None]))
        steps = np.zeros((2 * d, view.n_variables))
        steps[np.arange(2 * d), np.tile(view.free, 2)] = np.repeat([1, -1], d)
        low, high = view.source.bounds.T
        # Rounds and batches grow, so that a long search spends little time in Python.
        goal = len(self._seen) + _CALLS_PER_VARIABLE * d * (1 + self.n_rounds // 8)
        while self._frontier and len(self._seen) < goal:
            count = min(len(self._frontier), 4 + self.n_rounds // 4, _LARGEST_BATCH)
            lowest = [
                np.frombuffer(heapq.heappop(self._frontier)[2]) for _ in range(count)
            ]
            points = (np.array(lowest)[:, None] + steps).reshape(-1, view.n_variables)
            self._visit(view, points[((low <= points) & (points <= high)).all(axis=1)])
        self.is_complete = not self._frontier

    def _visit(self, view: View, points: FloatArray) -> None:
        # Adding 0.0 turns -0.0 into 0.0, whose bytes differ.
        keys = [
            key
            for key in dict.fromkeys(map(np.ndarray.tobytes, points + 0.0))
            if key not in self._seen
        ]
        if keys:
            new = np.frombuffer(b"".join(keys)).reshape(len(keys), -1)
            distances, values = view.standings(new)
            self._seen.update(keys)
            for entry in zip(distances.tolist(), values.tolist(), keys, strict=True):
                heapq.heappush(self._frontier, entry)
