"""The local solvers of problems that have constraints or integer variables."""

from typing import Any

import numpy as np

from qhdopt._validation import Flags, FloatArray
from qhdopt.evaluation import SAME_POINT, Ends, View
from qhdopt.refinement._augmented import descend_with_multipliers
from qhdopt.refinement._ipopt import descend_with_ipopt
from qhdopt.refinement._lattice import lattice_variables
from qhdopt.refinement._neighbours import IntegerSearch
from qhdopt.refinement._program import ProgramDescent
from qhdopt.refinement._slsqp import descend_with_slsqp
from qhdopt.refinement._solver import USUAL, Approach, LocalSolver

_MOST_SLSQP_WORK = 3 * 10**7  # n^2 (n + m), for n variables and m constraints
_MOST_ALTERNATIONS = 20
_NUMBERS_PER_BATCH = 2**13


class ConstrainedSolver(LocalSolver):
    """Compiled solvers for a quadratic program, or else SciPy's.

    `deepen` tries the costly moves of integer variables: swaps, leaps, and moves that
    solve for the continuous variables again.
    """

    name, _settled_per_batch = "SLSQP", 16

    def __init__(self, view: View, *arguments: Any, may_compile: bool = True) -> None:
        super().__init__(view, *arguments)
        is_lattice = view.is_lattice
        self._is_mixed = view.has_integers and not is_lattice
        self._compiled, self._integers = None, None
        if view.is_quadratic and may_compile:
            self.name = ""
            self._compiled = ProgramDescent(view, self._n_threads, self._is_late)
            self.batch_size = max(self._n_threads, _NUMBERS_PER_BATCH // view.n_free)
        elif is_lattice:
            self.name = "steps and swaps"
        self.accuracy = 1e-13 if is_lattice else 1e-7 if self._compiled else 1e-6
        if self._is_mixed:
            self._integers = IntegerSearch(
                view, lambda X: self._settle(X, USUAL)[0], self._settled_per_batch
            )
        elif is_lattice and (lattice_variables(view).size or not self._compiled):
            self._integers = IntegerSearch(view)
        self._value_after_descents = np.inf

    def descend(self, starts: FloatArray, approach: Approach = USUAL) -> Ends:
        points, converged = starts, np.ones(len(starts), bool)
        if self._compiled and self._is_mixed:
            points = self._alternate(self._compiled, starts)
        elif self._compiled and self._view.has_integers:
            points = self._compiled.step_and_swap(starts)
        else:
            if not self._view.is_lattice:
                points, converged = self._settle(starts, approach)
            if self._integers is not None:
                points = np.array([self._integers.descend(x) for x in points])
        ends = self._ends(points, converged & (not self._is_late()))
        self._value_after_descents = self._evaluator.best_value
        return ends

    def deepen(self, x: FloatArray, work: float) -> Ends | None:
        if self._integers is None:
            return None
        evaluator, limit = self._evaluator, self._evaluator.work + work
        end = self._integers.descend(
            x, lambda: evaluator.work < limit and not self._is_late()
        )
        return self._ends(end[None], not self._is_late())

    def _settle(
        self, starts: FloatArray, approach: Approach
    ) -> tuple[FloatArray, Flags]:
        """Minimise over the continuous variables, with the integers held fixed."""
        if self._compiled:
            ends = self._compiled.settle(starts, approach.penalty)
            return ends, np.ones(len(ends), bool)
        view, n = self._view, np.count_nonzero(~self._view.is_integer)
        self._evaluator.check_precision(starts[0])
        is_large = n**2 * (n + len(view.row_limits[0])) > _MOST_SLSQP_WORK
        settle = descend_with_multipliers if is_large else descend_with_slsqp
        # A best point from another method is rough, and a descent may well improve it.
        is_exact = self._evaluator.best_value == self._value_after_descents < np.inf
        is_known = (
            view.near_best(SAME_POINT) if approach.may_abandon and is_exact else None
        )
        axes, converged = zip(
            *(
                settle(view, start, approach.first_step, is_known)
                for start in view.clip_to_axes(starts)
            ),
            strict=True,
        )
        ends = view.from_axes(np.array(axes))
        for end in ends:
            self._evaluator.allow_for_digits(end)
        return ends, np.array(converged)

    def _alternate(self, compiled: ProgramDescent, starts: FloatArray) -> FloatArray:
        """Solve for each kind of variable in turn, with the other kind held fixed."""
        points = compiled.settle(starts)
        live = np.arange(len(points))
        for _ in range(_MOST_ALTERNATIONS):
            moved = compiled.step_and_swap(points[live])
            has_moved = (moved != points[live]).any(axis=1)
            if not (live := live[has_moved]).size:
                break
            ends = compiled.settle(moved[has_moved])
            (old, old_values), (new, new_values) = map(
                self._view.standings, (points[live], ends)
            )
            wins = (new < 0.99 * old) | ((new == 0) & (new_values <= old_values))
            points[live := live[wins]] = ends[wins]
            if not live.size:
                break
        return points


class ModelSolver(ConstrainedSolver):
    """Ipopt, on a nonlinear model. Solves are slow, so only `deepen` moves integers."""

    name, _settled_per_batch = "Ipopt", 3
    _ends_are_paid = True  # the evaluator has seen none of Ipopt's points

    def descend(self, starts: FloatArray, approach: Approach = USUAL) -> Ends:
        points, converged = self._settle(starts, approach)
        return self._ends(points, converged & (not self._is_late()))

    def _settle(
        self, starts: FloatArray, approach: Approach
    ) -> tuple[FloatArray, Flags]:
        view, is_held = self._view, self._view.integer_flags
        stops = [descend_with_ipopt(view, x, is_held, self._is_late) for x in starts]
        points, converged, _ = zip(*stops, strict=True)
        return np.array(points), np.array(converged)
