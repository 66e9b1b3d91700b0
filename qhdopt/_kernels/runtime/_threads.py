"""Threads for kernels, without numba's threading layers.

Those layers are global state: one aborts when two Python threads enter it, another
does not survive ``fork``, and they spin when the machine is busy. Here plain Python
threads, which live for one call, run kernels that release the GIL.
"""

import functools
import os
import threading
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager
from typing import Any

import joblib
from threadpoolctl import ThreadpoolController


def available_threads() -> int:
    """Return how many threads this process may use.

    joblib and Dask tell their workers their share through these variables.
    """
    shares = (os.environ.get(f"{name}_NUM_THREADS", "") for name in ("OMP", "NUMBA"))
    limits = [int(share) for share in shares if share.isdecimal() and int(share) > 0]
    cores = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else ()
    return min(
        [_count_cores(len(cores), os.environ.get("LOKY_MAX_CPU_COUNT")), *limits]
    )


@functools.cache
def _count_cores(*settings: Any) -> int:
    """Ask joblib, once for each of its `settings` that a process can change.

    It reads the container's quota from files, which takes a fifth of a small fit.
    """
    return joblib.cpu_count()


def one_blas_thread() -> AbstractContextManager[Any]:
    """Limit BLAS. On small matrices its threads only lose time, and change rounding."""
    return _blas_libraries().limit(limits=1)


@functools.cache
def _blas_libraries() -> ThreadpoolController:
    """Find them once, which takes milliseconds."""
    import scipy.linalg  # noqa: F401  (it loads a BLAS of its own)

    return ThreadpoolController().select(user_api="blas")


def even_parts(total: int, n_parts: int) -> list[slice]:
    """Cut ``range(total)`` into slices whose lengths differ by at most one."""
    edges = [total * k // n_parts for k in range(n_parts + 1)]
    return list(map(slice, edges, edges[1:]))


def run_jobs(jobs: Sequence[Iterator[Any]], n_threads: int) -> None:
    """Exhaust each job on one of `n_threads` threads, this one included.

    A job is a generator that yields between its kernel calls. An error or Ctrl-C
    stops all of them at their next yield.
    """
    pending = iter(list(jobs))
    errors: list[BaseException] = []

    def serve() -> None:
        try:
            for job in pending:
                for _ in job:
                    if errors:
                        return
        except BaseException as error:
            errors.append(error)

    helpers = [threading.Thread(target=serve) for _ in jobs[1:n_threads]]
    try:
        for thread in helpers:
            thread.start()
        serve()
        for thread in helpers:
            thread.join()
    except BaseException as error:
        errors.append(error)
    if errors:
        raise errors[0]
