"""Other people's local solvers: SciPy's, and the user's own."""

import copy
from collections.abc import Callable
from functools import cache
from typing import Any, SupportsIndex

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize

from qhdopt._validation import FloatArray, as_float_array
from qhdopt.evaluation import View, evaluator_for
from qhdopt.problems import Problem, check_points, round_integers
from qhdopt.structure import QuadraticForm

SCIPY_METHODS = ("tnc", "l-bfgs-b")
_WALL_TOLERANCE = 1e-6  # of the box's width; interior-point solvers relax their bounds


def refine_with_scipy(method: str, problem: View, row: FloatArray) -> FloatArray:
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


def refine_quadratic_with_scipy(
    method: str, form: QuadraticForm, problem: View, row: FloatArray
) -> FloatArray:
    """Do as `refine_with_scipy`, without the evaluator's cost at each of many calls."""
    Q, b, offset = form
    problem.evaluator.check_limits()

    def value_and_gradient(u: FloatArray) -> tuple[float, FloatArray]:
        product = Q @ u
        return u @ (product / 2 + b) + offset, product + b

    box = optimize.Bounds(0, 1)
    result = optimize.minimize(
        value_and_gradient, row[0], jac=True, method=method, bounds=box
    )
    problem.evaluator.nfev += result.nfev
    problem.evaluator.njev += result.nfev
    return np.atleast_2d(result.x)


def refine_with_callable(
    refine: Callable[..., Any], problem: View, row: FloatArray
) -> FloatArray:
    """Run ``refine(problem, x0)`` from one row of the unit box."""
    return problem.from_user(
        call_refiner(refine, problem, problem.to_user(row[0]))[None]
    )


def call_refiner(
    refine: Callable[..., Any], problem: View, start: FloatArray
) -> FloatArray:
    """Run ``refine(problem, x0)``, and round and clip its result into the box."""
    result = refine(_confined(problem), start.copy())
    point = np.atleast_1d(
        as_float_array("refine's result", getattr(result, "x", result))
    )
    if result is None or point.shape != start.shape:
        raise ValueError(
            f"refine must return a point of shape {start.shape} or an OptimizeResult; "
            f"got {result!r}."
        )
    point = np.where(np.isnan(point), start, point).clip(*problem.source.bounds.T)
    integrality = problem.source.integrality
    return point if integrality is None else round_integers(point, integrality)


class _Confined(Problem):
    """A mixin for a problem's class, which sends calls through the fit's evaluator.

    Outside the box, f has its value at the nearest point inside.
    """

    def __call__(self, X: ArrayLike) -> Any:
        points = check_points("X", X, self.n_variables)
        values = evaluator_for(self).values(self._nearest(np.atleast_2d(points)))
        return float(values[0]) if points.ndim == 1 else values

    def gradient(self, X: ArrayLike) -> FloatArray:
        points = check_points("X", X, self.n_variables)
        inside = self._nearest(points)
        gradients = evaluator_for(self).gradients(np.atleast_2d(inside))
        widths = np.ptp(self.bounds, axis=1)
        is_outside = abs(points - inside) > _WALL_TOLERANCE * widths
        return np.where(is_outside, 0.0, gradients.reshape(points.shape))

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        # An evaluator cannot follow into another process, so the plain problem goes.
        return copy.copy, (evaluator_for(self).problem,)

    def _nearest(self, points: FloatArray) -> FloatArray:
        return np.fmin(np.fmax(points, self.bounds[:, 0]), self.bounds[:, 1])


@cache
def _confined_kind(kind: type) -> type:
    return type(kind.__name__, (_Confined, kind), {})


def _confined(problem: View) -> Problem:
    """Return the user's problem, with its calls counted and kept inside the box."""
    borrower = problem.evaluator.lend()
    kind: type = type(borrower)
    borrower.__class__ = _confined_kind(kind)
    return borrower
