"""A model that is put together term by term, as files and dimod give it."""

from array import array
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
from scipy import sparse

from qhdopt._validation import FloatArray
from qhdopt.problems._lifted import assemble, make_constraints
from qhdopt.problems._open_ends import close_open_ends
from qhdopt.problems._problem import Problem
from qhdopt.problems.constraints import Tape, Terms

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
        kind: Callable[..., Problem],
        default_bounds: FloatArray | None,
        tape: Tape | None = None,
    ) -> Any:
        """Return the model as a minimisation. `kind` is `QuadraticProblem`.

        With a `tape`, the numbers after those of the variables stand for its terms.
        """
        sign, m = -1.0 if self.is_maximized else 1.0, len(self.row_names)
        d = len(self.lower) + (len(tape.terms) if tape else 0)
        (_, variables, weights), (*places, entries) = _split(self._linear, 2)
        (_, first, second, values), products = _split(self._products, 3)
        b = np.bincount(variables, sign * weights, d).astype(float)
        Q = sparse.csr_array((2 * sign * values, (first, second)), shape=(d, d))
        linear = sparse.csr_array((entries, places), shape=(m, d))
        linear.eliminate_zeros()
        limits = np.array([self.row_lower, self.row_upper], float)
        integrality = np.array(self.is_integer, bool)
        problem = assemble(
            kind,
            (Q, b, sign * self.constant + 0.0),
            tape,
            np.column_stack([self.lower, self.upper]),
            constraints=make_constraints(
                linear, Terms(*products), limits, tape, self.row_names
            ),
            integrality=integrality if integrality.any() else None,
            variable_names=tuple(self.variables),
        )
        if self.is_maximized:
            problem.sense = "maximize"
        costs = None if tape else np.where(integrality, 0.0, b)
        if costs is not None:
            costs[first] = costs[second] = 0.0
        close_open_ends(problem, default_bounds, costs)
        return problem


def _split(flat: "array[float]", n_indices: int) -> list[list[Any]]:
    """Return the nonzero terms of the objective and of the rows, each as columns."""
    table = np.asarray(flat).reshape(-1, n_indices + 1)
    is_objective, is_nonzero = table[:, 0] == OBJECTIVE, table[:, -1] != 0
    parts = table[is_objective & is_nonzero].T, table[~is_objective & is_nonzero].T
    return [[*part[:-1].astype(np.int32), part[-1].copy()] for part in parts]
