"""SymPy expressions as NumPy functions."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np

from qhdopt._validation import FloatArray, import_extra
from qhdopt.problems.constraints import Terms


class SymbolicFunction:
    """A vectorised function of shape (d, n) that remembers its formula."""

    def __init__(self, expr: Any, variables: Any, name: str = "expr") -> None:
        sympy = import_extra("sympy", "sympy")
        if isinstance(expr, int | float):
            expr = sympy.Float(expr)
        if not isinstance(expr, sympy.Expr):
            raise TypeError(
                f"expr must be a SymPy expression, got {expr!r}. Build one from "
                "symbols: x, y = sympy.symbols('x y'); expr = x**2 + sympy.sin(y)."
            )
        if isinstance(variables, set | frozenset):
            raise TypeError("variables must be in order: give a list, not a set.")
        symbols = list(variables) if isinstance(variables, Iterable) else [variables]
        if not all(isinstance(symbol, sympy.Symbol) for symbol in symbols):
            raise TypeError(f"variables must be SymPy symbols, got {variables!r}.")
        if not symbols or len(set(symbols)) != len(symbols):
            raise ValueError(f"variables must name each symbol once, got {symbols}.")
        if unknown := sorted(map(str, expr.free_symbols - set(symbols))):
            raise ValueError(
                f"{name} contains {', '.join(unknown)}, which variables does not list. "
                "Add each to variables, or give it a value with expr.subs."
            )
        if undefined := sorted(map(str, expr.atoms(sympy.core.function.AppliedUndef))):
            raise ValueError(
                f"{name} contains {', '.join(undefined)}, which has no formula. Give "
                "it one with expr.subs."
            )
        # Only for real symbols can SymPy differentiate Abs, Max and their like.
        self.variables = [sympy.Symbol(s.name, real=True) for s in symbols]
        if len(set(self.variables)) != len(symbols):
            self.variables = [sympy.Dummy(s.name, real=True) for s in symbols]
        self.expr = expr.xreplace(dict(zip(symbols, self.variables, strict=True)))

    def __call__(self, x: FloatArray) -> FloatArray:
        return np.broadcast_to(self._value(*x), x.shape[1:])

    def gradient(self, x: FloatArray) -> FloatArray:
        return np.array([np.broadcast_to(g, x.shape[1:]) for g in self._slopes(*x)])

    def jacobian(self, x: FloatArray) -> FloatArray:
        """Return the gradient at one point, as a row."""
        return self.gradient(x[:, None]).T

    @property
    def is_differentiable(self) -> bool:
        """Whether SymPy found a gradient that NumPy can evaluate."""
        import sympy

        unusable = sympy.Derivative, sympy.Subs, sympy.DiracDelta
        return not any(entry.has(*unusable) for entry in self._derivatives)

    def __getstate__(self) -> dict[str, Any]:
        # Generated functions do not pickle; they are made again on demand.
        return {"expr": self.expr, "variables": self.variables}

    @cached_property
    def _derivatives(self) -> list[Any]:
        return [self.expr.diff(variable) for variable in self.variables]

    @cached_property
    def _value(self) -> Any:
        return self._lambdify(self.expr)

    @cached_property
    def _slopes(self) -> Any:
        return self._lambdify(self._derivatives)

    def _lambdify(self, expr: Any) -> Any:
        import sympy

        return sympy.lambdify(self.variables, expr, ["scipy", "numpy"], dummify=True)


def degree_of(expr: Any) -> float:
    """Return an upper bound on the degree, without the cost of expanding `expr`."""
    if not expr.free_symbols or expr.is_Symbol:
        return len(expr.free_symbols)
    if expr.is_Add or expr.is_Mul:
        return (max if expr.is_Add else sum)(map(degree_of, expr.args))
    if expr.is_Pow and expr.exp.is_Integer and expr.exp > 0:
        return int(expr.exp) * degree_of(expr.base)
    return np.inf


def coefficients_of(expr: Any, variables: list[Any]) -> tuple[float, FloatArray, Terms]:
    """Return the constant, linear and quadratic terms of a quadratic."""
    position = {symbol: k for k, symbol in enumerate(variables)}
    constant, linear, products = 0.0, np.zeros(len(position)), []
    for term in expr.expand().as_ordered_terms():
        weight, monomial = term.as_independent(*term.free_symbols, as_Add=False)
        if not term.free_symbols:
            constant += float(term)
        elif monomial.is_Symbol:
            linear[position[monomial]] += float(weight)
        else:
            own = sorted(position[symbol] for symbol in monomial.free_symbols)
            products.append((0, own[0], own[-1], float(weight)))
    *places, weights = np.reshape(products, (-1, 4)).T
    return constant, linear, Terms._make([*np.array(places, int), weights])
