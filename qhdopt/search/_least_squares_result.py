"""What `least_squares` returns beyond the fields of `minimize`."""

import math
from collections.abc import Callable
from contextlib import suppress

import numpy as np
from scipy.optimize import OptimizeResult

from qhdopt._validation import FloatArray
from qhdopt.evaluation import LimitReached, ResidualEvaluator
from qhdopt.problems import cost_of, name_variables, quiet_arithmetic

_ON_BOUND = 1e-5  # of the size of the residuals


def with_jacobian(
    solve: Callable[[], OptimizeResult], evaluator: ResidualEvaluator
) -> OptimizeResult:
    """Solve with a few calls held back, and spend them on the Jacobian at the end."""
    budget, d = evaluator.budget, evaluator.problem.n_variables
    most = budget.max_evaluations
    if most < math.inf:
        budget.max_evaluations -= min(2 * d + 1, most // 2)
    result = solve()
    budget.max_evaluations, budget.time_limit = most, math.inf
    evaluator.target = -math.inf
    _describe(result, evaluator)
    return result


def _describe(result: OptimizeResult, evaluator: ResidualEvaluator) -> None:
    """Add SciPy's fields, and the reasons to distrust the fit or its covariance."""
    x, problem = result.x, evaluator.problem
    is_free = np.diff(problem.bounds)[:, 0] > 0
    fun = np.full(evaluator.n_residuals, np.nan)
    jac = np.where(is_free, fun[:, None], 0.0)
    with suppress(LimitReached), quiet_arithmetic():
        fun = evaluator.residuals(x[None])[0]
        result.cost = cost_of(fun)
        jac[:, is_free] = evaluator.jacobian(x, is_free)
    with quiet_arithmetic():
        sides, grad = _sides(x, problem.bounds, fun, jac) * is_free, fun @ jac
    optimality = abs(np.where(sides * grad < 0, 0.0, grad)).max()
    result.update(fun=fun, jac=jac, grad=grad, optimality=optimality, active_mask=sides)
    result.update(nfev=evaluator.budget.nfev, njev=evaluator.budget.njev)
    for minimum in result.minima:
        minimum.cost = minimum.fun
    if result.get("n_hits", 2) <= 1 and is_free.any():
        result.message += (
            " This minimum was reached only once, so a lower one may have been missed."
        )
    if sides.any():
        which = name_variables(np.flatnonzero(sides), problem.variable_names)
        result.message += (
            f" It lies on a bound of {which}, where the usual covariance does not hold."
        )
    if np.isnan(jac).any():
        result.message += " jac has NaN, for lack of calls or of values beside x."


def _sides(
    x: FloatArray, bounds: FloatArray, fun: FloatArray, jac: FloatArray
) -> FloatArray:
    """Return -1 on a lower bound, 1 on an upper one, and 0 elsewhere.

    A descent stops just short of a bound. So x also counts as on one that it is pushed
    across, if the gap changes the residuals by next to nothing.
    """
    gaps, lengths = abs(x - bounds.T), np.linalg.norm(jac, axis=0)
    is_pushed = np.outer([1, -1], fun @ jac) > gaps * lengths**2
    is_near = gaps * lengths <= _ON_BOUND * np.linalg.norm(fun)
    return np.array([-1, 1]) @ ((gaps == 0) | (is_pushed & is_near))
