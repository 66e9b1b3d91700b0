"""The augmented Lagrangian of a `QCQP`, and its minima along lines.

It is f plus, for each row, ``penalty / 2 * excess(value + shift)^2``. The *shift* is
the row's Lagrange multiplier divided by its penalty. The row's *force* is the
derivative of its term in its value, ``penalty * excess(value + shift)``.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qhdopt._kernels.local_solvers._qcqp import QCQP, Iterate, excess
from qhdopt._kernels.runtime import PackedMatrix, add_row, helper, inlined
from qhdopt._validation import FloatArray

_MOST_TRIALS = 60
_FLAT = 1e-3  # a derivative that ends a line search, relative to its first

ROW = np.dtype(
    [
        ("first_penalty", float),
        ("penalty", float),
        ("shift", float),
        ("residual", float),  # the shift's last change, over the accuracy sought
        ("is_active", bool),  # in the last Newton step
    ],
    align=True,
)


class Lagrangian(NamedTuple):
    """The penalties and multipliers, and the box in which they are minimised."""

    by_row: PackedMatrix  # the transpose of `QCQP.by_monomial`
    rows: NDArray[Any]  # of `ROW`
    forces: FloatArray  # on each monomial
    low: FloatArray
    high: FloatArray


@helper
def gather_forces(qcqp: QCQP, iterate: Iterate, lagrangian: Lagrangian) -> None:
    """Sum the rows' forces on each monomial."""
    for k in range(lagrangian.forces.size):
        lagrangian.forces[k] = 0.0
    for r, row in enumerate(lagrangian.rows):
        force = row.penalty * excess(qcqp, r, iterate.values[r] + row.shift)
        if force != 0:
            add_row(lagrangian.by_row, r, force, lagrangian.forces)


@inlined
def derivative(
    qcqp: QCQP, iterate: Iterate, lagrangian: Lagrangian, x: FloatArray, i: int
) -> float:
    """Return the derivative in variable `i`, as of the last `gather_forces`."""
    partners, forces = qcqp.partners, lagrangian.forces
    total = iterate.gradient[i] + forces[i]
    for k in range(partners.starts[i], partners.starts[i + 1]):
        j = partners.columns[k]
        total += forces[partners.entries[k]] * (2 * x[j] if j == i else x[j])
    return total


@helper
def along_line(
    qcqp: QCQP,
    iterate: Iterate,
    rows: NDArray[Any],
    touched: NDArray[np.uint32],
    t: float,
) -> tuple[float, float, float]:
    """Return the penalties' change from t = 0, and their first two derivatives."""
    change = first = second = 0.0
    for r in touched:
        start = iterate.values[r] + rows[r].shift
        bend = iterate.bends[r]
        penalty = rows[r].penalty
        before = excess(qcqp, r, start)
        after = excess(qcqp, r, start + t * (iterate.slopes[r] + t * bend))
        change += penalty / 2 * (after - before) * (after + before)
        if after != 0 or qcqp.lower[r] == qcqp.upper[r]:
            slope = iterate.slopes[r] + 2 * t * bend
            first += penalty * after * slope
            second += penalty * (slope * slope + 2 * after * bend)
    return change, first, second


@helper
def search_line(
    qcqp: QCQP,
    iterate: Iterate,
    rows: NDArray[Any],
    touched: NDArray[np.uint32],
    slope: float,
    curvature: float,
    t_min: float,
    t_max: float,
) -> tuple[float, float]:
    """Return a local minimum t between `t_min` and `t_max`, and the gain there.

    `slope` and `curvature` are those of f. The search is Newton's, inside a bracket.
    """
    t = best = gain = first_size = 0.0
    far, is_bracketed = t_max, False
    for trial in range(_MOST_TRIALS):
        change, first, second = along_line(qcqp, iterate, rows, touched, t)
        change += t * (slope + t * curvature / 2)
        first, second = first + slope + t * curvature, second + curvature
        if not trial:
            first_size, far = abs(first), t_min if first > 0 else t_max
        if trial and change >= -gain:
            far, is_bracketed = t, True
        else:
            if first * (far - t) > 0:  # the minimum has been passed
                far, is_bracketed = best, True
            best, gain = t, -change
            if abs(first) <= _FLAT * first_size or t == far:
                break
        t = t - first / second if second > 0 else np.nan
        if not min(best, far) < t < max(best, far):
            t = (best + far) / 2 if is_bracketed else far
        if t == best:
            break
    return best, gain
