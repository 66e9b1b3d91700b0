"""Batches of good and varied points, from a surrogate of the whole box.

They are drawn from exp(-surrogate / T). QHD's shots do no better in
benchmarks/functions/batches.py, and take longer.
"""

from collections.abc import Iterator

import numpy as np

from qhdopt._validation import FloatArray
from qhdopt.evaluation import View, along_axes
from qhdopt.search._context import Context
from qhdopt.search.rounds._base import Round
from qhdopt.surrogates import GlobalSurrogate

_OPTIMISM = 0.3, 2.0  # standard deviations; each batch draws its own
_GRID_RESOLUTIONS, _LINE_RESOLUTION = {1: 24, 2: 12, 3: 7, 4: 5}, 24
_TEMPERATURE = 0.1  # of a table's range


class SurrogateRound(Round):
    """A round that learns from all the points evaluated, and keeps all workers busy.

    So with more than two workers, the result depends on their number. Its points are in
    axis coordinates.
    """

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        context.evaluator.keep_points()
        self._resolution = _GRID_RESOLUTIONS.get(self._view.n_free, _LINE_RESOLUTION)

    def _evaluate(self, view: View, points: FloatArray) -> FloatArray:
        """Return f at the points. Workers that would be idle get promising ones."""
        size = self._context.batch_size
        if size > 2 and (n_idle := -len(points) % size):
            filled = np.vstack([points, self.promising_points(view, n_idle)])
            return view.axis_values(filled)[: len(points)]
        return view.axis_values(points)

    def promising_points(self, view: View, count: int) -> FloatArray:
        """Return cells that the surrogate favours, each at a random place inside."""
        context, evaluated = self._context, self._context.evaluator.keep_points()
        if len(evaluated) <= view.n_free or context.is_flat:
            return np.array([context.random_point(view) for _ in range(count)])
        optimism = context.random_length(*_OPTIMISM)
        unit = view.from_user(evaluated.points)
        surrogate = GlobalSurrogate(unit, evaluated.values, optimism)
        unit = self._draw(surrogate, unit[evaluated.values.argmin()].clip(0, 1), count)
        unit += self._rng.uniform(-0.5, 0.5, unit.shape) / self._resolution
        return view.to_axes(view.to_user(unit.clip(0, 1)))

    def _draw(
        self, surrogate: GlobalSurrogate, best: FloatArray, count: int
    ) -> FloatArray:
        """Return points of the unit box, given the best point there."""
        parts = []
        for cells, table in self._tables(surrogate, best):
            heights = (table - table.min()) / (np.ptp(table) or 1)
            weights = np.exp(-heights / _TEMPERATURE)
            parts.append(self._rng.choice(cells, count, p=weights / weights.sum()))
        return np.hstack(parts)

    def _tables(
        self, surrogate: GlobalSurrogate, best: FloatArray
    ) -> Iterator[tuple[FloatArray, FloatArray]]:
        """Yield cells and values: of one grid, or of each line through `best`."""
        d, levels = len(best), np.linspace(0, 1, 2 * self._resolution + 1)[1::2]
        if d in _GRID_RESOLUTIONS:
            mesh = np.meshgrid(*[levels] * d, indexing="ij")
            cells = np.stack(mesh, -1).reshape(-1, d)
            yield cells, surrogate(cells)
            return
        axes, moves = np.arange(d).repeat(len(levels)), np.tile(levels, d)
        for table in along_axes(surrogate, best, axes, moves).reshape(d, -1):
            yield levels[:, None], table


class SurrogateDraws(SurrogateRound):
    """One batch of promising points."""

    name = "draws from a surrogate"

    def run(self) -> None:
        view, size = self._next_view(), self._context.batch_size
        count = size if size > 2 else 2 + view.n_free // 2
        view.axis_values(self.promising_points(view, count))
