"""Showing each warning of a `Zoom`'s rounds once."""

import re
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_NUMBER = re.compile(r"[-+]?\d[\d.,]*(e[-+]?\d+)?")


@contextmanager
def without_repeated_warnings() -> Iterator[None]:
    """Hide this thread's warnings that differ from an earlier one only in numbers.

    The first shows at once, as it may concern a job that is about to be paid for. The
    user's filters stay in force.
    """
    show = warnings.showwarning
    thread: int | None = threading.get_ident()
    seen: set[tuple[type[Warning], str]] = set()

    def show_once(message: Any, category: Any, *place: Any, **options: Any) -> None:
        if threading.get_ident() == thread:
            if (key := (category, _NUMBER.sub("", str(message)))) in seen:
                return
            seen.add(key)
        show(message, category, *place, **options)

    warnings.showwarning = show_once
    try:
        yield
    finally:
        thread = None  # another thread may have wrapped this hook, and put it back
        if warnings.showwarning is show_once:
            warnings.showwarning = show
