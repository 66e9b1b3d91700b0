"""Other people's local solvers: SciPy's, and the user's own."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import optimize
from scipy.optimize import OptimizeResult

from qhdopt._validation import FloatArray, as_float_array
from qhdopt.evaluation import Ends, as_problem
from qhdopt.problems import round_integers
from qhdopt.refinement._solver import USUAL, Approach, LocalSolver, is_stationary

SCIPY_METHODS = ("tnc", "l-bfgs-b")
_MOST_CALLS = 20_000  # SciPy ends a descent within so many, and 10 more a variable


class ScipySolver(LocalSolver):
    """One of `SCIPY_METHODS` on the unit box, with its default tolerances."""

    def __init__(self, method: str, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._method = method

    def descend(self, starts: FloatArray, approach: Approach = USUAL) -> Ends:
        view = self._view
        with np.errstate(invalid="ignore"):
            results = [self._minimize(u) for u in view.from_user(starts).clip(0, 1)]
        unit = np.array([result.x for result in results])
        points = np.where(
            np.isnan(unit).any(axis=1)[:, None], starts, view.to_user(unit)
        )
        # Their tolerances are absolute, so success alone proves little.
        slopes = np.array([result.jac for result in results])
        slopes[np.where(slopes > 0, unit <= 0, unit >= 1)] = 0.0
        return self._ends(points, is_stationary(view, slopes))

    def _minimize(self, start: FloatArray) -> OptimizeResult:
        view, budget = self._view, self._view.budget
        options = {"method": self._method, "bounds": optimize.Bounds(0, 1)}
        if budget.calls_left < _MOST_CALLS + 10 * view.n_free or view.form is None:
            return optimize.minimize(
                lambda u: view.values(np.nan_to_num(u[None]))[0],
                start,
                jac=lambda u: view.gradients(np.nan_to_num(u[None]))[0],
                **options,
            )
        # The evaluator would cost more than a quadratic does, at each of many calls.
        Q, b, offset = view.form

        def value_and_gradient(u: FloatArray) -> tuple[float, FloatArray]:
            product = Q @ u
            return u @ (product / 2 + b) + offset, product + b

        result = optimize.minimize(value_and_gradient, start, jac=True, **options)
        budget.nfev += result.nfev
        budget.njev += result.nfev
        return result


class UsersSolver(LocalSolver):
    """``refine(problem, x0)``, with its result rounded and clipped into the box."""

    def __init__(self, refine: Callable[..., Any], *arguments: Any) -> None:
        super().__init__(*arguments)
        self._refine = refine

    def descend(self, starts: FloatArray, approach: Approach = USUAL) -> Ends:
        points, converged = zip(*map(self._call, starts), strict=True)
        return self._ends(np.array(points), np.array(converged))

    def _call(self, start: FloatArray) -> tuple[FloatArray, bool]:
        view = self._view
        result = self._refine(as_problem(view), start.copy())
        x = np.atleast_1d(
            as_float_array("refine's result", getattr(result, "x", result))
        )
        if result is None or x.shape != start.shape:
            raise ValueError(
                f"refine must return a point of shape {start.shape} or an "
                f"OptimizeResult; got {result!r}."
            )
        x = np.where(np.isnan(x), start, x).clip(*view.box.T)
        if view.source.integrality is not None:
            x = round_integers(x, view.source.integrality)
        return x, bool(getattr(result, "success", False))
