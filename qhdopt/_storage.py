"""Writing files safely."""

import uuid
from pathlib import Path
from typing import Any

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def write_atomically(path: Path, text: str) -> None:
    """Replace `path` with `text` in one step, creating its folder if need be."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex}")
    try:
        draft.write_text(text, encoding="utf-8", newline="")
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def as_plain_text(cell: Any) -> Any:
    """Keep a spreadsheet from running a CSV cell of text as a formula."""
    is_risky = isinstance(cell, str) and cell.lstrip(" ").startswith(_FORMULA_STARTS)
    return f"'{cell}" if is_risky else cell


def is_written_in_place(path: Path) -> bool:
    """Tell whether a path is a link, a pipe or a device, which must not be replaced."""
    return path.is_symlink() or (path.exists() and not path.is_file())


def write_output(path: Path, text: str) -> None:
    """Replace an ordinary file in one step, and write into anything else."""
    if is_written_in_place(path):
        path.write_text(text, encoding="utf-8", newline="")
    else:
        write_atomically(path, text)
