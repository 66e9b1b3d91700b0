"""The costly moves of integer variables, for the best minima alone."""

from qhdopt.search._context import Context
from qhdopt.search.rounds._base import Round

_WORK, _WORK_WITH_CALLS = 3e8, 1e8


class Deepenings(Round):
    """Swaps, and steps that solve for the continuous variables again.

    The two best minima get them once for each choice of the integers.
    """

    confirms = False

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.name = context.solver.name or "steps and swaps"
        self._integers = self._view.free[self._view.is_integer]
        self._searched_around: set[bytes] = set()

    def can_run(self) -> bool:
        return self._view.has_integers

    def run(self) -> None:
        context, integers = self._context, self._integers
        work = _WORK if self._view.is_quadratic else _WORK_WITH_CALLS
        for x in context.archive.leaders()[:2]:
            if x[integers].tobytes() not in self._searched_around:
                context.evaluator.check_limits()
                if (ends := context.solver.deepen(x, work)) is None:
                    return
                self._searched_around.add(x[integers].tobytes())
                context.archive.add(ends)
                return
