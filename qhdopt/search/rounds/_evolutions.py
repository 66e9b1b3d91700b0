"""Rounds of CMA-ES. Lengths are fractions of the box's width."""

from abc import abstractmethod

import numpy as np

from qhdopt._validation import FloatArray
from qhdopt.evaluation import Ends, View
from qhdopt.refinement import Evolution, ScreenedEvolution, usual_population
from qhdopt.search._context import Context
from qhdopt.search.rounds._base import CALLS_PER_VARIABLE, Round

_LARGEST_POPULATION = 1024
_SAME_POINT = 1e-4


class _Evolutions(Round):
    """CMA-ES, which goes on from one round to the next and restarts when it settles."""

    name = "CMA-ES"

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._evolution: Evolution | None = None
        self._n_restarts = 0

    @abstractmethod
    def _start(self, view: View) -> Evolution: ...

    def run(self) -> None:
        context, evaluator = self._context, self._context.evaluator
        view = context.views[self._n_restarts % len(context.views)]
        self._evolution = evolution = self._evolution or self._start(view)
        if not self.steps_left:
            self._is_known = view.near_best(_SAME_POINT)
        for _ in self._steps(1 + CALLS_PER_VARIABLE * view.n_free // evolution.size):
            goes_on = evolution.advance(evaluator.best_value)
            is_behind = evolution.best_value > (best := evaluator.best_value)
            if not goes_on and (not is_behind or self._is_known(evolution.best)):
                context.notes["confirmed by CMA-ES"] = best
            # One run that converges on the best point may improve it; a second won't.
            is_repeat = is_behind and best == context.notes.get("confirmed by CMA-ES")
            if not goes_on or (is_repeat and self._is_known(evolution.population)):
                self._evolution, self._n_restarts = None, self._n_restarts + 1
                if evolution.best_value == best and evolution.has_converged:
                    end = view.from_axes(evolution.best[None])
                    context.archive.add(Ends(end, np.array([best]), np.ones(1, bool)))
                return


class WideEvolutions(_Evolutions):
    """Runs over the whole box, each with twice the population of the last."""

    def _start(self, view: View) -> Evolution:
        context, n_restarts = self._context, self._n_restarts
        size = min(
            3 * usual_population(view.n_free) // 2 * 2**n_restarts, _LARGEST_POPULATION
        )
        centre = context.blend_of_minima(view) if n_restarts % 2 else context.best(view)
        spread = context.random_length(0.08, 0.2) if n_restarts else 0.2
        return self._evolve(view, centre, spread, size)

    def _evolve(
        self, view: View, centre: FloatArray, spread: float, size: int
    ) -> Evolution:
        return Evolution(view, centre, spread, size, self._rng)


class SurrogateEvolutions(WideEvolutions):
    """The same runs, in which a local quadratic spares half of the calls."""

    name = "CMA-ES on a surrogate"

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        context.evaluator.keep_points()  # other rounds' points teach the quadratic too

    def _evolve(
        self, view: View, centre: FloatArray, spread: float, size: int
    ) -> Evolution:
        batch_size = self._context.batch_size
        size = max(size, 2 * batch_size)
        return ScreenedEvolution(batch_size, view, centre, spread, size, self._rng)


class NarrowEvolutions(_Evolutions):
    """Runs with a small population around the best point, at many scales."""

    def _start(self, view: View) -> Evolution:
        context = self._context
        spread = context.random_length(0.002, 0.1) if self._n_restarts else 0.05
        spread *= context.random_scale(view)
        growth = context.random_length(1, min(1 + self._n_restarts, 4))
        size = int(usual_population(view.n_free) * growth)
        return Evolution(view, context.best(view), spread, size, context.rng)
