"""The points at which f has been evaluated, for methods that learn from them."""

import numpy as np

from qhdopt._validation import FloatArray

_MOST_POINTS = 4096


class Evaluated:
    """Up to 4,096 points, in the user's coordinates, with f or +inf at each.

    When they would be more, it keeps the latest 2,048 and the best 1,024 of the others.
    """

    def __init__(self, n_variables: int) -> None:
        # A row is a point and its value.
        self._rows, self._count = np.empty((_MOST_POINTS, n_variables + 1)), 0

    def __len__(self) -> int:
        return self._count

    def __getstate__(self) -> FloatArray:
        return self._rows[: self._count]

    def __setstate__(self, rows: FloatArray) -> None:
        self._rows, self._count = np.empty((_MOST_POINTS, rows.shape[1])), 0
        self.add(rows[:, :-1], rows[:, -1])

    @property
    def points(self) -> FloatArray:
        return self._rows[: self._count, :-1]

    @property
    def values(self) -> FloatArray:
        return self._rows[: self._count, -1]

    def add(self, points: FloatArray, values: FloatArray) -> None:
        """Keep some new points."""
        rows = np.column_stack([points, values])
        if self._count + len(rows) > _MOST_POINTS:
            rows = np.vstack([self._rows[: self._count], rows])
            older, latest = np.split(rows, [-_MOST_POINTS // 2])
            best = older[:, -1].argsort(kind="stable")[: _MOST_POINTS // 4]
            rows, self._count = np.vstack([older[best], latest]), 0
        self._rows[self._count : self._count + len(rows)] = rows
        self._count += len(rows)
