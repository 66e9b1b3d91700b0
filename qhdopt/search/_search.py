"""The one loop: which round runs next, what it achieved, and when to stop."""

from contextlib import suppress

from scipy.optimize import OptimizeResult

from qhdopt._validation import FloatArray
from qhdopt.evaluation import WORK_PER_EVALUATION, LimitReached, UndefinedError
from qhdopt.problems import quiet_arithmetic
from qhdopt.search._context import Context
from qhdopt.search._plans import FOLLOWS, Plan
from qhdopt.search._result import BUDGETS, make_result
from qhdopt.search.rounds._base import Round
from qhdopt.search.rounds._finishing import Finishing
from qhdopt.search.rounds._from_start import FromStart

_SMALLEST_MOVE, _NEW_BASIN = 1e-7, 1e-2  # as shares, for `View.radii`
# The share of a round's cost that counts against its kind.
_COUNTED_IF_PROGRESS, _COUNTED_IF_LEADER = 0.3, 0.5
# So many rounds without a new point end the search, as when the box holds few floats.
_ROUNDS_TO_EXHAUST_A_BOX = 50
_RECENT_SHARE = 0.25  # progress in this last share of the calls means f still improves


class Search:
    """Rounds of several kinds, which share the work by their weights and results.

    A round makes *progress* if it moves the best point, and lowers f by more than
    `tolerance`. Only part of such a round's cost counts against its kind's share. The
    *leader*, which is the last kind to have found a better basin, gets a discount on
    all its rounds.

    Attributes
    ----------
    finder : str
        The name of the round that found the best point.
    """

    def __init__(self, context: Context, plan: Plan, tolerance: float = 0.0) -> None:
        self._context, self._wait, self._tolerance = context, plan.wait, tolerance
        self._weights = {kind(context): weight for kind, weight in plan.rounds.items()}
        self._leader: Round | None = None
        self._rounds_without_calls = 0
        self.finder = next(
            one.name for one, share in self._weights.items() if share > 0
        )

    def start_from(self, x0: FloatArray) -> None:
        """Descend from the user's point, before any round."""
        self.finder = "x0"
        self._context.evaluator.values(x0[None])
        self._run(FromStart(self._context, x0))

    def step(self) -> None:
        """Run the kind that is furthest behind its share, and those that follow it."""
        context, weights = self._context, self._weights
        able = [one for one in weights if weights[one] != FOLLOWS and one.can_run()]
        chosen = next((one for one in able if one.is_urgent()), None) or min(
            filter(weights.get, able), key=lambda one: one.spent / weights[one]
        )
        context.n_rounds += 1
        nfev, is_confirmed = context.budget.nfev, self._run(chosen)
        for one in weights:
            if weights[one] == FOLLOWS and one.can_run():
                is_confirmed |= self._run(one)
        context.n_confirmations += is_confirmed and context.idle().rounds > 0
        is_idle = context.budget.nfev == nfev
        self._rounds_without_calls = self._rounds_without_calls + 1 if is_idle else 0

    def is_over(self) -> bool:
        """Tell whether patience has run out, or no round could find anything more."""
        context, idle = self._context, self._context.idle()
        is_exhausted = self._rounds_without_calls >= _ROUNDS_TO_EXHAUST_A_BOX
        if is_exhausted or any(one.proves_best() for one in self._weights):
            return True
        if context.patience != "auto":
            return context.patience is not None and idle.rounds >= context.patience
        return self._wait(context).is_over(context)

    def finish(self) -> None:
        """Complete the list of minima, after the last round."""
        if (finishing := Finishing(self._context)).can_run():
            with suppress(LimitReached):  # the search itself is over in time
                self._run(finishing)

    def result(self, reason: str) -> OptimizeResult:
        """Return the best point and the minima, given why the search stopped."""
        context, doubt = self._context, ""
        if reason in BUDGETS and context.is_flat:
            doubt = " while f was flat, with one value so far"
        elif reason in BUDGETS:
            if context.idle().calls <= _RECENT_SHARE * context.budget.nfev:
                doubt = " while f was still improving"
            elif context.n_rounds <= 1:
                doubt = " within the first round"
        elif context.is_flat and reason not in ("target", "callback"):
            reason = "flat"
        result = make_result(context.evaluator, reason, self.finder, doubt)
        result.update(nit=max(1, context.n_rounds), estimator=context.estimator)
        result.minima = context.archive.listing(result.x, result.fun)
        if context.view.is_quadratic:
            result.update(
                n_starts=context.archive.n_starts, n_hits=context.archive.n_hits
            )
        return result

    def _run(self, one: Round) -> bool:
        """Run and charge one round; return whether it confirmed the best value."""
        context = self._context
        evaluator, view = context.evaluator, context.views[0]
        has_improved, work = evaluator.best.progress_test(), evaluator.work
        is_unmoved, is_same_basin = map(view.near_best, (_SMALLEST_MOVE, _NEW_BASIN))
        n_hits, is_progress = context.archive.n_hits, False
        try:
            with suppress(UndefinedError), quiet_arithmetic():
                one.run()
        finally:  # a round that a limit cuts short may have found the result
            margin = self._margin()
            if has_improved(margin) and not is_unmoved(best := context.best(view)):
                self.finder = one.name
                if is_progress := has_improved(max(margin, self._tolerance)):
                    context.at_progress = context.tally()

        least = 1 if view.is_quadratic else WORK_PER_EVALUATION * view.n_free
        cost = max(evaluator.work - work, least)
        if is_progress and context.n_rounds > 1:  # the first round cannot fail
            cost *= _COUNTED_IF_PROGRESS
            if not is_same_basin(best) and self._weights.get(one, 0) > 0:
                self._leader = one
        one.spent += cost * (_COUNTED_IF_LEADER if one is self._leader else 1)
        one.n_runs += 1
        return one.confirms and context.archive.n_hits > n_hits

    def _margin(self) -> float:
        """Return the least decrease of f that is more than a solver's error.

        With constraints, a smaller one may only exploit the feasibility tolerance.
        """
        context, view = self._context, self._context.view
        is_exact = not (view.is_constrained or view.is_quadratic)
        if is_exact or not context.evaluator.best.is_feasible:
            return 0.0
        return float(context.archive.resolution(context.evaluator.best_value))
