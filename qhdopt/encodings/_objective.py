"""An objective as a quadratic function of bits, and the penalty on illegal strings."""

from typing import Any

import numpy as np
from scipy import sparse

from qhdopt._validation import FloatArray
from qhdopt.encodings._models import QUBO, make_qubo
from qhdopt.encodings._register import Layout, Register, block_diagonal
from qhdopt.evaluation import View, term_tables
from qhdopt.structure import QuadraticForm

_ROUNDING = 1e-14


def box_qubo(problem: View, register: Register) -> QUBO:
    """Return the QUBO of a problem that has no constraints and a free variable."""
    layout = Layout([register] * problem.n_free)
    return penalize_illegal(objective_qubo(problem, layout), layout)


def objective_qubo(problem: View, layout: Layout) -> QUBO:
    """Return a model whose energy at legal bits is f."""
    if problem.form is not None:
        return _from_form(problem.form, layout)
    for register in layout.registers:
        if register.rules is None:
            raise ValueError(
                f"{type(register.encoding).__name__} takes only quadratics, and "
                f"{problem.why_not_quadratic}. Use a QuadraticProblem, or "
                "UnaryEncoding, which takes any sum of terms in one or two variables."
            )
    levels = [register.levels for register in layout.registers]
    return _from_tables(term_tables(problem, levels, "Qubits"), layout)


def penalize_illegal(qubo: QUBO, layout: Layout) -> QUBO:
    """Penalise illegal bit strings, enough that a repair always lowers the energy."""
    rules = [register.rules for register in layout.registers]
    if not any(rules):
        return qubo
    sizes = [register.n_bits for register in layout.registers]
    # Slack bits follow the layout, and count as one more register without rules.
    sizes.append(qubo.matrix.shape[0] - layout.n_bits)
    repairs, violations = [], []
    for rule, n in zip([*rules, None], sizes, strict=True):
        repairs.append(rule.repairs if rule else np.empty((0, n)))
        violations.append(rule.violations.matrix if rule else sparse.csr_array((n, n)))
    penalty = max(rule.penalty for rule in rules if rule)
    cost = penalty * (largest_change(qubo, block_diagonal(repairs)) or 1.0)
    offset = qubo.offset + cost * sum(rule.violations.offset for rule in rules if rule)
    return make_qubo(qubo.matrix + cost * block_diagonal(violations), 0.0, offset)


def largest_change(qubo: QUBO, moves: sparse.csr_array) -> float:
    """Bound the change of energy when any one of `moves` is added to the bits."""
    pairs = sparse.triu(qubo.matrix, 1)
    alone, others = moves @ qubo.matrix.diagonal(), moves @ (pairs + pairs.T)
    # Each of the other bits may be 0 or 1, so its coupling counts as half, +/- half.
    middle, spread = alone + others.sum(axis=1) / 2, abs(others).sum(axis=1) / 2
    return float((abs(middle) + spread).max(initial=0))


def _from_form(form: QuadraticForm, layout: Layout) -> QUBO:
    Q, weights, origins = sparse.csr_array(form.Q), layout.weights, layout.origins
    at_origin = Q @ origins
    linear = weights.T @ (form.b + at_origin)
    # Where a register can represent any table, x ** 2 is linear in its bits, which
    # saves the couplings between them.
    curvatures = Q.diagonal() * [each.rules is not None for each in layout.registers]
    for k in np.flatnonzero(curvatures):
        register = layout.registers[k]
        squares = (register.levels - register.origin) ** 2 / 2
        linear[layout.slices[k]] += curvatures[k] * _increments(register) @ squares
    pairs = weights.T @ (Q - sparse.diags_array(curvatures)) @ weights / 2
    return make_qubo(pairs, linear, form.offset + (form.b + at_origin / 2) @ origins)


def _from_tables(tables: dict[tuple[int, ...], FloatArray], layout: Layout) -> QUBO:
    pairs = sparse.lil_array((layout.n_bits, layout.n_bits))
    linear, offset = np.zeros(layout.n_bits), 0.0
    for axes, table in tables.items():
        offset += table.flat[0]
        bits = tuple(layout.slices[k] for k in axes)
        increments = [_increments(layout.registers[k]) for k in axes]
        if len(axes) == 1:
            linear[bits] += increments[0] @ table
        elif axes:
            linear[bits[0]] += increments[0] @ table[:, 0]
            linear[bits[1]] += increments[1] @ table[0]
            mixed = increments[0] @ table @ increments[1].T
            # Rounding must not couple variables that the function keeps apart.
            mixed[abs(mixed) < _ROUNDING * abs(table).max()] = 0.0
            pairs[bits] = mixed
    return make_qubo(pairs, linear, offset)


def _increments(register: Register) -> Any:
    assert register.rules is not None
    return register.rules.increments
