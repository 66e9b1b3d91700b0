"""An objective on a grid, as a sum of terms in one variable and products of two."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qhdopt._validation import FloatArray
from qhdopt.evaluation._counted import view_of
from qhdopt.evaluation._tables import undefined_margin
from qhdopt.evaluation._view import View
from qhdopt.problems import Problem, SymbolicFunction

_NEGLIGIBLE = 1e-13  # a singular value, relative to the size of its table


class Coupling(NamedTuple):
    """A term in variables i < j, whose table on their grids is ``left.T @ right``."""

    i: int
    j: int
    left: FloatArray  # (rank, grid points of i)
    right: FloatArray  # (rank, grid points of j)


class PairwiseSum(NamedTuple):
    """f on a grid. Each `own` table and each factor of a coupling has zero mean."""

    mean: float
    own: list[FloatArray]  # the term of each free variable alone
    couplings: list[Coupling]

    def deviation(self) -> float:
        """Return the standard deviation of f on the grid."""
        # The terms are uncorrelated. `hypot` keeps extreme numbers from overflowing.
        sizes = [np.hypot.reduce(abs(own)) / own.size**0.5 for own in self.own]
        for _, _, left, right in self.couplings:  # the rows of `right` are orthonormal
            n_cells = left.shape[1] * right.shape[1]
            sizes.append(np.hypot.reduce(abs(left).ravel()) / n_cells**0.5)
        return float(np.hypot.reduce(sizes))


def pairwise_sum(problem: View, levels: Sequence[FloatArray]) -> PairwiseSum:
    """Split f into terms of one and two variables, on the grid `levels`.

    With more than two variables, f must be a quadratic or a formula of such terms.
    """
    if (form := problem.form) is None:
        return _from_tables(term_tables(problem, levels, "A tensor train"), levels)
    Q, b, offset = form
    centre = np.array([axis.mean() for axis in levels])
    centred = [axis - middle for axis, middle in zip(levels, centre, strict=True)]
    gradient = Q @ centre + b
    own = [
        u * (g + q * u / 2)
        for u, g, q in zip(centred, gradient, Q.diagonal(), strict=True)
    ]
    mean = offset + centre @ (gradient + b) / 2 + sum(table.mean() for table in own)
    upper = sparse.triu(sparse.csr_array(Q), 1, "coo")
    lengths = [np.linalg.norm(u) for u in centred]
    couplings = [
        Coupling(i, j, q * lengths[j] * centred[i][None], centred[j][None] / lengths[j])
        for i, j, q in zip(
            upper.row.tolist(), upper.col.tolist(), upper.data, strict=True
        )
        if q
    ]
    return PairwiseSum(float(mean), [table - table.mean() for table in own], couplings)


def _from_tables(
    tables: dict[tuple[int, ...], FloatArray], levels: Sequence[FloatArray]
) -> PairwiseSum:
    mean, own, couplings = 0.0, [np.zeros(len(axis)) for axis in levels], []
    for axes, table in tables.items():
        mean += table.mean()
        rest = table - table.mean()
        for place, k in enumerate(axes):
            part = rest.mean(axis=tuple(set(range(len(axes))) - {place}), keepdims=True)
            own[k] += part.ravel()
            rest = rest - part
        if len(axes) == 2 and (size := abs(table).max()):
            left, weights, right = np.linalg.svd(rest / size, full_matrices=False)
            kept = weights > _NEGLIGIBLE * table.size**0.5
            if kept.any():
                factors = size * (left[:, kept] * weights[kept]).T
                couplings.append(Coupling(axes[0], axes[1], factors, right[kept]))
    return PairwiseSum(float(mean), own, couplings)


def term_tables(
    problem: View, levels: Sequence[FloatArray], holder: str
) -> dict[tuple[int, ...], FloatArray]:
    """Tabulate the objective as a sum of terms in at most two free variables each.

    The keys are positions among the free variables. Where a term is undefined, it gets
    a value so high that the sum is worse than every value that is defined. `holder`
    names what needs the tables, such as "A tensor train", in the error for any other f.
    """
    terms = {tuple(range(problem.n_free)): problem}
    if problem.n_free > 2:
        terms = _symbolic_terms(problem, holder)
    tables = {
        axes: term.grid_values([levels[k] for k in axes])
        for axes, term in terms.items()
    }
    defined = [table[np.isfinite(table)] for table in tables.values()]
    for (axes, term), values in zip(terms.items(), defined, strict=True):
        where = term.evaluator.undefined_at
        if where is not None and problem.evaluator.undefined_at is None:
            point = problem.box[:, 0].copy()
            point[problem.free[list(axes)]] = where[: len(axes)]
            problem.evaluator.undefined_at = point
        if not values.size:
            raise problem.evaluator.undefined_error("every point of the grid")
    span = undefined_margin(sum(map(np.min, defined)), sum(map(np.max, defined)))
    return {
        axes: np.minimum(table, values.max() + span)
        for (axes, table), values in zip(tables.items(), defined, strict=True)
    }


def _symbolic_terms(problem: View, holder: str) -> dict[tuple[int, ...], View]:
    """Return each term as a problem in its variables; a constant gets a fixed one."""
    structure, terms = problem.evaluator.structure, {}
    for variables, expr in structure.small_terms(problem.box, holder).items():
        axes = problem.free.searchsorted(variables).tolist()
        own = problem.free[axes or [0]]
        term = Problem(
            SymbolicFunction(expr, [structure.variables[k] for k in own]),
            problem.box[own][:, [0, 1 if axes else 0]],
            vectorized=True,
            log_scale=problem.is_log[axes or [0]],
            integrality=problem.is_integer[axes or [0]],
        )
        terms[tuple(axes)] = view_of(term)
    return terms
