"""Work whose parts must wait for each other, as a queue of numbered *tickets*.

They are grouped in rounds. A ticket may start once all earlier rounds are done, by
whichever threads. So unlike with a barrier, nobody waits for a thread that holds no
ticket. A ticket's result never depends on which thread took it.
"""

import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qhdopt._kernels.runtime._jit import helper
from qhdopt._kernels.runtime._threads import run_jobs
from qhdopt._kernels.runtime.compat import explaining

with explaining("importing its extension API", ImportError):
    from numba import types
    from numba.extending import intrinsic

# Slots of a queue. The two that change sit on cache lines of their own.
_TOTAL, _PER_ROUND, _NEXT, _DONE, _QUEUE_SIZE = 0, 1, 16, 32, 48
FINISHED, STALLED, PAUSED = -1, -2, -3
_MOST_POLLS = 400_000  # some hundred microseconds, before giving up the core


def run(
    work: Callable[[NDArray[np.int64], int, int], int],
    *,
    n_rounds: int,
    per_round: int,
    n_threads: int,
    quota: int,
) -> None:
    """Do every ticket of a queue, on `n_threads` threads including this one.

    ``work(queue, thread, quota)`` is a kernel that does up to `quota` tickets,
    each between `take` and `finish`, and returns why it stopped.
    Returning to Python that often lets Ctrl-C through.
    """
    queue = np.zeros(_QUEUE_SIZE, dtype=np.int64)
    queue[_TOTAL], queue[_PER_ROUND] = n_rounds * per_round, per_round

    def serve(thread: int) -> Iterator[None]:
        while (status := work(queue, thread, quota)) != FINISHED:
            if status == STALLED:
                time.sleep(1e-5)
            yield

    work(queue, 0, 0)  # any compiling happens here, once
    run_jobs([serve(thread) for thread in range(n_threads)], n_threads)


def _slot(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    queue = context.make_array(signature.args[0])(context, builder, arguments[0])
    return builder.gep(queue.data, [arguments[1]])


@intrinsic
def atomic_read(typing: Any, queue: Any, slot: Any) -> Any:
    """Read a slot, and see all that was written before its last change."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _slot(context, builder, signature, arguments)
        return builder.load_atomic(address, "acquire", align=8)

    return types.int64(queue, types.intp), generate


@intrinsic
def increment_if(typing: Any, queue: Any, slot: Any, expected: Any) -> Any:
    """Atomically add 1 to a slot if it holds `expected`; return whether it did."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _slot(context, builder, signature, arguments)
        old = arguments[2]
        swap = builder.cmpxchg(address, old, builder.add(old, old.type(1)), "seq_cst")
        return builder.extract_value(swap, 1)

    return types.boolean(queue, types.intp, types.int64), generate


@helper
def take(queue: NDArray[np.int64]) -> int:
    """Return the number of a ticket that may start, `FINISHED` or `STALLED`."""
    for _ in range(_MOST_POLLS):
        ticket: int = atomic_read(queue, _NEXT)
        if ticket >= atomic_read(queue, _TOTAL):
            return FINISHED
        ready = atomic_read(queue, _DONE) >= ticket - ticket % queue[_PER_ROUND]
        if ready and increment_if(queue, _NEXT, ticket):
            return ticket
    return STALLED


@helper
def take_early(queue: NDArray[np.int64], held: int) -> int:
    """Return another ticket from the same round as `held`, or -1. It never waits."""
    ticket: int = atomic_read(queue, _NEXT)
    same_round = ticket // queue[_PER_ROUND] == held // queue[_PER_ROUND]
    return ticket if same_round and increment_if(queue, _NEXT, ticket) else -1


@helper
def finish(queue: NDArray[np.int64]) -> None:
    """Count a ticket as done, and publish its writes to the other threads."""
    while not increment_if(queue, _DONE, atomic_read(queue, _DONE)):
        pass
