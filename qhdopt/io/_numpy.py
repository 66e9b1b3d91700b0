"""Problems in NumPy's file formats."""

import math
import os
import zipfile
import zlib
from tokenize import TokenError
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray
from scipy import sparse
from scipy.optimize import LinearConstraint

from qhdopt._validation import FloatArray, as_float_array, check_entries
from qhdopt.problems import QuadraticProblem, close_open_ends

_MOST_BYTES = 2**32
_EMPTY = np.empty(0)
_SPARSE_HELP = (
    "Save a sparse Q by its parts: Q = Q.tocsr(); np.savez(path, Q_data=Q.data, "
    "Q_indices=Q.indices, Q_indptr=Q.indptr, b=b)."
)


def read_npy(file: IO[bytes]) -> QuadraticProblem:
    """Read Q and b, and then any Q_c and b_c of the constraints Q_c x = b_c."""
    size = file.seek(0, os.SEEK_END)
    file.seek(0)
    _check_size(size)
    arrays = []
    while file.tell() < size:
        arrays.append(_read_array(file, size))
    if len(arrays) < 2:
        raise ValueError(
            "it holds one array, but a problem needs Q and then b. Save both with "
            "np.savez(path, Q=Q, b=b)."
        )
    if shapes := [array.shape for array in arrays[4:] if array.size]:
        raise ValueError(
            f"after Q, b, Q_c and b_c it holds arrays of shapes {shapes}, which may be "
            "other constraints. Write such a model as an LP or MPS file."
        )
    Q, b, Q_c, b_c = [*arrays, _EMPTY, _EMPTY][:4]
    return QuadraticProblem(Q, b, constraints=_equalities(Q_c, b_c, b.size))


def read_npz(file: IO[bytes], default_bounds: FloatArray | None) -> QuadraticProblem:
    """Read the named arrays of a problem, and refuse any that would go unused."""
    arrays = {}
    try:
        with zipfile.ZipFile(file) as archive:
            _check_size(sum(entry.file_size for entry in archive.infolist()))
            for entry in archive.infolist():
                with archive.open(entry) as member:
                    array = _read_array(member, entry.file_size)
                arrays[entry.filename.removesuffix(".npy")] = array
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise ValueError(f"the archive is damaged ({error}).") from None

    names = ", ".join(arrays) or "nothing"
    try:
        b = arrays.pop("b")
        Q = arrays.pop("Q") if "Q" in arrays else _take_sparse(arrays, b.size)
    except KeyError:
        raise ValueError(
            f"it must hold the arrays Q and b, but holds {names}. Name them: "
            f"np.savez(path, Q=Q, b=b). {_SPARSE_HELP}"
        ) from None
    bounds, offset = arrays.pop("bounds", (0, 1)), arrays.pop("offset", np.zeros(1))
    rows = _equalities(arrays.pop("Q_c", _EMPTY), arrays.pop("b_c", _EMPTY), b.size)
    if unused := [name for name, array in arrays.items() if array.size]:
        raise ValueError(
            f"it holds {', '.join(unused)}, which may be constraints. Keep only Q, b, "
            "bounds, offset, and Q_c and b_c for Q_c x = b_c. Write other constraints "
            "in an LP or MPS file."
        )
    if offset.size != 1:
        raise ValueError(f"offset must be one number, got shape {offset.shape}.")
    problem = QuadraticProblem(Q, b, bounds, offset=offset.item(), constraints=rows)
    close_open_ends(problem, default_bounds)
    return problem


def _equalities(Q_c: NDArray[Any], b_c: NDArray[Any], n: int) -> tuple[Any, ...]:
    if not (Q_c.size or b_c.size):
        return ()
    matrix = np.atleast_2d(as_float_array("Q_c", Q_c))
    limits = check_entries("b_c", as_float_array("b_c", b_c).ravel())
    if matrix.shape != (len(limits), n):
        raise ValueError(
            f"the constraint arrays of Q_c x = b_c must have shapes (m, {n}) and (m,); "
            f"got {Q_c.shape} and {b_c.shape}."
        )
    return (LinearConstraint(check_entries("Q_c", matrix), limits, limits),)


def _take_sparse(arrays: dict[str, NDArray[Any]], n: int) -> Any:
    """Pop a sparse Q's arrays, named as by `scipy.sparse.save_npz`, or with Q_."""
    prefix = "Q_" if "Q_data" in arrays else ""
    data = arrays.pop(f"{prefix}data")
    for note in ("format", "_is_array"):
        arrays.pop(prefix + note, None)
    if (shape := tuple(arrays.pop(f"{prefix}shape", np.array([n, n])).flat)) != (n, n):
        raise ValueError(
            f"Q has shape {tuple(map(int, shape))}, but b has {n} entries."
        )
    compressed = f"{prefix}indptr" in arrays
    names = ("indices", "indptr") if compressed else ("row", "col")
    indices = [arrays.pop(prefix + name) for name in names]
    if any(index.dtype.kind not in "iu" for index in indices):
        raise ValueError(f"the {' and '.join(names)} of Q must be integers.")
    if not compressed:
        return sparse.coo_array((data, indices), shape=(n, n))
    # CSC read as CSR is the transpose, which is the same function.
    matrix = sparse.csr_array((data, *indices), shape=(n, n))
    matrix.check_format(full_check=True)
    return matrix


def _read_array(file: IO[bytes], end: int) -> NDArray[Any]:
    """Read one array, but only after checking that the file really holds it."""
    start = file.tell()
    try:
        is_old = npy.read_magic(file) == (1, 0)
        header = npy.read_array_header_1_0 if is_old else npy.read_array_header_2_0
        shape, _, dtype = header(file)
    except (ValueError, SyntaxError, TokenError):
        raise ValueError("part of it is not a NumPy array, or is damaged.") from None
    if dtype.hasobject:
        raise ValueError(
            "it holds pickled Python objects, which are never loaded because that "
            f"could run code. {_SPARSE_HELP}"
        )
    if not dtype.itemsize or math.prod(shape) * dtype.itemsize > end - file.tell():
        raise ValueError(f"it is cut short: an array of shape {shape} is incomplete.")
    file.seek(start)
    return npy.read_array(file, allow_pickle=False)


def _check_size(n_bytes: int) -> None:
    if n_bytes > _MOST_BYTES:
        raise ValueError(
            f"it holds {n_bytes:,} bytes of arrays, and the limit is {_MOST_BYTES:,}. "
            "Store Q as a sparse matrix, or build the QuadraticProblem yourself."
        )
