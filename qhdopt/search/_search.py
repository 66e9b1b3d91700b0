"""The search of a general function: which method runs next, and when to stop."""

import contextlib
import time
from collections.abc import Callable

import numpy as np

from qhdopt._validation import FloatArray
from qhdopt.dynamics import MOST_AXES
from qhdopt.evaluation import TOLERANCE, UndefinedError
from qhdopt.problems import quiet_arithmetic
from qhdopt.search._base import BaseSearch, Patience
from qhdopt.search._constrained_rounds import BestFirst, ConstrainedRounds
from qhdopt.search._context import Context, Method
from qhdopt.search._local_rounds import (
    Descents,
    NarrowEvolutions,
    RandomPoints,
    WideEvolutions,
    descent_name,
)
from qhdopt.search._qhd_rounds import (
    GRID_RESOLUTIONS,
    GridRounds,
    MeanFieldRounds,
    TrajectoryRounds,
)
from qhdopt.search._quadratic_rounds import QuadraticRounds

# With patience="auto", the calls for each variable that may pass without progress.
_IDLE_CALLS, _IDLE_CALLS_IN_ONE_BASIN, _IDLE_CALLS_WHILE_FLAT = 1000, 300, 3000
_IDLE_CALLS_ON_LATTICE = 50_000  # in all, if every variable is an integer
_MOST_BEST_FIRST_VARIABLES = 200  # beyond, each point has too many neighbours
_DESCENTS_TO_TRUST_ONE_BASIN = 8
_SMALLEST_MOVE, _NEW_BASIN = 1e-7, 1e-2  # as shares of the box
# The share of a round's calls that counts against its method.
_COUNTED_IF_PROGRESS, _COUNTED_IF_LEADER = 0.3, 0.5
_GRID_SHARE_OF_BUDGET = 0.25
# So many rounds without a new point end the search, as when the box holds few floats.
_ROUNDS_TO_EXHAUST_A_BOX = 50


class Search(BaseSearch):
    """Rounds of several methods, which share the calls by their weights and results.

    To make progress, a round must also move the best point. Only part of such a round's
    calls count against its method's share. The *leader*, which is the last method to
    have found a better basin, gets a discount on all its rounds.
    """

    def __init__(self, context: Context, patience: Patience, tolerance: float) -> None:
        super().__init__(context, patience, tolerance)
        has_gradient = self._evaluator.objective.gradients is not None
        self._descents = Descents(context, weight=12 if has_gradient else 2)
        self._random_points = RandomPoints(context, weight=1)
        self._grid: Method | None = None
        self._best_first: BestFirst | None = None
        self._methods = self._make_methods(has_gradient)
        self._leader: Method | None = None
        self._rounds_without_calls = 0
        self._started = time.perf_counter()
        self.finder = self._methods[0].name

    def run(self, x0: FloatArray | None, after_round: Callable[[], None]) -> None:
        if x0 is not None:
            if self._evaluator.values(x0[None])[0] == self._evaluator.best_value:
                self.finder = "x0"
            if self._descents not in self._methods:
                self._run_round(self._descents)
        while True:
            self._run_round(self._choose())
            after_round()
            if self._should_stop():
                return
            self._evaluator.check_limits()

    def count_descents(self) -> tuple[int, int] | None:
        if isinstance(rounds := self._methods[0], QuadraticRounds):
            return rounds.n_starts, rounds.n_hits
        return None

    @property
    def is_flat(self) -> bool:
        evaluator = self._evaluator
        # With constraints, a constant f is the usual way to ask for a feasible point.
        return (
            evaluator.feasibility is None
            and evaluator.highest_value <= evaluator.best_value
        )

    def _make_methods(self, has_gradient: bool) -> list[Method]:
        context, d = self._context, self._context.n_free
        if context.form is not None:
            return [QuadraticRounds(context, context.form)]
        if not context.views[0].is_plain:
            return self._make_constrained_methods()
        # Ties go to the earlier method, and a descent ends easy problems at once.
        methods = [
            self._descents,
            MeanFieldRounds(context, weight=1),
            NarrowEvolutions(context, weight=1.5),
            WideEvolutions(context, weight=6),
        ]
        if has_gradient:
            methods.append(TrajectoryRounds(context, weight=1))
        if d in GRID_RESOLUTIONS and self._evaluator.problem.n_variables <= MOST_AXES:
            self._grid = GridRounds(
                context, weight=1, spent=GRID_RESOLUTIONS[d] ** d / 2
            )
            methods.append(self._grid)
        return methods

    def _make_constrained_methods(self) -> list[Method]:
        context, view = self._context, self._context.views[0]
        is_lattice = view.is_integer.all()
        self._descents.weight = 2 if is_lattice else 6
        self._descents.name = descent_name(view)
        # Random points never satisfy an equality, so CMA-ES then gets few calls.
        share = 0.1 if np.equal(*view.row_limits).any() else 1.0
        methods = [
            self._descents,
            ConstrainedRounds(context, weight=1),
            NarrowEvolutions(context, weight=share),
            WideEvolutions(context, weight=4 * share),
        ]
        if share == 1 and not view.has_integers:  # so lines have feasible stretches
            methods.append(MeanFieldRounds(context, weight=1))
        if is_lattice and view.n_variables <= _MOST_BEST_FIRST_VARIABLES:
            self._best_first = BestFirst(context, weight=12)
            methods.append(self._best_first)
        return methods

    def _choose(self) -> Method:
        if self._context.form is not None:
            return self._methods[0]
        if self.n_rounds == 1 and self._grid and self._can_afford_grid():
            return self._grid
        if self.is_flat and self.n_rounds > 1 and self.n_rounds % 4:
            return self._random_points
        if (
            self._patience == "auto"
            and not self._context.has_other_minima
            and self._idle_calls() > _IDLE_CALLS_IN_ONE_BASIN
        ):
            return self._descents  # only more descents can show that it is one basin
        return min(self._methods, key=lambda method: method.spent / method.weight)

    def _can_afford_grid(self) -> bool:
        """Tell whether a grid of the whole box may come before the cheaper methods."""
        evaluator, d = self._evaluator, self._context.n_free
        per_call = (time.perf_counter() - self._started) / max(1, evaluator.nfev)
        calls = min(evaluator.evaluations_left, evaluator.seconds_left / per_call)
        is_small = GRID_RESOLUTIONS[d] ** d <= _GRID_SHARE_OF_BUDGET * calls
        return is_small and self._patience is not None

    def _run_round(self, method: Method) -> None:
        context, evaluator = self._context, self._evaluator
        nfev, njev = evaluator.nfev, evaluator.njev
        has_improved = evaluator.best.progress_test()
        view = context.views[0]
        is_unmoved = context.near_best(view, _SMALLEST_MOVE)
        is_same_basin = context.near_best(view, _NEW_BASIN)
        self._begin_round()
        try:
            with contextlib.suppress(UndefinedError), quiet_arithmetic():
                method.run(method.next_view())
                # Only descents get close to a minimum that lies on constraints.
                is_rough = view.is_constrained and method is not self._descents
                if is_rough and not is_same_basin(context.best(view)):
                    context.descend(view, context.best(view), _NEW_BASIN)
        finally:  # a round that a limit cuts short may have found the result
            best = context.best(view)
            if has_moved := has_improved(0.0) and not is_unmoved(best):
                self.finder = method.name
            if is_progress := has_moved and has_improved(self._margin()):
                self._record_progress()

        if evaluator.nfev == nfev:
            self._rounds_without_calls += 1
        else:
            self._rounds_without_calls = 0
        calls: float = max(
            evaluator.nfev - nfev + evaluator.njev - njev, context.n_free
        )
        if is_progress and self.n_rounds > 1:  # the first round cannot fail
            calls *= _COUNTED_IF_PROGRESS
            if not is_same_basin(best):
                self._leader = method
        method.spent += calls * (_COUNTED_IF_LEADER if method is self._leader else 1)
        method.n_rounds += 1

    def _margin(self) -> float:
        """Return the least decrease of f that counts as progress.

        With constraints, a smaller one may only exploit the feasibility tolerance.
        """
        evaluator = self._evaluator
        slack = TOLERANCE * abs(evaluator.best_value) if evaluator.feasibility else 0.0
        return max(self._tolerance, slack)

    def _is_complete(self) -> bool:
        if self._best_first and self._best_first.is_complete:
            return True
        return self._rounds_without_calls >= _ROUNDS_TO_EXHAUST_A_BOX

    def _has_waited_enough(self) -> bool:
        if isinstance(rounds := self._methods[0], QuadraticRounds):
            return rounds.has_evidence
        return self._idle_calls() > self._idle_calls_allowed()

    def _idle_calls(self) -> float:
        """Return the calls for each variable since the last progress."""
        return (self._evaluator.nfev - self.calls_at_progress) / self._context.n_free

    def _idle_calls_allowed(self) -> int:
        context = self._context
        if self.is_flat:
            return _IDLE_CALLS_WHILE_FLAT
        # On a lattice, nothing leads from one minimum to a better one.
        if self._best_first and context.has_other_minima:
            return max(_IDLE_CALLS, _IDLE_CALLS_ON_LATTICE // context.n_free)
        n_descents, patience = _DESCENTS_TO_TRUST_ONE_BASIN, _IDLE_CALLS
        if self._evaluator.feasibility is not None:  # constraints hide small basins
            n_descents, patience = 5 * n_descents, 2 * patience
        if context.has_other_minima:  # a gradient makes a longer search pay
            return 2 * _IDLE_CALLS if self._evaluator.objective.gradients else patience
        return (
            _IDLE_CALLS_IN_ONE_BASIN if context.n_descents >= n_descents else patience
        )
