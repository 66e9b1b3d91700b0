"""A check of the SIMD and atomic intrinsics, before a process runs its first kernel.

They are written against numba's code generator. A change there might still compile, and
then give wrong numbers. So each that has a result is tried once, against NumPy.
"""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qhdopt._kernels.runtime._jit import cached, helper
from qhdopt._kernels.runtime._numba import explaining, unsuitable
from qhdopt._kernels.runtime._simd import (
    copy_transposed,
    lanes,
    load,
    load_wide,
    multiply_add,
    random_step,
    rint,
    splat,
    splat_wide,
    sqrt,
    store,
    where_less,
    wide_lanes,
    wide_lanes_of,
)
from qhdopt._kernels.runtime._threads import atomic_read, increment_if


@helper
def _try_vectors(arrays: Any, rows: NDArray[np.intp]) -> None:
    x, narrow, wide = arrays
    a, b = load(x, 1), load(x, (1, 2))
    store(narrow, 0, where_less(a, b, rint(0.3 * a), b - splat(x, lanes(x))))
    copy_transposed(x, rows, rows.size - wide_lanes(x), 1, wide, 0)
    c = load_wide(x, 2)
    store(wide, (0, 1), multiply_add(3, sqrt(c * c), splat_wide(x, wide_lanes(x)) + c))


@cached
def _try_all(doubles: Any, singles: Any, rows: Any, random: Any, counters: Any) -> None:
    _try_vectors(doubles, rows)
    _try_vectors(singles, rows)
    state, number = random_step(load(random, 0))
    store(random, 0, state)
    store(random, 1, number)
    counters[0] = increment_if(counters, 2, atomic_read(counters, 2))
    counters[1] = increment_if(counters, 3, atomic_read(counters, 2))


def _vector_case(dtype: Any) -> tuple[Any, NDArray[Any]]:
    """Return the arguments of `_try_vectors`, and what they must hold afterwards."""
    n, width = 32 // np.dtype(dtype).itemsize, wide_lanes_of(dtype)
    arrays = np.zeros((3, 2 * width * width), dtype)
    x = arrays[0]
    x[:] = np.arange(x.size) * 37 % 101 - 50  # whole numbers, so results are exact
    x[x % 5 == 0] += 1  # so that rint(0.3 * x) never meets a tie
    expected = arrays.copy()
    a, b, c = x[n : 2 * n], x[3 * n : 4 * n], x[2 * width : 3 * width]
    expected[1, :n] = np.where(a < b, np.rint(0.3 * a), b - n)
    expected[2].reshape(-1, width)[::2] = x.reshape(-1, width)[1::2][::-1].T
    expected[2, width : 2 * width] = 3 * abs(c) + width + c
    return arrays, expected


@cache
def check_instructions() -> None:
    """Raise a RuntimeError unless the instructions give the right results."""
    doubles, right_doubles = _vector_case(np.float64)
    singles, right_singles = _vector_case(np.float32)
    random = np.arange(16, dtype=np.int32) * 7919
    state = random[:8] * np.int32(1664525) + np.int32(1013904223)
    rows = np.arange(wide_lanes_of(np.float32))[::-1].copy()
    counters = np.array([-1, -1, 5, 9], dtype=np.int64)
    with explaining("compiling the vector and atomic instructions"):
        _try_all(
            tuple(doubles), tuple(singles), rows, random.view(np.float32), counters
        )
    verdicts = {
        "float64 vectors": np.array_equal(doubles, right_doubles),
        "float32 vectors": np.array_equal(singles, right_singles),
        "random numbers": np.array_equal(random[:8], state)
        and np.array_equal(random[8:].view(np.float32), state.astype(np.float32)),
        "atomic counters": counters.tolist() == [1, 0, 6, 9],
    }
    if wrong := [name for name, is_right in verdicts.items() if not is_right]:
        raise RuntimeError(unsuitable(f"its {' and '.join(wrong)} come out wrong"))
