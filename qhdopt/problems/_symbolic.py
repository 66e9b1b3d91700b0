"""SymPy expressions as NumPy functions."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np

from qhdopt._validation import FloatArray, import_extra


class SymbolicFunction:
    """A vectorised function of shape (d, n) that remembers its formula."""

    def __init__(self, expr: Any, variables: Any) -> None:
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
                f"expr contains {', '.join(unknown)}, which variables does not list. "
                "Add each to variables, or give it a value with expr.subs."
            )
        if undefined := sorted(map(str, expr.atoms(sympy.core.function.AppliedUndef))):
            raise ValueError(
                f"expr contains {', '.join(undefined)}, which has no formula. Give it "
                "one with expr.subs."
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
