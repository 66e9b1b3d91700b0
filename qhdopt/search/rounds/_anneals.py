"""Two sets of trajectories on a graph of spins, longer in each round."""

import math

import numpy as np

from qhdopt._kernels.trajectories import BLOCK
from qhdopt.dynamics import Anneal, anneal_free, anneal_pinned
from qhdopt.optimizers import SemiclassicalQHD
from qhdopt.search._context import Context
from qhdopt.search.rounds._spin_rounds import (
    FEWEST_STEPS,
    WORK_PER_ANNEAL,
    Annealed,
    SpinRound,
)

_FIRST_STEPS, _MOST_STEPS = 200, 10**6
_SETTLED = 8  # with so many shots at a run's best value, a longer run is no use
_LARGEST_HEAT = 6.0  # a factor on the noise
_WEAKER_SHARE = 0.3  # of the steps of the better anneal
_LONGEST_RUN = 1e9  # in work, unless a time limit is to be spent
_SHARE_OF_TIME = 0.95  # of what is left, for a round; its cost is only estimated
_ROUND_PER_ANNEAL = 3.2  # in time, with the reheats, joins and hops that follow
_LAST_ROUND = 8  # times the planned steps, to which the last round may be stretched


class Anneals(SpinRound):
    """One set has the constants of `SemiclassicalQHD`, and one is tuned for graphs.

    Runs grow longer until their shots agree. With ``patience=None``, they grow to fill
    a time limit.
    """

    name = "SemiclassicalQHD"
    anneals: tuple[Anneal, ...] = anneal_free, anneal_pinned  # the better first
    growth = 3  # of the steps, from one round to the next

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._n_steps, self._heat = _FIRST_STEPS, 1.0
        self._started = 0.0  # the latest round
        self._step_seconds = 1e-9 * self._step_work  # of the better anneal

    def can_run(self) -> bool:
        return True

    def proves_best(self) -> bool:
        return not self._solver.couplings.nnz  # simplifying the graph has solved it

    def run(self) -> None:
        context, budget = self._context, self._context.budget
        if not self.n_runs:
            self._fit_estimator()
            return
        n_steps, self._started, runs = self._affordable_steps(), budget.seconds, []
        for anneal, share in zip(self.anneals, (1, _WEAKER_SHARE), strict=True):
            context.evaluator.check_limits()
            length = n_steps if self.n_runs == 1 else max(1, int(share * n_steps))
            started = budget.seconds
            signs = anneal(self._solver.couplings, length, self._rng, self._heat)
            if share == 1:
                self._step_seconds = max(budget.seconds - started, 1e-9) / length
            runs.append(self._descend(signs))
            budget.work += WORK_PER_ANNEAL + length * self._step_work
        if runs[1].values.mean() < runs[0].values.mean():
            self.anneals = self.anneals[::-1]
        points, values, _ = map(np.concatenate, zip(*runs, strict=True))
        level = values.min() + context.archive.resolution(values.min())
        is_settled = bool(np.count_nonzero(values <= level) >= _SETTLED)
        shots = self._solver.to_spins(points[values.argsort(kind="stable")[:BLOCK]])
        context.notes["annealed"] = Annealed(
            shots, values.min(), n_steps, self.anneals[0], is_settled
        )
        # Shots that agree may all be in one poor minimum, and more noise spreads them.
        self._heat = _LARGEST_HEAT ** self._rng.random() if is_settled else 1.0
        self._n_steps = n_steps if is_settled else self.growth * n_steps

    def _fit_estimator(self) -> None:
        """Begin with one short fit, which becomes the result's `estimator`."""
        context, budget = self._context, self._context.budget
        qhd = context.fit(
            SemiclassicalQHD,
            self._view,
            n_shots=int(np.clip(budget.calls_left / 3, 1, BLOCK)),
            n_steps=FEWEST_STEPS,
            time_limit=budget.share_of_time(1.0),
        )
        context.descend(qhd.x_[None])

    def _affordable_steps(self) -> int:
        context, n_steps = self._context, self._n_steps
        seconds = _SHARE_OF_TIME * context.budget.seconds_left
        most = seconds / (_ROUND_PER_ANNEAL * self._step_seconds)
        if self.n_runs > 1:  # the latest round shows what does not grow with the steps
            taken = context.budget.seconds - self._started
            spare = (seconds - taken) / (_ROUND_PER_ANNEAL * self._step_seconds)
            most = (
                self._latest().n_steps + spare
                if spare > 0
                else self._latest().n_steps * seconds / max(taken, 1e-9)
            )
        if most == math.inf or context.patience is not None:
            longest = _LONGEST_RUN / self._step_work
            most = min(most, n_steps, max(_FIRST_STEPS, longest))
        # One long round does better than several short ones, so it takes all the time.
        is_last = self.n_runs > 1 and most < _LAST_ROUND * n_steps
        wanted = most if is_last else min(most, n_steps)
        return int(np.clip(wanted, FEWEST_STEPS, _MOST_STEPS))
