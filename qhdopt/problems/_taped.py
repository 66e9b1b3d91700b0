"""A SymPy problem, written again as a nonlinear model, which Ipopt can solve."""

from functools import cache, partial, reduce
from importlib.util import find_spec
from typing import Any

from qhdopt.problems._graph import Graph
from qhdopt.problems._model import OBJECTIVE, Model
from qhdopt.problems._problem import Problem, statement_of
from qhdopt.problems._quadratic import QuadraticProblem
from qhdopt.problems._symbolic import SymbolicFunction
from qhdopt.problems.constraints import NUMBER, SUM, VARIABLE

# SymPy's names, which are CasADi's in capitals. At a kink, Ipopt would do worse than
# the rounds for a plain function do, so Abs, Max and their like are not here.
_SMOOTH = {
    "Pow", "exp", "log", "erf", "sin", "cos", "tan", "asin", "acos", "atan",
    "sinh", "cosh", "tanh", "asinh", "acosh", "atanh",
}  # fmt: skip


def on_tape(problem: Problem) -> Problem | None:
    """Return the model, if there are constraints, all is smooth and CasADi is there."""
    objective, rows, *_ = statement_of(problem)
    if rows is None or problem.log_scale is not None:
        return None
    functions = [objective.fun, *(one.fun for one in rows.functions)]
    if not (all(map(_is_formula, functions)) and find_spec("casadi")):
        return None
    model, graph, others = Model(), Graph(problem.n_variables), []
    flags, names = problem.integrality, problem.variable_names
    for k, (low, high) in enumerate(problem.bounds):
        model.add_variable(names[k] if names else k, low, high, _is_set(flags, k))
    try:
        model.constant = graph.add_to(model, OBJECTIVE, _root(graph, objective.fun))
        for one in problem.constraints:
            if _is_formula(function := getattr(one, "fun", None)):
                row = len(model.row_names)
                constant = graph.add_to(model, row, _root(graph, function))
                model.add_row(row, one.lb - constant, one.ub - constant)
            else:
                others.append(one)
    except NotImplementedError:
        return None
    taped = model.build(QuadraticProblem, None, graph.tape())
    taped.constraints = (*others, *taped.constraints)
    return taped


def _is_formula(function: Any) -> bool:
    return isinstance(function, SymbolicFunction)


def _is_set(flags: Any, k: int) -> bool:
    return flags is not None and bool(flags[k])


def _root(graph: Graph, function: Any) -> int:
    """Add a function's formula to the graph, and return its node."""
    numbers = {symbol: k for k, symbol in enumerate(function.variables)}

    @cache
    def node(expr: Any) -> int:
        if expr.is_Symbol:
            return graph.add(VARIABLE, numbers[expr])
        if expr.is_number and expr.is_real:
            return graph.add(NUMBER, float(expr))
        if expr.is_Add:
            return graph.add(SUM, *map(node, expr.args))
        if expr.is_Mul:
            return reduce(partial(graph.add, "MUL"), map(node, expr.args))
        if (name := type(expr).__name__) not in _SMOOTH:
            raise NotImplementedError(name)
        return graph.add(name.upper(), *map(node, expr.args))

    return node(function.expr)
