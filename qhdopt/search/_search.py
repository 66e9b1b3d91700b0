"""The one loop: which round runs next, what it achieved, and when to stop."""

import math
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
from scipy.optimize import OptimizeResult

from qhdopt._validation import FloatArray, Indices
from qhdopt.evaluation import WORK_PER_EVALUATION, LimitReached, UndefinedError
from qhdopt.problems import LOWEST_VALUE, name_variables, quiet_arithmetic
from qhdopt.search._context import Context
from qhdopt.search._plan import FOLLOWS, Plan
from qhdopt.search._result import BUDGETS, make_result
from qhdopt.search.rounds._base import Round
from qhdopt.search.rounds._finishing import Finishing
from qhdopt.search.rounds._from_start import FromStart
from qhdopt.search.rounds._scouts import Scouts

_SMALLEST_MOVE, _NEW_BASIN = 1e-7, 1e-2  # as shares, for `View.radii`
# The share of a round's cost that counts against its kind, so what works runs more.
_COUNTED_IF_PROGRESS, _COUNTED_IF_LEADER = 0.3, 0.5
# So many rounds without a new point end the search, as when the box holds few floats.
_ROUNDS_TO_EXHAUST_A_BOX = 50
_SCOUTS_SHARE = 0.15  # of the largest share. Every plan gets them, for open ranges
_LESS_VIOLATION = 1e-9  # relative; a smaller decrease may be rounding
_RECENT_SHARE = 0.25  # progress in this last share of the calls means f still improves


class _Turn:
    """A round that is under way, and how things stood when it began."""

    def __init__(self, one: Round, context: Context) -> None:
        evaluator, view = context.evaluator, context.views[0]
        self.round, self.has_improved = one, evaluator.best.progress_test()
        self.is_unmoved = view.near_best(_SMALLEST_MOVE)
        self.is_same_basin = view.near_best(_NEW_BASIN)
        self.work, self.nfev = evaluator.work, context.budget.nfev
        self.n_hits = context.archive.n_hits


class Search:
    """Rounds of several kinds, which share the work by their weights and results.

    A round makes *progress* if it moves the best point, and lowers f by more than
    `tolerance`. Only part of such a round's cost counts against its kind's share. The
    *leader*, which is the last kind to have found a better basin, gets a discount on
    all its rounds.

    Attributes
    ----------
    context : Context
    finder : str
        The name of the round that found the best point.
    """

    def __init__(
        self, context: Context, plans: Sequence[Plan], tolerance: float = 0.0
    ) -> None:
        self.context, self._tolerance = context, tolerance
        self._plan = next(plan for plan in plans if plan.suits(context.view))
        self.begin_rounds()
        self._turn: _Turn | None = None
        self._escaped: Indices | None = None
        self._at_last_move = math.inf, math.inf
        self._rounds_without_calls = 0
        self.finder = next(
            one.name for one, share in self._weights.items() if share > 0
        )

    def start_from(self, x0: FloatArray) -> None:
        """Descend from the user's point, before any round."""
        self.finder = "x0"
        self.context.evaluator.values(x0[None])
        self._run(FromStart(self.context, x0))
        self._follow_best()

    def begin_rounds(self) -> None:
        """Start every kind of round afresh. What has been found is kept."""
        shares = self._plan.rounds | {
            Scouts: _SCOUTS_SHARE * max(self._plan.rounds.values())
        }
        self._weights = {kind(self.context): share for kind, share in shares.items()}
        self._leader: Round | None = None

    def choose_again(self, plans: Sequence[Plan]) -> None:
        """Change to another plan, if that suits the workers better by now."""
        plan = next(plan for plan in plans if plan.suits(self.context.view))
        if plan.rounds != self._plan.rounds and self._turn is None:
            self._plan = plan
            self.begin_rounds()

    def step(self) -> None:
        """Run the kind that is furthest behind its share, and those that follow it.

        A copy of the search that was made between a round's steps finishes that round.
        """
        context, weights = self.context, self._weights
        if self._turn is None:
            self._turn = _Turn(self._choose(), context)
            context.n_rounds += 1
        nfev, is_confirmed = self._turn.nfev, self._run(self._turn.round)
        for one in weights:
            if weights[one] == FOLLOWS and one.can_run():
                is_confirmed |= self._run(one)
        self._follow_best()
        context.n_confirmations += is_confirmed and context.idle().rounds > 0
        is_idle = context.budget.nfev == nfev
        self._rounds_without_calls = self._rounds_without_calls + 1 if is_idle else 0

    def is_over(self) -> bool:
        """Tell whether patience has run out, or no round could find anything more."""
        context, idle = self.context, self.context.idle()
        is_exhausted = self._rounds_without_calls >= _ROUNDS_TO_EXHAUST_A_BOX
        if (
            is_exhausted
            or self.is_unbounded
            or any(one.proves_best() for one in self._weights)
        ):
            return True
        if context.patience != "auto":
            return context.patience is not None and idle.rounds >= context.patience
        return self.has_waited()

    def has_waited(self) -> bool:
        """Tell whether ``patience="auto"`` has run out."""
        return self._is_wait_over() and not any(one.is_owed() for one in self._weights)

    @property
    def is_unbounded(self) -> bool:
        """Whether f has gone on falling as far as an open range could be followed."""
        return self._escaped is not None

    def finish(self) -> None:
        """Complete the list of minima, after the last round."""
        if not self.is_unbounded and (finishing := Finishing(self.context)).can_run():
            with suppress(LimitReached):  # the search itself is over in time
                self._run(finishing)

    def result(self, reason: str) -> OptimizeResult:
        """Return the best point and the minima, given why the search stopped."""
        context, doubt = self.context, ""
        self._discount_ends_at_walls()
        if self._escaped is not None and reason != "target":
            which = name_variables(self._escaped, context.view.source.variable_names)
            reason, doubt = "unbounded", f", as it keeps falling along {which}"
        elif reason in BUDGETS and context.is_flat:
            doubt = " while f was flat, with one value so far"
        elif reason in BUDGETS:
            if context.idle().calls <= _RECENT_SHARE * context.budget.nfev:
                doubt = " while f was still improving"
            elif context.n_rounds <= 1:
                doubt = " within the first round"
        elif context.is_flat and reason not in ("target", "callback"):
            reason = "flat"
        evaluator = context.evaluator
        finder = evaluator.heritage if evaluator.best.is_inherited else self.finder
        result = make_result(evaluator, reason, finder, doubt)
        result.update(nit=max(1, context.n_rounds), estimator=context.estimator)
        result.minima = context.archive.listing(result.x, result.fun)
        if context.view.is_quadratic or context.view.has_residuals:
            result.update(
                n_starts=context.archive.n_starts, n_hits=context.archive.n_hits
            )
        return result

    def _choose(self) -> Round:
        weights = self._weights
        able = [one for one in weights if weights[one] != FOLLOWS and one.can_run()]
        first = [one for one in able if one.is_owed() and self._is_wait_over()]
        chosen = next(iter(first or [one for one in able if one.is_urgent()]), None)
        return chosen or min(
            filter(weights.get, able), key=lambda one: one.spent / weights[one]
        )

    def _is_wait_over(self) -> bool:
        return self._plan.wait(self.context).is_over(self.context)

    def _follow_best(self) -> None:
        """While the best point is at a wall and improves, move the wall and descend."""
        context, best = self.context, self.context.evaluator.best
        working = context.evaluator.working_box
        while working.has_walls and best.x is not None and self._escaped is None:
            value, violation = self._at_last_move
            if best.is_feasible:
                has_improved = best.fun < value - context.archive.resolution(best.fun)
            else:
                has_improved = best.violation < (1 - _LESS_VIOLATION) * violation
            if best.is_feasible and best.fun <= LOWEST_VALUE:
                self._escaped = np.array([abs(best.x).argmax()])
            if self.is_unbounded or not (
                has_improved and working.at_walls(best.x).any()
            ):
                return
            self._at_last_move = context.evaluator.best_value, best.violation
            self._discount_ends_at_walls()
            if (is_stuck := working.make_room(best.x)).any():
                self._escaped = np.flatnonzero(is_stuck) if best.is_feasible else None
                return
            context.follow_box()
            self.begin_rounds()
            context.at_progress, finder = context.tally(), self.finder
            self._run(FromStart(context, best.x))
            self.finder = finder

    def _discount_ends_at_walls(self) -> None:
        working = self.context.evaluator.working_box
        for minimum in self.context.archive.minima if working.has_walls else []:
            minimum.is_converged &= not working.at_walls(minimum.x).any()

    def _run(self, one: Round) -> bool:
        """Run and charge one round; return whether it confirmed the best value."""
        context = self.context
        evaluator, view = context.evaluator, context.views[0]
        turn, is_progress = self._turn or _Turn(one, context), False
        try:
            with suppress(UndefinedError), quiet_arithmetic():
                one.run()
        finally:  # a round that a limit cuts short may have found the result
            self._turn, one.steps_left, margin = None, 0, self._margin()
            if turn.has_improved(margin) and not turn.is_unmoved(context.best(view)):
                self.finder = one.name
                if is_progress := turn.has_improved(max(margin, self._tolerance)):
                    context.at_progress = context.tally()

        least = 1 if view.is_quadratic else WORK_PER_EVALUATION * view.n_free
        cost = max(evaluator.work - turn.work, least)
        if is_progress and context.n_rounds > 1:  # the first round cannot fail
            cost *= _COUNTED_IF_PROGRESS
            is_new_basin = not turn.is_same_basin(context.best(view))
            if is_new_basin and self._weights.get(one, 0) > 0:
                self._leader = one
        one.spent += cost * (_COUNTED_IF_LEADER if one is self._leader else 1)
        one.n_runs += 1
        return one.confirms and context.archive.n_hits > turn.n_hits

    def _margin(self) -> float:
        """Return the least decrease of f that is more than a solver's error.

        With constraints, a smaller one may only exploit the feasibility tolerance.
        """
        context, view = self.context, self.context.view
        is_exact = not (view.is_constrained or view.is_quadratic)
        if is_exact or not context.evaluator.best.is_feasible:
            return 0.0
        return float(context.archive.resolution(context.evaluator.best_value))
