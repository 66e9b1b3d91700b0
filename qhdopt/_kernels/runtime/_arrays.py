"""Arrays as the kernels read them: aligned, or packed by rows, sparse or dense."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray
from scipy import sparse

from qhdopt._kernels.runtime._jit import expanded, inlined
from qhdopt._kernels.runtime.simd import CACHE_LINE_BYTES
from qhdopt._matrices import count_nonzeros
from qhdopt._validation import FloatArray

# Above this share of nonzeros, skipping the zeros costs more than multiplying by them.
_DENSE_SHARE = 0.3


def aligned_zeros(shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
    """Return zeros that start on a cache line, so that no vector straddles two."""
    n_bytes = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.zeros(n_bytes + CACHE_LINE_BYTES, dtype=np.uint8)
    start = -memory.ctypes.data % CACHE_LINE_BYTES
    return memory[start : start + n_bytes].view(dtype).reshape(shape)


class PackedMatrix(NamedTuple):
    """CSR arrays. A dense matrix stores every entry, and has no `columns`."""

    starts: NDArray[np.int64]
    columns: NDArray[np.uint32]  # unsigned spares numba's test for negative indices
    entries: NDArray[Any]


def pack(matrix: Any, dtype: DTypeLike = np.float64) -> PackedMatrix:
    """Store an array or a sparse matrix in whichever way is faster."""
    m, n = matrix.shape
    if count_nonzeros(matrix) <= _DENSE_SHARE * m * n:
        return pack_sparse(matrix, dtype)
    dense = matrix.toarray() if sparse.issparse(matrix) else matrix
    entries = np.ascontiguousarray(dense, dtype).ravel()
    return PackedMatrix(n * np.arange(m + 1), np.empty(0, np.uint32), entries)


def pack_sparse(matrix: Any, dtype: DTypeLike = np.float64) -> PackedMatrix:
    """Store a matrix with its `columns`, however full it is."""
    if not sparse.issparse(matrix):
        rows, columns = matrix.nonzero()
        starts = rows.searchsorted(np.arange(len(matrix) + 1))
        return PackedMatrix(
            starts, columns.astype(np.uint32), matrix[rows, columns].astype(dtype)
        )
    csr = matrix.tocsr()
    return PackedMatrix(
        csr.indptr.astype(np.int64),
        csr.indices.astype(np.uint32),
        csr.data.astype(dtype),
    )


@expanded
def columns_of(rows: PackedMatrix, i: int) -> NDArray[np.uint32]:
    return rows.columns[rows.starts[i] : rows.starts[i + 1]]


@inlined
def add_row(rows: PackedMatrix, i: int, weight: float, out: FloatArray) -> None:
    """Add `weight` times row `i` to `out`."""
    entries = rows.entries[rows.starts[i] : rows.starts[i + 1]]
    if rows.columns.size:
        columns = rows.columns[rows.starts[i] :]
        for k in range(entries.size):
            out[columns[k]] += weight * entries[k]
    else:
        for k in range(entries.size):
            out[k] += weight * entries[k]
