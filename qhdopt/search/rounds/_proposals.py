"""What the rounds of a quadratic program share: descents from many starts."""

from abc import abstractmethod

from qhdopt._validation import FloatArray
from qhdopt.refinement import Approach
from qhdopt.search.rounds._base import Round

N_STARTS = 32
WORK_PER_FIT = 3e6  # in Python
_WORK_PER_BATCH = 1e6  # likewise
_WORK_PER_ROUND = 1e8  # after which the remaining starts are dropped
_PENALTIES = 3000.0, 3.0, 300.0, 30.0


class Proposals(Round):
    """A round that proposes starts, and descends from as many as it can afford."""

    _smallest_batch = 1

    @abstractmethod
    def propose(self) -> FloatArray:
        """Return starts, the most promising first. Add their work to the budget."""

    def approach(self) -> Approach:
        """Return how to descend. Penalties take turns, as each finds other minima."""
        return Approach(penalty=_PENALTIES[self.n_runs % len(_PENALTIES)])

    def run(self) -> None:
        context, budget = self._context, self._context.budget
        starts = self.propose()
        limit = budget.work + _WORK_PER_ROUND
        while len(starts) and budget.work < limit:
            # Batches begin small, as the first descent may already reach the target.
            n_done, work = context.archive.n_starts, budget.work
            so_far = context.notes.get("work of descents", 1.0)
            size = int(min((limit - work) * n_done / so_far, 3 * n_done))
            size = max(size, self._smallest_batch)
            context.evaluator.check_limits()
            context.descend(starts[:size], self.approach())
            budget.work += _WORK_PER_BATCH
            context.notes["work of descents"] = so_far + budget.work - work
            starts = starts[size:]
