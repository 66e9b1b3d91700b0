"""What `least_squares` returns beyond the fields of `minimize`."""

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np
from scipy.optimize import OptimizeResult

from qhdopt._validation import FloatArray
from qhdopt.evaluation import LimitReached, ResidualEvaluator
from qhdopt.problems import cost_of, name_variables, quiet_arithmetic

_ON_BOUND = 1e-8  # of the bound's size, or of a range that ends at zero


@contextmanager
def sparing_calls_for_jacobian(evaluator: ResidualEvaluator) -> Iterator[None]:
    """Hold back some calls from a search, and lift its other limits after it."""
    budget = evaluator.budget
    most = budget.max_evaluations
    budget.max_evaluations -= min(
        2 * evaluator.problem.n_variables + 1, int(min(most, 1e9)) // 2
    )
    yield
    budget.max_evaluations, budget.time_limit, evaluator.target = (
        most,
        math.inf,
        -math.inf,
    )


def describe_fit(result: OptimizeResult, evaluator: ResidualEvaluator) -> None:
    """Add SciPy's fields, and the reasons to distrust the fit or its covariance."""
    x, problem = result.x, evaluator.problem
    is_free = np.diff(problem.bounds)[:, 0] > 0
    fun, jac = (
        np.full(evaluator.n_residuals, np.nan),
        np.zeros((evaluator.n_residuals, len(x))),
    )
    jac[:, is_free] = np.nan
    with suppress(LimitReached), quiet_arithmetic():
        fun = evaluator.residuals(x[None])[0]
        result.cost = cost_of(fun)
        jac[:, is_free] = evaluator.jacobian(x, is_free)
    sides, grad = _sides(x, problem.bounds) * is_free, fun @ jac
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


def _sides(x: FloatArray, bounds: FloatArray) -> FloatArray:
    """Return -1 on a lower bound, 1 on an upper one, and 0 elsewhere."""
    widths = np.diff(bounds).clip(max=1)
    sizes = np.where(
        bounds == 0, 1e-4 * widths, np.minimum(abs(bounds), np.diff(bounds))
    )
    is_on = np.isfinite(bounds) & (abs(x[:, None] - bounds) <= _ON_BOUND * sizes)
    return is_on @ np.array([-1, 1])
