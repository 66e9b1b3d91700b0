"""Short trajectories that begin at good spins, and forget only a part of them."""

import numpy as np

from qhdopt._kernels.trajectories import BLOCK
from qhdopt.dynamics import anneal_free, reheat
from qhdopt.refinement import descend_by_flips
from qhdopt.search.rounds._spin_rounds import WORK_PER_ANNEAL, SpinRound


class Reheats(SpinRound):
    """Each parent is replaced by the best of its shots, and the parents become fewer.

    A long anneal settles the large clusters, but leaves small faults all over a large
    graph. Many short ones mend those at less cost than a longer one would. Where joins
    pay, as on a lattice, they do so at less cost still.
    """

    name, confirms = "reheated trajectories", False
    # benchmarks/quadratics/reheats.py finds no others that are clearly better.
    share = 2.0  # of the steps of the latest anneal
    n_steps = 600
    least_depth, most_depth = 0.4, 0.8
    cycles_per_parent = 3.0

    def can_run(self) -> bool:
        if not super().can_run() or "joins pay" in self._context.notes:
            return False
        latest = self._latest()
        is_long = self._n_cycles() >= 2
        return is_long and latest.anneal is anneal_free and not latest.is_settled

    def run(self) -> None:
        context, couplings = self._context, self._solver.couplings
        best = self._solver.to_spins(context.archive.best_points(1))
        starts = np.vstack([best, self._latest().shots])
        parents, energies = descend_by_flips(couplings, starts)
        for n_left in range(self._n_cycles(), 0, -1):
            count = min(1 + int(n_left / self.cycles_per_parent), BLOCK, len(parents))
            kept = energies.argsort(kind="stable")[:count]
            parents, energies, lowest = parents[kept], energies[kept], energies.min()
            owners = np.arange(BLOCK) % count
            depth = self._rng.uniform(self.least_depth, self.most_depth)
            context.evaluator.check_limits()
            signs = reheat(couplings, parents[owners], self.n_steps, depth, self._rng)
            context.budget.work += WORK_PER_ANNEAL + self.n_steps * self._step_work
            ends = descend_by_flips(couplings, signs)
            for k, shot, energy in zip(owners, *ends, strict=True):
                if energy <= energies[k]:  # ties too, to wander across a plateau
                    parents[k], energies[k] = shot, energy
            if energies.min() < lowest:
                self._descend(parents[[energies.argmin()]])

    def _n_cycles(self) -> int:
        return int(self.share * self._latest().n_steps / self.n_steps)
