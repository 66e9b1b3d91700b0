"""Descents in boxes of other sizes, where the working box is only a guess."""

from qhdopt.evaluation import View
from qhdopt.search.rounds._base import Round

_FACTORS = 30.0, 1000.0, 0.1, 5.0, 200.0  # times the first box, in turn
_N_OWED = 2  # so that no search ends before it has seen the widest box
_N_COMPILED_STARTS, _WORK_TO_SET_UP = 8, 3e6


class Scouts(Round):
    """Looks for a lower basin that no descent in the working box would lead to."""

    name, confirms = "descents from far points", False

    def can_run(self) -> bool:
        # Ipopt ignores the walls, and random integers are rarely feasible.
        is_futile = self._view.needs_ipopt and self._view.has_integers
        return self._view.evaluator.working_box.has_walls and not is_futile

    def is_owed(self) -> bool:
        return self.can_run() and self.n_runs < _N_OWED

    def run(self) -> None:
        context, evaluator = self._context, self._view.evaluator
        working = evaluator.working_box
        view = View(evaluator, working.scaled(_FACTORS[self.n_runs % len(_FACTORS)]))
        count = _N_COMPILED_STARTS if view.is_quadratic else 1
        starts = view.to_user(self._rng.random((count, view.n_free)))
        if len(starts := starts[evaluator.values(starts) < float("inf")]):
            ends = context.solver_for(view).descend(starts)
            context.budget.work += _WORK_TO_SET_UP * view.is_quadratic
            is_free = ~working.at_walls(ends.points, view.box).any(axis=(1, 2))
            context.archive.add(ends._replace(converged=ends.converged & is_free))
