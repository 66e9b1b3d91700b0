"""Linear constraints as penalties of a QUBO, with their slack bits.

Each constraint is first rounded to ``lower <= v <= upper``, where v is a sum of bits
with integer coefficients. An equality then costs (v - lower) ** 2.

An inequality costs e (e - 1) / 2, with e = v - lower - s, where the slack s is encoded
in extra bits and runs from 0 to upper - lower - 1. At the best s, that cost is 0 if the
constraint holds, and at least 1 if not. Since both e = 0 and e = 1 are free, this needs
one slack value fewer than e ** 2 would. So x + y <= 1 needs no slack bit.
"""

from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse
from sklearn.exceptions import ConvergenceWarning

from qhdopt._validation import FloatArray, warn
from qhdopt.encodings._integer_rows import IntegerRow, round_row
from qhdopt.encodings._linear import counting_weights
from qhdopt.encodings._models import QUBO, make_qubo
from qhdopt.encodings._objective import largest_change
from qhdopt.encodings._register import Layout, block_diagonal
from qhdopt.evaluation import Feasibility, View
from qhdopt.problems.constraints import ConstraintRows

_MOST_COUPLINGS = 10**7


class Penalty(NamedTuple):
    """What stands for one constraint in a QUBO."""

    name: str
    """The constraint's name."""
    weight: float
    """The least that breaking it costs, in the units of f."""
    n_slack_bits: int
    """The bits that it adds, after those of the variables."""
    is_exact: bool
    """Whether, despite rounding, it is 0 at exactly the feasible points of the grid."""


class _Row(NamedTuple):
    name: str
    variables: list[int]
    gradient: FloatArray  # by those variables, on the unit box
    bits: np.ndarray  # where those variables' bits are in the layout
    rounded: IntegerRow


def check_linear(problem: View) -> None:
    """Refuse constraints that are not linear in the bits."""
    if (feasibility := problem.evaluator.feasibility) is None:
        return
    rows, d = feasibility.rows, problem.n_variables
    matrix = sparse.csr_array(rows.polynomials.matrix)
    # Columns from d on are products of variables. Rows past the matrix are functions.
    curved = np.append(problem.free[problem.is_log], np.arange(d, matrix.shape[1]))
    refused = np.flatnonzero(np.diff(matrix[:, curved].indptr)).tolist()
    refused += range(matrix.shape[0], len(rows.lower))
    if refused:
        name = rows.name_of(refused[0])
        raise ValueError(
            f"A QUBO can hold only linear constraints, and {name} is "
            "quadratic, a function, or has a variable with log_scale. Write it as a "
            "LinearConstraint, or use SemiclassicalQHD or QAA."
        )


def penalize_rows(
    qubo: QUBO, problem: View, layout: Layout, penalty: float
) -> tuple[QUBO, tuple[Penalty, ...]]:
    """Add the constraints. A violation costs `penalty` times the most it can gain."""
    feasibility = problem.evaluator.feasibility
    rows = list(_rows(problem, feasibility, layout)) if feasibility else []
    if not rows:
        return qubo, ()
    weight = penalty * (_largest_gain(qubo, rows, layout) or 1.0)
    slacks = [counting_weights(r.rounded.upper - r.rounded.lower - 1) for r in rows]
    on_variables = sparse.csr_array(
        (
            np.concatenate([row.rounded.coefficients for row in rows]),
            np.concatenate([row.bits for row in rows]),
            np.cumsum([0, *(len(row.bits) for row in rows)]),
        ),
        shape=(len(rows), layout.n_bits),
    )
    # With e = terms @ bits - lower, each constraint costs square e^2 - linear e.
    terms = sparse.hstack([on_variables, -block_diagonal([s[None] for s in slacks])])
    lower, upper = np.array([(r.rounded.lower, r.rounded.upper) for r in rows], float).T
    square = weight * np.where(lower == upper, 1.0, 0.5)
    linear = weight - square
    objective = qubo.matrix.copy()
    objective.resize(terms.shape[1], terms.shape[1])
    model = make_qubo(
        objective + terms.T @ sparse.diags_array(square) @ terms,
        -terms.T @ (2 * square * lower + linear),
        qubo.offset + (square * lower + linear) @ lower,
    )
    return model, tuple(
        Penalty(row.name, weight, len(slack), row.rounded.is_exact)
        for row, slack in zip(rows, slacks, strict=True)
    )


def _rows(problem: View, feasibility: Feasibility, layout: Layout) -> Iterator[_Row]:
    """Yield each constraint that some point of the grid breaks, rounded to integers."""
    given = feasibility.rows
    matrix = sparse.csr_array(given.polynomials.matrix)[:, : problem.n_variables]
    on_unit = sparse.csr_array(
        matrix[:, problem.free] @ sparse.diags_array(problem.widths)
    )
    at_zeros = matrix @ problem.box[:, 0] + on_unit @ layout.origins
    lower = given.lower - feasibility.tolerances - at_zeros
    upper = given.upper + feasibility.tolerances - at_zeros
    _check_size(on_unit, layout)
    _warn_if_impossible(given, matrix, problem.box, feasibility.tolerances)
    for k, (start, stop) in enumerate(pairwise(on_unit.indptr)):
        variables, gradient = on_unit.indices[start:stop], on_unit.data[start:stop]
        if not gradient.any():
            continue
        registers = [layout.registers[j] for j in variables]
        weights = [register.weights for register in registers]
        rounded = round_row(
            np.concatenate(list(map(np.multiply, gradient, weights))),
            [choice for register in registers for choice in register.choices],
            lower[k],
            upper[k],
        )
        if rounded.can_be_below or rounded.can_be_above:
            bits = np.r_[tuple(layout.slices[j] for j in variables)]
            yield _Row(given.name_of(k), variables.tolist(), gradient, bits, rounded)


def _warn_if_impossible(
    rows: ConstraintRows,
    matrix: sparse.csr_array,
    bounds: FloatArray,
    tolerances: FloatArray,
) -> None:
    centres = matrix @ bounds.mean(axis=1)
    radii = abs(matrix) @ np.ptp(bounds, axis=1) / 2
    impossible = np.flatnonzero(rows.excesses(centres) > radii + tolerances)
    if len(impossible):
        name = rows.name_of(impossible[0])
        warn(
            f"{name} holds nowhere in the box, so no shot can be feasible.",
            ConvergenceWarning,
        )


def _check_size(rows: sparse.csr_array, layout: Layout) -> None:
    sizes = (rows != 0) @ np.array([register.n_bits for register in layout.registers])
    if (n_couplings := sizes @ (sizes - 1.0) / 2) > _MOST_COUPLINGS:
        raise ValueError(
            f"A penalty couples all the bits of its constraint. That makes "
            f"{n_couplings:.2g} couplings here, and the limit is {_MOST_COUPLINGS:,}. "
            "Use SemiclassicalQHD."
        )


def _largest_gain(qubo: QUBO, rows: list[_Row], layout: Layout) -> float:
    """Bound how much lower f can be for each unit by which the rows are broken."""
    if _can_repair_by_steps(rows, layout):
        steps = block_diagonal([register.steps for register in layout.registers])
        return largest_change(qubo, steps)
    h, J, _ = qubo.to_ising()
    return 2 * float(abs(h).sum() + abs(J).sum())  # at least the range of f


def _can_repair_by_steps(rows: list[_Row], layout: Layout) -> bool:
    """Tell whether moving one variable by one level can always reduce a violation.

    The move must not jump over the constraint's feasible values, or harm another
    constraint.
    """
    directions = defaultdict(list)
    for row in rows:
        rounded = row.rounded
        # +1 or -1 if only the upper or the lower limit can be broken, and 0 if both.
        side = int(rounded.can_be_above) - int(rounded.can_be_below)
        longest = np.inf if side else rounded.upper - rounded.lower + 1
        registers = [layout.registers[k] for k in row.variables]
        ends = np.cumsum([register.n_bits for register in registers])
        parts = np.split(rounded.coefficients, ends[:-1])
        for register, part in zip(registers, parts, strict=True):
            lengths = abs(register.steps @ part)
            if lengths.any() and not 0 < lengths.min() <= lengths.max() <= longest:
                return False
        for variable, sign in zip(row.variables, np.sign(row.gradient), strict=True):
            directions[variable].append(side * sign)
    # The rows that share a variable must all want it to move the same way.
    return all(len(each) in (1, abs(sum(each))) for each in directions.values())
