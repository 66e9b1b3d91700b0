"""The compiled trajectories of a quadratic program."""

import numpy as np

from qhdopt._matrices import count_nonzeros
from qhdopt._validation import FloatArray
from qhdopt.optimizers import SemiclassicalQHD
from qhdopt.refinement import USUAL, Approach
from qhdopt.search.rounds._proposals import N_STARTS, WORK_PER_FIT, Proposals

_FEWEST_STEPS, _MOST_STEPS, _MOST_DOUBLINGS = 60, 500, 4
_SHARE_OF_TIME = 0.3  # of what is left; a shot is of no use until it is finished


class ProgramTrajectories(Proposals):
    """Shots of SemiclassicalQHD, from runs whose length doubles and starts again."""

    name = "SemiclassicalQHD"

    def approach(self) -> Approach:
        return USUAL

    def propose(self) -> FloatArray:
        view, budget, program = self._view, self._context.budget, self._view.program
        n_steps = int(np.clip(8 * view.n_free**0.5, _FEWEST_STEPS, _MOST_STEPS))
        n_steps *= 2 ** (self.n_runs % (_MOST_DOUBLINGS + 2 * view.has_integers))
        qhd = self._context.fit(
            SemiclassicalQHD,
            view,
            n_shots=int(np.clip(budget.calls_left / 3, 1, N_STARTS)),
            n_steps=n_steps,
            time_limit=budget.share_of_time(_SHARE_OF_TIME),
        )
        nonzeros = program.Q.size + 2 * count_nonzeros(program.rows.polynomials.matrix)
        budget.work += WORK_PER_FIT + 2 * n_steps * (nonzeros + 10 * view.n_free)
        # A shot owes some of its low f to violating constraints, so add a penalty. A
        # few constraints can balance only a part of f's gradient.
        share = min(1.0, len(program.rows.lower) / view.n_free) ** 0.5
        penalties = share * program.gradient_size * view.distances(qhd.samples_)
        return qhd.samples_[(qhd.values_ + penalties).argsort(kind="stable")]
