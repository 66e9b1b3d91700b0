"""A model without the variables that its rows define, and the way back.

Such a variable is replaced by its definition, and its bounds become limits on that. A
row of one variable becomes a bound, and a row that the box satisfies goes. All of this
is exact, but for the bounds of a variable that is the whole objective. They are left
out, since they rarely matter, and so each point must be checked in the user's rows.

A nonlinear model is presolved as its lifted polynomials. Its nonlinear terms, and the
variables inside them, stay.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from qhdopt._matrices import scaled
from qhdopt._validation import FloatArray, Indices
from qhdopt.problems import (
    Problem,
    QuadraticProblem,
    assemble,
    lift,
    make_constraints,
    on_tape,
    quiet_arithmetic,
    round_integers,
    statement_of,
    tape_of,
    whole_ends,
)
from qhdopt.problems.constraints import ConstraintRows, Polynomials, Tape, row_ranges
from qhdopt.structure._forms import QuadraticForm
from qhdopt.structure._pivots import Pivots, Variables, find_pivots

_MOST_PASSES = 10  # each copies the whole model; what is left is still correct
_CANCELLED = 1e-12  # of the sizes of a sum's terms; what is less is rounding


class _Definitions(NamedTuple):
    """``x[variables] = polynomials(x) + constants``."""

    variables: Indices
    polynomials: Polynomials
    constants: FloatArray


class Presolved(NamedTuple):
    """A smaller problem, whose variables are the `kept` ones of `source`."""

    source: Problem
    problem: Problem
    kept: Indices
    definitions: list[_Definitions]

    def expand(self, points: FloatArray) -> FloatArray:
        """Return the points of `source` that some points of `problem` stand for."""
        source, d = self.source, self.source.n_variables
        if tape := tape_of(self.problem):
            points = tape.lift(points)
        full = np.zeros((len(points), d + points.shape[1] - len(self.kept)))
        full[:, self.kept], full[:, d:] = np.hsplit(points, [len(self.kept)])
        for variables, polynomials, constants in reversed(self.definitions):
            with quiet_arithmetic():
                full[:, variables] = polynomials.values(full) + constants
        full = np.nan_to_num(full[:, :d])
        if source.integrality is not None:
            full = round_integers(full, source.integrality)
        return full.clip(*source.bounds.T) + 0.0

    def reduce(self, x: FloatArray) -> FloatArray:
        """Return the point of `problem` that is nearest to one of `source`."""
        return x[self.kept].clip(*self.problem.bounds.T)


def presolve(problem: Problem, form: QuadraticForm | None) -> Presolved | None:
    """Return the smaller problem, or None if it would be no simpler."""
    statement, tape = statement_of(problem), None
    if (rows := statement.rows) is not None and (lifted := lift(problem)):
        form, tape = _as_form(lifted.objective, lifted.offset), lifted.tape
        rows = rows._replace(polynomials=lifted.rows, functions=())
    if form is None or rows is None or rows.functions:
        return None
    model = _Model(form, rows, _variables_of(problem, tape), tape)
    with quiet_arithmetic():
        for _ in range(_MOST_PASSES):
            model.bound_by_short_rows()
            if not model.eliminate():
                break
        matters = model.relax_idle_limits()
    is_simpler = model.definitions or not matters.any()
    has_variables = np.diff(model.variables.box[: problem.n_variables]).any()
    return model.build(problem, matters) if is_simpler and has_variables else None


def presolve_formulas(problem: Problem) -> Presolved | None:
    """Return a SymPy problem as a presolved nonlinear model, if it can be one."""
    if (model := on_tape(problem)) is None:
        return None
    whole = Presolved(model, model, np.arange(model.n_variables), [])
    return (presolve(model, None) or whole)._replace(source=problem)


def _variables_of(problem: Problem, tape: Tape | None) -> Variables:
    d, n_terms = problem.n_variables, len(tape.terms) if tape else 0
    free = np.tile([-np.inf, np.inf], (n_terms, 1))
    box, stated = (
        np.vstack([a, free]) for a in (problem.bounds, statement_of(problem).bounds)
    )
    is_integer, must_stay = np.zeros(d + n_terms, bool), np.arange(d + n_terms) >= d
    if problem.integrality is not None:
        is_integer[:d] = problem.integrality
    must_stay[tape.variables() if tape else []] = True
    return Variables(box, stated, is_integer, must_stay)


class _Model:
    """The problem as it shrinks. A variable that is gone keeps its column, and is 0."""

    def __init__(
        self,
        form: QuadraticForm,
        rows: ConstraintRows,
        variables: Variables,
        tape: Tape | None,
    ) -> None:
        self._form, self.variables, self._tape = form, variables, tape
        self._n_own = tape.n_variables if tape else len(form.b)
        self._rows = rows._replace(lower=rows.lower.copy(), upper=rows.upper.copy())
        self._is_gone = np.zeros(len(form.b), bool)
        self.definitions: list[_Definitions] = []

    def bound_by_short_rows(self) -> None:
        """Turn each linear row of one variable into bounds, if they leave a value."""
        (box, needed, is_integer, _), rows = self.variables, self._rows
        matrix = rows.polynomials.matrix
        short = np.flatnonzero(np.diff(matrix.indptr) == 1)
        short = short[matrix.indices[matrix.indptr[short]] < self._n_own]
        if not short.size:
            return
        own, weights = (a[matrix.indptr[short]] for a in (matrix.indices, matrix.data))
        ends = np.sort([rows.lower[short], rows.upper[short]] / weights, axis=0)
        low, high = np.where(is_integer[own], whole_ends(ends.T).T, ends)
        tight = box.copy()
        np.maximum.at(tight[:, 0], own, low)
        np.minimum.at(tight[:, 1], own, high)
        is_sound = tight[own, 0] <= tight[own, 1]
        box[own[is_sound]] = needed[own[is_sound]] = tight[own[is_sound]]
        rows.lower[short[is_sound]], rows.upper[short[is_sound]] = -np.inf, np.inf

    def eliminate(self) -> bool:
        """Remove some variables that rows define; return whether there were any."""
        (Q, b, _), (box, needed, *_) = self._form, self.variables
        n_products = np.diff(Q.indptr) if sparse.issparse(Q) else (Q != 0).sum(axis=1)
        pivots = find_pivots(self._rows, b, n_products, self.variables)
        n_free = np.count_nonzero(np.diff(box[: self._n_own]))
        if pivots is None or len(pivots.rows) == n_free:  # a search needs a variable
            return False
        # Bounds that have shown others to be implied can no longer be taken as implied.
        members = self._rows.polynomials.take(pivots.rows).incidence().indices
        needed[members] = box[members]
        self._substitute(self._take_out(pivots))
        return True

    def relax_idle_limits(self) -> np.ndarray:
        """Drop the limits that the whole box meets; return which rows keep one."""
        polynomials, _, lower, upper, _ = self._rows
        is_inequality = (lower < upper) | (np.diff(polynomials.matrix.indptr) == 0)
        least, most = row_ranges(self.variables.box, polynomials)
        lower[is_inequality & (lower <= least)] = -np.inf
        upper[is_inequality & (most <= upper)] = np.inf
        return np.isfinite(lower) | np.isfinite(upper)

    def build(self, source: Problem, matters: np.ndarray) -> Presolved:
        """Return what is left, with the rows that still matter."""
        (box, _, is_integer, _), rows = self.variables, self._rows
        columns, names = np.flatnonzero(~self._is_gone), source.variable_names
        kept = columns[columns < self._n_own]
        (Q, b, offset), tape = self._form, self._tape and self._tape.restricted(kept)
        left = rows.polynomials.take(matters).restricted(columns)
        limits = np.array([rows.lower, rows.upper])[:, matters]
        problem = assemble(
            QuadraticProblem,
            (Q[columns][:, columns], b[columns], offset),
            tape,
            box[kept],
            constraints=make_constraints(*left.split(), limits, tape),
            integrality=is_integer[kept] if is_integer[kept].any() else None,
            variable_names=[k if names is None else names[k] for k in kept.tolist()],
        )
        return Presolved(source, problem, kept, self.definitions)

    def _take_out(self, pivots: Pivots) -> _Definitions:
        """Take the pivots out of their rows, and return their definitions."""
        rows, box = self._rows, self.variables.box
        matrix, pairs = rows.polynomials.matrix, rows.polynomials.pairs
        places = pivots.rows, pivots.variables
        matrix = matrix - sparse.csr_array((pivots.weights, places), matrix.shape)
        rows.lower[pivots.rows], rows.upper[pivots.rows] = pivots.limits
        has_limit = np.isfinite(rows.lower) | np.isfinite(rows.upper)
        left = scaled(matrix, has_limit.astype(float))
        left.eliminate_zeros()
        self._rows = rows._replace(polynomials=Polynomials(left, pairs))
        rests = scaled(matrix[pivots.rows], -1 / pivots.weights)
        self.definitions.append(
            _Definitions(
                pivots.variables,
                Polynomials(rests, pairs),
                pivots.targets / pivots.weights,
            )
        )
        self._is_gone[pivots.variables], box[pivots.variables] = True, 0.0
        return self.definitions[-1]

    def _substitute(self, definitions: _Definitions) -> None:
        rows = self._rows
        polynomials, shifts, sizes = _compose(rows.polynomials, definitions)
        limits = np.array([rows.lower, rows.upper]) - shifts
        limits[abs(limits) < _CANCELLED * sizes] = 0.0
        self._rows = ConstraintRows(polynomials, (), limits[0], limits[1], ())
        Q, b, offset = self._form
        objective, (shift,), _ = _compose(Polynomials.from_matrices(Q, b), definitions)
        self._form = _as_form(objective, offset + shift)


def _as_form(objective: Polynomials, offset: float) -> QuadraticForm:
    return QuadraticForm(*objective.matrices(), offset)


def _compose(
    outer: Polynomials, definitions: _Definitions
) -> tuple[Polynomials, FloatArray, FloatArray]:
    """Substitute; return the new rows, their constants, and the sizes of those."""
    variables, inner, constants = definitions
    new, shifts = outer.substitute(variables, inner, constants)
    sizes, reach = outer.absolute().substitute(
        variables, inner.absolute(), abs(constants)
    )
    matrix = new.matrix.multiply(abs(new.matrix) > _CANCELLED * sizes.matrix).tocsr()
    matrix.eliminate_zeros()
    return Polynomials(matrix, new.pairs), shifts, reach
