"""Finite ranges for unbounded variables, from the linear and quadratic constraints.

Interval propagation goes first, as it is cheap and usually enough. Then come the
ellipsoids of convex rows, and last linear programs. A finite bound is never changed.
Each step has a limit on its work, so a huge model may keep ends that could be closed.
"""

from typing import Any

import numpy as np
from scipy import linalg

from qhdopt._validation import FloatArray
from qhdopt.problems._calling import quiet_arithmetic
from qhdopt.problems.constraints._polynomials import Polynomials
from qhdopt.problems.constraints._range_programs import push_open_ends
from qhdopt.problems.constraints._rows import ConstraintRows

_MOST_PASSES = 2000
_SPARE_PASSES = 3  # how many may tighten ranges without making any end finite
_MOST_PROPAGATION_WORK = 10**8  # nonzeros and monomials, summed over the passes
_LARGEST_ELLIPSOID = 2000  # variables
_MOST_ELLIPSOID_WORK = 3 * _LARGEST_ELLIPSOID**3
_WORK_OF_SMALLEST_ELLIPSOID = 10**6
_WORST_CONDITION = 1e10
_ROUNDING = 1e-13
_LARGEST_END = 1e150  # beyond it, widths and products overflow


def derive_ranges(bounds: FloatArray, rows: ConstraintRows) -> FloatArray:
    """Return `bounds` with as many infinite ends made finite as the rows allow."""
    polynomials, m = rows.polynomials, rows.polynomials.n_rows
    if np.isfinite(bounds).all() or not polynomials.matrix.nnz:
        return bounds
    box = bounds.copy()
    system = box, polynomials, rows.lower[:m], rows.upper[:m]
    with quiet_arithmetic():
        propagate(*system)
        for step in _fit_ellipsoids, _solve_programs:
            if n_open := np.isinf(box).sum():
                step(*system)
                if np.isinf(box).sum() < n_open:
                    propagate(*system)
        is_given = np.isfinite(bounds)
        box = np.where(is_given, bounds, box)
        # Ends that meet fix a variable. If they cross, the problem is infeasible, and
        # a point between them serves to show it.
        is_fixed = box[:, 1] - box[:, 0] <= _ROUNDING * abs(box).min(axis=1)
        is_fixed &= np.isfinite(box).all(axis=1) & ~is_given.all(axis=1)
        points = np.select(list(is_given.T), list(bounds.T), box.mean(axis=1))
        box[is_fixed] = points[is_fixed, None]
    return box + 0.0  # no negative zero


def propagate(
    box: FloatArray, polynomials: Polynomials, lower: FloatArray, upper: FloatArray
) -> None:
    """Tighten the box by each row, and then again by the rows that this affects."""
    matrix, d, pairs = polynomials.matrix, len(box), polynomials.pairs
    by_monomial = matrix.T.tocsr()
    active = np.arange(len(lower))
    n_spare, work = _SPARE_PASSES, 0
    for _ in range(_MOST_PASSES):
        before, block = box.copy(), matrix[active].tocoo()
        ranges = monomial_ranges(box, pairs)
        _tighten_monomials(ranges, block, lower[active], upper[active])
        box[:] = ranges[:d]
        _tighten_factors(box, pairs, ranges[d:])
        if (box[:, 0] > box[:, 1]).any():  # infeasible: more passes would diverge
            box[:] = np.where(np.isfinite(before), before, box)
            box[:, 1] = box.max(axis=1)
        has_moved = np.logical_or(*(box != before).T)
        n_spare -= np.count_nonzero(np.isinf(box) != np.isinf(before)) == 0
        work += block.nnz + d + 10 * pairs.shape[1]
        if not n_spare or not has_moved.any() or work > _MOST_PROPAGATION_WORK:
            return
        moved = np.flatnonzero(np.append(has_moved, has_moved[pairs].any(axis=0)))
        active = np.flatnonzero(np.bincount(by_monomial[moved].indices))


def _tighten_monomials(
    ranges: FloatArray, entries: Any, lower: FloatArray, upper: FloatArray
) -> None:
    """Bound each monomial by a row's limit, less what the row's other terms can be."""
    row, column, weight = entries.row, entries.col, entries.data
    terms = weight * ranges[column, 0], weight * ranges[column, 1]
    ends = (
        (lower[row] - sum_of_others(np.maximum(*terms), row, np.inf)) / weight,
        (upper[row] - sum_of_others(np.minimum(*terms), row, -np.inf)) / weight,
    )
    _tighten(ranges, column, np.where(weight > 0, ends, ends[::-1]).T)


def monomial_ranges(box: FloatArray, pairs: np.ndarray) -> FloatArray:
    """Return the ranges of the variables, and then of their products."""
    return np.vstack([box, _products(box, pairs)])


def row_ranges(box: FloatArray, polynomials: Polynomials) -> FloatArray:
    """Return a lower and an upper bound on each row in a box, as shape (2, n_rows)."""
    terms, m = polynomials.matrix, polynomials.n_rows
    rows = np.arange(m).repeat(np.diff(terms.indptr))
    ends = terms.data * monomial_ranges(box, polynomials.pairs)[terms.indices].T
    return np.array([np.bincount(rows, end, m) for end in np.sort(ends, axis=0)])


def _products(box: FloatArray, pairs: np.ndarray) -> FloatArray:
    first, second = box[pairs]
    corners = (first[:, :, None] * second[:, None]).reshape(-1, 4)
    corners[np.isnan(corners)] = 0.0  # zero times infinity
    ranges = np.column_stack([corners.min(axis=1), corners.max(axis=1)])
    is_square = pairs[0] == pairs[1]
    ranges[is_square] = ranges[is_square].clip(min=0)
    return ranges


def sum_of_others(terms: FloatArray, row: np.ndarray, infinity: float) -> FloatArray:
    """Return for each term the sum of the others in its row, which may be infinite."""
    is_infinite = np.isinf(terms)
    finite = np.where(is_infinite, 0.0, terms)
    n_infinite = np.bincount(row, is_infinite)[row] - is_infinite
    # Subtracting a dominant term from the total would lose the others to rounding.
    is_dominant = abs(finite) > 0.75 * np.bincount(row, abs(finite))[row]
    others = np.where(
        is_dominant,
        np.bincount(row, finite * ~is_dominant)[row],
        np.bincount(row, finite)[row] - finite,
    )
    return np.where(n_infinite, infinity, others)


def _tighten(ranges: FloatArray, which: np.ndarray, found: FloatArray) -> None:
    for side, choose in enumerate((np.maximum, np.minimum)):
        is_usable = abs(found[:, side]) < _LARGEST_END  # and so not NaN
        choose.at(ranges[:, side], which[is_usable], found[is_usable, side])


def _tighten_factors(box: FloatArray, pairs: np.ndarray, products: FloatArray) -> None:
    """Bound each factor by its product's range over the other factor's range."""
    is_square = pairs[0] == pairs[1]
    roots = np.sqrt(products[is_square, 1].clip(min=0))
    _tighten(box, pairs[0, is_square], np.outer(roots, [-1, 1]))
    for own, other in pairs, pairs[::-1]:
        divides = np.sign(box[other]).prod(axis=1) > 0
        quotients = products[divides, :, None] / box[other[divides], None]
        quotients = quotients.reshape(-1, 4)
        ends = np.fmin.reduce(quotients, axis=1), np.fmax.reduce(quotients, axis=1)
        _tighten(box, own[divides], np.column_stack(ends))


def _fit_ellipsoids(
    box: FloatArray, polynomials: Polynomials, lower: FloatArray, upper: FloatArray
) -> None:
    """Bound the variables of each row that confines them to an ellipsoid."""
    matrix, d, pairs = polynomials.matrix, len(box), polynomials.pairs
    is_open_square = np.isinf(box[pairs[0]]).any(axis=1) & (pairs[0] == pairs[1])
    work = 0
    for row in np.flatnonzero(abs(matrix[:, d:]) @ is_open_square):
        part = slice(*matrix.indptr[row : row + 2])
        columns, weights = matrix.indices[part], matrix.data[part]
        is_pair = columns >= d
        own, places = np.unique(pairs[:, columns[is_pair] - d], return_inverse=True)
        if len(own) > _LARGEST_ELLIPSOID:
            continue
        work += len(own) ** 3 + _WORK_OF_SMALLEST_ELLIPSOID
        if work > _MOST_ELLIPSOID_WORK:
            return
        Q = np.zeros((len(own), len(own)))
        Q[*places.reshape(2, -1)] = weights[is_pair]
        sign = np.sign(Q[0, 0])
        is_own = np.isin(columns, own)
        is_other = ~is_pair & ~is_own
        a = np.zeros(len(own))
        a[own.searchsorted(columns[is_own])] = sign * weights[is_own]
        others = sign * weights[is_other, None] * box[columns[is_other]]
        limit = (upper[row] if sign > 0 else -lower[row]) - others.min(axis=1).sum()
        if np.isfinite(limit):
            _tighten(box, own, _box_of_ellipsoid(sign * (Q + Q.T), a, limit))


def _box_of_ellipsoid(Q: FloatArray, a: FloatArray, limit: float) -> FloatArray:
    """Enclose ``x @ Q @ x / 2 + a @ x <= limit``, if Q is clearly positive definite."""
    everything = np.tile([-np.inf, np.inf], (len(a), 1))
    if not (Q.diagonal() > 0).all():
        return everything
    # With a unit diagonal, the condition does not depend on the variables' units.
    scales = np.sqrt(np.outer(Q.diagonal(), Q.diagonal()))
    factor, has_failed = linalg.lapack.dpotrf(Q / scales)
    if has_failed:
        return everything
    inverse = linalg.cho_solve((factor, False), np.eye(len(a)), check_finite=False)
    if not (condition := inverse.diagonal().max()) < _WORST_CONDITION:
        return everything
    inverse /= scales
    centre = -inverse @ a
    error = _ROUNDING * (condition - 1)  # of the inverse, relative to its size
    level = 2 * limit - a @ centre + error * (2 * abs(limit) + abs(a @ centre))
    radii = np.sqrt(np.maximum(level, 0.0) * inverse.diagonal())
    return centre[:, None] + np.outer(radii, [-1, 1])


def _solve_programs(
    box: FloatArray, polynomials: Polynomials, lower: FloatArray, upper: FloatArray
) -> None:
    """Push each open end as far as the rows let it go, with products as variables."""
    d, ranges = len(box), monomial_ranges(box, polynomials.pairs)
    push_open_ends(ranges, d, polynomials.matrix, lower, upper)
    _tighten(box, np.arange(d), ranges[:d])
