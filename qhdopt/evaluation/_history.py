"""The best value against the number of calls, in bounded memory."""

import math

import numpy as np
from sklearn.utils import Bunch

from qhdopt._validation import FloatArray

_MOST_RECORDS = 4096


class BestValues:
    """Each call at which f was lower than ever before."""

    def __init__(self) -> None:
        self._records: list[tuple[int, float]] = []

    def add(self, n_earlier: int, values: FloatArray) -> None:
        """Record the new lows among `values`, which came after `n_earlier` calls."""
        best = self._records[-1][1] if self._records else math.inf
        for k in (values < best).nonzero()[0].tolist():
            if values[k] < best:
                self._records.append((n_earlier + k + 1, best := float(values[k])))
        if len(self._records) > _MOST_RECORDS:
            del self._records[1:-1:2]

    def raise_to(self, value: float) -> None:
        """Make `value` the last record, in place of any that are lower.

        Those belong to points that only just met the constraints, and have now lost to
        one that meets them more exactly.
        """
        while self._records and self._records[-1][1] <= value:
            count, _ = self._records.pop()
        self._records.append((count, value))

    def table(self, nfev: int) -> Bunch:
        """Return the arrays ``nfev`` and ``fun``, which end after `nfev` calls."""
        records = self._records
        if records and records[-1][0] < nfev:
            records = [*records, (nfev, records[-1][1])]
        return Bunch(
            nfev=np.array([count for count, _ in records], dtype=int),
            fun=np.array([value for _, value in records]),
        )
