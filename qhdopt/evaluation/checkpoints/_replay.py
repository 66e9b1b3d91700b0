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
from qhdopt.evaluation._packing import pack, pack_each
from qhdopt.evaluation.checkpoints._file import (
    ASIDE,
    FIRST_CONSTRAINT,
    FUN,
    GRADIENT,
    SINGLE,
    SPARSE,
    CheckpointFile,
    Record,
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

    def recall(self, x: FloatArray) -> tuple[Any, bool] | None:
        """Return f's result at x, if it is stored, and whether it was inherited."""
        if (k := self._take(FUN, pack(x))) is None:
            return None
        self._ahead.discard(k)
        return self._records[k].result, k in self._inherited

    def count_missing(self, points: FloatArray) -> int:
        """Return how many of the first points lack a stored value of f."""
        keys = pack_each(points) if self._unread else ()
        stored = (k for k, x in enumerate(keys) if (FUN, x) in self._unread)
        return next(stored, len(points))

    def passed_by(self, points: FloatArray | None) -> list[Record]:
        """Return the calls to inherit before `points`; for None, all that are left."""
        ahead, end = self._ahead, len(self._records)
        keys, stop = ([], end) if points is None else (pack_each(points), 0)
        for x in keys:
            k = self._unread.get((FUN, x), [end])[-1]
            if k > stop and (k in ahead or k == end):
                stop = k
        between = ahead.intersection(range(self._reached if keys else 0, stop))
        self._reached, own = max(self._reached, stop), set(keys)
        passed = [k for k in sorted(between) if self._records[k].x not in own]
        ahead.difference_update(passed)
        self._inherited.update(passed)
        return [self._records[k] for k in passed]

    def write(self, x: FloatArray, result: Any) -> None:
        """Write down what f gave at a point."""
        flags = ASIDE if self.has_ended else 0
        if not isinstance(result, float) and result.dtype == np.float32:
            flags |= SINGLE
        self._file.write([Record.of(FUN, flags, x, result)])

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

    def _take(self, source: int, x: bytes) -> int | None:
        key = source, x
        if (indices := self._unread.get(key)) is None:
            return None
        return (indices if len(indices) > 1 else self._unread.pop(key)).pop()

    def _vectors(
        self, source: int, function: BatchFunction, in_bulk: bool, points: FloatArray
    ) -> FloatArray:
        stored = [self._take(source, x) for x in pack_each(points)]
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
        if (k := self._take(source, pack(x))) is not None:
            return _unpack_matrix(self._records[k], len(x))
        matrix = numbers = function(x)
        if is_sparse := sparse.issparse(matrix):
            parts = [matrix.shape[0]], matrix.indptr, matrix.indices, matrix.data
            numbers = np.concatenate(parts)
        self._file.write([Record.of(source, SPARSE * is_sparse, x, numbers)])
        return matrix


class _RecordedRows(FunctionRows):
    """Unlike its base, it has a dictionary, in which its methods can be replaced."""


def _unpack_matrix(record: Record, n_columns: int) -> Any:
    if not record.flags & SPARSE:
        return record.numbers.reshape(-1, n_columns)
    n_rows = int(record.numbers[0])
    starts, entries = np.split(record.numbers[1:], [n_rows + 1])
    columns, data = np.split(entries, 2)
    parts = data, columns.astype(int), starts.astype(int)
    return sparse.csr_array(parts, shape=(n_rows, n_columns))
