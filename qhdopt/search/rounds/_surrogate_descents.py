"""Descents in a trust region of a quadratic. Lengths are shares of the box."""

import numpy as np

from qhdopt.evaluation import SAME_POINT, Ends
from qhdopt.refinement import TrustRegion
from qhdopt.search._context import Context
from qhdopt.search.rounds._surrogate_draws import SurrogateRound

_CALLS_PER_VARIABLE = 10  # in one round
_N_URGENT_ROUNDS = 6  # after so many, a descent that has not ended is only crawling
_FIRST_RADIUS, _LATER_RADII = 0.24, (0.05, 0.2)
_HOPELESS = 0.01  # recent decreases of f, relative to its gap to the best value
_KNOWN = 10 * SAME_POINT


class SurrogateDescents(SurrogateRound):
    """Goes on with one descent, which needs no differences and so copes with ripples.

    The first starts from the best point or the centre. Later ones start from a better
    point that another round has found, or else in turn from a draw and from anywhere.
    """

    name = "trust region"

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._descent: TrustRegion | None = None
        self._n_descents = 0

    def is_urgent(self) -> bool:
        descent, best = self._descent, self._context.evaluator.best_value
        is_leading = descent is not None and descent.value <= best
        return is_leading and self.n_runs < _N_URGENT_ROUNDS

    def run(self) -> None:
        context = self._context
        descent = self._descent = self._descent or self._start()
        view = descent.view
        n_batches = 1 + _CALLS_PER_VARIABLE * view.n_free // context.batch_size
        for _ in self._steps(n_batches):
            points = descent.propose(context.batch_size)
            descent.learn(points, self._evaluate(view, points))
            has_converged = descent.has_converged(context.archive)
            if has_converged or self._is_futile(descent):
                self._descent, self._n_descents = None, self._n_descents + 1
                end = view.from_axes(descent.centre[None]), np.array([descent.value])
                context.archive.add(Ends(*end, np.array([has_converged])))
                return

    def _start(self) -> TrustRegion:
        context, best = self._context, self._context.evaluator.best.x
        turn, place = divmod(self._n_descents, len(context.views))
        view, radius = context.views[place], context.random_length(*_LATER_RADII)
        if not turn:
            centre, radius = view.bounds[:, 0] + view.widths / 2, _FIRST_RADIUS
            start = centre if best is None else context.best(view)
        elif best is not None and not context.archive.near(best):
            start = context.best(view)
        elif turn % 2:
            points = self.promising_points(view, context.batch_size)
            start = points[view.axis_values(points).argmin()]
        else:
            start = context.random_point(view)
        return TrustRegion(view, start, radius, self._rng)

    def _is_futile(self, descent: TrustRegion) -> bool:
        """Tell whether a descent is lost, or is behind and will not catch up."""
        gap = descent.value - self._context.evaluator.best_value
        if descent.is_lost or not gap > 0:
            return descent.is_lost
        is_known = descent.view.near_best(_KNOWN)
        return descent.recent_gain < _HOPELESS * gap or is_known(descent.centre)
