"""A symmetric matrix as the kernels read it: by rows, sparse or dense."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray
from scipy import sparse

# From here on, skipping the zeros costs more than multiplying by them.
_DENSE_SHARE = 0.3


class Rows(NamedTuple):
    """CSR arrays. A dense matrix stores every entry, and has no `columns`."""

    starts: NDArray[np.int64]
    columns: NDArray[np.uint32]  # unsigned spares numba's test for negative indices
    entries: NDArray[Any]


def to_rows(matrix: Any, dtype: DTypeLike = np.float64) -> Rows:
    """Store an array or a sparse matrix in whichever way is faster."""
    n = matrix.shape[0]
    is_sparse = sparse.issparse(matrix)
    if (matrix.nnz if is_sparse else np.count_nonzero(matrix)) > _DENSE_SHARE * n * n:
        entries = np.ascontiguousarray(matrix.toarray() if is_sparse else matrix, dtype)
        return Rows(n * np.arange(n + 1), np.empty(0, np.uint32), entries.ravel())
    csr = matrix.tocsr() if is_sparse else sparse.csr_array(matrix)
    return Rows(
        csr.indptr.astype(np.int64),
        csr.indices.astype(np.uint32),
        csr.data.astype(dtype),
    )
