"""A model that is put together term by term, as files and dimod give it."""

from array import array
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

from qhdopt._validation import FloatArray
from qhdopt.problems._lifted import Lifted
from qhdopt.problems._open_ends import close_open_ends
from qhdopt.problems._problem import Problem
from qhdopt.problems.constraints import Polynomials, Tape, Terms

P = TypeVar("P", bound=Problem)

OBJECTIVE = -1  # in place of a row's number


class Model:
    """Variables, rows and their terms. Terms that repeat are added up.

    Attributes
    ----------
    variables : dict
        The number of each variable, by its name.
    lower, upper, is_integer : list
        An entry for each variable.
    row_names, row_lower, row_upper : list
        An entry for each row.
    constant : float
        The objective's constant term.
    is_maximized : bool
        Whether the objective is to be maximised.
    """

    def __init__(self) -> None:
        self.variables: dict[Hashable, int] = {}
        self.lower: list[float] = []
        self.upper: list[float] = []
        self.is_integer: list[bool] = []
        self.row_names: list[Hashable] = []
        self.row_lower: list[float] = []
        self.row_upper: list[float] = []
        self.constant = 0.0
        self.is_maximized = False
        # Flat runs of (row, variable, value) and (row, variable, variable, value), so
        # that a term takes only 24 or 32 bytes. Floats hold the indices exactly.
        self._linear, self._products = array("d"), array("d")

    def add_variable(
        self,
        name: Hashable,
        lower: float = 0.0,
        upper: float = np.inf,
        is_integer: bool = False,
    ) -> int:
        """Add a variable with a new name, and return its number."""
        self.variables[name] = len(self.lower)
        self.lower.append(lower)
        self.upper.append(upper)
        self.is_integer.append(is_integer)
        return len(self.lower) - 1

    def add_row(
        self, name: Hashable, lower: float = -np.inf, upper: float = np.inf
    ) -> int:
        """Add a constraint, and return its number."""
        self.row_names.append(name)
        self.row_lower.append(lower)
        self.row_upper.append(upper)
        return len(self.row_names) - 1

    def add_linear(self, row: int, variable: int, value: float) -> None:
        """Add ``value * x[variable]`` to a row or to `OBJECTIVE`."""
        self._linear.extend((row, variable, value))

    def add_product(self, row: int, first: int, second: int, value: float) -> None:
        """Add ``value * x[first] * x[second]`` to a row or to `OBJECTIVE`."""
        self._products.extend((row, first, second, value))

    def build(
        self,
        kind: Callable[..., P],
        default_bounds: FloatArray | None,
        tape: Tape | None = None,
    ) -> Any:
        """Return the model as a minimisation. `kind` is `QuadraticProblem`.

        With a `tape`, the numbers after those of the variables stand for its terms.
        """
        d, sign = len(self.lower), -1.0 if self.is_maximized else 1.0
        (*places, weights), terms = _split(self._linear, 2), _split(self._products, 3)
        shape = 1 + len(self.row_names), d + (len(tape.terms) if tape else 0)
        linear = sparse.coo_array((weights, places), shape)
        every = Polynomials.from_terms(linear, Terms._make(terms))
        objective = Polynomials.from_terms(*every.take([0]).split())
        objective.matrix *= sign
        limits = np.array([self.row_lower, self.row_upper], float)
        rows = every.take(np.arange(1, shape[0]))
        lifted = Lifted(objective, sign * self.constant + 0.0, rows, limits, tape)
        integrality = np.array(self.is_integer, bool)
        problem = lifted.build(
            kind,
            np.column_stack([self.lower, self.upper]),
            self.row_names,
            integrality=integrality if integrality.any() else None,
            variable_names=tuple(self.variables),
        )
        if self.is_maximized:
            problem.sense = "maximize"
        costs = np.where(integrality, 0.0, objective.matrix[:, :d].toarray()[0])
        if tape is None:
            costs[objective.pairs] = 0.0
        close_open_ends(problem, default_bounds, None if tape else costs)
        return problem


def _split(flat: "array[float]", n_indices: int) -> list[Any]:
    """Return the nonzero terms as columns, with the objective as row 0."""
    table = np.asarray(flat).reshape(-1, n_indices + 1)
    rows, *places, weights = table[table[:, -1] != 0].T
    return [*(a.astype(np.int32) for a in (rows - OBJECTIVE, *places)), weights.copy()]
