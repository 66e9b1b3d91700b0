"""A quadratic model that is put together term by term, as files and dimod give it."""

from array import array
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint

from qhdopt._validation import FloatArray
from qhdopt.problems._open_ends import close_open_ends
from qhdopt.problems._problem import Problem
from qhdopt.problems.constraints import QuadraticRows, Terms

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

    def build(self, kind: Callable[..., P], default_bounds: FloatArray | None) -> P:
        """Return the model as a minimisation. `kind` is `QuadraticProblem`."""
        d, names = len(self.lower), tuple(self.variables)
        sign = -1.0 if self.is_maximized else 1.0
        objective_linear, row_linear = _split(self._linear, 2)
        objective_products, row_products = _split(self._products, 3)
        _, variables, weights = objective_linear
        b = np.bincount(variables, sign * weights, d).astype(float)
        _, first, second, values = objective_products
        Q = sparse.csr_array((2 * sign * values, (first, second)), shape=(d, d))
        constraints = self._constraints(row_linear, Terms(*row_products))

        integrality = np.array(self.is_integer, bool)
        costs = np.where(integrality, 0.0, b)
        costs[first] = costs[second] = 0.0
        problem = kind(
            Q,
            b,
            np.column_stack([self.lower, self.upper]),
            offset=sign * self.constant + 0.0,
            constraints=constraints,
            integrality=integrality if integrality.any() else None,
            variable_names=names,
        )
        if self.is_maximized:
            problem.sense = "maximize"
        close_open_ends(problem, default_bounds, costs)
        return problem

    def _constraints(self, linear: list[Any], terms: Terms) -> tuple[Any, ...]:
        """Return one constraint for the linear rows, and one for the rest."""
        m, d = len(self.row_names), len(self.lower)
        matrix = sparse.csr_array((linear[2], (linear[0], linear[1])), shape=(m, d))
        matrix.eliminate_zeros()
        lower, upper = np.array([self.row_lower, self.row_upper], float)
        is_quadratic = np.bincount(terms.rows, minlength=m) > 0
        constraints = []
        if (rows := np.flatnonzero(~is_quadratic)).size:
            constraint = LinearConstraint(matrix[rows], lower[rows], upper[rows])
            constraints.append(self._named(constraint, rows))
        if (rows := np.flatnonzero(is_quadratic)).size:
            terms = terms._replace(rows=rows.searchsorted(terms.rows))
            constraint = QuadraticRows(matrix[rows], terms, lower[rows], upper[rows])
            constraints.append(self._named(constraint, rows))
        return tuple(constraints)

    def _named(self, constraint: Any, rows: np.ndarray) -> Any:
        constraint.names = [self.row_names[k] for k in rows.tolist()]
        return constraint


def _split(flat: "array[float]", n_indices: int) -> list[list[Any]]:
    """Return the nonzero terms of the objective and of the rows, each as columns."""
    table = np.asarray(flat).reshape(-1, n_indices + 1)
    is_objective, is_nonzero = table[:, 0] == OBJECTIVE, table[:, -1] != 0
    parts = table[is_objective & is_nonzero].T, table[~is_objective & is_nonzero].T
    return [[*part[:-1].astype(np.int32), part[-1].copy()] for part in parts]
