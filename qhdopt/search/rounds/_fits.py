"""Rounds for a sum of squares, which search only the parameters that are not linear."""

import numpy as np

from qhdopt._validation import FloatArray
from qhdopt.evaluation import Evaluator, View
from qhdopt.problems import Problem
from qhdopt.refinement import Approach, GaussNewton, Projected
from qhdopt.search._context import Context
from qhdopt.search.rounds._base import Round
from qhdopt.search.rounds._lines import deepest_wells
from qhdopt.search.rounds._waves import LINE_RESOLUTION, WaveRound, cells_of

_N_CANDIDATES = 6  # projecting one costs less than a step of a descent does
_DECADES = 5  # by which a parameter may be nearer to zero than its range suggests
_CHANCE_OF_UNIFORM, _CHANCE_OF_REDRAW = 0.15, 0.4
_N_WELLS = 2
_COSTS = 1e-300, 1e300  # whose logarithms are finite


class _FitRound(Round):
    """Gauss-Newton descents, which any constraints' own solver then finishes."""

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        solver = context.solver
        if not isinstance(solver, GaussNewton):
            solver = GaussNewton(self._view)
        self._solver, self._projection = solver, solver.projection

    def _descend(self, projected: Projected) -> None:
        context, start = self._context, projected.x[None]
        if context.evaluator.values(start)[0] < np.inf:
            if self._solver is not context.solver:
                start = self._solver.descend(start, Approach(may_abandon=True)).points
            context.descend(start, Approach(may_abandon=True))


class FitStarts(_FitRound):
    """A descent from the best of a few candidates.

    They are random points at many scales, or good minima with a few parameters redrawn.
    """

    name = "Gauss-Newton"

    def run(self) -> None:
        context, projection = self._context, self._projection
        is_redraw = context.archive.minima and self._rng.random() < _CHANCE_OF_REDRAW
        draw = self._redrawn if is_redraw else self._random
        candidates = np.array([draw() for _ in range(_N_CANDIDATES)])
        if not (self.n_runs and projection.is_linear.any()):
            if (costs := context.evaluator.values(candidates)).min() == np.inf:
                return
            projection.probe(candidates[costs.argmin()])
        projected = map(projection.project, candidates)
        self._descend(min(projected, key=lambda one: one.cost))

    def _random(self) -> FloatArray:
        views, rng = self._context.views, self._rng
        view = views[rng.integers(len(views))]
        uniform = view.to_user(rng.random(view.n_free))
        if rng.random() < _CHANCE_OF_UNIFORM:
            return uniform
        zero = np.clip(0.0, *view.box.T)
        # The ranges are often all too wide by a similar factor.
        decades = _DECADES * rng.random() * rng.random(len(zero)) ** 0.5
        shrunk = zero + (uniform - zero) * 10**-decades
        return np.where(view.integer_flags, uniform, shrunk)

    def _redrawn(self) -> FloatArray:
        rng, leaders = self._rng, self._context.archive.leaders()
        x = leaders[int(len(leaders) * rng.random() ** 3)].copy()
        if (others := np.flatnonzero(~self._projection.is_linear)).size:
            chosen = rng.choice(others, rng.integers(1, 4))
            x[chosen] = self._random()[chosen]
        return x


class FitSweeps(_FitRound, WaveRound):
    """Mean-field QHD on the lines through the best point, then descents from its wells.

    It finds the place of a peak, or a frequency, which no descent would lead to.
    """

    name = "MeanFieldQHD"

    def can_run(self) -> bool:
        has_anchor = self._context.evaluator.best.x is not None
        return has_anchor and bool(self._projection.is_curved.any())

    def run(self) -> None:
        view, projection = self._view, self._projection
        anchor = view.from_axes(self._context.best(view))
        widths = np.ptp(view.box, axis=1)
        # The lines span from twice each parameter's size up to its whole range.
        near = np.clip(2 * abs(anchor), 1e-6 * widths, widths)
        reach = near * (widths / near.clip(min=1e-300)) ** self._rng.random() ** 2
        reach *= projection.is_curved * self._rng.uniform(1, 1.1, len(anchor))
        box = (anchor[:, None] + np.outer(reach, [-1, 1])).clip(*view.box.T[..., None])
        problem = Problem(
            lambda x: np.log(np.clip(projection.project(x).cost, *_COSTS)), box
        )
        lines = View(Evaluator(problem))
        qhd = self._fit_lines(lines, anchor, LINE_RESOLUTION, n_shots=1)
        table = np.array([qhd.potentials_[k] for k in lines.free])
        wells = deepest_wells(table, np.array(cells_of(lines, qhd, self._measure(qhd))))
        starts = []
        for k, costs, cells in zip(lines.free, table, wells, strict=True):
            grid = qhd.grid_[k]
            is_new = (cells >= 0) & (abs(grid[cells] - anchor[k]) > grid[1] - grid[0])
            starts += [(costs[cell], k, grid[cell]) for cell in cells[is_new]]
        for _, k, place in sorted(starts)[:_N_WELLS]:
            start = np.where(np.arange(len(anchor)) == k, place, anchor)
            self._descend(projection.project(start))
