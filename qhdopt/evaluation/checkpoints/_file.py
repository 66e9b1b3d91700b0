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
from qhdopt.evaluation._packing import pack, unpack

FUN, GRADIENT, FIRST_CONSTRAINT = 0, 1, 2  # sources; a constraint's jac comes after it
ASIDE, SINGLE, SPARSE = 1, 2, 4  # flags

_FORMAT_VERSION = 1
_OPENING = b'{"format": "qhdopt checkpoint"'
_CHECKSUM, _HEAD = struct.Struct("<I"), struct.Struct("<IHHQ")
_REST_OF_HEAD = struct.Struct("<HHQ")
_SYNC_SECONDS = 0.4  # so that each call is on the disk within a second


class Record(NamedTuple):
    """One call, with its point and its results packed."""

    source: int
    flags: int
    x: bytes
    results: bytes

    @classmethod
    def of(cls, source: int, flags: int, x: FloatArray, results: Any) -> "Record":
        return cls(source, flags, pack(x), pack(results))

    @property
    def point(self) -> FloatArray:
        return unpack([self.x])

    @property
    def numbers(self) -> FloatArray:
        numbers = unpack([self.results])
        return numbers.astype(np.float32) if self.flags & SINGLE else numbers

    @property
    def result(self) -> Any:
        """`numbers`, or the only one of them, which is faster to check."""
        return numbers[0] if len(numbers := self.numbers) == 1 else numbers


class CheckpointFile:
    """A locked file. Nothing in it changes before `begin`.

    Attributes
    ----------
    header : dict or None
        None if the file has no records, and so may serve any problem.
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

    def write(self, records: Iterable[Record]) -> None:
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
        if start_of_records := data.find(b"\n") + 1:
            header, width = self._read_header(data[:start_of_records])
            self._read_records(data, start_of_records, width)
            self.header = header if self.records else None

    def _read_header(self, line: bytes) -> tuple[dict[str, Any], int]:
        """Return the header, and how many bytes a point takes."""
        try:
            if (header := json.loads(line))["format_version"] != _FORMAT_VERSION:
                raise ValueError("it is of a later qhdopt, so upgrade to read it")
            return header, 8 * len(header["bounds"])
        except (ValueError, KeyError, TypeError) as error:
            raise ValueError(
                f"The checkpoint {self.path} cannot be read, and is left as it is: "
                f"{error}."
            ) from None

    def _read_records(self, data: bytes, start: int, width: int) -> None:
        at, view, n_damaged = start, memoryview(data), 0
        while (middle := at + _HEAD.size + width) <= len(data):
            checksum, source, flags, count = _HEAD.unpack_from(data, at)
            end = middle + 8 * count
            if not at < middle < end <= len(data) or checksum != zlib.crc32(
                view[at + _CHECKSUM.size : end]
            ):
                at += 8  # later records may be whole
                continue
            x, results = data[at + _HEAD.size : middle], data[middle:end]
            self.records.append(Record(source, flags, x, results))
            n_damaged += at - max(self._end, start)
            at = self._end = end
        if n_damaged:
            warn(f"{n_damaged:,} damaged bytes of {self.path} are skipped.")
