"""What is known of the objective: a formula, or the coefficients of a quadratic."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from qhdopt._validation import FloatArray
from qhdopt.problems import (
    Problem,
    QuadraticProblem,
    SymbolicFunction,
    coefficients_of,
    degree_of,
    statement_of,
    tape_of,
)
from qhdopt.problems.constraints import Expression


class QuadraticForm(NamedTuple):
    """``x @ Q @ x / 2 + b @ x + offset``."""

    Q: Any  # symmetric; an array or a CSR array
    b: FloatArray
    offset: float


class Structure:
    """What can be seen of a problem's objective. Each part is worked out at most once.

    Attributes
    ----------
    variables : list of sympy.Symbol
        Those of `formula`, fixed ones included.
    tape : Tape or None
        That of a nonlinear model, if it holds f and all the rows.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, self._fun = problem, statement_of(problem).objective.fun
        self.variables = getattr(self._fun, "variables", [])
        self.tape = tape_of(problem)

    @property
    def is_opaque(self) -> bool:
        """Whether f is a Python function, of which only values can be had."""
        is_known = self.formula is not None or isinstance(self._fun, Expression)
        return not is_known and bool(self.why_not_quadratic)

    @cached_property
    def formula(self) -> Any:
        """The SymPy expression with the fixed variables filled in, or None."""
        if not isinstance(self._fun, SymbolicFunction):
            return None
        return self._filled_in(self._fun.expr, self._problem.bounds)

    @cached_property
    def why_not_quadratic(self) -> str:
        """The reason why `quadratic` is None, or else nothing."""
        if self.formula is not None:
            terms = self.formula.args if self.formula.is_Add else [self.formula]
            term = next((term for term in terms if degree_of(term) > 2), None)
            return "" if term is None else f"the term {term} is not quadratic"
        if isinstance(self._fun, Problem):
            return f"{type(self._fun).__name__} has a __call__ of its own"
        if isinstance(self._fun, Expression):
            return "the model has terms that are not quadratic"
        if isinstance(self._problem, QuadraticProblem):
            return ""
        return "fun is a Python function, whose terms cannot be seen"

    @cached_property
    def quadratic(self) -> QuadraticForm | None:
        """The objective in the user's coordinates, if it is known to be quadratic."""
        problem, d = self._problem, self._problem.n_variables
        if self.why_not_quadratic:
            return None
        if isinstance(problem, QuadraticProblem):
            return QuadraticForm(problem.Q, problem.b, problem.offset)
        offset, b, (_, *pairs, weights) = coefficients_of(self.formula, self.variables)
        half = sparse.csr_array((weights, pairs), shape=(d, d))
        return QuadraticForm(half + half.T, b, offset)

    def small_terms(self, box: FloatArray, holder: str) -> dict[tuple[int, ...], Any]:
        """Split the formula into terms, keyed by their one or two free variables.

        `holder` names what needs them, such as "A tensor train", for the error.
        """
        limit = f"{holder} can hold a sum of terms in one or two variables, but"
        if self.formula is None:
            n_free = np.count_nonzero(np.diff(box))
            raise ValueError(
                f"{limit} fun is a Python function of {n_free} variables, whose terms "
                "cannot be seen. Build it with Problem.from_sympy or QuadraticProblem, "
                "or use MeanFieldQHD."
            )
        from sympy import Add

        position = {symbol: k for k, symbol in enumerate(self.variables)}
        groups: dict[tuple[int, ...], list[Any]] = {}
        for whole in Add.make_args(self._filled_in(self.formula, box)):
            is_small = len(whole.free_symbols) <= 2
            for term in [whole] if is_small else Add.make_args(whole.expand()):
                own = tuple(sorted(position[symbol] for symbol in term.free_symbols))
                if len(own) > 2:
                    raise ValueError(
                        f"{limit} the term {term} has {len(own)}. Use QHDSimulator, "
                        "MeanFieldQHD or SemiclassicalQHD, which take any function."
                    )
                groups.setdefault(own, []).append(term)
        return {own: Add(*terms) for own, terms in groups.items()}

    def _filled_in(self, expr: Any, box: FloatArray) -> Any:
        ranges = zip(self.variables, box.tolist(), strict=True)
        return expr.subs({x: low for x, (low, high) in ranges if low == high})
