"""The last stage of refinement, for the best point alone."""

import numpy as np
from scipy import optimize

from qhdopt._validation import FloatArray
from qhdopt.evaluation import View
from qhdopt.refinement._quasi_newton import descend

_MOST_POLISHED_VARIABLES = 8
_HOPS_PER_VARIABLE, _HOP_ROUNDS = 24, 4
_HOP_LENGTHS = 0.01, 0.1


def polish(problem: View, row: FloatArray) -> FloatArray:
    """Improve the best point by hops and Nelder-Mead, if it has few variables."""
    if problem.n_free > _MOST_POLISHED_VARIABLES:
        return row
    return _simplex_search(problem, _hop(problem, row))


def _hop(problem: View, row: FloatArray) -> FloatArray:
    """Try the neighbouring wells, which may be too narrow for a grid to tell apart."""
    rng = np.random.default_rng(0)
    n_hops = _HOPS_PER_VARIABLE * problem.n_free
    lengths = np.geomspace(*_HOP_LENGTHS, n_hops)[:, None]
    for _ in range(_HOP_ROUNDS):
        hops = lengths * rng.uniform(-1.5, 1.5, (n_hops, problem.n_free))
        starts = np.vstack([row, (row + hops).clip(0, 1)])
        defined = np.isfinite(values := problem.values(starts))
        ends, values = descend(
            problem.values, problem.gradients, starts[defined], values[defined]
        )
        row = ends[[np.argmin(values)]]
        problem.remember(row, values.min(keepdims=True))
        if abs(row - ends[0]).max() < _HOP_LENGTHS[0] / 10:  # still in the same well
            break
    return row


def _simplex_search(problem: View, row: FloatArray) -> FloatArray:
    """Finish without gradients, which fail at kinks."""
    inward = np.where(row < 0.5, 1e-4, -1e-4)
    with np.errstate(invalid="ignore"):
        result = optimize.minimize(
            lambda u: problem.values(u[None])[0],
            row[0],
            method="nelder-mead",
            bounds=optimize.Bounds(0, 1),
            options={
                "initial_simplex": np.vstack([row, row + np.diag(inward[0])]),
                "xatol": 1e-12,
                "fatol": np.inf,
            },
        )
    return np.atleast_2d(result.x)
