"""Joining: the best parts of several sets of spins.

The spins on which they all agree become rigid clusters, and the much smaller graph of
those clusters is annealed in turn. It is the renormalisation of Houdayer and Martin,
Phys. Rev. Lett. 83, 1030 (1999).
"""

import numpy as np

from qhdopt.refinement import descend_by_flips
from qhdopt.search.rounds._spin_rounds import (
    FEWEST_STEPS,
    N_ELITE,
    WORK_PER_ANNEAL,
    SpinRound,
    step_work,
)
from qhdopt.structure import Spins, join_agreeing

_N_CHILDREN = 2  # the points kept from one join
_SHARE = 0.1  # of the work of the main anneal, for each join


class _Joins(SpinRound):
    name = "joined shots"

    def _join(self, parents: Spins) -> float:
        """Return f at the best child."""
        self._context.evaluator.check_limits()
        joined, latest = join_agreeing(self._solver.couplings, parents), self._latest()
        children, budget = np.empty((1, 0), np.int8), self._context.budget
        budget.work += WORK_PER_ANNEAL + 50 * self._step_work
        if (smaller := joined.couplings).nnz:
            share = min(1, _SHARE * self._step_work / step_work(smaller))
            length = int(max(FEWEST_STEPS, share * latest.n_steps))
            budget.work += WORK_PER_ANNEAL + length * step_work(smaller)
            signs = latest.anneal(smaller, length, self._rng, 1.0)
            ends, energies = descend_by_flips(smaller, signs)
            children = ends[energies.argsort(kind="stable")[:_N_CHILDREN]]
        return float(self._descend(joined.expand(children)).values.min())


class JoinedShots(_Joins):
    """Joins of the latest shots, unless those agree already."""

    def can_run(self) -> bool:
        return super().can_run() and not self._latest().is_settled

    def run(self) -> None:
        # Joins pay on a lattice. On a random graph, the first shows that they do not.
        shots, lowest = self._latest().shots, self._latest().lowest
        groups = shots[:16], shots[:8], shots[8:20], shots[20:32]
        if all(self._join(group) < lowest for group in groups):
            self._context.notes["joins pay"] = True


class JoinedMinima(_Joins):
    """Joins of the best minima so far."""

    confirms = False

    def run(self) -> None:
        for count in N_ELITE, 4:
            self._join(self._solver.to_spins(self._context.archive.best_points(count)))
