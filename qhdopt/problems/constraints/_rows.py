"""Constraints as the package reads them.

A *row* is one scalar function of x, with a lower and an upper limit. Each of the user's
constraints has one or more rows.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from qhdopt._validation import FloatArray
from qhdopt.problems._calling import call_on_points, check_result, quiet_arithmetic
from qhdopt.problems.constraints._polynomials import Polynomials

_NUMBERS_PER_BATCH = 2**20


class Label(NamedTuple):
    """How to name the rows of one of the user's constraints."""

    stem: str  # the whole constraint's name, such as "constraints[2]"
    size: int  # the number of rows
    names: Sequence[str] | None = None

    def of_row(self, row: int) -> str:
        if self.names is not None:
            return str(self.names[row])
        return self.stem if self.size == 1 else f"{self.stem}, row {row}"


class FunctionRows(NamedTuple):
    """The rows of a constraint that is a Python function, and not coefficients."""

    fun: Callable[..., Any]
    jac: Callable[..., Any] | None  # it always gets one point
    vectorized: bool
    label: Label

    def values(self, points: FloatArray) -> FloatArray:
        stem, size, _ = self.label
        return call_on_points(stem, self.fun, points, (size,), self.vectorized)

    def jacobian(self, x: FloatArray) -> Any:
        """Return the derivatives at one point. A sparse result stays sparse."""
        assert self.jac is not None
        with quiet_arithmetic():
            result = self.jac(x.copy())
        name, shape = f"The jac of {self.label.stem}", (self.label.size, len(x))
        if sparse.issparse(result):
            if result.shape == shape and result.dtype.kind in "iuf":
                return sparse.csr_array(result, dtype=float)
            result = result.toarray()
        return check_result(name, result, shape, x)


class ConstraintRows(NamedTuple):
    """All the rows of a problem: the polynomials first, then those of functions."""

    polynomials: Polynomials
    functions: tuple[FunctionRows, ...]
    lower: FloatArray
    upper: FloatArray
    labels: tuple[Label, ...]

    def values(self, points: FloatArray) -> FloatArray:
        """Return the rows at each point, as shape (n_points, n_rows)."""
        if not len(points):
            return np.empty((0, len(self.lower)))
        with quiet_arithmetic():
            parts = [self.polynomials.values(points)] if self.polynomials.n_rows else []
        parts += [rows.values(points) for rows in self.functions]
        return parts[0] if len(parts) == 1 else np.hstack(parts)

    def excesses(self, values: FloatArray) -> FloatArray:
        """Return how far `values` are beyond their limits; infinite where undefined."""
        with quiet_arithmetic():
            excesses = abs(values - values.clip(self.lower, self.upper))
        # An infinite value is fine on the side that has no limit.
        excesses[(self.lower <= values) & (values <= self.upper)] = 0.0
        excesses[np.isnan(values)] = np.inf
        return excesses

    def violations(self, points: FloatArray) -> FloatArray:
        """Return the largest excess at each point."""
        return np.concatenate(
            [self.excesses(self.values(p)).max(axis=1) for p in self.batches(points)]
        )

    def take_polynomials(self, rows: np.ndarray) -> "ConstraintRows":
        """Return some of the polynomial rows, without their names."""
        return ConstraintRows(
            self.polynomials.take(rows), (), self.lower[rows], self.upper[rows], ()
        )

    def batches(self, points: np.ndarray) -> list[np.ndarray]:
        """Cut points into parts whose rows take little memory."""
        size = max(1, _NUMBERS_PER_BATCH // len(self.lower))
        return [points[k : k + size] for k in range(0, max(1, len(points)), size)]

    def name_of(self, row: int) -> str:
        """Return a row's name, as the user would look for it."""
        for label in self.labels:
            if row < label.size:
                break
            row -= label.size
        return label.of_row(row)
