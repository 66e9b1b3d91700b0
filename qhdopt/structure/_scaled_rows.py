"""Polynomial rows in a form that does not depend on how they were written.

A needlessly big M shrinks, and each row is divided by its scale, as `Feasibility`
defines it. Rows that are multiples of each other become one. Rows that no variable can
change, or that have no limit, are left out.
"""

from typing import Any, NamedTuple

import numpy as np

from qhdopt._matrices import scaled
from qhdopt._validation import Flags, FloatArray
from qhdopt.problems.constraints import ConstraintRows, Polynomials
from qhdopt.structure._big_m import tighten_big_m

_SAME = 1e-13  # the relative difference up to which two rows are merged


class ScaledRows(NamedTuple):
    """Rows that change by about 1 across the box."""

    polynomials: Polynomials
    lower: FloatArray
    upper: FloatArray
    tolerances: FloatArray
    squared_derivatives: Any  # as in `Feasibility`, but dense if `polynomials` is


def no_rows(n_variables: int) -> ScaledRows:
    """Return the rows of a problem that has no constraints."""
    matrix, nothing = np.empty((0, n_variables)), np.empty(0)
    polynomials = Polynomials(matrix, np.empty((2, 0), np.intp))
    return ScaledRows(polynomials, nothing, nothing, nothing, matrix)


def scale_rows(
    rows: ConstraintRows,
    tolerances: FloatArray,
    box: FloatArray,
    integrality: Flags | None,
) -> ScaledRows:
    """Return the polynomial rows, scaled for a box."""
    rows, origins = tighten_big_m(rows, box, integrality)
    polynomials, m = rows.polynomials.compact(), len(origins)
    scales, squared_derivatives = polynomials.slopes(box)
    matrix, ends = polynomials.matrix, np.array([rows.lower[:m], rows.upper[:m]])
    matters = (scales > 0) & np.isfinite(ends).any(axis=0)
    kept = np.flatnonzero(matters)
    # Two rows are multiples of each other if their values at two random points are.
    samples = matrix @ np.random.default_rng(0).uniform(1, 2, (matrix.shape[1], 2))
    factors = np.where(samples[kept, 0] < 0, -1.0, 1.0) / scales[kept]
    firsts, groups = _group(samples[kept] * factors[:, None])
    limits = np.sort(ends[:, kept] * factors, axis=0)
    lower, upper, tightest = np.outer([-1, 1, 1], np.full(len(firsts), np.inf))
    np.maximum.at(lower, groups, limits[0])
    np.minimum.at(upper, groups, limits[1])
    np.minimum.at(tightest, groups, tolerances[origins[kept]] / scales[kept])
    crossed = lower > upper  # the middle then has the least violation
    lower[crossed] = upper[crossed] = (lower[crossed] + upper[crossed]) / 2
    kept, factors = kept[firsts], factors[firsts]
    polynomials = Polynomials(scaled(matrix[kept], factors), rows.polynomials.pairs)
    return ScaledRows(polynomials, lower, upper, tightest, squared_derivatives[kept])


def _group(samples: FloatArray) -> tuple[np.ndarray, np.ndarray]:
    """Return the first of each group of equal rows, in order, and each row's group."""
    order = samples[:, 0].argsort(kind="stable")
    ranked = samples[order]
    is_new = np.ones(len(order), bool)
    is_new[1:] = (abs(np.diff(ranked, axis=0)) > _SAME * abs(ranked[1:])).any(axis=1)
    leaders = np.full(is_new.sum(), len(order))
    np.minimum.at(leaders, is_new.cumsum() - 1, order)
    return np.unique(leaders[is_new.cumsum() - 1][order.argsort()], return_inverse=True)
