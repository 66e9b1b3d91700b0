"""The local solver of a problem that has constraints or integer variables.

Points are in the user's coordinates. *Work* is about the nanoseconds that the solvers
take, counted and not timed, so that a result does not depend on the machine.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from qhdopt._validation import FloatArray
from qhdopt.evaluation import View, try_program
from qhdopt.refinement._augmented import descend_with_multipliers
from qhdopt.refinement._neighbours import IntegerSearch
from qhdopt.refinement._program import USUAL_PENALTY, ProgramDescent
from qhdopt.refinement._slsqp import descend_with_slsqp

_MOST_SLSQP_WORK = 3 * 10**7  # n^2 (n + m), for n variables and m constraints
_THOROUGH_WORK = 2e9  # for all starts together, and again for the best
_WORK_PER_CALL, _WORK_PER_NUMBER = 5000, 10
_MOST_ALTERNATIONS = 20
_NUMBERS_PER_BATCH = 2**13


class Approach(NamedTuple):
    """The settings of one descent."""

    penalty: float = USUAL_PENALTY  # as in `ProgramDescent.settle`
    first_step: float = 0.1  # this and the next as in `descend_with_slsqp`
    is_known: Callable[[FloatArray], bool] = lambda point: False


_USUAL = Approach()


class ConstrainedDescent:
    """From any points to feasible local minima, or else to the least violation found.

    Quadratic programs go to the compiled solvers, and all else to SciPy's. The
    expensive moves of integer variables (swaps, and moves that solve for the continuous
    variables again) are tried until a fixed amount of work is spent, so the best starts
    should come first.

    Parameters
    ----------
    problem : View
    n_threads : int
    is_late : callable
        Tells whether time is up. Descents then return their current points.

    Attributes
    ----------
    batch_size : int
        How many starts are worth passing at once.
    """

    def __init__(
        self,
        problem: View,
        n_threads: int = 1,
        is_late: Callable[[], bool] = lambda: False,
    ) -> None:
        self._problem, self._is_late = problem, is_late
        program = try_program(problem)
        self._compiled = program and ProgramDescent(
            problem, program, n_threads, is_late
        )
        self._is_mixed = problem.has_integers and not problem.is_integer.all()
        self._integers = None
        if self._is_mixed or (problem.has_integers and not program):
            self._integers = IntegerSearch(
                problem, self._settle if self._is_mixed else None
            )
        self._thorough_work = 0.0
        n = np.count_nonzero(~problem.is_integer)
        self._is_large = n**2 * (n + len(problem.row_limits[0])) > _MOST_SLSQP_WORK
        self.batch_size = (
            max(n_threads, _NUMBERS_PER_BATCH // problem.n_free) if program else 1
        )

    @property
    def work(self) -> float:
        """The work done so far."""
        n_tried = self._integers.n_tried if self._integers else 0
        listing = _WORK_PER_NUMBER * n_tried * self._problem.n_variables
        if self._compiled:
            return listing + self._compiled.work
        return listing + _WORK_PER_CALL * self._problem.evaluator.nfev

    def __call__(self, starts: FloatArray) -> FloatArray:
        """Return the end of each start's descent."""
        ends = self.descend_quickly(starts)
        for k in range(len(ends) if self._integers else 0):
            before = self.work
            if self._thorough_work < _THOROUGH_WORK:
                ends[k] = self.descend_thoroughly(
                    ends[k], _THOROUGH_WORK - self._thorough_work
                )
                self._thorough_work += self.work - before
        return ends

    def descend_quickly(
        self,
        starts: FloatArray,
        approach: Approach = _USUAL,
    ) -> FloatArray:
        """Descend without the expensive integer moves."""
        if self._compiled and self._is_mixed:
            return self._alternate(self._compiled, starts)
        if self._compiled and self._problem.has_integers:
            return self._compiled.step_and_swap(starts)
        if not self._problem.is_integer.all():
            starts = self._settle(starts, approach)
        if self._integers is None:
            return starts
        return np.array([self._integers.descend(x) for x in starts])

    def descend_thoroughly(
        self, x: FloatArray, work: float = _THOROUGH_WORK
    ) -> FloatArray:
        """Go on from the end of a quick descent, with all moves and at most `work`."""
        if self._integers is None:
            return x
        limit = self.work + work
        return self._integers.descend(
            x, lambda: self.work < limit and not self._is_late()
        )

    def _settle(
        self,
        starts: FloatArray,
        approach: Approach = _USUAL,
    ) -> FloatArray:
        """Minimise over the continuous variables, with the integers held fixed."""
        if self._compiled:
            return self._compiled.settle(starts, approach.penalty)
        problem = self._problem
        ends = [
            descend_with_multipliers(problem, start, approach.is_known)
            if self._is_large
            else descend_with_slsqp(
                problem, start, approach.first_step, approach.is_known
            )
            for start in problem.to_axes(starts).clip(*problem.bounds.T)
        ]
        return problem.from_axes(np.array(ends))

    def _alternate(self, compiled: ProgramDescent, starts: FloatArray) -> FloatArray:
        """Solve for each kind of variable in turn, with the other kind held fixed."""
        points = compiled.settle(starts)
        rows = np.arange(len(points))
        for _ in range(_MOST_ALTERNATIONS):
            moved = compiled.step_and_swap(points[rows])
            has_moved = (moved != points[rows]).any(axis=1)
            if not (rows := rows[has_moved]).size:
                break
            ends = compiled.settle(moved[has_moved])
            (old, old_values), (new, new_values) = map(
                self._problem.standings, (points[rows], ends)
            )
            wins = (new < 0.99 * old) | ((new == 0) & (new_values <= old_values))
            points[rows := rows[wins]] = ends[wins]
            if not rows.size:
                break
        return points
