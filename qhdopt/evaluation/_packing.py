"""Numbers as bytes, for the keys of dictionaries and for files.

They are little-endian doubles on any machine. Every bit counts, so -0 is not 0.
"""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from qhdopt._validation import FloatArray

_DOUBLE = np.dtype("<f8")


def pack(numbers: ArrayLike) -> bytes:
    """Return the bytes of some numbers."""
    return np.asarray(numbers, _DOUBLE).tobytes()


def pack_each(array: FloatArray) -> list[bytes]:
    """Return the bytes of each entry along the first axis."""
    if len(array) <= 1:
        return [np.asarray(array, _DOUBLE).tobytes()] * len(array)
    table = np.ascontiguousarray(array, _DOUBLE).reshape(len(array), -1)
    return table.view(f"V{table[0].nbytes}").ravel().tolist()


def unpack(parts: Iterable[bytes]) -> FloatArray:
    """Return the numbers of all parts, in a new flat array."""
    return np.frombuffer(bytearray().join(parts), _DOUBLE)
