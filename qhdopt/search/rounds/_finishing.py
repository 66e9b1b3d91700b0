"""The check of the minima that a result lists, after the last round."""

import numpy as np

from qhdopt._validation import FloatArray
from qhdopt.evaluation import SAME_POINT, Ends, Minimum
from qhdopt.refinement import Approach
from qhdopt.search._context import Context
from qhdopt.search.rounds._base import Round

_SHARE_OF_CALLS, _FEWEST_CALLS = 0.1, 300  # the latter for each variable
_RETURN = 0.1  # how much of its nudge a descent may keep


class Finishing(Round):
    """Finishes the best abandoned descents, and tests each end with a nudge.

    A descent from beside a minimum comes back to it, or at least to its value. One from
    beside a saddle, or from a stall in a narrow valley, does not.
    """

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.name, self._view = context.solver.name, context.views[0]

    def can_run(self) -> bool:
        context = self._context
        has_answer = context.evaluator.best.is_feasible and not context.is_flat
        return has_answer and not self._view.is_quadratic

    def run(self) -> None:
        context, archive, budget = (
            self._context,
            self._context.archive,
            self._view.budget,
        )
        calls = max(_SHARE_OF_CALLS * budget.nfev, _FEWEST_CALLS * self._view.n_free)
        last_call, best = budget.nfev + calls, context.evaluator.best
        assert best.x is not None
        if not archive.near(best.x):
            context.descend_on(self._view, context.best(self._view), SAME_POINT)
        # No round could improve on it, so it is a minimum even at a kink or on a step.
        for minimum in (own := archive.near(best.x)):
            minimum.is_converged = True
        for minimum in [one for one in archive.minima if one not in own]:
            if minimum not in archive.minima:  # merged since
                continue
            can_check = budget.nfev < last_call and not minimum.distance
            checked = self._check(minimum) if can_check else None
            archive.minima.remove(minimum)
            if checked is not None:
                archive.insert(checked)

    def _check(self, minimum: Minimum) -> Minimum | None:
        view, x, fun = self._view, minimum.x, minimum.fun
        if not minimum.is_converged:
            (x,), (fun,), _ = self._descend(x)
        axes = view.clip_to_axes(x)
        radii = view.radii(axes, SAME_POINT) * ~view.is_integer
        nudged = axes + radii * self._rng.choice([-1, 1], len(axes))
        start = view.from_axes(nudged.clip(*view.bounds.T))
        if view.evaluator.values(start[None])[0] == np.inf:
            return None
        (end,), (value,), (has_converged,) = self._descend(start)
        is_back = (abs(view.to_axes(end) - axes) <= _RETURN * radii).all()
        is_level = abs(value - fun) <= self._context.archive.resolution(fun)
        if (
            not (has_converged and (is_back or is_level))
            or view.distances(end[None])[0]
        ):
            return None
        return Minimum(end, float(value), 0.0, minimum.n_hits, True)

    def _descend(self, x: FloatArray) -> Ends:
        return self._context.solvers[self._view].descend(x[None], Approach(SAME_POINT))
