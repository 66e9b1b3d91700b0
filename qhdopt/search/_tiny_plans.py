"""Plans for quadratic models so small that compiling would take longer than solving.

They use no kernel and no estimator, and their descents are SciPy's.
"""

import numpy as np

from qhdopt.evaluation import Evaluator, View
from qhdopt.search._context import Context
from qhdopt.search._plan import Plan, Wait
from qhdopt.search.rounds._branch_and_bound import PatientBranchAndBound
from qhdopt.search.rounds._every_point import EveryPoint, is_countable
from qhdopt.search.rounds._random_starts import RandomStarts

_MOST_VARIABLES, _MOST_LINEAR_VARIABLES, _MOST_ROWS = 6, 20, 30


def is_tiny(evaluator: Evaluator) -> bool:
    """Tell whether one of these plans will do."""
    rows = evaluator.feasibility.rows if evaluator.feasibility else None
    if not evaluator.is_cheap or (rows and len(rows.lower) > _MOST_ROWS):
        return False
    view = View(evaluator, evaluator.working_box.box)
    if not view.is_quadratic:
        return False
    is_linear = rows and rows.polynomials.is_linear and not abs(view.program.Q).sum()
    if is_linear:  # HiGHS settles these
        return view.n_free <= _MOST_LINEAR_VARIABLES
    return is_countable(view) or not (
        view.has_integers or view.n_free > _MOST_VARIABLES
    )


def _wait(context: Context) -> Wait:
    if context.view.has_integers:  # HiGHS needs few rounds, and descents add little
        return Wait(descents=10)
    archive, rows = context.archive, context.evaluator.feasibility
    # Only rows that curve can hide a feasible region from some of the starts.
    is_hopeless = not archive.n_hits and rows and rows.rows.polynomials.is_linear
    is_plain = is_hopeless or archive.n_hits == archive.n_starts
    return Wait(descents=(8 if is_plain else 24) * (1 + np.sqrt(context.view.n_free)))


TINY_PLANS = (
    Plan(is_countable, {EveryPoint: 1}, _wait),
    Plan(lambda v: True, {RandomStarts: 1, PatientBranchAndBound: 4}, _wait),
)
