"""The search of a quadratic on a box, which stops once it has enough evidence."""

import math

import numpy as np

from qhdopt.evaluation import View
from qhdopt.optimizers import SemiclassicalQHD
from qhdopt.search._context import Context, Method
from qhdopt.search._estimators import quadratic_shots
from qhdopt.structure import QuadraticForm

# Short, noisy trajectories hit the optimum less often on easy problems, but more often
# on hard ones. All 160 miss a minimum that attracts 5% of shots in 1 run of 3,700.
_FIRST_SHOTS, _FIRST_NOISE = 160, 1.5
_HITS_TO_TRUST = 8
_SAME_VALUE = 1e-9  # relative


class QuadraticRounds(Method):
    """The compiled trajectories and refinement, in rounds that double in size.

    Attributes
    ----------
    n_starts, n_hits : int
        The shots so far, and those that ended at the best value.
    """

    name = "SemiclassicalQHD"

    def __init__(self, context: Context, form: QuadraticForm) -> None:
        super().__init__(context, weight=1.0)
        self._most_shots = quadratic_shots(form)
        self._offset, self._best = form.offset, math.inf
        self.n_starts = self.n_hits = 0

    @property
    def has_evidence(self) -> bool:
        """Whether the best value keeps coming back, or more shots cost too much."""
        return self.n_hits >= _HITS_TO_TRUST or self.n_starts >= self._most_shots

    def run(self, view: View) -> None:
        context, evaluator = self._context, self._context.evaluator
        n_shots = min(self.n_starts, self._most_shots)
        settings: dict[str, float] = {}
        if self._most_shots < 4 * _FIRST_SHOTS:  # too large for any value to come back
            n_shots = self._most_shots
        elif not self.n_rounds:
            n_steps = max(20, int(3.5 * math.sqrt(view.n_free)))
            n_shots = _FIRST_SHOTS
            settings = {"n_steps": n_steps, "noise": _FIRST_NOISE}
        seconds, nfev = max(evaluator.seconds_left, 1e-9), evaluator.nfev
        with evaluator.waiving_time_limit():
            fit = context.fit(
                SemiclassicalQHD,
                view.source,
                # A fit may evaluate f at a corner, and twice for each shot.
                n_shots=int(max(1, min((evaluator.evaluations_left - 2) / 2, n_shots))),
                time_limit=seconds if seconds < np.inf else None,
                refine=True,
                **settings,
            )
        self._count(fit)
        if evaluator.evaluations_left < math.inf:
            # Equal shots cost one call. Charge for each, or a budget would barely fall.
            evaluator.values(fit.solutions_[evaluator.nfev - nfev :])

    def _count(self, fit: SemiclassicalQHD) -> None:
        # A constant added to f must not make different minima look the same.
        rounding = _SAME_VALUE * abs(fit.fun_ - self._offset) + 1e-14 * abs(fit.fun_)
        if fit.fun_ < self._best - rounding:
            self.n_hits = 0
        if fit.fun_ < self._best:
            self._best, self._context.estimator = fit.fun_, fit
        self.n_starts += len(fit.values_)
        self.n_hits += int((fit.values_ <= self._best + rounding).sum())
