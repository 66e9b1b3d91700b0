"""How kernels are compiled, and how long that takes."""

import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from typing import Any, TypeVar, cast

from numba import njit

from qhdopt._kernels.runtime.compat import OPTIONS, known_options, linking_only, private

Function = TypeVar("Function", bound=Callable[..., Any])

_INTERNAL = OPTIONS | known_options(no_cpython_wrapper=True, no_cfunc_wrapper=True)
_INTERNAL |= linking_only()
_INLINED = _INTERNAL | known_options(forceinline=True)


def cached(function: Function, options: dict[str, Any] = OPTIONS) -> Function:
    """Compile a function that releases the GIL, and keep it on disk if possible."""
    try:
        return cast(Function, njit(function, nogil=True, cache=True, **options))
    except RuntimeError:  # numba found no folder that it may write to
        dispatcher = njit(function, nogil=True, **options)
        dispatcher.lacks_cache = True
        return cast(Function, dispatcher)


def helper(function: Function) -> Function:
    """Compile a function that only kernels call."""
    return cast(Function, njit(function, **_INTERNAL))


def inlined(function: Function) -> Function:
    """Compile a helper for inner loops, whose results must stay in registers."""
    return cast(Function, njit(function, **_INLINED))


def expanded(function: Function) -> Function:
    """Paste a helper into its callers, which lets it return a view of an array."""
    return cast(Function, njit(function, inline="always", **_INTERNAL))


class CompileWatch(private("event", "Listener") or object):  # type: ignore[misc]
    """Context manager that times this thread's compiling and cache loading.

    It counts nothing if numba no longer reports those events.

    Parameters
    ----------
    on_compile : callable
        Called once, as soon as a kernel turns out not to be in the cache.
    """

    _KINDS = ("numba:compiler_lock", "numba:compile")

    def __init__(self, on_compile: Callable[[], None]) -> None:
        self.seconds = 0.0
        self._on_compile = on_compile
        self._announced = False
        self._thread = threading.get_ident()
        self._starts: list[float] = []
        self._registered = ExitStack()

    def __enter__(self) -> "CompileWatch":
        register, unregister = (private("event", n) for n in ("register", "unregister"))
        for kind in self._KINDS if unregister else ():
            with suppress(Exception):
                register(kind, self)
                self._registered.callback(unregister, kind, self)
        return self

    def __exit__(self, *exception: object) -> None:
        self._registered.close()

    def on_start(self, event: Any) -> None:
        if threading.get_ident() != self._thread:
            return
        self._starts.append(time.perf_counter())
        if getattr(event, "kind", None) == "numba:compile" and not self._announced:
            self._announced = True
            self._on_compile()

    def on_end(self, event: Any) -> None:
        if threading.get_ident() != self._thread or not self._starts:
            return
        start = self._starts.pop()
        if not self._starts:  # events nest; the outermost one covers the rest
            self.seconds += time.perf_counter() - start
