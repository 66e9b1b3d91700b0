"""Local minimisation of a quadratic on the unit box, down to a KKT point.

Sweeps of exact coordinate minimisation find the active bounds (*walls*), and also jump
from one wall to the other where that lowers f. They converge slowly when the free
variables are ill-conditioned, so each round continues with a step in all of those
together. Free variables that Q does not connect are separate problems: each connected
set, or *face*, takes its own step.

At first a step comes from conjugate gradients. Once a few rounds have not sufficed, it
comes from a Cholesky factorisation, and is repeated until it meets no wall.
"""

import numpy as np
from numpy.typing import NDArray

from qhdopt._kernels.local_solvers import _face_steps
from qhdopt._kernels.local_solvers._face_steps import WORK_PER_CALL, Quadratic, Scratch
from qhdopt._kernels.runtime import PackedMatrix, add_row, helper, kernel
from qhdopt._validation import FloatArray

_SWEEPS_PER_ROUND = 3
_MOST_ROUNDS = 2000  # in exact arithmetic they end by themselves
_ROUNDS_BEFORE_FACTORISING = 4


@kernel
def descend_points(points: FloatArray, quadratic: Quadratic, scratch: Scratch) -> int:
    """Descend `points` in place for `WORK_PER_CALL`; return how many are finished."""
    work, progress = 0.0, scratch.progress[0]
    for k in range(len(points)):
        x = points[k]
        while progress.rounds <= _MOST_ROUNDS:
            if work > WORK_PER_CALL:
                return k
            if progress.cursor == 0:
                _fill_gradient(x, quadratic, scratch.gradient)
                work += 2 * quadratic.rows.entries.size + 10 * x.size
                if _sweep_coordinates(x, quadratic, scratch.gradient):
                    break
                progress.rounds += 1
                for i in range(x.size):
                    scratch.seen[i] = not 0 < x[i] < 1
            work += _step_on_faces(x, quadratic, scratch)
        progress.gave_up |= progress.rounds > _MOST_ROUNDS
        progress.rounds = progress.cursor = progress.face_size = progress.iterations = 0
    return len(points)


@helper
def _step_on_faces(x: FloatArray, quadratic: Quadratic, scratch: Scratch) -> float:
    """Go on with the round until it ends or the work is spent; return the work."""
    work, progress = 0.0, scratch.progress[0]
    is_slow = progress.rounds > _ROUNDS_BEFORE_FACTORISING
    while work <= WORK_PER_CALL:
        while not progress.face_size:
            i = progress.cursor
            if i == x.size:
                progress.cursor = 0
                return work
            progress.cursor += 1
            if (
                not scratch.seen[i]
                and abs(scratch.gradient[i]) > quadratic.tolerances[i]
            ):
                progress.face_size = _collect_face(i, quadratic.rows, scratch)
        free = scratch.free[: progress.face_size]
        if is_slow and free.size <= len(scratch.factor):
            _face_steps.newton_step(free, quadratic, scratch)
            work += free.size**3 / 6
        else:
            work += _face_steps.conjugate_gradients(free, quadratic, scratch)
        if not progress.iterations:
            _face_steps.follow_step(x, free, quadratic.rows, scratch)
            n_left = _drop_blocked(x, free)
            progress.face_size = n_left if is_slow and n_left < free.size else 0
    return work


@helper
def _fill_gradient(x: FloatArray, quadratic: Quadratic, gradient: FloatArray) -> None:
    for i in range(x.size):
        gradient[i] = quadratic.linear[i]
    for i in range(x.size):
        if x[i] != 0:
            add_row(quadratic.rows, i, x[i], gradient)


@helper
def _sweep_coordinates(
    x: FloatArray, quadratic: Quadratic, gradient: FloatArray
) -> bool:
    """Minimise along each axis in turn, a few times; return whether x is settled."""
    for _ in range(_SWEEPS_PER_ROUND):
        at_rest = True
        for i in range(x.size):
            derivative, curvature = gradient[i], quadratic.diagonal[i]
            tolerance = quadratic.tolerances[i]
            if curvature > 0:
                target = min(max(x[i] - derivative / curvature, 0.0), 1.0)
                matters = abs(derivative) > tolerance
            else:
                # The change of f from the wall at 0 to that at 1.
                rise = derivative + curvature * (0.5 - x[i])
                target = 0.0 if rise > 0 else 1.0
                matters = abs(rise) > tolerance or 0 < x[i] < 1
            if matters and target != x[i]:
                add_row(quadratic.rows, i, target - x[i], gradient)
                x[i], at_rest = target, False
        if at_rest:
            return True
    return False


@helper
def _collect_face(first: int, rows: PackedMatrix, scratch: Scratch) -> int:
    """List the unseen variables connected to `first`; return how many there are."""
    free, seen = scratch.free, scratch.seen
    free[0], seen[first] = first, True
    size, n_visited = 1, 0
    is_dense = not rows.columns.size
    while n_visited < (1 if is_dense else size):
        start, stop = rows.starts[free[n_visited]], rows.starts[free[n_visited] + 1]
        n_visited += 1
        for k in range(start, stop):
            j = k - start if is_dense else np.int64(rows.columns[k])
            if not seen[j]:
                free[size], seen[j] = j, True
                size += 1
    return size


@helper
def _drop_blocked(x: FloatArray, free: NDArray[np.uint32]) -> int:
    """Move the variables that are off the walls to the front; return their number."""
    size = 0
    for i in free:
        free[size] = i
        size += 0 < x[i] < 1
    return size
