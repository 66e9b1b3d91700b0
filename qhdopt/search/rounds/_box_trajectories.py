"""The compiled trajectories and refinement of a quadratic on a box."""

import math

from qhdopt.evaluation import Ends
from qhdopt.optimizers import SemiclassicalQHD, quadratic_shots
from qhdopt.search.rounds._base import Round

# Short, noisy trajectories hit the optimum less often on easy problems, but more often
# on hard ones. All 160 miss a minimum that attracts 5% of shots in 1 run of 3,700.
_FIRST_SHOTS, _FIRST_NOISE = 160, 1.5


class BoxTrajectories(Round):
    """Refined fits, each of which doubles the shots. The best is the `estimator`."""

    name = "SemiclassicalQHD"

    def run(self) -> None:
        context, view, budget = self._context, self._view, self._context.budget
        most = quadratic_shots(view)
        n_shots, settings = min(context.archive.n_starts, most), {}
        if most < 4 * _FIRST_SHOTS:  # too large for any value to come back
            n_shots = most
        elif not self.n_runs:
            n_steps = max(20, int(3.5 * math.sqrt(view.n_free)))
            n_shots = _FIRST_SHOTS
            settings = {"n_steps": n_steps, "noise": _FIRST_NOISE}
        # A fit evaluates f twice for each shot.
        n_shots, nfev = int(max(1, min(budget.calls_left / 2, n_shots))), budget.nfev
        fit = context.fit(
            SemiclassicalQHD,
            view,
            n_shots=n_shots,
            time_limit=budget.share_of_time(1.0),
            refine=True,
            **settings,
        )
        # Equal shots share their calls. Each counts, or a budget would barely fall.
        budget.nfev = max(budget.nfev, nfev + n_shots)
        context.archive.add(Ends(fit.solutions_, fit.values_, fit.converged_))
        if context.estimator is None or fit.fun_ < context.estimator.fun_:
            context.estimator = fit
