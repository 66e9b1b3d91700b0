"""A model as polynomials of its variables, and of any nonlinear terms of a `Tape`."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint

from qhdopt._validation import FloatArray
from qhdopt.problems._problem import Problem, statement_of
from qhdopt.problems.constraints import (
    Expression,
    Expressions,
    Polynomials,
    QuadraticRows,
    Tape,
    import_casadi,
    read_polynomials,
)

P = TypeVar("P", bound=Problem)


class Lifted(NamedTuple):
    """Minimise ``objective + offset``, with ``limits[0] <= rows <= limits[1]``."""

    objective: Polynomials  # one row
    offset: float
    rows: Polynomials
    limits: FloatArray
    tape: Tape | None = None

    def matrices(self) -> tuple[Any, FloatArray]:
        """Return Q and b, for the objective ``x @ Q @ x / 2 + b @ x``."""
        linear, (_, first, second, weights) = self.objective.split()
        half = sparse.csr_array((weights, (first, second)), (linear.shape[1],) * 2)
        return half + half.T, linear.toarray()[0]

    def build(
        self,
        quadratic: Callable[..., P],
        bounds: FloatArray,
        row_names: Sequence[Hashable] | None = None,
        **options: Any,
    ) -> P | Problem:
        """Return the problem. `quadratic` is its class if there is no tape."""
        constraints = self._constraints(len(bounds), row_names)
        if self.tape is None:
            options |= {"offset": self.offset, "constraints": constraints}
            return quadratic(*self.matrices(), bounds, **options)
        f = Expression(self.tape, self.objective, self.offset)
        options |= {"gradient": f.gradient, "vectorized": True}
        return Problem(f, bounds, constraints=constraints, **options)

    def _constraints(self, d: int, names: Sequence[Hashable] | None) -> tuple[Any, ...]:
        """Return a constraint each for the linear, the quadratic and the other rows."""
        kinds = np.diff(self.rows.matrix[:, self.rows.n_variables :].indptr).clip(max=1)
        if self.tape is not None:
            import_casadi()  # so that a missing extra is reported as the model is read
            kinds[np.diff(self.rows.incidence()[:, d:].indptr) > 0] = 2
        constraints = []
        for kind in np.unique(kinds):
            own = np.flatnonzero(kinds == kind)
            rows, (lower, upper) = self.rows.take(own), self.limits[:, own]
            if self.tape is not None and kind == 2:
                g = Expressions(self.tape, rows)
                constraints.append(NonlinearConstraint(g, lower, upper, g.jacobian))
            else:
                linear, terms = rows.split()
                constraints.append(
                    QuadraticRows(linear[:, :d], terms, lower, upper)
                    if kind
                    else LinearConstraint(linear[:, :d], lower, upper)
                )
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
    """Invert `Lifted.build`, for a problem that has a tape."""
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
