"""Derivatives of the rows, on the unit box and with 0 where they are undefined."""

import numpy as np

from qhdopt._matrices import as_dense
from qhdopt._validation import BatchFunction, FloatArray, Indices
from qhdopt.evaluation._view import View
from qhdopt.problems import FORWARD, finite_differences, quiet_arithmetic
from qhdopt.problems.constraints import Expressions

# A row's terms cancel at its limit, so its value does not show that a step is too
# short. Of the box's width or of 1, whichever is less.
_SMALLEST_SCALE, _COARSE_SCALE = 1e-2, 0.5  # the second where digits are lacking
_NUMBERS_PER_BATCH = 2**22


def linearize(view: View, x: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return f's gradient and the rows' Jacobian at x, along the continuous axes.

    Where differences are needed, f and the rows use the same points.
    """
    evaluator, points = view.evaluator, x[None]
    feasibility, has_gradient = evaluator.feasibility, evaluator.objective.gradients
    functions = feasibility.rows.functions if feasibility else ()
    sources = [] if has_gradient else [lambda X: evaluator.values(X)[:, None]]
    n_rows = 0
    if any(function.jac is None for function in functions):
        sources, n_rows = [*sources, view.row_values], len(view.row_limits[0])
    estimate = np.empty((0, len(x)))
    if sources:
        estimate = _differences(
            view,
            lambda X: np.hstack([source(X) for source in sources]),
            points,
            n_rows + (not has_gradient),
            np.flatnonzero(view.is_integer),
        )[:, 0]
    parts = [evaluator.gradients(points) if has_gradient else estimate[:1]]
    if feasibility is not None:
        parts.append(feasibility.rows.polynomials.dense_jacobian(x))
        for function in functions:
            first = sum(map(len, parts)) - bool(has_gradient)
            parts.append(
                estimate[first : first + function.label.size]
                if function.jac is None
                else as_dense(feasibility.jacobian(function, x))
            )
    derivatives = _on_unit_box(view, points, np.vstack(parts))[:, ~view.is_integer]
    return derivatives[0], derivatives[1:]


def row_gradients(view: View, unit: FloatArray, weights: FloatArray) -> FloatArray:
    """Return the gradient of ``weights[k] @ rows`` at each ``unit[k]``.

    It forms no Jacobian of the polynomial rows, so sparse ones stay sparse.
    """
    feasibility, points = view.evaluator.feasibility, view.to_user(unit)
    assert feasibility is not None
    polynomials, functions, *_ = feasibility.rows
    first = polynomials.n_rows
    total = polynomials.combine_gradients(points, weights[:, :first])
    needs_differences = np.zeros(weights.shape, bool)
    with quiet_arithmetic():
        for function in functions:
            own = slice(first, first := first + function.label.size)
            active = np.flatnonzero(weights[:, own].any(axis=1))
            if isinstance(function.fun, Expressions):
                total += function.fun.combine_gradients(points, weights[:, own])
                continue
            # For many points at once, differences are faster than a `jac` for each.
            is_batch = function.vectorized and len(active) > view.n_free
            if function.jac is None or is_batch:
                needs_differences[:, own] = weights[:, own] != 0
                continue
            for k in active:
                total[k] += weights[k, own] @ feasibility.jacobian(function, points[k])
        active = np.flatnonzero(needs_differences.any(axis=1))
        size = max(1, _NUMBERS_PER_BATCH // (first * view.n_variables))
        for part in (active[k : k + size] for k in range(0, len(active), size)):
            slopes = _differences(view, feasibility.fresh_values, points[part], first)
            terms = weights[part].T[..., None] * slopes
            total[part] += terms.sum(axis=0, where=needs_differences[part].T[..., None])
        return _on_unit_box(view, points, total)


def _differences(
    view: View,
    function: BatchFunction,
    points: FloatArray,
    n_outputs: int,
    held_axes: Indices | slice = slice(0),
) -> FloatArray:
    box = view.box.clip(*view.source.bounds.T[..., None])  # a window may stick out
    box[view.free[held_axes]] = 0.0
    floors = _SMALLEST_SCALE * np.minimum(box[:, 1] - box[:, 0], 1)
    floors[view.free[view.is_log]] = 0.0
    rows = view.evaluator.feasibility
    scheme = view.evaluator.suit(FORWARD, rows.precision if rows else 0.0)
    if scheme.is_central:
        floors *= _COARSE_SCALE / _SMALLEST_SCALE
    scheme = scheme._replace(step=max(FORWARD.step, scheme.step), floors=floors)
    return finite_differences(
        points, box, function, function, scheme, view.source.integrality, (n_outputs,)
    )


def _on_unit_box(view: View, points: FloatArray, gradients: FloatArray) -> FloatArray:
    gradients = view.axis_gradients(points, gradients) * view.widths
    return np.where(np.isfinite(gradients), gradients, 0.0)


def shifted_excesses(view: View, values: FloatArray, shifts: FloatArray) -> FloatArray:
    """Return the rows' terms of an augmented Lagrangian's gradient, over its penalty.

    A row's *shift* is its multiplier over the penalty. Both are in the rows' scales.
    """
    scales = view.evaluator.feasibility.scales if view.evaluator.feasibility else 1.0
    shifted = values + scales * shifts
    with quiet_arithmetic():
        return (shifted - shifted.clip(*view.row_limits)) / scales
