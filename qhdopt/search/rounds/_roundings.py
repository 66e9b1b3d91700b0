"""Starts for a program with integers, from its continuous relaxation."""

import numpy as np

from qhdopt._validation import FloatArray
from qhdopt.refinement import ConstrainedSolver
from qhdopt.search.rounds._proposals import N_STARTS, WORK_PER_FIT, Proposals


class Roundings(Proposals):
    """A minimum with the integer variables relaxed, rounded at random in many ways."""

    name = "rounded relaxations"

    def can_run(self) -> bool:
        return self._view.is_constrained

    def propose(self) -> FloatArray:
        view, rng, solver = self._view, self._rng, self._context.solver
        assert isinstance(solver, ConstrainedSolver)
        relaxed = view.to_axes(solver.relax(view.to_user(rng.random((1, view.n_free)))))
        # In x <= M z, a relaxed z may be tiny yet needed, so rounding favours 1.
        odds = rng.random((N_STARTS, view.n_free)) ** rng.uniform(1, 3, (N_STARTS, 1))
        rounded = np.floor(relaxed) + (odds + 1e-6 < relaxed % 1)
        view.budget.work += WORK_PER_FIT
        return view.from_axes(np.where(view.is_integer, rounded, relaxed))
