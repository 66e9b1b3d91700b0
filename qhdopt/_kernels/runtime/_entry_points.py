"""The decorators of the kernels that Python calls, and a check before the first runs.

The SIMD and atomic intrinsics are written against numba's code generator. A change
there might still compile, and then give wrong numbers. So each that has a result is
tried once in a process, against NumPy.
"""

import logging
import pickle
from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qhdopt._kernels.runtime import compat, simd, tickets
from qhdopt._kernels.runtime._jit import Function, cached, helper

# pip leaves the cache behind in an upgrade, and it may name classes that have gone.
_UNREADABLE_CACHE = AttributeError, ImportError, EOFError, pickle.UnpicklingError


def kernel(function: Function) -> Function:
    """Compile an entry point: it releases the GIL and is cached on disk."""
    return _checked(cached(function))


def allocating(function: Function) -> Function:
    """Compile and cache a function that makes arrays, as calls of LAPACK do."""
    return _checked(cached(function, compat.OPTIONS | compat.known_options(_nrt=True)))


def _checked(function: Function) -> Function:
    """Check the instructions before `function` compiles or loads; explain a failure."""
    dispatcher: Any = function
    if not hasattr(dispatcher, "compile"):  # as under NUMBA_DISABLE_JIT
        return function
    unchecked = dispatcher.compile

    def compile_checked(*arguments: Any, **keywords: Any) -> Any:
        if getattr(dispatcher, "lacks_cache", False):
            _explain_lack_of_cache()
        _check_instructions()
        with compat.explaining(f"compiling {function.__name__}"):
            if not dispatcher.signatures:
                with suppress(*_UNREADABLE_CACHE):
                    return unchecked(*arguments, **keywords)
                dispatcher.recompile()  # here, it only clears the cache
            return unchecked(*arguments, **keywords)

    dispatcher.compile = compile_checked
    return function


@cache
def _explain_lack_of_cache() -> None:
    # Not a warning, which a strict program would turn into an error.
    logging.getLogger("qhdopt").warning(
        "qhdopt has no folder to keep its compiled kernels in, so each process "
        "compiles them again. Set NUMBA_CACHE_DIR to a folder that it may write to."
    )


@helper
def _try_vectors(arrays: Any, rows: NDArray[np.intp]) -> None:
    x, narrow, wide = arrays
    a, b, c = simd.load(x, 1), simd.load(x, (1, 2)), simd.load_wide(x, 2)
    n, width = simd.splat(x, simd.lanes(x)), simd.splat_wide(x, simd.wide_lanes(x))
    simd.store(narrow, 0, simd.where_less(a, b, simd.rint(0.3 * a), b - n))
    simd.copy_transposed(x, rows, rows.size - simd.wide_lanes(x), 1, wide, 0)
    simd.store(wide, (0, 1), simd.multiply_add(3, c / width, width + c))


@cached
def _try_all(doubles: Any, singles: Any, rows: Any, random: Any, counters: Any) -> None:
    _try_vectors(doubles, rows)
    _try_vectors(singles, rows)
    state, number = simd.random_step(simd.load(random, 0))
    simd.store(random, 0, state)
    simd.store(random, 1, number)
    counters[0] = tickets.increment_if(counters, 2, tickets.atomic_read(counters, 2))
    counters[1] = tickets.increment_if(counters, 3, tickets.atomic_read(counters, 2))


def _vector_case(dtype: Any) -> tuple[Any, NDArray[Any]]:
    """Return the arguments of `_try_vectors`, and what they must hold afterwards."""
    n, width = 32 // np.dtype(dtype).itemsize, simd.wide_lanes_of(dtype)
    arrays = np.zeros((3, 2 * width * width), dtype)
    x = arrays[0]
    x[:] = np.arange(x.size) * 37 % 101 - 50  # whole numbers, so results are exact
    x[x % 5 == 0] += 1  # so that rint(0.3 * x) never meets a tie
    expected = arrays.copy()
    a, b, c = x[n : 2 * n], x[3 * n : 4 * n], x[2 * width : 3 * width]
    expected[1, :n] = np.where(a < b, np.rint(0.3 * a), b - n)
    expected[2].reshape(-1, width)[::2] = x.reshape(-1, width)[1::2][::-1].T
    expected[2, width : 2 * width] = 3 * c / width + width + c
    return arrays, expected


@cache
def _check_instructions() -> None:
    """Raise a RuntimeError unless the instructions give the right results."""
    doubles, right_doubles = _vector_case(np.float64)
    singles, right_singles = _vector_case(np.float32)
    random = np.arange(16, dtype=np.int32) * 7919
    state = random[:8] * np.int32(1664525) + np.int32(1013904223)
    rows = np.arange(simd.wide_lanes_of(np.float32))[::-1].copy()
    counters = np.array([-1, -1, 5, 9], dtype=np.int64)
    with compat.explaining("compiling the vector and atomic instructions"):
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
        reason = f"its {' and '.join(wrong)} come out wrong"
        raise RuntimeError(compat.unsuitable(reason))
