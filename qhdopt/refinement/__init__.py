"""Local solvers, which take shots down to nearby minima. All of it is private."""

from qhdopt.refinement._bfgs import Minimum, descend_from
from qhdopt.refinement._cma import Evolution, usual_population
from qhdopt.refinement._constrained import Approach, ConstrainedDescent
from qhdopt.refinement._program import ProgramDescent
from qhdopt.refinement._shots import (
    Refine,
    check_can_refine,
    check_refine,
    refine_shots,
)
from qhdopt.refinement._spin_descent import descend_by_flips
