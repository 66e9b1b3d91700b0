"""Other people's local solvers: SciPy's, and the user's own."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import optimize

from qhdopt._validation import FloatArray, as_float_array
from qhdopt.problems._problem import Problem, redirected
from qhdopt.problems._unit import UnitProblem

SCIPY_METHODS = ("tnc", "l-bfgs-b")
_WALL_TOLERANCE = 1e-6  # of the box's width; interior-point solvers relax their bounds


def refine_with_scipy(method: str, problem: UnitProblem, row: FloatArray) -> FloatArray:
    """Run one of `SCIPY_METHODS` on the unit box, with its default tolerances."""
    with np.errstate(invalid="ignore"):
        result = optimize.minimize(
            lambda u: problem.values(np.nan_to_num(u[None]))[0],
            row[0],
            jac=lambda u: problem.gradients(np.nan_to_num(u[None]))[0],
            method=method,
            bounds=optimize.Bounds(0, 1),
        )
    return np.atleast_2d(result.x)


def refine_with_callable(
    refine: Callable[..., Any], problem: UnitProblem, row: FloatArray
) -> FloatArray:
    """Run ``refine(problem, x0)``, in the user's coordinates."""
    start = problem.to_user(row[0])
    result = refine(_confined(problem), start.copy())
    point = np.atleast_1d(
        as_float_array("refine's result", getattr(result, "x", result))
    )
    if result is None or point.shape != start.shape:
        raise ValueError(
            f"refine must return a point of shape {start.shape} or an OptimizeResult; "
            f"got {result!r}."
        )
    return problem.from_user(point[None])


def _confined(problem: UnitProblem) -> Problem:
    """Return the user's problem, with its calls counted and kept inside the box.

    Outside, f has its value at the nearest point of the box.
    """
    evaluator, (low, high) = problem.evaluator, problem.source.bounds.T

    def nearest(points: FloatArray) -> FloatArray:
        return np.fmin(np.fmax(points, low), high)

    def gradients(points: FloatArray) -> FloatArray:
        inside = nearest(points)
        is_outside = abs(points - inside) > _WALL_TOLERANCE * (high - low)
        return np.where(is_outside, 0.0, evaluator.gradients(inside))

    return redirected(
        evaluator.problem, lambda x: evaluator.values(nearest(x)), gradients
    )
