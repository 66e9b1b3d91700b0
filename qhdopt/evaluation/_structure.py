"""The structure of an objective: a quadratic form, or a sum of small terms."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from qhdopt._matrices import compact
from qhdopt._validation import FloatArray
from qhdopt.evaluation._view import View, undefined_margin
from qhdopt.problems import Problem, QuadraticProblem, SymbolicFunction, degree_of
from qhdopt.structure import QuadraticForm


class NotQuadraticError(ValueError):
    """The objective is not known to be quadratic; the message says why."""


def quadratic_form(problem: View) -> QuadraticForm:
    """Return the objective in its free variables, or raise `NotQuadraticError`.

    The fits that share an evaluator and a box share one form, so do not change it.
    """
    evaluator, box = problem.evaluator, problem.source
    if evaluator.latest_form is None or evaluator.latest_form[0] is not box:
        evaluator.latest_form = box, _work_out_form(problem)
    return evaluator.latest_form[1]


def _work_out_form(problem: View) -> QuadraticForm:
    source = problem.source
    if problem.is_log.any():
        raise NotQuadraticError("a variable has a logarithmic axis")
    if isinstance(source, QuadraticProblem):
        Q = source.Q
        if problem.n_free < source.n_variables:
            Q = Q[problem.free][:, problem.free]
    elif isinstance(fun := problem.evaluator.objective.fun, SymbolicFunction):
        Q = _symbolic_hessian(problem, fun)
    else:
        raise NotQuadraticError("fun is a Python function, whose terms cannot be seen")
    if sparse.issparse(Q) and not problem.is_plain:
        Q = compact(Q)
    if sparse.issparse(Q):
        Q = Q.copy()
        Q.data *= problem.widths[Q.indices] * problem.widths.repeat(np.diff(Q.indptr))
    else:
        Q = Q * np.outer(problem.widths, problem.widths)
    corner = np.zeros((1, problem.n_free))
    return QuadraticForm(Q, problem.gradients(corner)[0], problem.values(corner)[0])


def try_quadratic_form(problem: View) -> QuadraticForm | None:
    """Return the quadratic form, or None if there is none."""
    try:
        return quadratic_form(problem)
    except NotQuadraticError:
        return None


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
            point = problem.source.bounds[:, 0].copy()
            point[problem.free[list(axes)]] = where[: len(axes)]
            problem.evaluator.undefined_at = point
        if not values.size:
            raise problem.evaluator.undefined_error("every point of the grid")
    span = undefined_margin(sum(map(np.min, defined)), sum(map(np.max, defined)))
    return {
        axes: np.minimum(table, values.max() + span)
        for (axes, table), values in zip(tables.items(), defined, strict=True)
    }


def _free_formula(problem: View, function: SymbolicFunction) -> tuple[Any, Any]:
    """Return the formula with fixed variables filled in, and the free symbols."""
    ranges = zip(function.variables, problem.source.bounds.tolist(), strict=True)
    fixed = {symbol: low for symbol, (low, high) in ranges if low == high}
    return function.expr.subs(fixed), [function.variables[k] for k in problem.free]


def _symbolic_hessian(problem: View, function: SymbolicFunction) -> Any:
    import sympy

    expr, symbols = _free_formula(problem, function)
    position = {symbol: k for k, symbol in enumerate(symbols)}
    Q = sparse.dok_array((len(symbols), len(symbols)))
    for term in sympy.Add.make_args(expr):
        if degree_of(term) > 2:
            raise NotQuadraticError(f"the term {term} is not quadratic")
    for term in sympy.Add.make_args(expr.expand()):
        own = term.free_symbols
        for x in own:
            for y in own:
                Q[position[x], position[y]] += float(term.diff(x, y))
    return Q.tocsr()


def _symbolic_terms(problem: View, holder: str) -> dict[tuple[int, ...], View]:
    function = problem.evaluator.objective.fun
    if not isinstance(function, SymbolicFunction):
        raise ValueError(
            f"{holder} can hold a sum of terms in one or two variables, but fun is a "
            f"Python function of {problem.n_free} variables, whose terms cannot be "
            "seen. Build it with Problem.from_sympy or QuadraticProblem, or use "
            "MeanFieldQHD."
        )
    import sympy

    expr, symbols = _free_formula(problem, function)
    position = {symbol: k for k, symbol in enumerate(symbols)}
    groups = defaultdict(list)
    for whole in sympy.Add.make_args(expr):
        is_small = len(whole.free_symbols) <= 2
        for term in [whole] if is_small else sympy.Add.make_args(whole.expand()):
            axes = tuple(sorted(position[symbol] for symbol in term.free_symbols))
            if len(axes) > 2:
                raise ValueError(
                    f"{holder} can hold a sum of terms in one or two variables, but "
                    f"the term {term} has {len(axes)}. Use QHDSimulator, MeanFieldQHD "
                    "or SemiclassicalQHD, which take any function."
                )
            groups[axes].append(term)

    def restricted(axes: tuple[int, ...]) -> View:
        """Return a term as a problem in its variables; a constant gets a fixed one."""
        source, own = problem.source, list(axes) or [0]
        variables = problem.free[own]
        bounds = source.bounds[variables][:, [0, 1 if axes else 0]]
        term = SymbolicFunction(sympy.Add(*groups[axes]), [symbols[k] for k in own])
        kinds: dict[str, Any] = {
            "log_scale": problem.is_log[own],
            "integrality": problem.is_integer[own],
        }
        return View(Problem(term, bounds, vectorized=True, **kinds))

    return {axes: restricted(axes) for axes in groups}
