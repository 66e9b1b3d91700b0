"""A problem whose objective and constraints are all known to be quadratic or linear."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from qhdopt._matrices import compact
from qhdopt._validation import FloatArray
from qhdopt.evaluation._view import View
from qhdopt.problems import QuadraticProblem, SymbolicFunction
from qhdopt.structure import ScaledRows, no_rows


class Program(NamedTuple):
    """``x @ Q @ x / 2 + b @ x`` and its rows, in all of the user's variables."""

    Q: Any  # symmetric; an array or a CSR array
    b: FloatArray
    rows: ScaledRows


def try_program(problem: View) -> Program | None:
    """Return the coefficients, or None unless f and all rows are known quadratics."""
    source, feasibility = problem.source, problem.evaluator.feasibility
    if problem.is_log.any() or (feasibility and feasibility.rows.functions):
        return None
    fun, d = problem.evaluator.objective.fun, problem.n_variables
    if isinstance(source, QuadraticProblem):
        Q, b = source.Q, source.b
    elif isinstance(fun, SymbolicFunction) and (parts := fun.coefficients()):
        _, b, (_, first, second, weights) = parts
        half = sparse.csr_array((weights, (first, second)), shape=(d, d))
        Q = half + half.T
    else:
        return None
    Q = compact(Q) if sparse.issparse(Q) else Q
    return Program(
        Q, b, feasibility.scaled_rows(source.bounds) if feasibility else no_rows(d)
    )


def gradient_sizes(program: Program, bounds: FloatArray) -> FloatArray:
    """Return the root mean square of each of f's derivatives, on the unit box."""
    widths = bounds[:, 1] - bounds[:, 0]
    at_centre = widths * (program.Q @ (bounds[:, 0] + widths / 2) + program.b)
    largest = abs(program.Q).max() or 1.0  # scaling keeps the squares from overflowing
    squares = (program.Q / largest) ** 2 @ (widths / widths.max()) ** 2
    return np.hypot(at_centre, widths * largest * widths.max() * np.sqrt(squares / 12))


def gradient_size(program: Program, bounds: FloatArray) -> float:
    """Return the length of `gradient_sizes`, or 1 if f is constant."""
    return float(np.hypot.reduce(gradient_sizes(program, bounds))) or 1.0
