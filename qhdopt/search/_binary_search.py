"""The search of a quadratic whose variables are all binary, such as Max-Cut.

A round anneals two sets of trajectories, for longer than the round before. It then
*joins* their shots: the spins on which several shots agree become rigid clusters, and
the much smaller graph of those clusters is annealed in turn. That takes the best parts
of each. It is the renormalisation of Houdayer and Martin, Phys. Rev. Lett. 83, 1030
(1999). Last come hops (random moves of a few variables) from the best minima, which
matter most where f has penalties.

*Work* is about the nanoseconds taken. It is counted and not timed, so that a seed fixes
the result.
"""

import math
from collections.abc import Callable
from time import perf_counter

import numpy as np
from scipy import sparse

from qhdopt._kernels.trajectories import BLOCK
from qhdopt._validation import FloatArray
from qhdopt.dynamics import Anneal, anneal_free, anneal_pinned
from qhdopt.optimizers import SemiclassicalQHD
from qhdopt.refinement import descend_by_flips
from qhdopt.search._base import BaseSearch, Patience
from qhdopt.search._context import Context
from qhdopt.search._proposers import Hops, hop
from qhdopt.search._spin_pool import SpinPool
from qhdopt.structure import Spins, join_agreeing

_FEWEST_STEPS, _FIRST_STEPS, _MOST_STEPS, _GROWTH = 30, 200, 10**6, 3
_SETTLED = 8  # with so many shots at a run's best value, a longer run is no use
_LARGEST_HEAT = 6.0  # a factor on the noise
_N_CHILDREN = 2  # the points kept from one join
_WEAKER_SHARE, _JOIN_SHARE = 0.3, 0.1  # of the work of a round's main run
_LEAST_HOP_SHARE, _MOST_HOP_SHARE = 0.1, 3.0  # likewise
_WORK_PER_SPIN, _WORK_PER_CALL = 8, 1e6
_LONGEST_RUN = 1e9  # in work, unless there is a time limit
_SHARE_OF_TIME = 0.85  # of what is left, for a round; its cost is only estimated
# With patience="auto": rounds that meet the best value again, idle work, and all work.
_CONFIRMATIONS, _IDLE_WORK, _MOST_WORK = 5, 1e9, 2.5e9


def is_binary_quadratic(context: Context) -> bool:
    """Tell whether `BinarySearch` can take the problem."""
    view = context.views[0]
    is_binary = (view.is_integer & (view.widths == 1)).all()
    return bool(context.program and is_binary and not view.is_constrained)


class BinarySearch(BaseSearch):
    """Rounds of trajectories, joining and hops."""

    def __init__(self, context: Context, patience: Patience, tolerance: float) -> None:
        super().__init__(context, patience, tolerance)
        self._view, self._rng = context.views[0], context.rng
        self._pool = SpinPool(self._view)
        self._step_work = _step_work(self._pool.couplings)
        self._anneals: list[Anneal] = [anneal_free, anneal_pinned]  # the better first
        self._n_steps, self._heat, self._hop_share = _FIRST_STEPS, 1.0, 0.5
        self._n_confirmations = 0
        self._work = self._work_at_progress = 0.0
        self._seconds_per_step = 2e-9 * self._step_work  # until a round is timed

    @property
    def finder(self) -> str:  # type: ignore[override]
        return self._pool.finder

    def run(self, x0: FloatArray | None, after_round: Callable[[], None]) -> None:
        if x0 is not None:
            self._pool.finder = "x0"
            self._evaluator.values(x0[None])
            self._pool.take_points(x0[None], "x0")
        while True:
            has_improved = self._evaluator.best.progress_test()
            self._begin_round()
            try:
                if self.n_rounds == 1:
                    self._fit_estimator()
                else:
                    self._run_round()
            finally:  # a round that a limit cuts short may have found the result
                if has_improved(self._tolerance):
                    self._record_progress()
                    self._work_at_progress = self._work
            after_round()
            self._evaluator.check_limits()
            if self._should_stop():
                return

    def count_descents(self) -> tuple[int, int]:
        return self._pool.n_starts, self._pool.n_hits

    def _fit_estimator(self) -> None:
        """Begin with one short fit, which becomes the result's `estimator`."""
        n_shots = int(np.clip(self._evaluator.evaluations_left / 3, 1, BLOCK))
        with self._evaluator.waiving_time_limit():
            qhd = self._context.fit(
                SemiclassicalQHD,
                self._view.source,
                n_shots=n_shots,
                n_steps=_FEWEST_STEPS,
            )
        self._pool.take_points(qhd.x_[None], "SemiclassicalQHD")

    def _run_round(self) -> None:
        pool, n_steps = self._pool, self._affordable_steps()
        started, n_records, n_hits = perf_counter(), pool.n_records, pool.n_hits
        shots, energies = self._anneal(n_steps)
        is_settled = pool.count_at(energies, energies[0]) >= _SETTLED
        if not is_settled:
            # Joining few shots suits a random graph, and joining many suits a lattice.
            for group in shots[:16], shots[:8], shots[8:20], shots[20:32]:
                self._join(group, n_steps)
        has_met_best = pool.n_hits > n_hits  # without the help of the elite
        self._join(pool.elite, n_steps)
        self._join(pool.elite[:4], n_steps)
        self._seconds_per_step = (perf_counter() - started) / n_steps
        self._hop(n_steps)

        self._n_confirmations += has_met_best
        if pool.n_records > n_records:
            self._n_confirmations = 0
        # Shots that agree may all be in one poor minimum, and more noise spreads them.
        self._heat = _LARGEST_HEAT ** self._rng.random() if is_settled else 1.0
        self._n_steps = n_steps if is_settled else _GROWTH * n_steps

    def _affordable_steps(self) -> int:
        seconds = self._evaluator.seconds_left
        if seconds == math.inf:
            most = max(_FIRST_STEPS, _LONGEST_RUN / self._step_work)
            return int(min(self._n_steps, most, _MOST_STEPS))
        most = _SHARE_OF_TIME * seconds / self._seconds_per_step
        # If the time left would only allow a shorter round next, this one takes it all.
        is_last = most < 2 * self._n_steps
        return int(
            np.clip(most if is_last else self._n_steps, _FEWEST_STEPS, _MOST_STEPS)
        )

    def _anneal(self, n_steps: int) -> tuple[Spins, FloatArray]:
        """Run both anneals, the better for longer; return all shots, the best first."""
        runs = []
        for anneal, share in zip(self._anneals, (1, _WEAKER_SHARE), strict=True):
            length = n_steps if self.n_rounds == 2 else max(1, int(share * n_steps))
            signs = anneal(self._pool.couplings, length, self._rng, self._heat)
            runs.append(self._pool.take(signs, "SemiclassicalQHD"))
            self._work += _WORK_PER_CALL + length * self._step_work
            self._evaluator.check_limits()
        shots, energies = zip(*runs, strict=True)
        if energies[1].mean() < energies[0].mean():
            self._anneals.reverse()
        order = np.concatenate(energies).argsort(kind="stable")
        return np.vstack(shots)[order], np.concatenate(energies)[order]

    def _join(self, parents: Spins, n_steps: int) -> None:
        self._evaluator.check_limits()
        joined = join_agreeing(self._pool.couplings, parents)
        children = np.empty((1, 0), np.int8)
        self._work += _WORK_PER_CALL + 50 * self._step_work
        if (smaller := joined.couplings).nnz:
            share = min(1, _JOIN_SHARE * self._step_work / _step_work(smaller))
            length = int(max(_FEWEST_STEPS, share * n_steps))
            self._work += _WORK_PER_CALL + length * _step_work(smaller)
            signs = self._anneals[0](smaller, length, self._rng, 1.0)
            ends, energies = descend_by_flips(smaller, signs)
            children = ends[energies.argsort(kind="stable")[:_N_CHILDREN]]
        self._pool.take(joined.expand(children), "joined shots")

    def _hop(self, n_steps: int) -> None:
        """Hop for a share of the round's work, which grows while that pays."""
        pool, n_records = self._pool, self._pool.n_records
        batch_work = _WORK_PER_CALL + 200 * (self._step_work + 5 * self._view.n_free)
        for _ in range(round(self._hop_share * n_steps * self._step_work / batch_work)):
            self._evaluator.check_limits()
            pool.take_points(
                hop(self._view, pool.points(pool.elite), self._rng), Hops.name
            )
            self._work += batch_work
        share = self._hop_share * (4 if pool.n_records > n_records else 0.7)
        self._hop_share = min(max(share, _LEAST_HOP_SHARE), _MOST_HOP_SHARE)

    def _is_complete(self) -> bool:
        return not self._pool.couplings.nnz  # simplifying the graph has solved it

    def _has_waited_enough(self) -> bool:
        return (
            self._n_confirmations >= _CONFIRMATIONS
            or self._work - self._work_at_progress >= _IDLE_WORK
            or self._work >= _MOST_WORK
        )


def _step_work(couplings: sparse.csr_array) -> int:
    return couplings.nnz + _WORK_PER_SPIN * couplings.shape[0] + 1
