"""Ctrl-C, where an interrupt at the wrong moment would lose something."""

import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

_GRACE_SECONDS = 3.0  # outlasts a double press, but lets a user end a fit that hangs

Interrupt = Callable[[], object]  # does what Ctrl-C would have done


@contextmanager
def _intercepting(receive: Callable[[Interrupt], None]) -> Iterator[None]:
    previous = signal.getsignal(signal.SIGINT)
    is_main = threading.current_thread() is threading.main_thread()
    if not (is_main and callable(previous)):
        yield
        return
    signal.signal(signal.SIGINT, lambda *call: receive(partial(previous, *call)))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)


@contextmanager
def deferring_interrupts() -> Iterator[list[Interrupt]]:
    """Collect Ctrl-C in the list that is yielded, and pass it on at the end."""
    interrupts = list[Interrupt]()
    try:
        with _intercepting(interrupts.append):
            yield interrupts
    finally:
        for interrupt in interrupts[:1]:
            interrupt()


@contextmanager
def single_interrupt() -> Iterator[None]:
    """Ignore a Ctrl-C that closely follows another.

    After the first, the fit collects the ids of the jobs that were paid for. A second
    would interrupt that, and lose them.
    """
    ignore_until = -math.inf

    def receive(interrupt: Interrupt) -> None:
        nonlocal ignore_until
        if time.monotonic() >= ignore_until:
            try:
                interrupt()
            except KeyboardInterrupt:
                ignore_until = time.monotonic() + _GRACE_SECONDS
                raise

    with _intercepting(receive):
        yield
