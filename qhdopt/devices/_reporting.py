"""How device code shows progress without knowing about estimators."""

from typing import Any, Protocol


class Reporter(Protocol):
    """Something that may show messages and progress bars."""

    def say(self, message: str) -> None:
        """Show a line."""

    def progress(self, total: int, unit: str, task: str = "") -> Any:
        """Return a context manager that has tqdm's ``update``."""
