"""The augmented Lagrangian of a `QCQP`, its minima along lines, and Newton steps.

It is f plus, for each row, ``penalty / 2 * excess(value + shift)^2``. The *shift* is
the row's Lagrange multiplier divided by its penalty. The row's *force* is the
derivative of its term in its value, ``penalty * excess(value + shift)``.

A Newton step is in the variables that are off the walls. The Hessian is Q, plus each
row's own Hessian times its force, plus ``penalty * J' J`` over the active rows. A small
one is factorised. A large one is never formed, and conjugate gradients give the step.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qhdopt._kernels.local_solvers._face_steps import LARGEST_FACTOR, solve_newton
from qhdopt._kernels.local_solvers._qcqp import QCQP, Iterate, excess, expand_along_axis
from qhdopt._kernels.runtime import PackedMatrix, add_row, columns_of, helper, inlined
from qhdopt._validation import FloatArray

_MOST_TRIALS = 60
_MOST_BREAKPOINTS = 1000
_FLAT = 1e-3  # a derivative that ends a line search, relative to its first
_SMALLEST_PIVOT = 1e-12  # relative to the diagonal
_RESIDUAL = 1e-6  # conjugate gradients stop at this share of the first squared residual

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


class Face(NamedTuple):
    """Work arrays. Those from `step` on are indexed by variable."""

    free: NDArray[np.uint32]
    all_rows: NDArray[np.uint32]
    jacobian: PackedMatrix  # transposed, on the free variables, times sqrt(penalty)
    by_row: FloatArray
    factor: FloatArray
    step: FloatArray
    residual: FloatArray
    search: FloatArray
    product: FloatArray
    diagonal: FloatArray


def make_face(qcqp: QCQP) -> Face:
    d, m, size = len(qcqp.linear), len(qcqp.lower), qcqp.incidence.columns.size + 1
    starts, columns = np.zeros(d + 1, np.int64), np.empty(size, np.uint32)
    jacobian = PackedMatrix(starts, columns, np.empty(size))
    free, all_rows = np.empty(d, np.uint32), np.arange(m, dtype=np.uint32)
    factor = np.empty((min(d, LARGEST_FACTOR),) * 2)
    return Face(free, all_rows, jacobian, np.zeros(m), factor, *np.zeros((5, d)))


@helper
def fill_face(
    qcqp: QCQP, iterate: Iterate, lagrangian: Lagrangian, face: Face, x: FloatArray
) -> int:
    """List the free variables, with their derivatives; return how many there are."""
    jacobian, size, at = face.jacobian, 0, 0
    for r, row in enumerate(lagrangian.rows):
        row.is_active = excess(qcqp, r, iterate.values[r] + row.shift) != 0
        row.is_active |= qcqp.lower[r] == qcqp.upper[r]
        face.by_row[r] = np.sqrt(row.penalty) if row.is_active else 0.0
    for i in range(x.size):
        face.step[i] = 0.0
        if lagrangian.low[i] < x[i] < lagrangian.high[i]:
            expand_along_axis(qcqp, iterate, x, i)
            diagonal = abs(qcqp.diagonal[i])
            diagonal += 1e-12 / (lagrangian.high[i] - lagrangian.low[i]) ** 2
            for r in columns_of(qcqp.incidence, i):
                entry = face.by_row[r] * iterate.slopes[r]
                jacobian.columns[at], jacobian.entries[at] = r, entry
                at += entry != 0
                diagonal += entry * entry
            face.residual[i] = -derivative(qcqp, iterate, lagrangian, x, i)
            face.free[size], face.diagonal[i] = i, diagonal
            size += 1
            jacobian.starts[size] = at
    return size


@inlined
def _add_curvature(
    qcqp: QCQP, forces: FloatArray, i: int, weight: float, out: FloatArray
) -> None:
    """Add row `i` of the Hessian without its ``J' J``."""
    partners = qcqp.partners
    add_row(qcqp.Q, i, weight, out)
    for k in range(partners.starts[i], partners.starts[i + 1]):
        j = partners.columns[k]
        out[j] += (2 * weight if j == i else weight) * forces[partners.entries[k]]


@inlined
def _dot_row(rows: PackedMatrix, k: int, vector: FloatArray) -> float:
    total = 0.0
    for at in range(rows.starts[k], rows.starts[k + 1]):
        total += rows.entries[at] * vector[rows.columns[at]]
    return total


@helper
def factorize(qcqp: QCQP, forces: FloatArray, face: Face, size: int) -> None:
    """Fill `face.step` by a factorisation."""
    free, U = face.free[:size], face.factor
    for r in range(face.by_row.size):
        face.by_row[r] = 0.0
    for a in range(size):
        for j in free:
            face.product[j] = 0.0
        _add_curvature(qcqp, forces, free[a], 1.0, face.product)
        add_row(face.jacobian, a, 1.0, face.by_row)
        for b in range(a, size):
            U[a, b] = face.product[free[b]] + _dot_row(face.jacobian, b, face.by_row)
        for r in columns_of(face.jacobian, a):
            face.by_row[r] = 0.0
    for a in range(size):
        face.search[a] = face.residual[free[a]]
        face.product[a] = _SMALLEST_PIVOT * max(face.diagonal[free[a]], abs(U[a, a]))
    solve_newton(U, face.search[:size], face.product)
    for a in range(size):
        face.step[free[a]] = face.search[a]


@helper
def conjugate_gradients(
    qcqp: QCQP, lagrangian: Lagrangian, face: Face, size: int, max_iterations: int
) -> int:
    """Fill `face.step` in at most `max_iterations`, and return how many it took."""
    free, step, search = face.free[:size], face.step, face.search
    first = previous = np.inf
    for i in free:
        search[i] = 0.0
    for iteration in range(max_iterations):
        square = 0.0
        for i in free:
            square += face.residual[i] ** 2 / face.diagonal[i]
        first = first if iteration else square
        if square <= _RESIDUAL * first:
            return iteration
        for r in range(face.by_row.size):
            face.by_row[r] = 0.0
        for i in free:
            search[i] = (
                square / previous * search[i] + face.residual[i] / face.diagonal[i]
            )
            face.product[i] = 0.0
        for a, i in enumerate(free):
            _add_curvature(qcqp, lagrangian.forces, i, search[i], face.product)
            add_row(face.jacobian, a, search[i], face.by_row)
        curvature = longest = 0.0
        for a, i in enumerate(free):
            face.product[i] += _dot_row(face.jacobian, a, face.by_row)
            curvature += search[i] * face.product[i]
        length = square / max(abs(curvature), _SMALLEST_PIVOT * square)
        for i in free:
            step[i] += length * search[i]
            face.residual[i] -= length * face.product[i]
            longest = max(
                longest, abs(step[i]) / (lagrangian.high[i] - lagrangian.low[i])
            )
        if curvature <= 0 or longest > 1:  # the minimum of this face is outside the box
            return iteration + 1
        previous = square
    return max_iterations


@helper
def _extend_line(
    qcqp: QCQP, iterate: Iterate, face: Face, x: FloatArray, i: Any, amount: float
) -> None:
    """Add `amount` to the line's direction in variable `i`.

    The direction is `face.search`, and Q times it is `face.product`.
    """
    partners, direction = qcqp.partners, face.search
    add_row(qcqp.Q, i, amount, face.product)
    add_row(qcqp.by_monomial, i, amount, iterate.slopes)
    for k in range(partners.starts[i], partners.starts[i + 1]):
        j, product = partners.columns[k], partners.entries[k]
        slope = 2 * x[j] if j == i else x[j]
        bend = 2 * direction[j] + amount if j == i else direction[j]
        if slope != 0:
            add_row(qcqp.by_monomial, product, amount * slope, iterate.slopes)
        if bend != 0:
            add_row(qcqp.by_monomial, product, amount * bend, iterate.bends)
    direction[i] += amount


@helper
def follow_step(
    qcqp: QCQP,
    iterate: Iterate,
    lagrangian: Lagrangian,
    face: Face,
    x: FloatArray,
    size: int,
) -> tuple[float, int]:
    """Follow `face.step`, projected on the box. Return the gain and the walls met."""
    free, direction = face.free[:size], face.search
    low, high = lagrangian.low, lagrangian.high
    for i in range(x.size):
        direction[i] = face.product[i] = 0.0
    for r in face.all_rows:
        iterate.slopes[r] = iterate.bends[r] = 0.0
    for i in free:
        if face.step[i] != 0:
            _extend_line(qcqp, iterate, face, x, np.int64(i), face.step[i])
    total, n_walls = 0.0, 0
    while n_walls < _MOST_BREAKPOINTS:
        slope, curvature, room, blocker = 0.0, 0.0, np.inf, np.int64(-1)
        for i in free:
            slope += direction[i] * iterate.gradient[i]
            curvature += direction[i] * face.product[i]
            gap = high[i] - x[i] if direction[i] > 0 else x[i] - low[i]
            if gap < room * abs(direction[i]):
                room, blocker = gap / abs(direction[i]), np.int64(i)
        if blocker < 0:
            break
        t, gain = search_line(
            qcqp, iterate, lagrangian.rows, face.all_rows, slope, curvature, 0.0, room
        )
        total += gain
        for i in free:
            x[i] = min(max(x[i] + t * direction[i], low[i]), high[i])
        for i in range(x.size):
            iterate.gradient[i] += t * face.product[i]
        for r in face.all_rows:
            iterate.values[r] += t * (iterate.slopes[r] + t * iterate.bends[r])
            iterate.slopes[r] += 2 * t * iterate.bends[r]
        wall = high[blocker] if direction[blocker] > 0 else low[blocker]
        # Rounding hides the gain of a tiny move, which must still reach the wall.
        if t < room and abs(wall - x[blocker]) > 1e-14 * (high[blocker] - low[blocker]):
            break
        x[blocker], n_walls = wall, n_walls + 1
        _extend_line(qcqp, iterate, face, x, blocker, -direction[blocker])
    return total, n_walls
