"""Writing files safely."""

import errno
import os
import sys
import uuid
import weakref
from pathlib import Path
from typing import IO, Any

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_locked = weakref.WeakSet[IO[bytes]]()

if sys.platform == "win32":
    import msvcrt

    def _lock(file: IO[bytes]) -> None:
        file.seek(2**31 - 2)  # a byte that is far away, so that others can still read
        try:
            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        finally:
            file.seek(0)

else:
    import fcntl

    def _lock(file: IO[bytes]) -> None:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)

    # A forked child would hold the locks even after its parent was killed.
    os.register_at_fork(after_in_child=lambda: [file.close() for file in list(_locked)])


def try_lock(file: IO[bytes]) -> bool:
    """Lock a file until it is closed, and return False if it is locked already.

    Where the file system has no locks, it goes on without one.
    """
    try:
        _lock(file)
    except OSError as error:
        return error.errno not in (errno.EACCES, errno.EAGAIN)
    _locked.add(file)
    return True


def write_atomically(path: Path, text: str, syncs: bool = False) -> None:
    """Replace `path` with `text` in one step, creating its folder if need be."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex}")
    try:
        with draft.open("w", encoding="utf-8", newline="") as file:
            file.write(text)
            if syncs:
                file.flush()
                os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def choose_folder(choice: bool | str | os.PathLike[str], name: str) -> Path | None:
    """Return the folder that a parameter names; for True, ours of that `name`."""
    if choice is True:
        base = os.environ.get("XDG_CACHE_HOME") or Path("~/.cache").expanduser()
        return Path(base, "qhdopt", name)
    return Path(choice).expanduser() if choice else None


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
