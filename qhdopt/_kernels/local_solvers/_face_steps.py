"""The steps of `_active_set` in a face: connected variables that are off the walls.

Kernels cannot allocate, and must return to Python often, so the work arrays and the
state of an unfinished step both live in a `Scratch`.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qhdopt._kernels.runtime import PackedMatrix, add_row, helper, inlined
from qhdopt._validation import FloatArray

LARGEST_FACTOR = 1200  # variables in a face that may be factorised
WORK_PER_CALL = 2e8  # multiplications; some tenths of a second, so Ctrl-C is prompt
_MOST_BREAKPOINTS = 100

# What a call leaves for the next one about the point that it was working on.
_PROGRESS = np.dtype(
    [
        ("rounds", int),
        ("gave_up", bool),
        ("cursor", int),  # the next variable from which to collect a face
        ("face_size", int),  # of the face at hand, or 0
        ("iterations", int),  # of conjugate gradients that were cut short, or 0
        ("previous_size", float),
    ],
    align=True,
)


class Quadratic(NamedTuple):
    """The objective ``x @ rows @ x / 2 + linear @ x``."""

    rows: PackedMatrix
    linear: FloatArray
    diagonal: FloatArray
    tolerances: FloatArray  # a smaller derivative counts as zero


class Scratch(NamedTuple):
    """Work arrays, all indexed by variable but for the first three."""

    progress: NDArray[Any]
    free: NDArray[np.uint32]
    factor: FloatArray
    seen: NDArray[np.bool_]
    gradient: FloatArray
    step: FloatArray
    residual: FloatArray
    search: FloatArray
    product: FloatArray


def make_scratch(n: int) -> Scratch:
    side = min(n, LARGEST_FACTOR)
    vectors: Any = np.zeros((5, n))
    return Scratch(
        np.zeros(1, _PROGRESS),
        np.empty(n, np.uint32),
        np.empty((side, side)),
        np.empty(n, bool),
        *vectors,
    )


@helper
def _multiply(
    rows: PackedMatrix, free: NDArray[np.uint32], v: FloatArray, out: FloatArray
) -> float:
    """Set `out` to Q v and return v Q v, all restricted to the free variables."""
    for i in free:
        out[i] = 0.0
    for i in free:
        if rows.columns.size or 4 * free.size > out.size:
            add_row(rows, i, v[i], out)
        elif rows.entries.size:
            for j in free:
                out[j] += v[i] * rows.entries[rows.starts[i] + j]
    return _dot(free, v, out)


@inlined
def _dot(free: NDArray[np.uint32], left: FloatArray, right: FloatArray) -> float:
    total = 0.0
    for i in free:
        total += left[i] * right[i]
    return total


@helper
def conjugate_gradients(
    free: NDArray[np.uint32], quadratic: Quadratic, scratch: Scratch
) -> float:
    """Fill `scratch.step`, and return the work that it took.

    A sweep leaves only variables of positive curvature free, so the diagonal can
    precondition.
    """
    step, residual, search = scratch.step, scratch.residual, scratch.search
    progress = scratch.progress[0]
    first, previous = progress.iterations, progress.previous_size
    progress.iterations = 0
    if not first:
        previous = 1.0
        for i in free:
            step[i], residual[i], search[i] = 0.0, -scratch.gradient[i], 0.0
    work, cost = 0.0, free.size * (10 + quadratic.rows.entries.size / step.size)
    # Rounding delays convergence, which matters when no factorisation can follow.
    allowance = 1 if free.size <= len(scratch.factor) else 10
    for iteration in range(first, allowance * free.size + 3):
        if work > WORK_PER_CALL:
            progress.iterations, progress.previous_size = iteration, previous
            break
        size, solved = 0.0, True
        for i in free:
            size += residual[i] ** 2 / quadratic.diagonal[i]
            solved &= abs(residual[i]) <= quadratic.tolerances[i] / 8
        if solved:
            break
        for i in free:
            search[i] *= size / previous
            search[i] += residual[i] / quadratic.diagonal[i]
        curvature = _multiply(quadratic.rows, free, search, scratch.product)
        work, previous, longest = work + cost, size, 0.0
        if curvature <= 0:  # downhill all the way to a wall
            for i in free:
                step[i] = search[i]
            break
        for i in free:
            step[i] += size / curvature * search[i]
            residual[i] -= size / curvature * scratch.product[i]
            longest = max(longest, abs(step[i]))
        if longest > 2:  # the minimum of this face is outside the box
            break
    return work


@helper
def newton_step(
    free: NDArray[np.uint32], quadratic: Quadratic, scratch: Scratch
) -> None:
    """Fill `scratch.step` from a factorisation of Q on the free variables."""
    U, y, row = scratch.factor, scratch.residual, scratch.product
    m = free.size
    for k in range(m):
        for j in free:
            row[j] = 0.0
        add_row(quadratic.rows, free[k], 1.0, row)
        for j in range(m):
            U[k, j] = row[free[j]]
        y[k] = -scratch.gradient[free[k]]
        scratch.search[k] = 1e-14 * quadratic.diagonal[free[k]]
    solve_newton(U, y[:m], scratch.search)
    for k in range(m):
        scratch.step[free[k]] = y[k]


@helper
def solve_newton(U: FloatArray, y: FloatArray, floors: FloatArray) -> None:
    """Turn minus the gradient `y` into a step; `U`'s upper triangle is the Hessian.

    The Hessian is factorised in place, with no pivot below its entry of `floors`. At a
    pivot that is clearly negative the factorisation stops: the step then runs along the
    direction in which f is not convex.
    """
    m = y.size
    for k in range(m):
        is_concave, U[k, k] = U[k, k] < -1e4 * floors[k], max(U[k, k], floors[k])
        if is_concave:
            m = k + 1
            break
        for j in range(k + 1, m):
            if U[k, j] != 0:
                ratio, source, target = U[k, j] / U[k, k], U[k, j:m], U[j, j:m]
                y[j] -= ratio * y[k]
                for at in range(m - j):
                    target[at] -= ratio * source[at]
    for k in range(m, y.size):
        y[k] = 0.0
    for k in range(m - 1, -1, -1):
        for j in range(k + 1, m):
            y[k] -= U[k, j] * y[j]
        y[k] /= U[k, k]


@helper
def follow_step(
    x: FloatArray, free: NDArray[np.uint32], rows: PackedMatrix, scratch: Scratch
) -> None:
    """Follow `scratch.step`, projected on the box, to the first minimum of f."""
    step, gradient, change = scratch.step, scratch.gradient, scratch.product
    _multiply(rows, free, step, change)
    for _ in range(_MOST_BREAKPOINTS):
        derivative, curvature = _dot(free, step, gradient), _dot(free, step, change)
        if not derivative < 0:
            return
        length, blocker = -derivative / curvature if curvature > 0 else np.inf, -1
        for i in free:
            room = 1 - x[i] if step[i] > 0 else x[i]
            if step[i] != 0 and room < length * abs(step[i]):
                length, blocker = room / abs(step[i]), int(i)
        for i in free:
            x[i] = min(max(x[i] + length * step[i], 0.0), 1.0)
            gradient[i] += length * change[i]
        if blocker < 0:
            return
        x[blocker] = step[blocker] > 0
        add_row(rows, blocker, -step[blocker], change)
        step[blocker] = 0.0
