"""The terminal: what the command prints, Ctrl-C and the exit statuses."""

import os
import signal
import sys
import threading
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any, TextIO

SUCCEEDED, FAILED, INFEASIBLE, UNBOUNDED, INTERRUPTED = 0, 2, 3, 4, 130
_RETRY_SECONDS = 0.02


def show(text: str, stream: TextIO | None = None) -> None:
    """Print lines, escaping control codes and what the stream cannot encode."""
    stream = stream or sys.stdout
    plain = "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)
    encoding = getattr(stream, "encoding", None) or "utf-8"
    print(plain.encode(encoding, "backslashreplace").decode(encoding), file=stream)


def report(kind: str, message: object) -> None:
    """Print an error or a warning, with its notes, as one line of standard error."""
    parts = [str(message), *getattr(message, "__notes__", [])]
    line = " ".join(" ".join(parts).split()) or type(message).__name__
    show(f"qhdopt: {kind}: {line}", sys.stderr)


def leave_solver_behind(status: int) -> None:
    """Exit at once if HiGHS is still running. It may take seconds to notice Ctrl-C."""
    if any(thread.name == "HiGHS" for thread in threading.enumerate()):
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(status)


@contextmanager
def interrupts_outside_llvm() -> Iterator[None]:
    """Put off Ctrl-C for as long as it would be raised inside llvmlite.

    While kernels are compiled, LLVM calls back into Python, where a KeyboardInterrupt
    is printed and dropped. numba then fails, and the best point so far would be lost.
    An interrupt that a finaliser drops is raised again too.
    """
    retries: list[threading.Timer] = []

    def try_again() -> None:
        arguments = [signal.SIGINT]
        retries.append(threading.Timer(_RETRY_SECONDS, signal.raise_signal, arguments))
        retries[-1].start()

    def handle(number: int, frame: FrameType | None) -> None:
        if not _is_in_llvm(frame):
            raise KeyboardInterrupt
        try_again()

    def catch(dropped: Any) -> None:
        if dropped.exc_type is KeyboardInterrupt:
            try_again()
        else:
            earlier_hook(dropped)

    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    signal.signal(signal.SIGINT, handle)
    earlier_hook, sys.unraisablehook = sys.unraisablehook, catch
    try:
        yield
    finally:
        sys.unraisablehook = earlier_hook
        for retry in retries:
            retry.cancel()
        signal.signal(signal.SIGINT, signal.default_int_handler)


def _is_in_llvm(frame: FrameType | None) -> bool:
    return any(
        caller.f_globals.get("__name__", "").startswith("llvmlite.binding")
        for caller, _ in traceback.walk_stack(frame)
    )
