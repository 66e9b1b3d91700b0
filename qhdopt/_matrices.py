"""Operations on a matrix that may be an array or a CSR array.

Each call of `scipy.sparse` costs tens of microseconds, which for a small problem is
more than solving it. So small matrices are made dense.
"""

from typing import Any

import numpy as np
from scipy import sparse

from qhdopt._validation import FloatArray

_ALWAYS_DENSE = 2**13  # entries; a product with so few costs less than a sparse call
_DENSE_SHARE = 0.25  # with a larger share of nonzeros, BLAS makes up for the zeros


def compact(matrix: Any) -> Any:
    """Return a CSR array as a dense one, if it is small or has few zeros."""
    size = matrix.shape[0] * matrix.shape[1]
    is_dense = size <= max(_ALWAYS_DENSE, matrix.nnz / _DENSE_SHARE)
    return matrix.toarray() if is_dense else matrix


def as_dense(matrix: Any) -> FloatArray:
    """Return either kind as an array."""
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def scaled(
    matrix: Any, rows: FloatArray | None, columns: FloatArray | None = None
) -> Any:
    """Return a copy with each row, and each column, multiplied by its factor."""
    if not sparse.issparse(matrix):
        product = matrix * (1.0 if rows is None else rows[:, None])
        return (
            product if columns is None else np.multiply(product, columns, out=product)
        )
    product = matrix.tocsr(copy=True)
    if rows is not None:
        product.data *= rows.repeat(np.diff(product.indptr))
    if columns is not None:
        product.data *= columns[product.indices]
    return product


def row_units(matrix: Any) -> FloatArray:
    """Return for each row a power of two that is about as large as its entries."""
    if not sparse.issparse(matrix):
        sizes = abs(matrix).max(axis=1, initial=0.0)
    else:
        sizes, lengths = np.zeros(matrix.shape[0]), np.diff(matrix.indptr)
        starts = matrix.indptr[:-1][lengths > 0]
        sizes[lengths > 0] = np.maximum.reduceat(abs(matrix.data), starts)
    return np.ldexp(1.0, np.frexp(sizes)[1].clip(-1000, 1000))


def normalize_squares(squares: Any, units: FloatArray) -> tuple[FloatArray, Any]:
    """Return the lengths of some rows, and each entry's share of the squared length.

    `squares` has the squared entries of each row, in `units` that avoid overflow.
    """
    sums = squares.sum(axis=1).clip(max=1e300)
    return units * np.sqrt(sums), scaled(squares, 1 / np.where(sums > 0, sums, 1.0))


def side_by_side(left: Any, right: Any) -> Any:
    """Join two dense or two sparse matrices horizontally."""
    if sparse.issparse(left):
        return sparse.hstack([left, right], "csr")
    return np.hstack([left, right])


def count_nonzeros(matrix: Any) -> int:
    """Return how many entries are not zero."""
    return int(matrix.nnz if sparse.issparse(matrix) else np.count_nonzero(matrix))
