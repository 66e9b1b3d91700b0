"""Which local solver suits a problem, and a `refine` parameter."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from qhdopt._validation import FloatArray, check_callable
from qhdopt.evaluation import View
from qhdopt.problems import ALL_FEATURES, Problem
from qhdopt.refinement._batched_bfgs import BatchedBFGS
from qhdopt.refinement._bfgs import BFGS
from qhdopt.refinement._cma import EvolutionSolver
from qhdopt.refinement._constrained import ConstrainedSolver, ModelSolver
from qhdopt.refinement._external import SCIPY_METHODS, ScipySolver, UsersSolver
from qhdopt.refinement._gauss_newton import GaussNewton
from qhdopt.refinement._quadratic import BoxQuadraticSolver
from qhdopt.refinement._solver import LocalSolver
from qhdopt.refinement._spin_descent import SpinSolver

Refine: TypeAlias = bool | str | Callable[[Problem, FloatArray], Any]
SolverMaker: TypeAlias = Callable[..., LocalSolver]  # with a solver's parameters


def choose_solver(
    view: View, refine: Refine, rng: np.random.Generator, *, in_turn: bool = False
) -> SolverMaker:
    """Return the kind of solver for a problem.

    Starts that come `in_turn`, as a search's do, get solvers that are frugal with calls
    or slow to set up. The others come all at once, as the shots of a fit do.
    """
    if callable(refine):
        return partial(UsersSolver, refine)
    if isinstance(refine, str) and refine.lower() == "cma":
        return partial(EvolutionSolver, rng)
    if isinstance(refine, str):
        return partial(ScipySolver, refine)
    if in_turn and view.is_ising:
        return SpinSolver
    if view.needs_ipopt and (in_turn or not view.is_plain):
        return ModelSolver
    if not view.is_plain:
        return ConstrainedSolver
    if view.is_quadratic:
        return BoxQuadraticSolver
    if view.has_residuals:
        return GaussNewton
    return BFGS if in_turn else BatchedBFGS


def check_refine(refine: Any) -> None:
    """Refuse a `refine` parameter that names no method."""
    is_method = isinstance(refine, str) and refine.lower() in (*SCIPY_METHODS, "cma")
    if callable(refine):
        check_callable("refine", refine, "problem", "x0")
    elif not (is_method or isinstance(refine, bool | np.bool_)):
        raise ValueError(
            "refine must be True, False, 'tnc', 'l-bfgs-b', 'cma' or a function "
            f"refine(problem, x0) that returns a point; got {refine!r}."
        )


def check_can_refine(refine: Refine, features: set[str]) -> None:
    """Refuse a named method that knows only a box, for a problem that has more."""
    if isinstance(refine, str) and (unknown := features & ALL_FEATURES):
        raise ValueError(
            f"This problem has {' and '.join(sorted(unknown))}, which "
            f"refine={refine!r} cannot honour. Use refine=True."
        )
