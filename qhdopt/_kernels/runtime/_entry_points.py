"""The decorators of the kernels that Python calls."""

import pickle
from contextlib import suppress
from typing import Any

from qhdopt._kernels.runtime._jit import OPTIONS, Function, cached
from qhdopt._kernels.runtime._numba import explaining, known_options
from qhdopt._kernels.runtime._self_check import check_instructions

# pip leaves the cache behind in an upgrade, and it may name classes that have gone.
_UNREADABLE_CACHE = AttributeError, ImportError, EOFError, pickle.UnpicklingError


def kernel(function: Function) -> Function:
    """Compile an entry point: it releases the GIL and is cached on disk."""
    return _checked(cached(function))


def allocating(function: Function) -> Function:
    """Compile and cache a function that makes arrays, as calls of LAPACK do."""
    return _checked(cached(function, OPTIONS | known_options(_nrt=True)))


def _checked(function: Function) -> Function:
    """Run `_self_check` before `function` is compiled or loaded; explain a failure."""
    dispatcher: Any = function
    if not hasattr(dispatcher, "compile"):  # as under NUMBA_DISABLE_JIT
        return function
    unchecked = dispatcher.compile

    def compile_checked(*arguments: Any, **keywords: Any) -> Any:
        check_instructions()
        with explaining(f"compiling {function.__name__}"):
            if not dispatcher.signatures:
                with suppress(*_UNREADABLE_CACHE):
                    return unchecked(*arguments, **keywords)
                dispatcher.recompile()  # here, it only clears the cache
            return unchecked(*arguments, **keywords)

    dispatcher.compile = compile_checked
    return function
