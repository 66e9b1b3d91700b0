"""Hops: the best minima of a quadratic, each with a few variables moved at random."""

import numpy as np

from qhdopt._validation import FloatArray
from qhdopt.evaluation import View
from qhdopt.search.rounds._proposals import N_STARTS, Proposals

# That a hop takes a continuous variable to its further bound. Minima often lie on one.
_CHANCE_OF_WALL = 0.7


class Hops(Proposals):
    """Hops from one minimum for each of the lowest values."""

    name, confirms = "hops from the best minima", False

    def can_run(self) -> bool:
        return bool(self._context.archive.minima)

    def propose(self) -> FloatArray:
        return hop(self._view, self._context.archive.leaders(), self._rng)


def hop(view: View, elite: FloatArray, rng: np.random.Generator) -> FloatArray:
    """Return points of `elite`, mostly its first, with a few variables moved far."""
    chosen = elite[(len(elite) * rng.random(N_STARTS) ** 2).astype(int)]
    unit, n = view.from_user(chosen), view.n_free
    counts = max(2, n / 3) ** rng.random((N_STARTS, 1))
    # Move about `counts` variables at their lower bounds, and as many of the others.
    is_raised = unit > 1e-6
    n_raised = is_raised.sum(axis=1, keepdims=True)
    is_moved = (
        rng.random(unit.shape) * np.where(is_raised, n_raised, n - n_raised) < counts
    )
    far = np.where(
        rng.random(unit.shape) < _CHANCE_OF_WALL, unit < 0.5, rng.random(unit.shape)
    )
    steps = np.where(
        unit >= 1, -1, np.where(is_raised, rng.choice([-1, 1], unit.shape), 1)
    )
    far = np.where(view.is_integer, unit + steps / view.widths, far)
    return view.to_user(np.where(is_moved, far, unit))
