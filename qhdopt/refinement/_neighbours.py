"""Local search over integer variables, for any f and any constraints.

A *step* moves one integer up or down, which for a binary variable is a flip. A *swap*
moves two by one each, and a *leap* is one of `lattice_moves`. To *settle* a point is to
minimise over its continuous variables, with the integers held fixed. Points are in the
user's coordinates.
"""

from collections.abc import Callable, Iterator
from itertools import chain, count, product, takewhile
from typing import NamedTuple

import numpy as np

from qhdopt._validation import BatchFunction, FloatArray
from qhdopt.evaluation import View
from qhdopt.refinement._lattice import (
    integer_equalities,
    lattice_moves,
    lattice_variables,
)

_NUMBERS_PER_BATCH = 2**16
_LEAPS_PER_BATCH = 8, 32, 128  # where each batch ends
_ZIGZAG = 30  # so many steps in a row suggest a valley
_MOST_REMEMBERED_BYTES = 2**26
_NEGLIGIBLE = 1e-11  # a relative gain that may be a solver's rounding
_WORK_PER_NUMBER = 10


class Candidate(NamedTuple):
    """A point, and what ranks it: first the distance from feasible, then f."""

    distance: float
    value: float
    point: FloatArray


class IntegerSearch:
    """Descent by steps and swaps, with the continuous variables solved again.

    Parameters
    ----------
    problem : View
    settle : callable, optional
        Solves for the continuous variables of each point, if there are any.
    batch_size : int
        How many neighbours to settle before looking for a better one among them.
    """

    def __init__(
        self, problem: View, settle: BatchFunction | None = None, batch_size: int = 1
    ) -> None:
        self._problem, self._settle, self._batch_size = problem, settle, batch_size
        self._integers = problem.free[problem.is_integer]
        self._low, self._high = problem.box[self._integers].T
        self._settled: dict[bytes, Candidate] = {}
        self._integer_violation = _integer_violation(problem)

    def descend(
        self, x: FloatArray, may_go_on: Callable[[], bool] = lambda: False
    ) -> FloatArray:
        """Descend from a point whose continuous variables are settled.

        Steps are always tried, and so are leaps where steps get nowhere. Other moves
        are tried only while `may_go_on` returns true.
        """
        current = self._judge(x[None])[0]
        for n_moves in count(1):
            better = self._best_leap(current) if n_moves % _ZIGZAG == 0 else None
            if (better := better or self._improve(current, may_go_on)) is None:
                break
            move = (better.point - current.point)[self._integers]
            # `_steps` already tries many lengths. Other moves may be worth extending.
            is_plain_step = self._settle is None and np.count_nonzero(move) == 1
            current = better if is_plain_step else self._repeat(better, move)
        return current.point

    def _repeat(self, current: Candidate, move: FloatArray) -> Candidate:
        """Go on along a move, with strides that double while they gain."""
        moved = np.flatnonzero(move)[:, None]
        while moved.size:
            move = 2 * move
            ahead = self._moved(current.point, [(k, move[k]) for k in moved])
            if (better := self._best_settled(current, ahead)) is None:
                break
            current = better
        return current

    def _improve(
        self, current: Candidate, may_go_on: Callable[[], bool]
    ) -> Candidate | None:
        if better := self._best_plain(current, self._steps(current.point)):
            return better
        moves = self._swaps(current.point)
        if self._settle is not None:
            moves = chain(self._steps(current.point), moves)
        if better := self._best_settled(current, moves, may_go_on):
            return better
        # On an equality of integers, no step is feasible.
        needs_leap = self._settle is None and integer_equalities(self._problem).size
        return self._best_leap(current) if needs_leap or may_go_on() else None

    def _best_leap(self, current: Candidate) -> Candidate | None:
        return self._best_settled(current, self._leaps(current))

    def _best_settled(
        self,
        current: Candidate,
        batches: Iterator[FloatArray],
        may_go_on: Callable[[], bool] = lambda: True,
    ) -> Candidate | None:
        """Do as `_best_plain` does, but settle the neighbours before judging them."""
        if self._settle is None:
            return self._best_plain(current, takewhile(lambda _: may_go_on(), batches))
        for points in self._worth_settling(current, batches):
            if not may_go_on():
                break
            if len(points):
                best = min(self._recall_or_settle(points), key=lambda c: c[:2])
                if self._beats(best, current):
                    return best
        return None

    def _best_plain(
        self, current: Candidate, batches: Iterator[FloatArray]
    ) -> Candidate | None:
        """Return the best neighbour of the first batch that has a better one."""
        for points in batches:
            if not current.distance:  # f is not needed where a constraint is broken
                points = points[self._problem.judge(points).feasible]
            distances, values = self._problem.standings(points)
            for k in np.lexsort((values, distances))[:1]:
                best = Candidate(distances[k], values[k], points[k])
                if self._beats(best, current):
                    settled = self._judge(self._settled_points(best.point[None]))[0]
                    return best if self._beats(best, settled) else settled
        return None

    def _worth_settling(
        self, current: Candidate, batches: Iterator[FloatArray]
    ) -> Iterator[FloatArray]:
        """Yield small batches of neighbours, but none that settling cannot repair."""
        for points in batches:
            if self._integer_violation is not None:
                excess = self._integer_violation(current.point[None])[0]
                points = points[self._integer_violation(points) <= excess]
            yield from np.array_split(points, 1 + len(points) // self._batch_size)

    def _recall_or_settle(self, points: FloatArray) -> list[Candidate]:
        if len(self._settled) * 2 * points[0].nbytes > _MOST_REMEMBERED_BYTES:
            self._settled.clear()
        keys = [own.tobytes() for own in points[:, self._integers]]
        if new := [k for k, key in enumerate(keys) if key not in self._settled]:
            found = self._judge(self._settled_points(points[new]))
            self._settled.update(zip([keys[k] for k in new], found, strict=True))
        return [self._settled[key] for key in keys]

    def _beats(self, one: Candidate, other: Candidate) -> bool:
        if one.distance or other.distance:
            return one.distance < (1 - 1e-6) * other.distance
        margin = self._problem.evaluator.resolution(other.value, _NEGLIGIBLE)
        return one.value < other.value - margin

    def _settled_points(self, points: FloatArray) -> FloatArray:
        return points if self._settle is None else self._settle(points)

    def _judge(self, points: FloatArray) -> list[Candidate]:
        return list(map(Candidate, *self._problem.standings(points), points))

    def _steps(self, x: FloatArray) -> Iterator[FloatArray]:
        """Yield steps of length 1, and of 4, 16 and so on to cross wide ranges."""
        n_lengths = 1 + int(np.log2(max(1, (self._high - self._low).max() / 2))) // 2
        moves = np.outer(4.0 ** np.arange(n_lengths), [1, -1]).ravel()
        which = np.arange(len(self._integers)).repeat(len(moves))
        yield from self._moved(x, [(which, np.resize(moves, len(which)))])

    def _swaps(self, x: FloatArray) -> Iterator[FloatArray]:
        n = len(self._integers)
        size = max(1, _NUMBERS_PER_BATCH // n)
        for start in range(0, n, size):
            own = np.arange(start, min(start + size, n))
            first, second = np.nonzero(own[:, None] < np.arange(n))
            for up, down in product([1.0, -1.0], [-1.0, 1.0]):
                ones = np.ones(len(first))
                yield from self._moved(
                    x, [(own[first], up * ones), (second, down * ones)]
                )

    def _leaps(self, current: Candidate) -> Iterator[FloatArray]:
        if not (variables := lattice_variables(self._problem)).size:
            return
        moves = lattice_moves(self._problem, current.point, not current.distance)
        places = self._integers.searchsorted(variables)[:, None]
        # A leap that must be settled costs a whole descent.
        for part in np.split(moves, _LEAPS_PER_BATCH)[: 1 if self._settle else None]:
            shifts = zip(places.repeat(len(part), axis=1), part.T, strict=True)
            yield from self._moved(current.point, list(shifts))

    def _moved(
        self, x: FloatArray, moves: list[tuple[np.ndarray, FloatArray]]
    ) -> Iterator[FloatArray]:
        """Yield the neighbours inside the box. The k-th makes entry k of each move."""
        ends = [(which, x[self._integers[which]] + shift) for which, shift in moves]
        inside = [(self._low[w] <= end) & (end <= self._high[w]) for w, end in ends]
        kept = np.flatnonzero(np.logical_and.reduce(inside))
        size = max(1, _NUMBERS_PER_BATCH // len(x))
        for part in (kept[start : start + size] for start in range(0, len(kept), size)):
            points = np.tile(x, (len(part), 1))
            for which, end in ends:
                points[np.arange(len(part)), self._integers[which[part]]] = end[part]
            self._problem.budget.work += _WORK_PER_NUMBER * points.size
            yield points


def _integer_violation(problem: View) -> BatchFunction | None:
    """Return the violation of the polynomial constraints on integers alone, if any."""
    feasibility = problem.evaluator.feasibility
    if feasibility is None:
        return None
    rows = feasibility.rows
    all_integer = feasibility.rows_of(problem.free[problem.is_integer])
    all_integer = all_integer[all_integer < rows.polynomials.n_rows]
    if not all_integer.size:
        return None
    own = rows.take_polynomials(all_integer)
    tolerances = feasibility.tolerances[all_integer]
    scales = feasibility.scales[all_integer]
    return lambda points: (
        (own.excesses(own.values(points)) - tolerances).clip(min=0) @ (1 / scales)
    )
