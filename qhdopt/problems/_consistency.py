"""Checks for two mistakes that would otherwise give a wrong answer in silence.

One is a vectorised function that mixes the points of a batch, as a sum without
``axis=0`` does. The other is a gradient that does not belong to its function.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from qhdopt._validation import BatchFunction, Flags, FloatArray, warn
from qhdopt.problems._bounds import close_ends
from qhdopt.problems._calling import quiet_arithmetic
from qhdopt.problems._unit_box import UnitBox
from qhdopt.problems.constraints import ConstraintRows, Expressions, FunctionRows

_N_PROBES, _N_IN_BATCH = 8, 3
_STEP = 1e-6  # on the unit box
_TOLERANCE = 1e-3  # a relative difference that rounding in a batch cannot explain


def check_vectorized(
    evaluate: BatchFunction, points: FloatArray, values: FloatArray
) -> None:
    """Refuse a function whose value at a point depends on the other points."""
    k = np.argmin(values)
    alone = evaluate(points[[k]])[0]
    finite = values[np.isfinite(values)]
    if not finite.size or abs(alone - values[k]) <= _TOLERANCE * abs(finite).max():
        return
    _refuse_if_repeatable(evaluate, "fun", points[k], alone, values[k])


def check_gradient(
    values: BatchFunction,
    gradients: BatchFunction,
    bounds: FloatArray,
    integrality: Flags | None,
    names: tuple[str, str],
) -> None:
    """Warn if, at most of a few points of the box, the gradient contradicts f."""

    def predict(points: FloatArray, moves: FloatArray) -> FloatArray:
        gradient = gradients(points)
        return (np.where(np.isfinite(gradient), gradient, 0.0) * moves).sum(axis=1)

    if _is_contradicted(values, predict, UnitBox(bounds, integrality=integrality)):
        warn(
            f"{names[0]} does not match the finite differences of {names[1]}, so the "
            "result may be far from a minimum. Correct it, or leave it out."
        )


def check_rows(
    rows: ConstraintRows, box: FloatArray, integrality: Flags | None
) -> None:
    """Check that each constraint keeps a batch's points apart, and its jac fits."""
    for function in rows.functions:
        _check_function(function, UnitBox(close_ends(box), integrality=integrality))


def _check_function(rows: FunctionRows, box: UnitBox) -> None:
    if not box.n_free or isinstance(rows.fun, Expressions):
        return
    if rows.vectorized:
        points = box.to_user(np.random.default_rng(0).random((_N_IN_BATCH, box.n_free)))
        together = rows.values(points)
        alone = np.vstack([rows.values(point[None]) for point in points])
        with quiet_arithmetic():
            errors = np.nan_to_num(abs(together - alone) / abs(together).max(axis=0))
        k, row = np.unravel_index(errors.argmax(), errors.shape)
        if errors[k, row] > _TOLERANCE:
            _refuse_if_repeatable(
                lambda X: rows.values(X)[:, row],
                rows.label.of_row(int(row)),
                points[k],
                float(alone[k, row]),
                float(together[k, row]),
            )

    def predict(points: FloatArray, moves: FloatArray) -> FloatArray:
        changes = [rows.jacobian(x) @ dx for x, dx in zip(points, moves, strict=True)]
        return np.reshape(changes, (len(points), rows.label.size))

    if rows.jac is None:
        return
    if (wrong := _is_contradicted(rows.values, predict, box)).any():
        warn(
            f"The jac of {rows.label.of_row(int(wrong.argmax()))} does not match its "
            "finite differences, so the result may be far from a minimum. Correct it, "
            "or leave it out."
        )


def _refuse_if_repeatable(
    evaluate: BatchFunction, name: str, x: FloatArray, alone: float, together: float
) -> None:
    if evaluate(x[None].copy())[0] == alone:  # otherwise the function is noisy
        raise ValueError(
            f"{name} is {alone:.6g} at x = {x.tolist()} alone, but "
            f"{together:.6g} there among other points. With vectorized=True it gets "
            "shape (d, n): give every sum, mean or norm axis=0."
        )


def _is_contradicted(
    values: BatchFunction,
    predict: Callable[[FloatArray, FloatArray], FloatArray],
    box: UnitBox,
) -> Any:
    """Tell for each output of `values` whether `predict` is wrong at most probes.

    `predict` takes points and a small move at each, and returns the changes that the
    user's derivatives imply.
    """
    rng = np.random.default_rng(0)
    centres = rng.uniform(_STEP, 1 - _STEP, (_N_PROBES, box.n_free))
    shifts = rng.uniform(-_STEP, _STEP, centres.shape)
    ahead, behind = box.to_user(centres + shifts), box.to_user(centres - shifts)
    after, before = values(ahead), values(behind)
    is_usable = np.isfinite(after) & np.isfinite(before) & (after != before)
    kept = is_usable.reshape(_N_PROBES, -1).any(axis=1)
    with quiet_arithmetic():
        claimed = predict(box.to_user(centres[kept]), (ahead - behind)[kept])
        actual = (after - before)[kept]
        slack = 0.25 * (abs(actual) + abs(claimed)) + 1e-12 * abs(after[kept])
        is_wrong = is_usable[kept] & (abs(actual - claimed) > slack)
    return is_wrong.sum(axis=0) > _N_PROBES // 2
