"""The search of a quadratic program: one with constraints or integer variables.

Every round proposes starts and finishes them with the compiled local solvers. Calls of
f say nothing of its cost, so the rounds share *work*: about the nanoseconds that they
take, counted and not timed, so that a seed fixes the result.
"""

from collections.abc import Callable

import numpy as np

from qhdopt._validation import FloatArray
from qhdopt.refinement import Approach
from qhdopt.search._base import BaseSearch, Patience
from qhdopt.search._branch_and_bound import BranchAndBound
from qhdopt.search._context import Context
from qhdopt.search._finisher import Finisher
from qhdopt.search._proposers import (
    Hops,
    Proposer,
    RandomStarts,
    Roundings,
    Trajectories,
)

# With patience="auto", the starts or the work that may pass without progress.
_IDLE_STARTS, _IDLE_STARTS_WITH_INTEGERS = 1000, 12_000
_IDLE_WORK, _IDLE_WORK_WITH_INTEGERS = 2e8, 1e9
_STARTS_TO_TRUST_ONE_MINIMUM = 192
# A large problem never stops improving, so all work is capped at this times the idle.
_TOTAL_WORK_FACTOR = 2.5
_INFEASIBLE_FACTOR = 4  # on the idle work, while no point is feasible
_CAUTIOUS = Approach(penalty=1000.0)  # so that x0 stays in its own basin


class ProgramSearch(BaseSearch):
    """Rounds of several `Proposer`s, which share the work by their weights."""

    def __init__(self, context: Context, patience: Patience, tolerance: float) -> None:
        super().__init__(context, patience, tolerance)
        self._view = context.views[0]
        self._finisher = Finisher(context)
        # Ties go to the earlier one. Random integers are far from any good point.
        weights: dict[type[Proposer], float] = {
            Trajectories: 2,
            BranchAndBound: 2,
            RandomStarts: 0.2 if self._view.has_integers else 1,
            Roundings: 0.5,
            Hops: 2,
        }
        self._proposers = [
            kind(context, self._finisher, weight) for kind, weight in weights.items()
        ]
        self._starts_at_progress = 0
        self._work = self._work_at_progress = 0.0
        self.finder = self._proposers[0].name

    def run(self, x0: FloatArray | None, after_round: Callable[[], None]) -> None:
        if x0 is not None:
            self.finder = "x0"
            self._evaluator.values(x0[None])
            self._finisher.finish(x0.clip(*self._view.source.bounds.T)[None], _CAUTIOUS)
        while True:
            able = (proposer for proposer in self._proposers if proposer.is_able())
            self._run_round(min(able, key=lambda one: one.spent / one.weight))
            after_round()
            self._evaluator.check_limits()  # a round cut short proves nothing
            if self._should_stop():
                return

    def count_descents(self) -> tuple[int, int]:
        return self._finisher.n_starts, self._finisher.n_hits

    def _run_round(self, proposer: Proposer) -> None:
        evaluator, finisher = self._evaluator, self._finisher
        has_improved, work = evaluator.best.progress_test(), finisher.work
        self._begin_round()
        try:
            starts, own_work = proposer.propose()
            finisher.finish(starts, proposer.approach())
            work = finisher.work - work + own_work
            self._work += work
            proposer.spent += work
            proposer.n_rounds += 1
        finally:  # a round that a limit cuts short may have found the result
            margin = float(finisher.resolution(evaluator.best_value))
            if has_improved(margin):
                self.finder = proposer.name
            if has_improved(max(margin, self._tolerance)):
                self._record_progress()
                self._work_at_progress = self._work
                self._starts_at_progress = finisher.n_starts

    def _is_complete(self) -> bool:
        return any(proposer.has_proof() for proposer in self._proposers)

    def _has_waited_enough(self) -> bool:
        finisher, is_feasible = self._finisher, self._evaluator.best_value < np.inf
        starts, work = float(_IDLE_STARTS), _IDLE_WORK
        if self._view.has_integers:
            n_values = 1 + self._view.widths[self._view.is_integer]
            n_choices = 2 ** min(np.log2(n_values).sum(), 30)
            starts = min(starts + n_choices, _IDLE_STARTS_WITH_INTEGERS)
            work = _IDLE_WORK_WITH_INTEGERS
        elif finisher.n_hits == finisher.n_starts:
            starts = _STARTS_TO_TRUST_ONE_MINIMUM
        if not is_feasible:
            work *= _INFEASIBLE_FACTOR
        return (
            finisher.n_starts - self._starts_at_progress >= starts
            or self._work - self._work_at_progress >= work
            or self._work >= _TOTAL_WORK_FACTOR * work
        )
