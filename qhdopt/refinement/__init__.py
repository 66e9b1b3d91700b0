"""Local solvers, which take shots down to nearby minima. All of it is private."""

from qhdopt.refinement._choice import (
    Refine,
    check_can_refine,
    check_refine,
    choose_solver,
)
from qhdopt.refinement._cma import Evolution, ScreenedEvolution, usual_population
from qhdopt.refinement._constrained import ConstrainedSolver
from qhdopt.refinement._gauss_newton import GaussNewton
from qhdopt.refinement._ipopt import Stop, descend_with_ipopt
from qhdopt.refinement._projection import Projected
from qhdopt.refinement._shots import refine_shots
from qhdopt.refinement._solver import USUAL, Approach, LocalSolver
from qhdopt.refinement._spin_descent import SpinSolver, descend_by_flips
from qhdopt.refinement._trust_region import TrustRegion
