"""Random starts for a quadratic program."""

from qhdopt._validation import FloatArray
from qhdopt.search.rounds._proposals import N_STARTS, Proposals


class RandomStarts(Proposals):
    """Uniform points, and corners: a concave f has its minima far from the centre."""

    name = "random starts"

    def propose(self) -> FloatArray:
        unit = self._rng.random((N_STARTS, self._view.n_free))
        unit[1::2] = unit[1::2] < self._rng.random((N_STARTS // 2, 1)) ** 2
        return self._view.to_user(unit)
