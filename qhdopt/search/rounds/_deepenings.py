"""The costly moves of integer variables, for the best minima alone."""

from qhdopt._validation import FloatArray
from qhdopt.search._context import Context
from qhdopt.search.rounds._base import Round

_WORK, _WORK_WITH_CALLS = 3e8, 1e8  # in one round; the second is 20,000 calls


class Deepenings(Round):
    """Swaps, and steps that solve for the continuous variables again.

    The two best minima get them once for each choice of the integers.
    """

    confirms = False

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.name = context.solver.name or "steps and swaps"
        self._searched_around: set[bytes] = set()

    def can_run(self) -> bool:
        return self._view.has_integers and self._next() is not None

    def run(self) -> None:
        context, x = self._context, self._next()
        assert x is not None
        context.evaluator.check_limits()
        self._searched_around.add(x[self._view.integer_flags].tobytes())
        work = _WORK if self._view.is_quadratic else _WORK_WITH_CALLS
        if (ends := context.solver.deepen(x, work)) is not None:
            context.archive.add(ends)

    def _next(self) -> FloatArray | None:
        is_integer, seen = self._view.integer_flags, self._searched_around
        leaders = self._context.archive.leaders()[:2]
        # Ipopt is slow to give up, so moves from an infeasible point cost too much.
        if self._view.needs_ipopt and len(leaders):
            leaders = leaders[self._view.distances(leaders) == 0]
        return next((x for x in leaders if x[is_integer].tobytes() not in seen), None)
