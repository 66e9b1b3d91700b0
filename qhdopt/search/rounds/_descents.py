"""Descents from many kinds of start. Lengths are fractions of the box's width."""

import numpy as np

from qhdopt._validation import FloatArray
from qhdopt.evaluation import View
from qhdopt.search._context import Context
from qhdopt.search.rounds._base import Round

IDLE_CALLS_IN_ONE_BASIN = 300  # the patience for each variable, where descents agree
_TINY_COORDINATE = 1e-4
_SHORT_HOPS, _LONG_HOPS = (0.02, 0.3), (0.1, 0.5)
_CHANCE_OF_RESTART, _CHANCE_OF_BLEND = 0.4, 0.12
# Constraints pull a hop back to where it came from, so restarts are worth more.
_CHANCE_OF_RESTART_WITH_CONSTRAINTS = 0.65
_N_STRATA = 10  # points in one Latin hypercube


class Descents(Round):
    """One descent: from a new point, a blend of minima, or a hop from one.

    A *hop* is a random step, as in basin hopping. Half of the hops leave from the best
    point. The others leave from the *walker*: the latest minimum to rank in the lowest
    quarter of the recent ones. It may move uphill, and so can leave a funnel.
    """

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.name = context.solver.name
        self._walker: FloatArray | None = None
        self._tries_near_zero = 2
        self._hypercube: list[FloatArray] = []

    def is_urgent(self) -> bool:
        context = self._context
        if context.n_rounds > 1 and self._tiny_size(self._next_view()):
            return True
        # Only more descents can show that there is one basin, and so end the search.
        is_idle = context.idle().calls > IDLE_CALLS_IN_ONE_BASIN * self._view.n_free
        return is_idle and context.patience == "auto" and not context.has_other_minima

    def run(self) -> None:
        view = self._next_view()
        end = self._context.descend_on(view, *self._start(view))
        if end is not None and self._context.archive.is_promising(end):
            self._walker = end

    def _start(self, view: View) -> tuple[FloatArray, float]:
        """Return where to descend from, and the length of the first step."""
        context, rng = self._context, self._context.rng
        if self.n_runs < len(context.views):
            if context.evaluator.best.x is not None:
                return context.best(view), 0.1
            # Not the very centre, where a symmetric function has no gradient.
            unit = rng.uniform(0.4, 0.6, view.n_free)
            return view.bounds[:, 0] + unit * view.widths, 0.1

        if tiny := self._tiny_size(view):
            self._tries_near_zero -= 1
            radius = context.random_length(1e-4, 1) * tiny
            return rng.uniform(-radius, radius, view.n_free) * view.widths, radius

        scale, draw = context.random_scale(view), rng.random()
        if view.is_constrained and draw < _CHANCE_OF_RESTART_WITH_CONSTRAINTS:
            return self._hypercube_point(view), 0.1
        if draw < _CHANCE_OF_RESTART and scale == 1:
            return context.random_point(view), 0.1
        if draw > 1 - _CHANCE_OF_BLEND:
            return context.blend_of_minima(view), scale / 100
        return self._hop(view, scale)

    def _tiny_size(self, view: View) -> float:
        """Return the scale of the best point's tiny coordinates, while it is untried.

        If some are tiny, the others may have run off along a valley.
        """
        best = self._context.evaluator.best.x
        if best is None or not self._tries_near_zero:
            return 0.0
        sizes = view.sizes(view.to_axes(best))
        return float(sizes.max(where=sizes < _TINY_COORDINATE, initial=0.0))

    def _hypercube_point(self, view: View) -> FloatArray:
        """Return the next point of a Latin hypercube, which covers every range."""
        if not self._hypercube:
            rng = self._context.rng
            ordered = np.tile(np.arange(_N_STRATA), (view.n_free, 1))
            strata = rng.permuted(ordered, axis=1).T
            self._hypercube = list((strata + rng.random(strata.shape)) / _N_STRATA)
        return view.bounds[:, 0] + self._hypercube.pop() * view.widths

    def _hop(self, view: View, scale: float) -> tuple[FloatArray, float]:
        context, rng, d = self._context, self._context.rng, view.n_free
        origin = context.best(view)
        if self._walker is not None and rng.random() < 0.5:
            origin = view.to_axes(self._walker)
        lengths, n_moved = _SHORT_HOPS, d
        if d > 2 and rng.random() < 0.5:  # neighbouring variables often belong together
            lengths, n_moved = _LONG_HOPS, int(rng.integers(2, 4))
        length = scale * context.random_length(*lengths)
        hop, first = np.zeros(d), rng.integers(d - n_moved + 1)
        hop[first : first + n_moved] = length * rng.normal(size=n_moved)
        return origin + hop * view.widths, length / 4
