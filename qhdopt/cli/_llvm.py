"""Ctrl-C while kernels are compiled.

LLVM calls back into Python, where a KeyboardInterrupt is printed and dropped. numba
then fails with an error of its own, and the best point so far would be lost.
"""

import signal
import threading
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

_RETRY_SECONDS = 0.02


@contextmanager
def interrupts_outside_llvm() -> Iterator[None]:
    """Put off Ctrl-C for as long as it would be raised inside llvmlite."""
    retries: list[threading.Timer] = []

    def handle(number: int, frame: FrameType | None) -> None:
        if not _is_in_llvm(frame):
            raise KeyboardInterrupt
        retries.append(threading.Timer(_RETRY_SECONDS, signal.raise_signal, [number]))
        retries[-1].start()

    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    signal.signal(signal.SIGINT, handle)
    try:
        yield
    finally:
        for retry in retries:
            retry.cancel()
        signal.signal(signal.SIGINT, signal.default_int_handler)


def _is_in_llvm(frame: FrameType | None) -> bool:
    return any(
        caller.f_globals.get("__name__", "").startswith("llvmlite.binding")
        for caller, _ in traceback.walk_stack(frame)
    )
