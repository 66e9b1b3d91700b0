"""Rounds of the classical methods. Lengths are fractions of the box's width."""

from abc import abstractmethod

import numpy as np

from qhdopt._validation import FloatArray
from qhdopt.evaluation import View
from qhdopt.refinement import Evolution, usual_population
from qhdopt.search._context import Context, Method
from qhdopt.search._geometry import coordinate_sizes

_CALLS_PER_VARIABLE = 40  # in one round of CMA-ES, or of random points
_LARGEST_POPULATION = 1024
_SAME_POINT = 1e-4
_TINY_COORDINATE = 1e-4
_SHORT_HOPS, _LONG_HOPS = (0.02, 0.3), (0.1, 0.5)
_CHANCE_OF_RESTART, _CHANCE_OF_BLEND = 0.4, 0.12
# Constraints pull a hop back to where it came from, so restarts are worth more.
_CHANCE_OF_RESTART_WITH_CONSTRAINTS = 0.65
_N_STRATA = 10  # points in one Latin hypercube


def descent_name(view: View) -> str:
    """Return what a result calls the local solver of a general function."""
    if view.is_plain:
        return Descents.name
    return "steps and swaps" if view.is_integer.all() else "SLSQP"


class RandomPoints(Method):
    """Random points, for as long as f has had the same value everywhere.

    Such an f is often a constant penalty, or overflows, except near a corner, the
    centre or zero. Uniform points of many variables never come near those, so half of
    the points are pulled towards one of them.
    """

    name = "random points"

    def run(self, view: View) -> None:
        rng, (low, high) = self._context.rng, view.bounds.T
        n = _CALLS_PER_VARIABLE * min(view.n_free, 100)
        zero = np.zeros(view.n_free).clip(low, high)
        mixed_corner = np.where(rng.random(view.n_free) < 0.5, low, high)
        foci = rng.choice([low, high, mixed_corner, low + view.widths / 2, zero], n)
        shares = np.minimum(2 * rng.random(n), 1)
        shares[(foci == zero).all(axis=1) & (rng.random(n) < 0.5)] **= 12  # any scale
        points = foci + shares[:, None] * (rng.uniform(low, high, foci.shape) - foci)
        view.axis_values(points.clip(low, high))


class Descents(Method):
    """Quasi-Newton descent: from a new point, a blend of minima, or a hop from one.

    A *hop* is a random step, as in basin hopping. Half of the hops leave from the best
    point. The others leave from the *walker*: the latest minimum to rank in the lowest
    quarter of the recent ones. It may move uphill, and so can leave a funnel.
    """

    name = "quasi-Newton"

    def __init__(self, context: Context, weight: float) -> None:
        super().__init__(context, weight)
        self._walker: FloatArray | None = None
        self._tries_near_zero = 2
        self._hypercube: list[FloatArray] = []

    def run(self, view: View) -> None:
        start, first_step = self._start(view)
        end = self._context.descend(view, start.clip(*view.bounds.T), first_step)
        minima = self._context.minima
        if sum(value < end.value for value, _ in minima) <= len(minima) / 4:
            self._walker = view.from_axes(end.point)

    def _start(self, view: View) -> tuple[FloatArray, float]:
        """Return where to descend from, and the length of the first step."""
        context, rng = self._context, self._context.rng
        if self.n_rounds < len(context.views):
            if context.evaluator.best_x is not None:
                return context.best(view), 0.1
            # Not the very centre, where a symmetric function has no gradient.
            unit = rng.uniform(0.4, 0.6, view.n_free)
            return view.bounds[:, 0] + unit * view.widths, 0.1

        # If some coordinates are tiny, the others may have run off along a valley.
        sizes = coordinate_sizes(view, context.best(view))
        if self._tries_near_zero and (tiny := sizes[sizes < _TINY_COORDINATE]).any():
            self._tries_near_zero -= 1
            radius = context.random_length(1e-4, 1) * tiny.max()
            return rng.uniform(-radius, radius, view.n_free) * view.widths, radius

        scale, draw = context.random_scale(view), rng.random()
        if view.is_constrained and draw < _CHANCE_OF_RESTART_WITH_CONSTRAINTS:
            return self._hypercube_point(view), 0.1
        if draw < _CHANCE_OF_RESTART and scale == 1:
            return context.random_point(view), 0.1
        if draw > 1 - _CHANCE_OF_BLEND:
            return context.blend_of_minima(view), scale / 100
        return self._hop(view, scale)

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


class _Evolutions(Method):
    """CMA-ES, which goes on from one round to the next and restarts when it settles."""

    name = "CMA-ES"

    def __init__(self, context: Context, weight: float) -> None:
        super().__init__(context, weight)
        self._evolution: Evolution | None = None
        self._n_runs = 0

    @abstractmethod
    def _start(self, view: View) -> Evolution: ...

    def next_view(self) -> View:
        return self._context.views[self._n_runs % len(self._context.views)]

    def run(self, view: View) -> None:
        context, evaluator = self._context, self._context.evaluator
        self._evolution = evolution = self._evolution or self._start(view)
        is_known = context.near_best(view, _SAME_POINT)
        for _ in range(1 + _CALLS_PER_VARIABLE * view.n_free // evolution.size):
            goes_on = evolution.advance(evaluator.best_value)
            is_behind = evolution.best_value > evaluator.best_value
            if not goes_on and (not is_behind or is_known(evolution.best)):
                context.confirmed_value = evaluator.best_value
            # One run that converges on the best point may improve it; a second won't.
            is_repeat = is_behind and evaluator.best_value == context.confirmed_value
            if not goes_on or (is_repeat and is_known(evolution.population)):
                self._evolution, self._n_runs = None, self._n_runs + 1
                return


class WideEvolutions(_Evolutions):
    """Runs over the whole box, each with twice the population of the last."""

    def _start(self, view: View) -> Evolution:
        context, n_runs = self._context, self._n_runs
        size = min(
            3 * usual_population(view.n_free) // 2 * 2**n_runs, _LARGEST_POPULATION
        )
        centre = context.blend_of_minima(view) if n_runs % 2 else context.best(view)
        spread = context.random_length(0.08, 0.2) if n_runs else 0.2
        return Evolution(view, centre, spread, size, context.rng)


class NarrowEvolutions(_Evolutions):
    """Runs with a small population around the best point, at many scales."""

    def _start(self, view: View) -> Evolution:
        context = self._context
        spread = context.random_length(0.002, 0.1) if self._n_runs else 0.05
        spread *= context.random_scale(view)
        growth = context.random_length(1, min(1 + self._n_runs, 4))
        size = int(usual_population(view.n_free) * growth)
        return Evolution(view, context.best(view), spread, size, context.rng)
