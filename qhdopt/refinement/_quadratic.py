"""The local solver of quadratics on a box, which drives the compiled one."""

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
from qhdopt._kernels.runtime import even_parts, pack, run_jobs
from qhdopt._validation import FloatArray, warn
from qhdopt.evaluation import Ends, View
from qhdopt.refinement._solver import USUAL, Approach, LocalSolver

_TOLERANCE = 1e-13  # of a derivative, relative to the largest that it can be in the box
_WORK_PER_THREAD = 4 * 10**6  # less would not repay starting a thread
_NUMBERS_PER_BATCH = 2**18


class BoxQuadraticSolver(LocalSolver):
    """An active-set method, down to a KKT point."""

    def __init__(self, view: View, *arguments: Any) -> None:
        super().__init__(view, *arguments)
        assert view.form is not None
        Q, b, _ = view.form
        sizes = abs(Q) @ np.ones(len(b)) + abs(b)
        unit = sizes.max() or 1.0  # so that squares neither overflow nor vanish
        self._quadratic = Quadratic(
            pack(Q / unit), b / unit, Q.diagonal() / unit, _TOLERANCE / unit * sizes
        )
        self._is_convex, self._has_given_up = _is_small_and_convex(Q / unit), False
        self._only_minimum: Ends | None = None
        self.batch_size = max(self._n_threads, _NUMBERS_PER_BATCH // len(b))

    def descend(self, starts: FloatArray, approach: Approach = USUAL) -> Ends:
        if not self._is_convex:
            return self._descend(starts)
        self._only_minimum = self._only_minimum or self._descend(starts[:1])
        return Ends._make(part.repeat(len(starts), 0) for part in self._only_minimum)

    def _descend(self, starts: FloatArray) -> Ends:
        points = np.ascontiguousarray(self._view.from_user(starts).clip(0, 1))
        n, converged = points.shape[1], np.ones(len(points), bool)
        work = len(points) * (self._quadratic.rows.entries.size + 20 * n)
        n_threads = min(self._n_threads, 1 + work // _WORK_PER_THREAD)

        def job(share: slice) -> Iterator[None]:
            part, scratch = points[share], make_scratch(n)
            while len(part):
                part = part[descend_points(part, self._quadratic, scratch) :]
                yield
            converged[share] = not scratch.progress["gave_up"]

        descend_points(points[:0], self._quadratic, make_scratch(1))  # compiles
        shares = even_parts(len(points), min(len(points), 4 * n_threads - 3))
        run_jobs([job(share) for share in shares], n_threads)
        if not (converged.all() or self._has_given_up):
            from sklearn.exceptions import ConvergenceWarning

            self._has_given_up = True
            warn(
                "Refinement stopped short of a KKT point, because Q is very "
                "ill-conditioned. Rescaling the variables may help.",
                ConvergenceWarning,
            )
        return self._ends(self._view.to_user(points), converged)


def _is_small_and_convex(Q: Any) -> bool:
    """Tell if every start ends at one value, so that one descent serves for all."""
    diagonal = Q.diagonal()
    if len(diagonal) > LARGEST_FACTOR or diagonal.min() <= 0:
        return False
    dense = Q.toarray() if sparse.issparse(Q) else Q
    return lapack.dpotrf(dense + np.diag(1e-13 * diagonal))[1] == 0
