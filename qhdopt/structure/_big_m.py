"""Rows that an integer variable switches off with a needlessly large coefficient.

In ``x - M y <= 0``, any M beyond the largest x allows the same points with a whole y.
But solvers scale a row by its coefficients, and a huge one hides the rest.
"""

import numpy as np
from scipy import sparse

from qhdopt._validation import Flags, FloatArray, Indices
from qhdopt.problems.constraints import ConstraintRows, Polynomials, monomial_ranges

_NEEDLESS = 4  # times the coefficient that would do


def tighten_big_m(
    rows: ConstraintRows, box: FloatArray, integrality: Flags | None
) -> tuple[ConstraintRows, Indices]:
    """Return polynomial rows that allow the same points of the box, and their origins.

    A limit whose row can be tightened moves to a new row, after the others.
    """
    polynomials = rows.polynomials
    m, matrix, pairs = polynomials.n_rows, polynomials.matrix, polynomials.pairs
    origins, lower, upper = np.arange(m), rows.lower[:m], rows.upper[:m]
    if integrality is None or not integrality.any() or np.array_equal(lower, upper):
        return rows, origins
    matrix, ranges = sparse.csr_array(matrix), monomial_ranges(box, pairs)
    is_switch = np.pad(integrality & (box[:, 0] < box[:, 1]), (0, pairs.shape[1]))
    sides = sparse.vstack([matrix, -matrix], "csr")
    limits = np.where(np.tile(lower < upper, 2), np.append(upper, -lower), np.inf)
    changed, tight_limits = _tighten(sides, limits, ranges, is_switch)
    if not changed.size:
        return rows, origins
    old_limits = np.append(upper, -lower)
    old_limits[changed] = np.inf
    tight = ConstraintRows(
        Polynomials(sparse.vstack([matrix, sides[changed]], "csr"), pairs),
        (),
        np.append(-old_limits[m:], np.full(len(changed), -np.inf)),
        np.append(old_limits[:m], tight_limits[changed]),
        (),
    )
    return tight, np.append(origins, changed % m)


def _tighten(
    matrix: sparse.csr_array, limits: FloatArray, ranges: FloatArray, is_switch: Flags
) -> tuple[Indices, FloatArray]:
    """Tighten ``matrix @ x <= limits`` in place; return changed rows and limits."""
    weights, columns, m = matrix.data, matrix.indices, len(limits)
    row = np.arange(m).repeat(np.diff(matrix.indptr))
    ends = ranges[columns, (weights > 0).astype(int)]  # where each term is largest
    terms = weights * ends
    # No coefficient need exceed the most by which its row can be violated.
    worst = np.bincount(row, terms, m) - limits
    is_big = is_switch[columns] & (worst[row] > 0)
    is_big &= abs(weights) > _NEEDLESS * worst[row]
    # The big terms cancel the limit first, so that the others keep their digits.
    room = limits - np.bincount(row[is_big], terms[is_big], m)
    worst = np.bincount(row[~is_big], terms[~is_big], m) - room
    row, ends = row[is_big], ends[is_big]
    weights[is_big] = np.sign(weights[is_big]) * worst[row].clip(min=0)
    return np.unique(row), room + np.bincount(row, weights[is_big] * ends, m)
