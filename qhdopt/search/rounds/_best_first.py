"""Best-first search of a function whose variables are all integers."""

import heapq

import numpy as np

from qhdopt._validation import FloatArray
from qhdopt.evaluation import View
from qhdopt.search._context import Context
from qhdopt.search.rounds._base import CALLS_PER_VARIABLE, Round

MOST_BEST_FIRST_VARIABLES = 200  # beyond, each point has too many neighbours
_LARGEST_BATCH = 32
_MOST_BYTES = 2**26  # for the points seen
_BYTES_PER_ENTRY = 200  # Python's overhead for each, beside its coordinates


class BestFirst(Round):
    """Evaluates the neighbours of the best points that have not been expanded.

    It follows a valley that is too rough for descents, and in the end visits every
    point, which ends the search.
    """

    name = "best-first search"

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._frontier: list[tuple[float, float, bytes]] = []
        self._seen: set[bytes] = set()

    def can_run(self) -> bool:
        return self._view.n_variables <= MOST_BEST_FIRST_VARIABLES

    def proves_best(self) -> bool:
        is_whole = not self._view.evaluator.working_box.has_walls
        return is_whole and self.n_runs > 0 and not self._frontier

    def run(self) -> None:
        view = self._next_view()
        context, d = self._context, view.n_free
        if len(self._seen) * (8 * view.n_variables + _BYTES_PER_ENTRY) > _MOST_BYTES:
            self._frontier, self._seen = [], set()
        self._visit(view, view.from_axes(context.best(view)[None]))
        steps = np.zeros((2 * d, view.n_variables))
        steps[np.arange(2 * d), np.tile(view.free, 2)] = np.repeat([1, -1], d)
        low, high = view.box.T
        # Rounds and batches grow, so that a long search spends little time in Python.
        goal = len(self._seen) + CALLS_PER_VARIABLE * d * (1 + self.n_runs // 8)
        while self._frontier and len(self._seen) < goal:
            count = min(len(self._frontier), 4 + self.n_runs // 4, _LARGEST_BATCH)
            lowest = [
                np.frombuffer(heapq.heappop(self._frontier)[2]) for _ in range(count)
            ]
            points = (np.array(lowest)[:, None] + steps).reshape(-1, view.n_variables)
            self._visit(view, points[((low <= points) & (points <= high)).all(axis=1)])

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
