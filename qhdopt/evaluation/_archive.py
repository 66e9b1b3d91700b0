"""The distinct minima that descents have reached, and how often."""

import math
from bisect import bisect_left
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import compress, islice, pairwise
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult

from qhdopt._validation import Flags, FloatArray, Indices
from qhdopt.evaluation._view import View

_N_LISTED = 20
_N_LEVELS = 8  # the lowest values that keep a point, however many others tie
_N_RECENT = 20
SAME_POINT = 1e-3  # as a share, for `View.radii`
_SCATTER, _MOST_SCATTER = 20, 0.03  # that share, over the root of f's relative rounding
_SAME_DISTANCE = 1e-4  # relative, of two infeasible points from feasible
_NEAR_ZERO = 1e-3  # of f's spread; solvers are no more exact where f is near 0
# Where to look for a hill between two points, from the worse one.
_HILL_PROBES = 0.01, 0.38


class Ends(NamedTuple):
    """Where some descents ended, in the user's coordinates."""

    points: FloatArray
    values: FloatArray
    converged: Flags  # false where a descent was abandoned, cut short or stuck


@dataclass(eq=False)
class Minimum:
    """A place where descents have ended."""

    x: FloatArray
    fun: float
    distance: float  # from feasible
    n_hits: int
    is_converged: bool

    @property
    def rank(self) -> tuple[float, float]:
        return self.distance, self.fun


class Archive:
    """The best places where descents ended.

    Two ends are *the same* if their integers are equal, and either they are near or no
    hill lies between them. For a quadratic, whose minima the solvers find exactly, they
    must be near and have the same value.

    Parameters
    ----------
    view : View
    accuracy : float, default=1e-7
        That of the local solver, relative to the size of f.

    Attributes
    ----------
    minima : list of Minimum
        The best first. Of equals the newest is first, since moving on a plateau finds
        ways down.
    n_starts, n_hits : int
        The descents so far, and those that ended feasible at the best value.
    """

    def __init__(self, view: View, accuracy: float = 1e-7) -> None:
        self._view, self._evaluator, self._accuracy = view, view.evaluator, accuracy
        self._integers = view.free[view.is_integer]
        self.minima: list[Minimum] = []
        self.n_starts = self.n_hits = 0
        self._best_value = math.inf
        self._recent: deque[tuple[float, float]] = deque(maxlen=_N_RECENT)

    def add(self, ends: Ends) -> None:
        """Count some descents, and keep those of their ends that are among the best."""
        points, values, converged = ends
        distances = np.where(values < np.inf, self._view.distances(points), np.inf)
        order = np.lexsort((values, distances))[: np.count_nonzero(values < np.inf)]
        self.n_starts += len(values)
        self._count_hits(values[distances == 0])
        for group in self._group(points, values, order):
            k = group[0]
            new = Minimum(
                points[k].copy(),
                float(values[k]),
                float(distances[k]),
                len(group),
                bool(converged[group].any()),
            )
            if not self.insert(new):
                break  # the rest are worse still
        self.minima = list(self._worth_keeping(self.minima))

    def move_to(self, view: View) -> None:
        """Go on in a wider box."""
        self._view = view

    def insert(self, new: Minimum) -> bool:
        """Merge or insert a minimum; return False if it is too poor to be kept."""
        place = bisect_left(self.minima, new.rank, key=attrgetter("rank"))
        if place >= _N_LISTED and new not in self._worth_keeping(
            [*self.minima[:place], new]
        ):
            self._recent.append(new.rank)
            return False
        if (twin := self._twin_of(new)) is None:
            self._recent.append(new.rank)
            self.minima.insert(place, new)
            return True
        twin.n_hits = new.n_hits = twin.n_hits + new.n_hits
        twin.is_converged = new.is_converged = twin.is_converged or new.is_converged
        if new.rank < twin.rank:
            self.minima.remove(twin)
            self.minima.insert(place, new)
        return True

    def resolution(self, value: Any) -> Any:
        """Return the least difference from `value` that exceeds the solver's error."""
        evaluator = self._evaluator
        floor = _NEAR_ZERO * min(evaluator.spread, 1.0)
        return evaluator.resolution(value, self._accuracy) + self._accuracy * floor

    def best_points(self, count: int) -> FloatArray:
        """Return the points of the best minima."""
        return np.array([minimum.x for minimum in self.minima[:count]])

    def leaders(self) -> FloatArray:
        """Return one point for each of the lowest few values."""
        firsts = compress(self.minima, self._starts_level(self.minima))
        return np.array([minimum.x for minimum in islice(firsts, _N_LEVELS)])

    def is_promising(self, x: FloatArray) -> bool:
        """Tell whether an end ranks in the lowest quarter of the recent ones."""
        rank = tuple(np.ravel(self._view.standings(x[None])))
        return sum(other < rank for other in self._recent) <= len(self._recent) / 4

    def radii(self, axes: FloatArray) -> FloatArray:
        """Return how near is near. The fewer digits f has, the further ends scatter."""
        scatter = min(_SCATTER * math.sqrt(self._evaluator.noise), _MOST_SCATTER)
        return self._view.radii(axes, max(SAME_POINT, scatter)) * ~self._view.is_integer

    def near(self, x: FloatArray) -> list[Minimum]:
        """Return the minima that are near x."""
        return self._near(x, self._with_integers_of(x))

    def listing(self, x: FloatArray, fun: float) -> list[OptimizeResult]:
        """Return the feasible, converged minima, given the result's own point."""
        minima = [one for one in self.minima if one.is_converged and not one.distance]
        own = [one for one in self.near(x) if one in minima]
        # An end that is lower than the result owes that to a row's tolerance.
        found = [
            (o.x, o.fun, o.n_hits) for o in minima if o.fun >= fun and o not in own
        ]
        if own:
            found.insert(0, (x, fun, sum(one.n_hits for one in own)))
        return [
            OptimizeResult(x=x.copy(), fun=fun, n_hits=n_hits)
            for x, fun, n_hits in found[:_N_LISTED]
        ]

    def _count_hits(self, values: FloatArray) -> None:
        if (lowest := float(values.min(initial=self._best_value))) < math.inf:
            level = lowest + self.resolution(lowest)
            earlier = self.n_hits if self._best_value <= level else 0
            self._best_value = lowest
            self.n_hits = earlier + int((values <= level).sum())

    def _group(
        self, points: FloatArray, values: FloatArray, order: Indices
    ) -> Iterator[Indices]:
        """Split `order` into runs of the same end. Many ends make few runs."""
        if len(order) < 2:
            return iter(order[:, None])
        axes = self._view.to_axes(points[order])
        is_same = np.diff(values[order]) <= self.resolution(values[order[1:]])
        radii = 0.0 if self._view.is_lattice else self.radii(axes[1:])
        is_same &= (abs(np.diff(axes, axis=0)) <= radii).all(axis=1)
        cuts = [0, *(np.flatnonzero(~is_same) + 1).tolist(), len(order)]
        return (order[start:stop] for start, stop in pairwise(cuts))

    def _twin_of(self, new: Minimum) -> Minimum | None:
        others = self._with_integers_of(new.x)
        if self._view.is_lattice or not others:
            return others[0] if others else None
        if self._evaluator.is_cheap:
            margin = float(self.resolution(new.fun))
            others = [one for one in others if abs(one.fun - new.fun) <= margin]
        if near := self._near(new.x, others):
            return near[0]
        others = [one for one in others if one.is_converged and not one.distance]
        is_minimum = new.is_converged and not new.distance
        if self._evaluator.is_cheap or not (is_minimum and others):
            return None
        # Descents stall far apart where f is flat, has few digits, or has kinks.
        unit = self._view.from_user(np.array([new.x, *(one.x for one in others)]))
        nearest = others[np.linalg.norm(unit[1:] - unit[0], axis=1).argmin()]
        return None if self._has_hill(new, nearest) else nearest

    def _has_hill(self, one: Minimum, other: Minimum) -> bool:
        """Tell whether f rises, or a row is violated, on the way between two minima."""
        better, worse = sorted([one, other], key=attrgetter("rank"))
        start, stop = self._view.to_axes(np.array([worse.x, better.x]))
        level = worse.fun + self._evaluator.resolution(worse.fun, 0.0)
        return any(
            self._view.axis_merits((start + share * (stop - start))[None])[0] > level
            for share in _HILL_PROBES
        )

    def _with_integers_of(self, x: FloatArray) -> list[Minimum]:
        if not (self._integers.size and self.minima):
            return self.minima
        integers = self.best_points(len(self.minima))[:, self._integers]
        return list(compress(self.minima, (integers == x[self._integers]).all(axis=1)))

    def _near(self, x: FloatArray, others: list[Minimum]) -> list[Minimum]:
        if not others:
            return []
        axes = self._view.to_axes(np.array([x, *(one.x for one in others)]))
        is_near = (abs(axes[1:] - axes[0]) <= self.radii(axes[0])).all(axis=1)
        return list(compress(others, is_near))

    def _starts_level(self, minima: list[Minimum]) -> Flags:
        """Tell which of some sorted minima are clearly worse than the one before."""
        distances, values = np.reshape([one.rank for one in minima], (-1, 2)).T
        is_worse = np.where(
            distances[1:] > 0,
            distances[1:] > (1 + _SAME_DISTANCE) * distances[:-1],
            np.diff(values) > self.resolution(values[1:]),
        )
        return np.append(True, is_worse)

    def _worth_keeping(self, minima: list[Minimum]) -> Iterable[Minimum]:
        if len(minima) <= _N_LISTED:
            return minima
        is_converged = np.array([one.is_converged for one in minima])
        is_first = self._starts_level(minima)
        is_kept = is_converged & (is_converged.cumsum() <= _N_LISTED)
        is_kept |= is_first & (is_first.cumsum() <= _N_LEVELS)
        is_kept[:_N_LISTED] = True
        return compress(minima, is_kept)
