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


# Only `allocating` functions need numba's reference counting. Elsewhere it would cost
# an atomic operation for every array handed to a helper.
OPTIONS: dict[str, Any] = {"error_model": "numpy", **known_options(_nrt=False)}
