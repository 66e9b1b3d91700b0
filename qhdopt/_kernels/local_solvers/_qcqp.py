"""A quadratically constrained quadratic program, and an iterate that moves in it.

Terms, here and in the solvers `_multipliers` and `_integer_moves`:

- A *row* is a constraint ``lower[r] <= values[r] <= upper[r]``. Its value is linear in
  the *monomials*: the variables, and then the products of pairs of them.
- A row's *excess* is its signed violation.
- A *wall* is a variable's bound.
- A *gain* is a decrease of the function that is being minimised.

Along a line x + t step, row r has the value ``values[r] + t slopes[r] + t^2 bends[r]``.
Points are in the user's coordinates, which keep their precision however wide the box.
"""

from typing import NamedTuple

import numpy as np

from qhdopt._kernels.runtime import PackedMatrix, add_row, columns_of, helper, inlined
from qhdopt._validation import FloatArray


class QCQP(NamedTuple):
    """The problem, scaled so that f and each row change by about 1 across the box."""

    Q: PackedMatrix
    linear: FloatArray
    diagonal: FloatArray
    by_monomial: PackedMatrix  # each monomial's coefficient in each row
    # Row i has a column j for each product x[i] x[j]. The entry is its monomial.
    partners: PackedMatrix
    incidence: PackedMatrix  # the rows that each variable can change
    lower: FloatArray
    upper: FloatArray
    tolerances: FloatArray  # of a feasible point


class Iterate(NamedTuple):
    """The values at the current point, and their expansion along a line through it."""

    gradient: FloatArray  # of f
    values: FloatArray  # of the rows
    slopes: FloatArray
    bends: FloatArray


def make_iterate(n_variables: int, n_rows: int) -> Iterate:
    return Iterate(np.zeros(n_variables), *np.zeros((3, n_rows)))


@helper
def evaluate(qcqp: QCQP, iterate: Iterate, x: FloatArray) -> None:
    """Compute the gradient and the rows afresh, which ends any drift by rounding."""
    partners = qcqp.partners
    for i in range(x.size):
        iterate.gradient[i] = qcqp.linear[i]
    for r in range(iterate.values.size):
        iterate.values[r] = 0.0
    for i in range(x.size):
        if x[i] != 0:
            add_row(qcqp.Q, i, x[i], iterate.gradient)
            add_row(qcqp.by_monomial, i, x[i], iterate.values)
            for k in range(partners.starts[i], partners.starts[i + 1]):
                j = partners.columns[k]
                if j >= i and x[j] != 0:
                    product = partners.entries[k]
                    add_row(qcqp.by_monomial, product, x[i] * x[j], iterate.values)


@inlined
def expand_along_axis(qcqp: QCQP, iterate: Iterate, x: FloatArray, i: int) -> None:
    """Set `slopes` and `bends` along variable `i`, in the rows that depend on it."""
    partners = qcqp.partners
    for r in columns_of(qcqp.incidence, i):
        iterate.slopes[r] = iterate.bends[r] = 0.0
    add_row(qcqp.by_monomial, i, 1.0, iterate.slopes)
    for k in range(partners.starts[i], partners.starts[i + 1]):
        j, product = partners.columns[k], partners.entries[k]
        if j == i:
            add_row(qcqp.by_monomial, product, 1.0, iterate.bends)
        if x[j] != 0:
            weight = 2 * x[j] if j == i else x[j]
            add_row(qcqp.by_monomial, product, weight, iterate.slopes)


@inlined
def move_along_axis(
    qcqp: QCQP, iterate: Iterate, x: FloatArray, i: int, target: float
) -> None:
    """Move variable `i`, after `expand_along_axis`."""
    t, x[i] = target - x[i], target
    add_row(qcqp.Q, i, t, iterate.gradient)
    for r in columns_of(qcqp.incidence, i):
        iterate.values[r] += t * (iterate.slopes[r] + t * iterate.bends[r])


@inlined
def excess(qcqp: QCQP, r: int, value: float) -> float:
    """Return how far `value` is above row r's limits; negative if it is below."""
    return value - min(max(value, qcqp.lower[r]), qcqp.upper[r])


@helper
def work_per_variable(qcqp: QCQP) -> float:
    """Estimate the nanoseconds of one pass over a variable's coefficients."""
    total = 5.0 * qcqp.partners.entries.size + 3.0 * qcqp.incidence.columns.size
    for rows in (qcqp.Q, qcqp.by_monomial):
        total += rows.entries.size * (1.5 if rows.columns.size else 0.2)
    return 20 + total / qcqp.linear.size
