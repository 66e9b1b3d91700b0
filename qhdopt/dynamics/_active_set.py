"""Local minimisation of a quadratic on the unit box, down to a KKT point.

Sweeps of exact coordinate minimisation find the walls on which the minimum lies, and
also jump between walls where that gains. They crawl when the free variables are
ill-conditioned, so each round goes on with a step in all of those together. Free
variables that Q does not connect are separate problems, and take separate steps.

At first a step comes from conjugate gradients. Once a few rounds have not sufficed, it
comes from a Cholesky factorisation, and is repeated until it meets no wall.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.linalg import lapack

from qhdopt._jit import helper, kernel
from qhdopt._validation import FloatArray
from qhdopt.dynamics._face_steps import (
    LARGEST_FACTOR,
    WORK_PER_CALL,
    Quadratic,
    Scratch,
    add_row,
    conjugate_gradients,
    follow_step,
    make_scratch,
    newton_step,
)
from qhdopt.dynamics._rows import Rows, to_rows
from qhdopt.dynamics._threads import run_jobs

_TOLERANCE = 1e-13  # of a slope, relative to the largest that it can be in the box
_SWEEPS_PER_ROUND = 3
_MOST_ROUNDS = 2000  # in exact arithmetic they end by themselves
_ROUNDS_BEFORE_FACTORISING = 4


class QuadraticDescent:
    """The local solver of ``u @ Q @ u / 2 + b @ u``.

    Attributes
    ----------
    converged : bool
        False once a point has been left short of the tolerance.
    """

    def __init__(self, Q: Any, b: FloatArray, n_threads: int) -> None:
        self.converged = True
        sizes = abs(Q) @ np.ones(len(b)) + abs(b)
        unit = sizes.max() or 1.0  # so that squares neither overflow nor vanish
        self._quadratic = Quadratic(
            to_rows(Q / unit), b / unit, Q.diagonal() / unit, _TOLERANCE / unit * sizes
        )
        self._n_threads = n_threads
        self._is_convex = _is_small_and_convex(Q / unit)
        self._only_minimum: FloatArray | None = None

    def __call__(self, starts: FloatArray) -> FloatArray:
        """Return the KKT point that each row descends to."""
        if not self._is_convex:
            return self._descend(starts)
        if self._only_minimum is None:
            self._only_minimum = self._descend(starts[:1])
        return self._only_minimum.repeat(len(starts), axis=0)

    def _descend(self, starts: FloatArray) -> FloatArray:
        points = np.array(starts, order="C")
        n = points.shape[1]
        work = len(points) * (self._quadratic.rows.entries.size + 20 * n)
        n_threads = min(self._n_threads, 1 + work // 10**6)
        parts = np.array_split(points, min(len(points), 4 * n_threads - 3))

        def descend(part: FloatArray) -> Iterator[None]:
            scratch = make_scratch(n)
            while len(part):
                part = part[_descend_rows(part, self._quadratic, scratch) :]
                yield
            if scratch.progress["gave_up"]:
                self.converged = False

        _descend_rows(points[:0], self._quadratic, make_scratch(1))  # compiles
        run_jobs([descend(part) for part in parts], n_threads)
        return points


def _is_small_and_convex(Q: Any) -> bool:
    """Tell if every start ends at one value, so that one descent serves for all."""
    diagonal = Q.diagonal()
    if len(diagonal) > LARGEST_FACTOR or diagonal.min() <= 0:
        return False
    dense = Q.toarray() if sparse.issparse(Q) else Q
    return lapack.dpotrf(dense + np.diag(1e-13 * diagonal))[1] == 0


@kernel
def _descend_rows(points: FloatArray, quadratic: Quadratic, scratch: Scratch) -> int:
    """Move rows in place until the work is spent; return how many are finished."""
    work, progress = 0.0, scratch.progress[0]
    for k in range(len(points)):
        x = points[k]
        while progress.rounds <= _MOST_ROUNDS:
            if work > WORK_PER_CALL:
                return k
            if progress.cursor == 0:
                _fill_slopes(x, quadratic, scratch.slopes)
                work += 2 * quadratic.rows.entries.size + 10 * x.size
                if _sweep_coordinates(x, quadratic, scratch.slopes):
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
            if not scratch.seen[i] and abs(scratch.slopes[i]) > quadratic.tolerances[i]:
                progress.face_size = _collect_face(i, quadratic.rows, scratch)
        free = scratch.free[: progress.face_size]
        if is_slow and free.size <= len(scratch.factor):
            newton_step(free, quadratic, scratch)
            work += free.size**3 / 6
        else:
            work += conjugate_gradients(free, quadratic, scratch)
        if not progress.iterations:
            follow_step(x, free, quadratic.rows, scratch)
            n_left = _drop_blocked(x, free)
            progress.face_size = n_left if is_slow and n_left < free.size else 0
    return work


@helper
def _fill_slopes(x: FloatArray, quadratic: Quadratic, slopes: FloatArray) -> None:
    for i in range(x.size):
        slopes[i] = quadratic.linear[i]
    for i in range(x.size):
        if x[i] != 0:
            add_row(quadratic.rows, i, x[i], slopes)


@helper
def _sweep_coordinates(x: FloatArray, quadratic: Quadratic, slopes: FloatArray) -> bool:
    """Minimise along each axis in turn, a few times; return whether all is at rest."""
    for _ in range(_SWEEPS_PER_ROUND):
        at_rest = True
        for i in range(x.size):
            slope, bend = slopes[i], quadratic.diagonal[i]
            tolerance = quadratic.tolerances[i]
            if bend > 0:
                target = min(max(x[i] - slope / bend, 0.0), 1.0)
                matters = abs(slope) > tolerance
            else:
                rise = slope + bend * (0.5 - x[i])  # from the wall at 0 to that at 1
                target = 0.0 if rise > 0 else 1.0
                matters = abs(rise) > tolerance or 0 < x[i] < 1
            if matters and target != x[i]:
                add_row(quadratic.rows, i, target - x[i], slopes)
                x[i], at_rest = target, False
        if at_rest:
            return True
    return False


@helper
def _collect_face(first: int, rows: Rows, scratch: Scratch) -> int:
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
