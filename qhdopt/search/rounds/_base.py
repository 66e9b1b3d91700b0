"""What a search asks of a kind of round."""

from abc import ABC, abstractmethod
from collections.abc import Iterator

from qhdopt.evaluation import View
from qhdopt.search._context import Context

# In a round that could go on for ever: about a descent's worth, so that turns are even.
CALLS_PER_VARIABLE = 40


class Round(ABC):
    """A short run of one method. One instance runs all the rounds of its kind.

    A round reports nothing. Its points reach the evaluator and the archive, and its
    cost is what it adds to the budget: calls, or `work` where calls cost nothing.

    Attributes
    ----------
    name : str
        The `method` of a result that it found.
    confirms : bool
        Whether its meeting the best value again is evidence. It is not if it starts
        from the best minima.
    n_runs : int
        How many rounds it has finished.
    spent : float
        The work that counts against its share. Starting above zero delays it.
    steps_left : int
        Of the round that is under way, if it goes by `_steps`.
    """

    name: str
    confirms = True

    def __init__(self, context: Context) -> None:
        self._context, self._view, self._rng = context, context.view, context.rng
        self.n_runs, self.spent, self.steps_left = 0, 0.0, 0

    def can_run(self) -> bool:
        """Tell whether a round would make sense now."""
        return True

    def is_urgent(self) -> bool:
        """Tell whether it should go next, whatever its share."""
        return False

    def is_owed(self) -> bool:
        """Tell whether ``patience="auto"`` must wait for another round of it."""
        return False

    @abstractmethod
    def run(self) -> None:
        """Do one round."""

    def proves_best(self) -> bool:
        """Tell whether it knows that no point is better than the best so far."""
        return False

    def _next_view(self) -> View:
        """Return the view for this round; the views take turns."""
        return self._context.views[self.n_runs % len(self._context.views)]

    def _steps(self, count: int) -> Iterator[None]:
        """Yield `count` times, or as often as is left of a round that was copied.

        Between steps, all that the round needs must be on `self`.
        """
        self.steps_left = self.steps_left or count
        yield
        while self.steps_left > 1:
            self.steps_left -= 1
            if self._context.between_steps:
                self._context.between_steps()
            yield
