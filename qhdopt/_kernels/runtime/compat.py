"""Fallbacks and errors for versions of numba that the kernels were not tested with.

Private options and compiler events only add speed and timings, so they are dropped if
they are missing. Anything else is refused with a message that names the remedy.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any

import numba

_LATEST_TESTED = 0, 68


def unsuitable(reason: str) -> str:
    """Return the message for a numba that cannot run the kernels."""
    major, minor = _LATEST_TESTED
    return (
        f"qhdopt's compiled code does not work with numba {numba.__version__} here: "
        f"{reason}. It is tested with releases up to {major}.{minor}. Upgrade qhdopt, "
        f'or run: pip install "numba<{major}.{minor + 1}"'
    )


@contextmanager
def explaining(task: str, kind: type[Exception] = RuntimeError) -> Iterator[None]:
    """Turn numba's failure at `task` into a short error, chained to the original."""
    try:
        yield
    except (MemoryError, OSError):
        raise
    except Exception as error:
        reason = f"{task} failed with {type(error).__name__}"
        raise kind(unsuitable(reason)) from error


def private(module: str, name: str) -> Any:
    """Return something from numba's internals, or None if it has gone."""
    try:
        return getattr(import_module(f"numba.core.{module}"), name, None)
    except ImportError:
        return None


def known_options(**options: Any) -> dict[str, Any]:
    """Return the private compiler `options`, without any that numba has dropped."""
    known = private("cpu", "CPUTargetOptions")
    return {name: value for name, value in options.items() if hasattr(known, name)}


def linking_only() -> dict[str, Any]:
    """Return the option with which a helper is optimised only inside its kernel.

    numba would optimise each helper and emit its machine code, and then do both again
    in each caller above it.
    """
    library, base = (
        private("codegen", "JITCodeLibrary"),
        private("compiler", "Compiler"),
    )
    hooks = "_optimize_final_module", "_get_module_for_linking"
    is_tested = numba.version_info.short <= _LATEST_TESTED
    if not (is_tested and base and all(hasattr(library, name) for name in hooks)):
        return {}

    class Library(library):  # type: ignore[misc, valid-type]
        def _optimize_final_module(self) -> None:
            self._finalized = True
            self._get_module_for_linking()  # it keeps a copy for the callers
            for function in self._final_module.functions:
                if not function.is_declaration:
                    function.linkage = "available_externally"

    class Compiler(base):  # type: ignore[misc, valid-type]
        def compile_extra(self, function: Any) -> Any:
            codegen = self.state.targetctx.codegen()
            self.state.library = Library(codegen, function.__qualname__)
            return super().compile_extra(function)

    return {"pipeline_class": Compiler}


# Only `allocating` functions need numba's reference counting. Elsewhere it would cost
# an atomic operation for every array handed to a helper.
OPTIONS: dict[str, Any] = {"error_model": "numpy", **known_options(_nrt=False)}
