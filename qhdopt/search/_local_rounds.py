"""Rounds of the classical methods. Lengths here are shares of the box."""

from abc import abstractmethod

import numpy as np

from qhdopt._validation import FloatArray
from qhdopt.problems._unit import UnitProblem
from qhdopt.refinement._cma import Evolution, usual_population
from qhdopt.search._context import Context, Method

_CALLS_PER_VARIABLE = 40  # in one round of CMA-ES
_LARGEST_POPULATION = 1024
_SAME_PLACE = 1e-4


class Scatter(Method):
    """Random points, for as long as f has shown no direction at all."""

    name = "random points"

    def run(self, view: UnitProblem) -> None:
        rng, n = self._context.rng, _CALLS_PER_VARIABLE * view.n_free
        for count in np.diff(
            np.linspace(0, n, 2 + n * view.n_free // 2**18, dtype=int)
        ):
            # Uniform points of many variables are never near a corner or the centre,
            # where penalties for a budget or a radius leave room. So draw half closer.
            foci = rng.choice([0, 0.5, 1], (count, 1))
            reach = np.minimum(1, 2 * rng.random((count, 1)))
            view.values(foci + reach * (rng.random((count, view.n_free)) - foci))


class Descents(Method):
    """Quasi-Newton descent: from a new point, a blend of minima, or a hop from one.

    Half of the hops leave from the best point. The others leave from a walker, which
    moves to any minimum that is low among the recent ones, and so can leave a funnel.
    """

    name = "quasi-Newton"

    def __init__(self, context: Context, share: float) -> None:
        super().__init__(context, share)
        self._walker: FloatArray | None = None

    def run(self, view: UnitProblem) -> None:
        context = self._context
        start, first_step = self._start(view)
        end, value = context.descend(view, start.clip(*view.bounds.T), first_step)
        if sum(other < value for other, _ in context.minima) <= len(context.minima) / 4:
            self._walker = view.from_axes(end)

    def _start(self, view: UnitProblem) -> tuple[FloatArray, float]:
        """Return where to descend from, and the first step as a share of the box."""
        context, rng, d = self._context, self._context.rng, view.n_free
        if self.n_rounds < len(context.views):
            if context.evaluator.best_x is not None:
                return context.best(view), 0.1
            # Near the centre, but not at it: symmetric functions have no gradient
            # there.
            return view.bounds[:, 0] + rng.uniform(0.4, 0.6, d) * view.widths, 0.1
        if (
            self.n_rounds in (2, 4)
            and (reach := context.reach_of_small_variables(view)) < 1
        ):
            return context.random_point(view, reach), reach / 10
        reach = context.random_reach(view)
        if rng.random() < 0.4:
            return context.random_point(view, reach), reach / 10
        if len(context.minima) > 2 and rng.random() < 0.2:
            return context.blend_of_minima(view), reach / 100
        origin = context.best(view)
        if self._walker is not None and rng.random() < 0.5:
            origin = view.to_axes(self._walker)
        if d > 2 and rng.random() < 0.5:
            # A long hop in a few neighbouring variables, which often belong together.
            length, n_moved = context.random_length(0.1, 0.5), int(rng.integers(2, 4))
        else:
            length, n_moved = context.random_length(0.02, 0.3), d
        hop, first = np.zeros(d), rng.integers(d - n_moved + 1)
        hop[first : first + n_moved] = reach * length * rng.normal(size=n_moved)
        return origin + hop * view.widths, reach * length / 4


class _Evolutions(Method):
    """CMA-ES, which goes on from one round to the next and restarts when it settles."""

    name = "CMA-ES"

    def __init__(self, context: Context, share: float) -> None:
        super().__init__(context, share)
        self._evolution: Evolution | None = None
        self._n_runs = 0

    @abstractmethod
    def _start(self, view: UnitProblem) -> Evolution: ...

    def run(self, view: UnitProblem) -> None:
        context, evaluator = self._context, self._context.evaluator
        view = context.views[self._n_runs % len(context.views)]
        self._evolution = evolution = self._evolution or self._start(view)
        is_known = context.near_best(view, _SAME_PLACE)
        for _ in range(1 + _CALLS_PER_VARIABLE * view.n_free // evolution.size):
            goes_on = evolution.advance(evaluator.best_value)
            is_behind = evolution.best_value > evaluator.best_value
            if not goes_on and (not is_behind or is_known(evolution.best)):
                context.confirmed_value = evaluator.best_value
            # One run must converge on the best point, as it may get lower. One is
            # enough.
            is_repeat = is_behind and evaluator.best_value == context.confirmed_value
            if not goes_on or (is_repeat and is_known(evolution.population)):
                self._evolution, self._n_runs = None, self._n_runs + 1
                return


class WideEvolutions(_Evolutions):
    """Runs over the whole box, each with twice the population of the last."""

    def _start(self, view: UnitProblem) -> Evolution:
        context = self._context
        size = 3 * usual_population(view.n_free) // 2 * 2**self._n_runs
        centre = context.random_point(view) if self._n_runs % 2 else context.best(view)
        return Evolution(view, centre, 0.2, min(size, _LARGEST_POPULATION), context.rng)


class NarrowEvolutions(_Evolutions):
    """Runs with a small population around the best point, at many scales."""

    def _start(self, view: UnitProblem) -> Evolution:
        context = self._context
        spread = context.random_length(0.002, 0.1) if self._n_runs else 0.05
        spread *= context.random_reach(view)
        growth = context.random_length(1, min(1 + self._n_runs, 4))
        size = int(usual_population(view.n_free) * growth)
        return Evolution(view, context.best(view), spread, size, context.rng)
