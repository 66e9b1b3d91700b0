"""The gradient of a weighted sum of the rows, without forming their Jacobian."""

import numpy as np

from qhdopt._validation import FloatArray
from qhdopt.evaluation._view import View
from qhdopt.problems import quiet_arithmetic
from qhdopt.problems.constraints import FunctionRows

_STEP = 1e-7  # on the unit box


def row_gradients(problem: View, unit: FloatArray, weights: FloatArray) -> FloatArray:
    """Return the gradient of ``weights[k] @ rows`` at each ``unit[k]``.

    Points and gradients are on the unit box. An entry that is undefined is 0.
    """
    assert problem.evaluator.feasibility is not None
    rows, points = problem.evaluator.feasibility.rows, problem.to_user(unit)
    first = rows.polynomials.n_rows
    exact = rows.polynomials.combine_gradients(points, weights[:, :first])
    total = np.zeros_like(unit)
    with quiet_arithmetic():
        for function in rows.functions:
            own = weights[:, first : first + function.label.size]
            first += function.label.size
            active = np.flatnonzero(own.any(axis=1))
            # For many points at once, differences are faster than a `jac` for each.
            is_batch = function.vectorized and len(active) > problem.n_free
            if function.jac is not None and not is_batch:
                for k in active:
                    exact[k] += own[k] @ function.jacobian(points[k])
            elif active.size:
                total[active] += _differences(
                    problem, function, unit[active], own[active]
                )
        total += problem.axis_gradients(points, exact) * problem.widths
    return np.where(np.isfinite(total), total, 0.0)


def _differences(
    problem: View, function: FunctionRows, unit: FloatArray, weights: FloatArray
) -> FloatArray:
    """Take forward differences. An integer variable steps to the next integer."""
    points = problem.to_user(unit)
    here, centre = problem.from_user(points), function.values(points)
    gradients = np.empty_like(unit)
    for j, k in enumerate(problem.free):
        if problem.is_integer[j]:
            probes = points.copy()
            probes[:, k] += np.where(points[:, k] < problem.source.bounds[k, 1], 1, -1)
        else:
            moved = here.copy()
            moved[:, j] += np.where(here[:, j] < 0.5, _STEP, -_STEP)
            probes = problem.to_user(moved)
        changes = np.where(
            weights != 0, weights * (function.values(probes) - centre), 0.0
        )
        gradients[:, j] = changes.sum(axis=1) / (problem.from_user(probes) - here)[:, j]
    return gradients
