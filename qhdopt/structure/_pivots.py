"""Which variables of a quadratic program its rows define.

A *pivot* is a variable together with a row that gives its value from the others. That
row is an equality, or else one that the variable's cost presses it against, as in:
minimise t, with q(x) <= t.
"""

from typing import NamedTuple

import numpy as np

from qhdopt._matrices import row_units
from qhdopt._validation import Flags, FloatArray, Indices
from qhdopt.problems.constraints import (
    ConstraintRows,
    Polynomials,
    monomial_ranges,
    sum_of_others,
)

_SMALLEST_PIVOT = 1e-3  # of its row's largest coefficient, or errors would grow
_SPARE_TERMS = 30  # that one substitution may add, beyond twice those that it removes
_ROUNDING = 1e-12


class Pivots(NamedTuple):
    """Variables with ``weight * variable + rest = target``, where no rest has one."""

    variables: Indices
    rows: Indices
    weights: FloatArray
    targets: FloatArray
    limits: FloatArray  # shape (2, n): those that each variable's bounds give its rest


class Variables(NamedTuple):
    """What is known of each variable."""

    box: FloatArray
    needed: FloatArray  # the bounds that do not follow from the rows
    is_integer: Flags
    must_stay: Flags


def find_pivots(
    rows: ConstraintRows, costs: FloatArray, n_products: Indices, variables: Variables
) -> Pivots | None:
    """Choose pivots, given each variable's cost and its products in the objective."""
    (box, _, is_integer, must_stay), d = variables, len(costs)
    matrix, pairs = rows.polynomials.matrix, rows.polynomials.pairs
    counts = np.bincount(matrix.indices, minlength=matrix.shape[1])
    is_free, is_equality = box[:, 0] < box[:, 1], rows.lower == rows.upper
    n_in_objective = np.count_nonzero(is_free & ((costs != 0) | (n_products > 0)))
    n_products = n_products + np.bincount(pairs.ravel(), np.tile(counts[d:], 2), d)
    is_alone = (counts[:d] == 1) & (n_products == 0)
    if not (is_equality.any() or (is_alone & (costs != 0)).any()):
        return None

    every, is_implied, stays_tight = _candidates(rows, costs, variables)
    own, at, weight, targets, limits = every
    is_pressed = is_alone[own] & (costs[own] != 0)
    # Whatever the bounds of the objective's only variable, the least rest is best.
    is_objective = is_pressed & (n_in_objective == 1)
    is_pivot = is_objective | is_pressed & stays_tight | is_alone[own] & is_equality[at]
    # A variable of other terms too must take its bounds along, and keep them few.
    is_linear = (np.diff(matrix[:, d:].indptr) == 0)[at]
    is_unlimited = is_implied[0] & is_implied[1]
    n_rest = np.diff(matrix.indptr)[at] - 1
    n_uses = counts[own] - 1 + n_products[own] * (n_rest + 1)
    is_pivot |= (
        is_equality[at]
        & (is_unlimited | (is_linear & (n_rest == 1)))
        & (is_linear | (n_products[own] == 0))
        & (n_uses * n_rest <= 2 * (n_uses + n_rest) + _SPARE_TERMS)
        & (abs(weight) >= _SMALLEST_PIVOT * row_units(matrix)[at])
    )
    is_pivot &= is_free[own] & ~must_stay[own] & np.isfinite(targets)
    if (is_pivot & is_integer[own]).any():
        is_pivot &= ~is_integer[own] | _stay_whole(rows.polynomials, is_integer, every)
    ranked = np.flatnonzero(is_pivot)
    ranked = ranked[np.lexsort((~is_unlimited[ranked], n_uses[ranked]))]
    if not (chosen := ranked[_independent(rows, own[ranked], at[ranked])]).size:
        return None
    limits = np.where(is_implied | is_objective, [[-np.inf], [np.inf]], limits)
    return Pivots._make(a[..., chosen] for a in (own, at, weight, targets, limits))


def _candidates(
    rows: ConstraintRows, costs: FloatArray, variables: Variables
) -> tuple[Pivots, Flags, Flags]:
    """Return every linear term as a pivot, and which of its `limits` the box implies.

    Last comes whether it implies that limit which could keep the row from being tight.
    """
    terms, pairs = rows.polynomials.matrix.tocoo(), rows.polynomials.pairs
    is_linear = terms.col < len(costs)
    own, at, weights = terms.col[is_linear], terms.row[is_linear], terms.data[is_linear]
    is_pressed_down = (costs[own] > 0) == (weights > 0)
    targets = np.where(is_pressed_down, rows.lower[at], rows.upper[at])
    ends = terms.data * monomial_ranges(variables.box, pairs)[terms.col].T
    least = sum_of_others(np.minimum(*ends), terms.row, -np.inf)[is_linear]
    most = sum_of_others(np.maximum(*ends), terms.row, np.inf)[is_linear]
    limits = np.sort(targets - weights * variables.needed[own].T, axis=0)
    is_implied = np.array([limits[0] <= least, most <= limits[1]])
    stays_tight = np.where(is_pressed_down, *is_implied[::-1])
    return Pivots(own, at, weights, targets, limits), is_implied, stays_tight


def _stay_whole(polynomials: Polynomials, is_integer: Flags, pivots: Pivots) -> Flags:
    """Tell which pivots get a whole value from any whole values of the others."""
    terms, m = polynomials.matrix.tocoo(), polynomials.n_rows
    is_whole = np.append(is_integer, is_integer[polynomials.pairs].all(axis=0))
    units = np.full(m, np.inf)
    np.minimum.at(units, terms.row, abs(terms.data))
    is_whole = is_whole[terms.col] & _is_whole(terms.data / units[terms.row])
    return (
        (np.bincount(terms.row, ~is_whole, m)[pivots.rows] == 0)
        & (abs(pivots.weights) == units[pivots.rows])
        & _is_whole(pivots.targets / pivots.weights)
    )


def _is_whole(numbers: FloatArray) -> Flags:
    return abs(numbers - np.rint(numbers)) <= _ROUNDING * abs(numbers).clip(max=1e3)


def _independent(rows: ConstraintRows, variables: Indices, at: Indices) -> list[int]:
    """Choose pivots in turn, so that the row of one has the variable of no other."""
    if not variables.size:
        return []
    members, chosen = rows.polynomials.incidence(), []
    taken: set[int] = set()
    touched: set[int] = set()
    seen: set[int] = set()
    pivots = zip(variables.tolist(), at.tolist(), strict=True)
    for k, (variable, row) in enumerate(pivots):
        if variable not in touched and row not in seen:
            seen.add(row)
            own = members.indices[slice(*members.indptr[row : row + 2])].tolist()
            if taken.isdisjoint(own):
                chosen.append(k)
                taken.add(variable)
                touched.update(own)
    return chosen
