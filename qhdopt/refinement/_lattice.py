"""Moves of several integers at once, which keep to equalities and follow valleys.

They are a reduced basis of the integer lattice, in a metric where a move is long if it
breaks an equality or climbs the walls of f.
"""

import numpy as np

from qhdopt._validation import FloatArray, Indices
from qhdopt.evaluation import View
from qhdopt.problems import quiet_arithmetic

_MOST_VARIABLES = 24
_WEIGHT_OF_ROWS = 1e7  # beside a largest curvature of 1
_LEAST_CURVATURE, _UNCHANGED = 1e-10, 1e-9
_LOVASZ, _MOST_SWAPS = 0.99, 5000
_WORK_PER_CALL, _WORK_PER_SWAP = 1e6, 3e4
_MOST_MOVES = 700  # unless sums of two vectors are more


def lattice_variables(view: View) -> Indices:
    """Return the integers that have more than two values, if such moves suit them."""
    wide = view.free[view.is_integer & (view.widths >= 2)]
    return wide if 2 <= len(wide) <= _MOST_VARIABLES else wide[:0]


def lattice_moves(view: View, x: FloatArray, is_feasible: bool) -> FloatArray:
    """Return moves of the `lattice_variables` from x, the shortest first."""
    slopes, roots = _metric(view, x, lattice_variables(view))
    basis, n_swaps = reduce_basis(
        metric := np.vstack([_WEIGHT_OF_ROWS * slopes, roots])
    )
    view.budget.work += _WORK_PER_CALL + _WORK_PER_SWAP * n_swaps
    if is_feasible:
        basis = basis[(abs(basis @ slopes.T) < _UNCHANGED).all(axis=1)]
    if not (n := len(basis)):
        return basis
    if reach := int((_MOST_MOVES ** (1 / n) - 1) / 2):
        multiples = np.indices([2 * reach + 1] * n).reshape(n, -1).T - reach
    else:
        single = np.vstack([np.eye(n), -np.eye(n), np.zeros(n)]).astype(int)
        first, second = np.triu_indices(len(single), 1)
        multiples = single[first] + single[second]
    moves = multiples @ basis
    moves = moves[np.count_nonzero(moves, axis=1) > 1]  # the rest are plain steps
    return moves[np.linalg.norm(moves @ metric.T, axis=1).argsort(kind="stable")]


def reduce_basis(metric: FloatArray) -> tuple[FloatArray, int]:
    """Return integer rows v that span the lattice, with short ``metric @ v``.

    This is the algorithm of Lenstra, Lenstra and Lovász, on the triangle of a QR
    factorisation. It also returns how many swaps it took.
    """
    triangle, basis = np.array(np.linalg.qr(metric, "r")), np.eye(metric.shape[1])
    k, n_swaps = 1, 0
    while k < len(basis) and n_swaps < _MOST_SWAPS:
        for j in reversed(range(k)):
            if times := round(triangle[j, k] / triangle[j, j]):
                triangle[:, k] -= times * triangle[:, j]
                basis[k] -= times * basis[j]
        above, below = triangle[k - 1 : k + 1, k]
        length = np.hypot(above, below)
        if length**2 >= _LOVASZ * triangle[k - 1, k - 1] ** 2:
            k += 1
            continue
        pair = slice(k - 1, k + 1)
        triangle[:, pair], basis[pair] = triangle[:, [k, k - 1]], basis[[k, k - 1]]
        triangle[pair] = [[above, below], [-below, above]] @ triangle[pair] / length
        k, n_swaps = max(k - 1, 1), n_swaps + 1
    return basis, n_swaps


def _metric(
    view: View, x: FloatArray, variables: Indices
) -> tuple[FloatArray, FloatArray]:
    """Return the equalities' slopes and the root of f's curvature, by unit steps."""
    n, corner = len(variables), x.copy()
    corner[variables] = np.minimum(x[variables], view.box[variables, 1] - 2)
    steps = np.zeros((n + 1, len(x)))
    steps[1:, variables] = np.eye(n)
    first, second = np.triu_indices(n + 1)
    values = np.empty((n + 1, n + 1))
    values[first, second] = view.evaluator.values(corner + steps[first] + steps[second])
    values[second, first] = values[first, second]
    rows = view.row_values(corner + steps)[:, integer_equalities(view)]
    with quiet_arithmetic():
        hessian = values[1:, 1:] - values[:1, 1:] - values[1:, :1] + values[0, 0]
        slopes = rows[1:] - rows[0]
        slopes, hessian = slopes / abs(slopes).max(axis=0), hessian / abs(hessian).max()
    curvatures, axes = np.linalg.eigh(np.nan_to_num(hessian, posinf=0, neginf=0))
    roots = np.sqrt(abs(curvatures).clip(min=_LEAST_CURVATURE))
    if curvatures[-1] < -curvatures[0] or not curvatures.any():  # there is no valley
        roots[:] = 1.0
    return np.nan_to_num(slopes.T, posinf=0, neginf=0), (axes * roots).T


def integer_equalities(view: View) -> Indices:
    """Return the equalities that no continuous variable could repair."""
    if (feasibility := view.evaluator.feasibility) is None:
        return np.empty(0, int)
    rows = feasibility.rows_of(view.free[view.is_integer])
    return rows[np.equal(*view.row_limits)[rows]]
