"""The check of the minima that a result lists, after the last round."""

import numpy as np

from qhdopt.evaluation import SAME_POINT, WORK_PER_EVALUATION, Minimum
from qhdopt.refinement import Approach
from qhdopt.search._context import Context
from qhdopt.search.rounds._base import Round

_SHARE_OF_WORK = 0.1
_CALLS_PER_VARIABLE, _MOST_CALLS = 150, 10_000  # it may use so many, if that is more
_GENTLY = Approach(first_step=SAME_POINT, penalty=3000.0)
_RETURN = 0.1  # how much of its nudge a descent may keep


class Finishing(Round):
    """Finishes the best abandoned descents, and tests each end with a nudge.

    The rounds abandon any descent that cannot beat the best point, so many ends are not
    minima. That does not happen with Ipopt, or a quadratic on a box or a lattice.

    A descent from beside a minimum comes back to it, or at least to its value. One from
    beside a saddle, or from a stall in a narrow valley, does not. Once its share of the
    work is spent, it keeps only the ends that two descents have converged to.
    """

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.name = context.solver.name or "a nudged minimum"
        self._view = context.views[0]

    def can_run(self) -> bool:
        view = self._view
        is_exact = view.is_quadratic and (view.is_plain or view.is_lattice)
        is_exact |= view.needs_ipopt
        has_answer = view.evaluator.best.is_feasible and not self._context.is_flat
        return has_answer and not is_exact

    def run(self) -> None:
        context, archive, view = self._context, self._context.archive, self._view
        evaluator, calls = view.evaluator, _CALLS_PER_VARIABLE * view.n_free
        share = _SHARE_OF_WORK * evaluator.work
        limit = evaluator.work + max(
            share, WORK_PER_EVALUATION * min(calls, _MOST_CALLS)
        )
        best = view.from_axes(context.best(view))
        if not archive.near(best):
            context.descend_on(view, context.best(view), SAME_POINT)
        # The test fails at a kink. But the best point is a minimum even there, if long
        # rounds could not improve on it.
        is_sure = view.is_quadratic or context.idle().calls >= calls
        for minimum in (own := archive.near(best) if is_sure else []):
            minimum.is_converged = True
        for minimum in [one for one in archive.minima if one not in own]:
            if minimum not in archive.minima:  # it has been merged
                continue
            if evaluator.work >= limit or minimum.distance:
                minimum.is_converged &= view.is_quadratic or minimum.n_hits > 1
                continue
            checked = self._check(minimum)
            archive.minima.remove(minimum)
            if checked is not None:
                archive.insert(checked)

    def _check(self, minimum: Minimum) -> Minimum | None:
        """Return the minimum that is there or just below, if it passes the test."""
        view, archive = self._view, self._context.archive
        solver, x, fun = self._context.solvers[view], minimum.x, minimum.fun
        for _ in range(1 if minimum.is_converged else 2):
            radii = archive.radii(axes := view.clip_to_axes(x))
            signs = self._rng.choice([-1, 1], len(axes))
            signs[axes <= view.bounds[:, 0]], signs[axes >= view.bounds[:, 1]] = 1, -1
            start = view.from_axes((axes + signs * radii).clip(*view.bounds.T)[None])
            if view.evaluator.values(start)[0] == np.inf:
                break
            earlier = fun
            (x,), (fun,), (has_ended,) = solver.descend(start, _GENTLY)
            is_back = (abs(view.to_axes(x) - axes) <= _RETURN * radii).all()
            is_level = abs(fun - earlier) <= archive.resolution(earlier)
            if has_ended and (is_back or is_level) and not view.distances(x[None])[0]:
                below = Minimum(x, float(fun), 0.0, minimum.n_hits, True)
                return minimum if minimum.is_converged else below
        return None
