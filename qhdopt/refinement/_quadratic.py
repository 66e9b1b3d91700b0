"""The local solver of quadratics on the unit box, which drives the compiled one."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from qhdopt._kernels.local_solvers import (
    LARGEST_FACTOR,
    Quadratic,
    descend_points,
    make_scratch,
)
from qhdopt._kernels.runtime import pack, run_jobs
from qhdopt._validation import FloatArray

_TOLERANCE = 1e-13  # of a derivative, relative to the largest that it can be in the box
_WORK_PER_THREAD = 4 * 10**6  # less would not repay starting a thread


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
            pack(Q / unit), b / unit, Q.diagonal() / unit, _TOLERANCE / unit * sizes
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
        n_threads = min(self._n_threads, 1 + work // _WORK_PER_THREAD)
        parts = np.array_split(points, min(len(points), 4 * n_threads - 3))

        def descend(part: FloatArray) -> Iterator[None]:
            scratch = make_scratch(n)
            while len(part):
                part = part[descend_points(part, self._quadratic, scratch) :]
                yield
            if scratch.progress["gave_up"]:
                self.converged = False

        descend_points(points[:0], self._quadratic, make_scratch(1))  # compiles
        run_jobs([descend(part) for part in parts], n_threads)
        return points


def _is_small_and_convex(Q: Any) -> bool:
    """Tell if every start ends at one value, so that one descent serves for all."""
    diagonal = Q.diagonal()
    if len(diagonal) > LARGEST_FACTOR or diagonal.min() <= 0:
        return False
    dense = Q.toarray() if sparse.issparse(Q) else Q
    return lapack.dpotrf(dense + np.diag(1e-13 * diagonal))[1] == 0
