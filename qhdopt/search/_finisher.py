"""The descents of a quadratic program's search, and the best minima that they found."""

import numpy as np

from qhdopt._validation import FloatArray
from qhdopt.evaluation import gradient_size
from qhdopt.refinement import Approach, ConstrainedDescent
from qhdopt.search._context import Context

_N_ELITE = 8
_WORK_PER_ROUND = 1e8  # after which the remaining starts are dropped
_WORK_PER_BATCH = 1e6  # in Python
_THOROUGH_WORK = 3e8
_SAME_VALUE, _SAME_DISTANCE = 1e-7, 1e-4  # relative
_ROUNDING = 1e-10  # of f's change across the box


class Finisher:
    """Runs the local solvers on proposed starts, and keeps the best minima.

    Attributes
    ----------
    elite : ndarray
        The best few minima, in order. Their values all differ.
    n_starts, n_hits : int
        The descents so far, and those that ended feasible at the best value.
    """

    def __init__(self, context: Context) -> None:
        assert context.program is not None
        self._view, self._evaluator = context.views[0], context.evaluator
        self._descent = ConstrainedDescent(
            self._view, context.n_threads, lambda: context.evaluator.seconds_left < 0
        )
        self._size = gradient_size(context.program, self._view.source.bounds)
        self.elite = np.empty((0, self._view.n_variables))
        self._standings, self._counts = np.empty((2, 0)), np.empty(0)
        self._searched_around: set[bytes] = set()
        self.n_starts = self.n_hits = self._n_batches = 0

    @property
    def work(self) -> float:
        """The work done so far, in estimated nanoseconds."""
        return self._descent.work + _WORK_PER_BATCH * self._n_batches

    def resolution(self, value: FloatArray | float) -> FloatArray:
        """Return the least difference from `value` that exceeds the solvers' error."""
        # The cap matters in a very wide box, where f's range dwarfs its minima.
        return _SAME_VALUE * np.abs(value) + _ROUNDING * min(self._size, 1.0)

    def finish(self, starts: FloatArray, approach: Approach) -> None:
        """Descend from the first starts, until a round's work is done."""
        limit, done = self.work + _WORK_PER_ROUND, 0
        while done < len(starts) and self.work < limit:
            # Batches begin small, as the first descent may already reach the target.
            affordable = (limit - self.work) * self.n_starts / max(self.work, 1.0)
            size = max(1, int(min(affordable, 3 * self.n_starts)))
            self._evaluator.check_limits()
            self._take(
                self._descent.descend_quickly(starts[done : done + size], approach)
            )
            done += size
        if self._view.has_integers and not self._view.is_integer.all():
            self._search_around_best()

    def _search_around_best(self) -> None:
        """Try the expensive integer moves on one of the two best minima, once each."""
        integers = self._view.free[self._view.is_integer]
        for x in self.elite[:2]:
            if x[integers].tobytes() not in self._searched_around:
                self._evaluator.check_limits()
                end = self._descent.descend_thoroughly(x, _THOROUGH_WORK)
                if (end[integers] == x[integers]).all():
                    self._searched_around.add(x[integers].tobytes())
                self._take(end[None])
                return

    def _take(self, ends: FloatArray) -> None:
        """Merge `ends` into the elite, counting those of equal value as one minimum."""
        with self._evaluator.waiving_time_limit():  # or the last descents would be lost
            standings = np.hstack([self._standings, self._view.standings(ends)])
        self.n_starts += len(ends)
        self._n_batches += 1
        order = np.lexsort(standings[::-1])
        distances, values = standings[:, order]
        is_other = np.where(
            distances[1:] > 0,
            distances[1:] > (1 + _SAME_DISTANCE) * distances[:-1],
            np.diff(values) > self.resolution(values[1:]),
        )
        firsts = np.flatnonzero(np.append(True, is_other))
        counts = np.append(self._counts, np.ones(len(ends)))[order]
        self._counts = np.add.reduceat(counts, firsts)[:_N_ELITE]
        kept = order[firsts[:_N_ELITE]]
        self.elite = np.vstack([self.elite, ends])[kept]
        self._standings = standings[:, kept]
        self.n_hits = 0 if distances[0] else int(self._counts[0])
