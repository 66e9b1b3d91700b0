"""Answering calls from a checkpoint, and writing down those that it lacks.

A search with the same seed asks for the same points, in the same order. If it asks for
a later or a new one, it has left the stored path, and it *inherits* the points between.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from qhdopt._validation import BatchFunction, FloatArray
from qhdopt.evaluation.checkpoints._file import (
    ASIDE,
    FIRST_CONSTRAINT,
    FUN,
    GRADIENT,
    SINGLE,
    SPARSE,
    CheckpointFile,
    Record,
    pack,
)
from qhdopt.problems.constraints import ConstraintRows, Expressions, FunctionRows


class Replay:
    """The stored calls of the user's functions. Each answers once.

    Attributes
    ----------
    has_ended : bool
        Set when the search is over. Later calls of f are no part of its path.
    """

    def __init__(self, file: CheckpointFile) -> None:
        self._file, self._records, self.has_ended = file, file.records, False
        self._unread: dict[tuple[int, bytes], list[int]] = {}  # the earliest is last
        for k, (source, _, x, _) in reversed(list(enumerate(self._records))):
            self._unread.setdefault((source, x), []).append(k)
        # The calls on the path that the search has not met, and one past the last met.
        self._ahead = {
            k
            for k, record in enumerate(self._records)
            if record.source == FUN and not record.flags & ASIDE
        }
        self._inherited, self._reached = set[int](), 0

    @property
    def is_retracing(self) -> bool:
        """Whether some stored calls of f are still to come."""
        return bool(self._ahead)

    def first_run(self, points: FloatArray) -> tuple[bool, int]:
        """Tell whether f is stored at the first point, and at how many that holds."""
        if not self._unread:
            return False, len(points)
        seen = set[bytes]()
        is_stored = (FUN, pack(points[0])) in self._unread
        for count, x in enumerate(map(pack, points)):
            if ((FUN, x) in self._unread) != is_stored or (is_stored and x in seen):
                return is_stored, count
            seen.add(x)
        return is_stored, len(points)

    def recall(self, x: FloatArray) -> tuple[FloatArray, bool]:
        """Return what f gave at x, and whether the search has not counted that yet."""
        k = self._take(FUN, x)
        assert k is not None
        self._ahead.discard(k)
        return self._records[k].numbers, k not in self._inherited

    def passed_by(self, points: FloatArray | None) -> list[Record]:
        """Return the calls to inherit before `points`; for None, all that are left."""
        keys, stop = set(map(pack, () if points is None else points)), 0
        for x in keys:
            k = self._unread.get((FUN, x), [len(self._records)])[-1]
            if k in self._ahead or k == len(self._records):
                stop = max(stop, k)
        between = sorted(self._ahead) if points is None else range(self._reached, stop)
        passed = [
            k for k in between if k in self._ahead and self._records[k].x not in keys
        ]
        self._reached = max(self._reached, stop)
        self._ahead.difference_update(passed)
        self._inherited.update(passed)
        return [self._records[k] for k in passed]

    def write(self, points: Any, results: Any) -> None:
        """Write down what f gave at some points."""
        aside = ASIDE if self.has_ended else 0
        self._file.write(
            Record.of(FUN, aside | _precision_flag(result), x, result)
            for x, result in zip(points, results, strict=True)
        )

    def of_gradients(self, function: BatchFunction, in_bulk: bool) -> BatchFunction:
        """Return f's gradient, with its calls recorded."""
        return partial(self._vectors, GRADIENT, function, in_bulk)

    def of_jacobian(self, function: Callable[[FloatArray], Any]) -> Any:
        """Return the Jacobian of the residuals, with its calls recorded."""
        return partial(self._matrix, GRADIENT, function)

    def of_rows(self, rows: ConstraintRows) -> ConstraintRows:
        """Return the constraints, with the calls of the user's functions recorded."""
        functions = list(rows.functions)
        for k, own in enumerate(functions):
            if not isinstance(own.fun, Expressions):
                source, functions[k] = FIRST_CONSTRAINT + 2 * k, _RecordedRows(*own)
                vars(functions[k]).update(
                    values=partial(self._vectors, source, own.values, own.vectorized),
                    jacobian=partial(self._matrix, source + 1, own.jacobian),
                )
        return rows._replace(functions=tuple(functions))

    def _take(self, source: int, x: FloatArray) -> int | None:
        key = source, pack(x)
        if (indices := self._unread.get(key)) is None:
            return None
        return (indices if len(indices) > 1 else self._unread.pop(key)).pop()

    def _vectors(
        self, source: int, function: BatchFunction, in_bulk: bool, points: FloatArray
    ) -> FloatArray:
        stored = [self._take(source, x) for x in points]
        missing = [place for place, k in enumerate(stored) if k is None]
        results = [None if k is None else self._records[k].numbers for k in stored]
        for part in [missing] if in_bulk and missing else [[k] for k in missing]:
            for place, result in zip(part, function(points[part]), strict=True):
                results[place] = result
            self._file.write(Record.of(source, 0, points[k], results[k]) for k in part)
        return np.array(results) if results else function(points)

    def _matrix(
        self, source: int, function: Callable[[FloatArray], Any], x: FloatArray
    ) -> Any:
        if (k := self._take(source, x)) is not None:
            return _unpack_matrix(self._records[k], len(x))
        matrix = numbers = function(x)
        if is_sparse := sparse.issparse(matrix):
            parts = [matrix.shape[0]], matrix.indptr, matrix.indices, matrix.data
            numbers = np.concatenate(parts)
        self._file.write([Record.of(source, SPARSE * is_sparse, x, numbers)])
        return matrix


class _RecordedRows(FunctionRows):
    """Unlike its base, it has a dictionary, in which its methods can be replaced."""


def _precision_flag(result: Any) -> int:
    return SINGLE if getattr(result, "dtype", None) == np.float32 else 0


def _unpack_matrix(record: Record, n_columns: int) -> Any:
    if not record.flags & SPARSE:
        return record.numbers.reshape(-1, n_columns)
    n_rows = int(record.numbers[0])
    starts, entries = np.split(record.numbers[1:], [n_rows + 1])
    columns, data = np.split(entries, 2)
    parts = data, columns.astype(int), starts.astype(int)
    return sparse.csr_array(parts, shape=(n_rows, n_columns))
