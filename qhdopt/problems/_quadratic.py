"""A quadratic function on a box."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.optimize import Bounds

from qhdopt._validation import FloatArray, as_float_array, check_finite
from qhdopt.problems._bounds import check_bounds
from qhdopt.problems._problem import Problem


class QuadraticProblem(Problem):
    """The problem of minimising ``x @ Q @ x / 2 + b @ x + offset`` on a box.

    Parameters
    ----------
    Q : array_like or SciPy sparse matrix of shape (d, d)
        It is replaced by ``(Q + Q.T) / 2``, which gives the same function. A sparse
        matrix stays sparse.
    b : array_like of shape (d,)
        The linear term.
    bounds : (low, high), sequence of them, or scipy.optimize.Bounds, default=(0, 1)
        One range for all variables, or one for each.
    offset : float, default=0.0
        The constant term.
    name, minimum, minimizer : optional
        As in `Problem`.

    Examples
    --------
    >>> QuadraticProblem([[2, 0], [0, -2]], [-1, 0])([0.5, 1])
    -1.25
    """

    def __init__(
        self,
        Q: Any,
        b: ArrayLike,
        bounds: ArrayLike | Bounds = (0, 1),
        *,
        offset: float = 0.0,
        name: str | None = None,
        minimum: float | None = None,
        minimizer: ArrayLike | None = None,
    ) -> None:
        self.Q = _symmetric_matrix(Q)
        d = self.Q.shape[0]
        linear = as_float_array("b", b)
        if linear.size != d or linear.squeeze().ndim > 1:
            raise ValueError(
                f"b must have shape ({d},) to match Q, got shape {linear.shape}."
            )
        self.b = linear.flatten()
        _check_entries("b", self.b)
        self.offset = check_finite("offset", offset)
        super().__init__(
            self._values,
            check_bounds(bounds, d),
            name=name,
            minimum=minimum,
            minimizer=minimizer,
        )

    def _values(self, points: FloatArray) -> FloatArray:
        row_factors = points @ self.Q
        row_factors *= 0.5
        row_factors += self.b
        return np.einsum("ij,ij->i", points, row_factors) + self.offset

    def _gradients(self, points: FloatArray) -> FloatArray:
        return points @ self.Q + self.b


def _symmetric_matrix(Q: Any) -> Any:
    matrix: Any = Q if sparse.issparse(Q) else np.atleast_2d(as_float_array("Q", Q))
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.shape[0]:
        raise ValueError(f"Q must be a square matrix, got shape {matrix.shape}.")
    if sparse.issparse(matrix):
        matrix = sparse.csr_array(matrix, copy=True)
        matrix.data = as_float_array("Q", matrix.data)
    _check_entries("Q", matrix.data if sparse.issparse(matrix) else matrix)
    half = matrix / 2
    return half + half.T


def _check_entries(name: str, entries: FloatArray) -> None:
    if n_bad := np.count_nonzero(~np.isfinite(entries)):
        raise ValueError(
            f"{name} must be finite, but {n_bad} of its entries are NaN or infinite."
        )
