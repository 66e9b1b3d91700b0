"""A linear model, scaled for HiGHS, whose tolerances are absolute."""

from typing import Any

import numpy as np
from scipy import sparse

from qhdopt._highs import LinearProgram, Solution
from qhdopt._matrices import row_units, scaled
from qhdopt._validation import Flags, FloatArray
from qhdopt.evaluation import View

_STEPS_PER_CHECK = 100  # of the simplex method, where there are no integers
_SLACK_COST = 1e4  # beside costs of at most 1
_SMALLEST_COST, _LARGEST_COST, _WIDEST_ROW = 1e-3, 1e9, 1e8
_WORK_PER_CALL, _WORK_PER_ITERATION, _WORK_PER_NONZERO = 5e6, 1e5, 10


class LinearModel:
    """Minimise ``costs @ x`` with ``limits[0] <= matrix @ x <= limits[1]``.

    The variables are those of `view`, in the user's units, and then any free ones.
    Unless the model `is_exact`, HiGHS may overlook costs that are small.

    Attributes
    ----------
    is_trusted : bool
        Whether no cost or coefficient is so small that HiGHS may overlook it.
    """

    def __init__(
        self,
        view: View,
        costs: FloatArray,
        matrix: Any,
        limits: FloatArray,
        is_exact: bool,
    ) -> None:
        self._view, widths = view, np.ptp(view.box, axis=1)
        is_as_given = view.integer_flags | (widths == 0)
        self._units = np.ones(len(costs))
        self._units[: len(widths)] = np.where(is_as_given, 1.0, widths.clip(max=1))
        matrix = scaled(sparse.csr_array(matrix), None, self._units)
        matrix.eliminate_zeros()
        largest, smallest = row_units(matrix), 1 / row_units(matrix.power(-1.0))
        factors = 1 / np.sqrt(largest) / np.sqrt(smallest.clip(min=largest / 1e16))
        self._matrix, self._limits = scaled(matrix, factors), factors * limits
        self._row_sizes = factors * largest

        costs = np.nan_to_num(costs, posinf=0, neginf=0) * self._units
        self._cost_unit = abs(costs).max() or 1.0
        least = abs(costs / self._cost_unit).min(where=costs != 0, initial=1.0)
        if is_exact:
            self._cost_unit /= np.clip(_SMALLEST_COST / least, 1, _LARGEST_COST)
        self._costs = costs / self._cost_unit
        self.is_trusted = bool(
            least * _LARGEST_COST >= _SMALLEST_COST
            and (largest < _WIDEST_ROW * smallest).all()
        )

    def solve(
        self,
        box: FloatArray,
        n_checks: int,
        *,
        start: FloatArray | None = None,
        target: float = -np.inf,
        cutoff: float = np.inf,
        is_elastic: Flags | bool = False,
        is_relaxed: bool = False,
        **options: float,
    ) -> Solution:
        """Run HiGHS in a box, and add its work to the budget.

        It stops at a cost of `target`, and need not look for one above `cutoff`. A row
        that `is_elastic` may be violated, at a high cost. The integers of a model that
        `is_relaxed` may be fractions. `options` are HiGHS's.
        """
        view, units, matrix, costs = self._view, self._units, self._matrix, self._costs
        n_free = len(units) - len(box)
        box = np.vstack([box, np.tile([-np.inf, np.inf], (n_free, 1))]) / units[:, None]
        if (
            elastic := np.flatnonzero(np.broadcast_to(is_elastic, matrix.shape[0]))
        ).size:
            slacks = sparse.diags_array(self._row_sizes, format="csc")[:, elastic]
            matrix = sparse.hstack([matrix, slacks, -slacks], "csr")
            costs = np.append(costs, [_SLACK_COST] * 2 * len(elastic))
            box = np.vstack([box, [(0, np.inf)] * 2 * len(elastic)])
        is_integer = np.pad(view.integer_flags, (0, len(box) - view.n_variables))
        is_integer &= not is_relaxed
        lower, upper = self._limits
        options["objective_bound"] = cutoff / self._cost_unit
        program = LinearProgram(matrix, lower, upper, box, is_integer, **options)
        solution = program.minimize(
            costs,
            n_checks=n_checks,
            n_iterations=np.inf if is_integer.any() else _STEPS_PER_CHECK * n_checks,
            seconds=view.budget.seconds_left,
            start=None if start is None else start / units,
            target=target / self._cost_unit,
        )
        work = _WORK_PER_ITERATION + _WORK_PER_NONZERO * matrix.nnz
        view.budget.work += _WORK_PER_CALL + solution.n_iterations * work
        if solution.x is None:
            return solution
        x = solution.x[: len(units)] * units
        own = np.where(is_integer[: len(x)], np.rint(x) + 0.0, x)[: view.n_variables]
        x[: len(own)] = own.clip(*view.source.bounds.T)
        return solution._replace(x=x)
