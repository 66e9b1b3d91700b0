"""Hops: the best minima of a quadratic, each with a few variables moved at random."""

import numpy as np

from qhdopt._validation import FloatArray
from qhdopt.evaluation import View
from qhdopt.search.rounds._proposals import N_STARTS, Proposals
from qhdopt.search.rounds._spin_rounds import N_ELITE, WORK_PER_ANNEAL, SpinRound

_CHANCE_OF_WALL = 0.7  # that a hop takes a continuous variable to its further bound
_LEAST_SHARE, _MOST_SHARE = 0.1, 3.0  # of the work of a round's main anneal


class Hops(Proposals):
    """Hops from one minimum for each of the lowest values."""

    name, confirms = "hops from the best minima", False

    def can_run(self) -> bool:
        return bool(self._context.archive.minima)

    def propose(self) -> FloatArray:
        return hop(self._view, self._context.archive.leaders(), self._rng)


class SpinHops(SpinRound):
    """Hops for a share of an anneal's work, which grows while they pay.

    They matter most where f has penalties.
    """

    name, confirms = Hops.name, False
    _share = 0.5

    def run(self) -> None:
        context, best = self._context, self._context.evaluator.best_value
        batch_work = WORK_PER_ANNEAL + 200 * (self._step_work + 5 * self._view.n_free)
        work = self._share * self._latest().n_steps * self._step_work
        for _ in range(round(work / batch_work)):
            context.evaluator.check_limits()
            elite = context.archive.best_points(N_ELITE)
            context.descend(hop(self._view, elite, self._rng))
            context.budget.work += batch_work
        self._share *= 4 if context.evaluator.best_value < best else 0.7
        self._share = min(max(self._share, _LEAST_SHARE), _MOST_SHARE)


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
