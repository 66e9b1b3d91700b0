"""Descents from uniform points, which cost nothing to propose."""

from qhdopt._validation import FloatArray
from qhdopt.search.rounds._proposals import Proposals

_N_STARTS = 8


class RandomStarts(Proposals):
    """A few descents, of which half start near corners, where concave f is lowest."""

    name = "random starts"

    def propose(self) -> FloatArray:
        unit = self._rng.random((_N_STARTS, self._view.n_free))
        unit[1::2] = (5 * unit[1::2] - 2).clip(0, 1)
        return self._view.to_user(unit)
