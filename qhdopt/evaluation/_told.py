"""A function that cannot be called: its values are told, late and in any order."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from qhdopt._validation import FloatArray
from qhdopt.evaluation._evaluator import Evaluator
from qhdopt.evaluation._packing import pack_each, unpack
from qhdopt.problems import Problem, UnitBox

_NEAR = 0.1  # of the box: a point told so near may be a pending one, rounded
_OVERDUE = 3  # generations, after which a pending point is given up


class Unanswered(BaseException):
    """f is needed at `points`. Like `LimitReached`, it passes through solvers."""

    def __init__(self, points: FloatArray) -> None:
        self.points = points


def _keys_of(points: FloatArray) -> list[bytes]:
    return pack_each(points + 0.0)  # -0 becomes 0, as it may on its way to a job


@dataclass
class Told:
    """The points that have been asked for and told.

    A point's *generation* is one more than the latest of which any point had been told
    when it was asked for. One that falls far behind is given up: its job may be lost.

    Attributes
    ----------
    points, values : list
        All that was told, in order.
    answers : dict
        For a point's key, the index of the told point that answers it, or None if it
        has been given up.
    pending : dict
        For the key of a point that is still awaited, its generation.
    """

    points: list[FloatArray] = field(default_factory=list)
    values: list[float] = field(default_factory=list)
    answers: dict[bytes, int | None] = field(default_factory=dict)
    pending: dict[bytes, int] = field(default_factory=dict)
    generation: int = 0

    def new_among(self, points: FloatArray) -> FloatArray:
        """Return, once each, the points that have not been asked for or told."""
        places = {key: k for k, key in enumerate(_keys_of(points))}
        answers, pending = self.answers, self.pending
        return points[
            [k for key, k in places.items() if not (key in answers or key in pending)]
        ]

    def are_all_settled(self, points: FloatArray) -> bool:
        """Tell whether each point has an answer, or has been given up."""
        return all(key in self.answers for key in _keys_of(points))

    def expect(self, points: FloatArray) -> None:
        """Note that some points have been handed out."""
        self.pending |= dict.fromkeys(_keys_of(points), self.generation + 1)

    def add(self, points: FloatArray, values: FloatArray, box: UnitBox) -> None:
        """Take in values, and settle the pending points that they answer."""
        may_be_rounded, strangers = len(points) <= len(self.pending), []
        for x, key, value in zip(
            points, _keys_of(points), values.tolist(), strict=True
        ):
            if key not in self.pending:
                strangers.append(len(self.points))
            self._settle(key, len(self.points))
            self.points.append(x)
            self.values.append(value)
        for k in strangers if may_be_rounded else ():
            keys = list(self.pending)
            pending = unpack(keys).reshape(len(keys), -1)
            moves = abs(box.from_user(pending) - box.from_user(self.points[k]))
            if (distances := moves.max(axis=1)).min() <= _NEAR:
                self._settle(keys[distances.argmin()], k)
        for key, generation in list(self.pending.items()):
            if generation + _OVERDUE <= self.generation:
                self._settle(key, None)

    def _settle(self, key: bytes, index: int | None) -> None:
        self.answers[key] = index
        self.generation = max(self.generation, self.pending.pop(key, 0))


class ToldEvaluator(Evaluator):
    """Looks f up among the told points, and raises `Unanswered` where it is missing.

    Only points that were told are recorded, so no result has a value from elsewhere.
    """

    heritage = "a point that no round asked for"

    def __init__(self, problem: Problem, told: Told) -> None:
        super().__init__(problem)
        self._told, self._n_recorded, self._recorded_beyond = told, 0, set[int]()

    def values(self, points: FloatArray, *, is_paid: bool = False) -> FloatArray:
        return self.fresh_values(points)

    def fresh_values(self, points: FloatArray, is_paid: bool = False) -> FloatArray:
        points, told = self._inside(points), self._told
        keys = _keys_of(points)
        if missing := [k for k, key in enumerate(keys) if key not in told.answers]:
            raise Unanswered(points[missing])
        indices = [told.answers[key] for key in keys]
        new_points, new_values = self._take(k for k in indices if k is not None)
        self.budget.nfev += len(new_values)
        self._record(new_points, new_values, self.budget.nfev - len(new_values))
        values = np.array([math.inf if k is None else told.values[k] for k in indices])
        return np.where(np.isnan(values), np.inf, values)

    def remember(self, points: FloatArray, values: FloatArray) -> None:
        """Do nothing, as no told point is ever forgotten."""

    def warn_if_undefined(self) -> None:
        """Say nothing. The user knows which points have failed."""

    def inherit_the_rest(self) -> None:
        """Inherit all told points that the search has not asked for."""
        count = len(self._told.values)
        self.inherit(*self._take(range(self._n_recorded, count)))
        self._n_recorded, self._recorded_beyond = count, set()

    def _take(self, indices: Iterable[int]) -> tuple[FloatArray, FloatArray]:
        """Return those of some told points that have not been recorded."""
        told, taken = self._told, self._recorded_beyond
        new = [k for k in dict.fromkeys(indices) if k >= self._n_recorded]
        taken.update(new := [k for k in new if k not in taken])
        points = np.reshape([told.points[k] for k in new], (-1, len(self._box)))
        return points, np.array([told.values[k] for k in new])
