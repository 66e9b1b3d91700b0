"""A model as polynomials of its variables, and of any nonlinear terms of a `Tape`."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import LinearConstraint, NonlinearConstraint

from qhdopt._validation import FloatArray
from qhdopt.problems._problem import Problem, statement_of
from qhdopt.problems.constraints import (
    Expression,
    Expressions,
    Polynomials,
    QuadraticRows,
    Tape,
    Terms,
    import_casadi,
    read_polynomials,
)


class Lifted(NamedTuple):
    """Minimise ``objective + offset``, with ``limits[0] <= rows <= limits[1]``."""

    objective: Polynomials  # one row
    offset: float
    rows: Polynomials
    limits: FloatArray
    tape: Tape


def assemble(
    quadratic: Callable[..., Problem],
    form: tuple[Any, FloatArray, float],
    tape: Tape | None,
    bounds: FloatArray,
    **options: Any,
) -> Problem:
    """Return a problem from Q, b and the offset. With no tape it is a `quadratic`."""
    Q, b, offset = form
    if tape is None:
        return quadratic(Q, b, bounds, offset=offset, **options)
    import_casadi()  # so that a missing extra is reported as the model is read
    f = Expression(tape, Polynomials.from_matrices(Q, b), offset)
    return Problem(f, bounds, gradient=f.gradient, vectorized=True, **options)


def make_constraints(
    linear: Any,
    terms: Terms,
    limits: FloatArray,
    tape: Tape | None,
    names: Sequence[Hashable] | None = None,
) -> tuple[Any, ...]:
    """Return a constraint each for the linear, the quadratic and the other rows."""
    kinds = np.bincount(terms.rows, minlength=linear.shape[0]).clip(max=1)
    if tape is not None:
        whole = Polynomials.from_terms(linear, terms)
        kinds[np.diff(whole.incidence()[:, tape.n_variables :].indptr) > 0] = 2
        linear = linear[:, : tape.n_variables]
    constraints = []
    for kind in np.unique(kinds):
        own = np.flatnonzero(kinds == kind)
        lower, upper = limits[0, own], limits[1, own]
        if kind == 0:
            constraints.append(LinearConstraint(linear[own], lower, upper))
        elif kind == 1 or tape is None:
            rows, *rest = (part[kinds[terms.rows] == 1] for part in terms)
            products = Terms._make([own.searchsorted(rows), *rest])
            constraints.append(QuadraticRows(linear[own], products, lower, upper))
        else:
            g = Expressions(tape, whole.take(own))
            constraints.append(NonlinearConstraint(g, lower, upper, g.jacobian))
        if names is not None:
            constraints[-1].names = [names[k] for k in own.tolist()]
    return tuple(constraints)


def tape_of(problem: Problem) -> Tape | None:
    """Return the tape of a problem whose objective and rows are all known formulas."""
    objective, rows, *_ = statement_of(problem)
    if not isinstance(f := objective.fun, Expression):
        return None
    tapes = (getattr(one.fun, "tape", None) for one in (rows.functions if rows else ()))
    return f.tape if all(tape is f.tape for tape in tapes) else None


def lift(problem: Problem) -> Lifted | None:
    """Return the polynomials of a problem that has a tape."""
    objective, rows, *_ = statement_of(problem)
    if (tape := tape_of(problem)) is None:
        return None
    rows = rows or read_polynomials((), problem.n_variables)
    f: Any = objective.fun
    blocks: list[Any] = [one.fun for one in rows.functions]
    parts = [
        one.split() for one in (rows.polynomials, *(g.polynomials for g in blocks))
    ]
    linear, terms = zip(*parts, strict=True)
    linear[0].resize((linear[0].shape[0], width := f.polynomials.n_variables))
    stacked, limits = Polynomials.stack(linear, terms, width), [rows.lower, rows.upper]
    return Lifted(f.polynomials, f.offset, stacked, np.array(limits), tape)
