"""The checkpoint's file, which only grows. docs/long-runs.md describes its format."""

import json
import os
import struct
import threading
import zlib
from collections.abc import Iterable
from pathlib import Path
from time import perf_counter
from typing import Any, NamedTuple, NoReturn

import numpy as np

from qhdopt._storage import try_lock
from qhdopt._validation import FloatArray, warn

FUN, GRADIENT, FIRST_CONSTRAINT = 0, 1, 2  # sources; a constraint's jac comes after it
ASIDE, SINGLE, SPARSE = 1, 2, 4  # flags

_FORMAT_VERSION = 1
_OPENING = b'{"format": "qhdopt checkpoint"'
_CHECKSUM, _HEAD = struct.Struct("<I"), struct.Struct("<IHHQ")
_REST_OF_HEAD = struct.Struct("<HHQ")
_NUMBER, _DOUBLE = struct.Struct("<d"), np.dtype("<f8")
_SYNC_SECONDS = 0.4


class Record(NamedTuple):
    """One call, with its point and its results as little-endian doubles."""

    source: int
    flags: int
    x: bytes
    results: bytes

    @classmethod
    def of(cls, source: int, flags: int, x: FloatArray, results: Any) -> "Record":
        return cls(source, flags, pack(x), pack(results))

    @property
    def point(self) -> FloatArray:
        return np.frombuffer(self.x, _DOUBLE).astype(float)

    @property
    def numbers(self) -> FloatArray:
        kind = np.float32 if self.flags & SINGLE else float
        return np.frombuffer(self.results, _DOUBLE).astype(kind)

    @property
    def result(self) -> Any:
        """`numbers`, or a float if it is one double, which is faster."""
        is_float = len(self.results) == 8 and not self.flags & SINGLE
        return _NUMBER.unpack(self.results)[0] if is_float else self.numbers


def pack(numbers: Any) -> bytes:
    """Return numbers as the file has them."""
    if isinstance(numbers, float):
        return _NUMBER.pack(numbers)
    return np.asarray(numbers, _DOUBLE).tobytes()


def pack_each(points: FloatArray) -> list[bytes]:
    """Return each point as the file has it."""
    data, size = pack(points), 8 * points.shape[1]
    return [data[k : k + size] for k in range(0, len(data), size)]


class CheckpointFile:
    """A locked file. Nothing in it changes before `begin`.

    Attributes
    ----------
    header : dict or None
        None if the file is new.
    records : list of Record
        Those that it had when it was opened.
    """

    def __init__(self, path: Path) -> None:
        self.path, self.records, self._end = path, list[Record](), 0
        self.header: dict[str, Any] | None = None
        self._is_dirty, self._written_at = False, perf_counter()
        self._error: OSError | None = None
        self._closing = threading.Event()
        self._syncer = threading.Thread(target=self._keep_synced, daemon=True)
        try:
            if path.exists() and not path.is_file():
                raise ValueError(f"checkpoint must name a file, and {path} is none.")
            path.parent.mkdir(parents=True, exist_ok=True)
            self._file = path.open("a+b", buffering=0)
        except OSError as error:
            self._fail(error, "Choose another path.")
        try:
            self._read()
        except BaseException:
            self._file.close()
            raise

    def begin(self, header: dict[str, Any]) -> None:
        """Drop any half-written record, and give a new file its header."""
        self._file.truncate(self._end)
        if self.header is None:
            opening = json.loads(_OPENING + b"}") | {"format_version": _FORMAT_VERSION}
            self.header = opening | header
            line = json.dumps(self.header).encode()
            self._append(line + b" " * (7 - len(line) % 8) + b"\n")
        self._syncer.start()

    def write(self, records: Iterable[tuple[int, int, bytes, bytes]]) -> None:
        """Hand records to the system, so that they outlive this process."""
        parts = []
        for source, flags, x, results in records:
            body = _REST_OF_HEAD.pack(source, flags, len(results) // 8) + x + results
            parts += [_CHECKSUM.pack(zlib.crc32(body)), body]
        self._append(b"".join(parts))

    def close(self) -> None:
        """Sync and unlock the file."""
        self._closing.set()
        if self._syncer.is_alive():
            self._syncer.join()
        with self._file:
            had_failed = self._error is not None
            self._sync()
        if self._error is not None and not had_failed:
            self._fail(self._error)

    def _append(self, data: bytes) -> None:
        try:
            while data and self._error is None:
                data = data[self._file.write(data) :]
        except OSError as error:
            self._error = error
        earlier, self._written_at = self._written_at, perf_counter()
        self._is_dirty = True
        # A slow f may hold the interpreter's lock, and so keep the thread from syncing.
        if self._written_at - earlier > _SYNC_SECONDS:
            self._sync()
        if self._error is not None:
            self._fail(self._error)

    def _keep_synced(self) -> None:
        while not self._closing.wait(_SYNC_SECONDS):
            self._sync()

    def _sync(self) -> None:
        if self._is_dirty and self._error is None:
            self._is_dirty = False
            try:
                os.fsync(self._file.fileno())
            except OSError as error:
                self._error = error

    def _fail(self, error: OSError, remedy: str = "") -> NoReturn:
        remedy = remedy or (
            "What it has so far is safe. Make room on the disk, or move the file, and "
            "repeat the call."
        )
        message = f"The checkpoint {self.path} cannot be written: {error.strerror}."
        raise OSError(error.errno, f"{message} {remedy}") from None

    def _read(self) -> None:
        if not try_lock(self._file):
            raise ValueError(
                f"The checkpoint {self.path} is in use by another search. Wait for it "
                "to end, or choose another path."
            )
        self._file.seek(0)
        start = self._file.read(len(_OPENING))
        if not _OPENING.startswith(start):
            raise ValueError(
                f"{self.path} exists and is no checkpoint, so it is left as it is. "
                "Choose another path."
            )
        data = start + self._file.readall()
        if self._end_of_header(data):
            self._read_records(data)

    def _end_of_header(self, data: bytes) -> int:
        self._end = data.find(b"\n") + 1
        try:
            if self._end:  # otherwise it was killed before it had made a call
                self.header = header = json.loads(data[: self._end])
                if header["format_version"] != _FORMAT_VERSION:
                    raise ValueError("it is of a later qhdopt, so upgrade to read it")
                self._width = 8 * len(header["bounds"])
        except (ValueError, KeyError, TypeError) as error:
            raise ValueError(
                f"The checkpoint {self.path} cannot be read, and is left as it is: "
                f"{error}."
            ) from None
        return self._end

    def _read_records(self, data: bytes) -> None:
        at, view, n_damaged = self._end, memoryview(data), 0
        while (middle := at + _HEAD.size + self._width) <= len(data):
            checksum, source, flags, count = _HEAD.unpack_from(data, at)
            end = middle + 8 * count
            if not at < middle < end <= len(data) or checksum != zlib.crc32(
                view[at + _CHECKSUM.size : end]
            ):
                at += 8  # later records may be whole
                continue
            x, results = data[at + _HEAD.size : middle], data[middle:end]
            self.records.append(Record(source, flags, x, results))
            n_damaged += at - self._end
            at = self._end = end
        if n_damaged:
            warn(f"{n_damaged:,} damaged bytes of {self.path} are skipped.")
