"""Descents from uniform points, which cost nothing to propose."""

import numpy as np

from qhdopt._validation import FloatArray
from qhdopt.search._context import Context
from qhdopt.search.rounds._proposals import Proposals

# Beyond, or with integers or curved rows, few random starts end at the optimum.
_MOST_VARIABLES = 200


class RandomStarts(Proposals):
    """A few descents, of which half start near corners, where concave f is lowest."""

    name, _n_starts = "random starts", 8

    def propose(self) -> FloatArray:
        # With integers, a descent is slow, and only gives HiGHS a point to begin with.
        count = 1 if self._view.has_integers else self._n_starts
        unit = self._rng.random((count, self._view.n_free))
        unit[1::2] = (5 * unit[1::2] - 2).clip(0, 1)
        return self._view.to_user(unit)


class FirstTries(RandomStarts):
    """One such round before all others, which ends an easy search for a target."""

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        if self._view.is_plain:  # its descents cost less than a batch's Python
            self._n_starts = self._smallest_batch = 16

    def can_run(self) -> bool:
        view = self._view
        is_easy = view.n_free <= _MOST_VARIABLES and not view.has_integers
        rows = view.evaluator.feasibility
        is_easy &= rows is None or rows.rows.polynomials.is_linear
        return is_easy and not self.n_runs and view.evaluator.target > -np.inf

    def is_urgent(self) -> bool:
        return True
