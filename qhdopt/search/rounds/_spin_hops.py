"""Hops from the best minima of a graph of spins."""

from qhdopt.search.rounds._hops import Hops, hop
from qhdopt.search.rounds._spin_rounds import N_ELITE, WORK_PER_ANNEAL, SpinRound

_LEAST_SHARE, _MOST_SHARE = 0.1, 3.0  # of the work of a round's main anneal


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
