"""Which points count as feasible, and how far from it the others are.

A row's *excess* is how far its value lies beyond its limits. Its *scale* is the root
mean square length of its gradient on the unit box. Excess over scale estimates the
distance to the row's limit, whatever the units of the row.
"""

import math
import sys
from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from qhdopt._validation import Flags, FloatArray
from qhdopt.evaluation._budget import Budget, LimitReached
from qhdopt.evaluation._memo import Memo
from qhdopt.problems import Problem, UnitBox, quiet_arithmetic
from qhdopt.problems.constraints import ConstraintRows, FunctionRows, Polynomials
from qhdopt.structure import ScaledRows, scale_rows

TOLERANCE = 1e-6  # in a row's own units, times its scale if that is below 1
_ROUNDING = 1e-14  # relative to the sum of the absolute values of a row's terms
_SOLVER_ACCURACY = 1e-3  # what local solvers reach, as a fraction of the tolerance
_MOST_NAMED = 3  # violated rows, in a message
_N_PROBES = 4
_SHARE_OF_TIME = 0.25  # of what is left, for one batch: its cost is only estimated
_WORK_PER_NUMBER = 20  # the cost of a lookup in the memo, in multiplications


class Verdict(NamedTuple):
    """How far some points violate the constraints, and which count as feasible."""

    violations: FloatArray  # the largest excess at each, in its row's units
    feasible: Flags

    def order(self, values: FloatArray) -> np.ndarray:
        """Return the indices that sort the points, best first, given f at each."""
        return np.lexsort((values, self.shortfalls(values)))

    def shortfalls(self, values: FloatArray) -> FloatArray:
        """Return the first sort key: the violation, or 0 at a feasible point.

        It is infinite where f, given as `values`, is undefined.
        """
        shortfalls = np.where(self.feasible, 0.0, self.violations.clip(max=1e308))
        return np.where(values < np.inf, shortfalls, np.inf)


class Feasibility:
    """The constraints of one fit. Points are in the user's coordinates.

    Attributes
    ----------
    rows : ConstraintRows
        The problem's constraints, in the user's units.
    """

    def __init__(self, problem: Problem, rows: ConstraintRows, budget: Budget) -> None:
        self.rows, self._bounds, self._budget = rows, problem.bounds, budget
        self._integrality, self._seconds_per_point = problem.integrality, math.inf
        self._known = Memo((len(rows.lower),))
        lookup_work = _WORK_PER_NUMBER * (len(self._bounds) + len(rows.lower))
        self._is_costly = (
            bool(rows.functions) or rows.polynomials.matrix.nnz > lookup_work
        )

    def values(self, points: FloatArray, is_paid: bool = False) -> FloatArray:
        """Return the rows at each point, from memory if they are costly and recent.

        The time limit does not refuse points at which f is already `is_paid` for.
        """
        if self._is_costly and len(points):
            return self._known.fetch(points, lambda X: self.fresh_values(X, is_paid))
        return self.rows.values(points)

    def fresh_values(self, points: FloatArray, is_paid: bool = False) -> FloatArray:
        """Do as `values` does, without looking points up or keeping them for later."""
        budget = self._budget
        if not (self.rows.functions and len(points)) or budget.time_limit == math.inf:
            return self.rows.values(points)
        parts = []
        while len(points):
            if not is_paid:
                budget.check_time()
            count, started = min(len(points), self.affordable_points()), budget.seconds
            parts.append(self.rows.values(points[:count]))
            self._seconds_per_point = max(budget.seconds - started, 1e-9) / count
            points = points[count:]
        return np.vstack(parts)

    def affordable_points(self) -> int:
        """Return at how many points the rows can surely be evaluated in time."""
        if not self.rows.functions:
            return sys.maxsize
        count = _SHARE_OF_TIME * self._budget.seconds_left / self._seconds_per_point
        return int(min(max(1, count), sys.maxsize))

    def jacobian(self, function: FunctionRows, x: FloatArray) -> FloatArray:
        """Call the `jac` of one constraint."""
        self._budget.check_time()
        return function.jacobian(x)

    def judge(self, points: FloatArray, is_paid: bool = False) -> Verdict:
        """Return each point's violation, and whether all its rows are in tolerance."""
        violations, feasible = [], []
        for part in self.rows.batches(points):
            excesses = self.rows.excesses(self.values(part, is_paid))
            violations.append(excesses.max(axis=1))
            feasible.append(~self._is_violated(part, excesses).any(axis=1))
        return Verdict(np.concatenate(violations), np.concatenate(feasible))

    def needs_tolerance(self, points: FloatArray, violations: FloatArray) -> Flags:
        """Tell which feasible points violate a row more than a local solver would."""
        tight = _SOLVER_ACCURACY * self.tolerances if violations.any() else np.zeros(1)
        needs = violations > tight.min()
        if needs.any():
            excesses = self.rows.excesses(self.values(points[needs], is_paid=True))
            needs[needs] = (excesses > tight).any(axis=1)
        return needs

    def distances(
        self, points: FloatArray, leeway: FloatArray | float = 0
    ) -> FloatArray:
        """Estimate how far each point is from feasible, on the unit box.

        It is 0 if feasible, and infinite where a row is undefined. Each row may first
        exceed its limits by its `leeway`.
        """
        distances = []
        for part in self.rows.batches(points):
            excesses = (self.rows.excesses(self.values(part)) - leeway).clip(min=0)
            excesses[~self._is_violated(part, excesses)] = 0.0
            with quiet_arithmetic():
                distances.append(np.linalg.norm(excesses / self.scales, axis=1))
        return np.concatenate(distances)

    def describe(self, x: FloatArray) -> str:
        """Say which rows are violated the most at x, the best point found."""
        excesses = self.rows.excesses(self.values(x[None], is_paid=True))
        excesses = np.where(self._is_violated(x[None], excesses), excesses, 0.0)[0]
        worst, *others = np.argsort(-excesses, kind="stable")[:_MOST_NAMED].tolist()
        name = self.rows.name_of(worst)
        if excesses[worst] == np.inf:
            return f"at the best point, {name} is NaN or infinite"
        also = [
            f"{excesses[k]:.6g} in {self.rows.name_of(k)}"
            for k in others
            if excesses[k]
        ]
        if (n_more := np.count_nonzero(excesses) - _MOST_NAMED) > 0:
            also.append(f"and less in {n_more:,} more")
        rest = f". That point also violates by {'; '.join(also)}" if also else ""
        return f"the least violation found is {excesses[worst]:.6g}, in {name}{rest}"

    @cached_property
    def squared_derivatives(self) -> Any:
        """The mean square of each row's derivative along each side of the unit box.

        It is a CSR array with a column for each variable, fixed ones included.
        """
        return sparse.csr_array(self._squared_derivatives)

    @cached_property
    def _squared_derivatives(self) -> Any:
        """`squared_derivatives`, but as a dense array where that is faster."""
        with quiet_arithmetic():
            slopes = self._polynomials.squared_derivatives(self._bounds)
            if not self.rows.functions:
                return slopes
            blocks = [sparse.csr_array(slopes), sparse.csr_array(self._probe())]
            return sparse.vstack(blocks, "csr")

    @cached_property
    def _polynomials(self) -> Polynomials:
        return self.rows.polynomials.compact()

    @cached_property
    def scales(self) -> FloatArray:
        """Each row's scale. For a constant row it is the size of its limits, or 1."""
        scales = np.sqrt(self._squared_derivatives.sum(axis=1)).clip(max=1e150)
        size = self._limit_sizes
        return np.where(scales > 0, scales, np.where(size > 0, size, 1.0))

    @cached_property
    def _limit_sizes(self) -> FloatArray:
        """The largest absolute value among each row's finite limits, or 0."""
        limits = abs(np.array([self.rows.lower, self.rows.upper]))
        return limits.max(axis=0, where=limits < np.inf, initial=0.0)

    @cached_property
    def tolerances(self) -> FloatArray:
        """The excess that each row may have at a feasible point."""
        return TOLERANCE * self.scales.clip(max=1)

    def scaled_rows(self, box: FloatArray) -> ScaledRows:
        """Return the rows for the compiled solvers, on the box or on a part of it."""
        slopes = self._squared_derivatives
        if not np.array_equal(box, self._bounds):
            slopes = self._polynomials.squared_derivatives(box)
        rows = self.rows._replace(polynomials=self._polynomials)
        return scale_rows(rows, slopes, self.tolerances)

    def _is_violated(self, points: FloatArray, excesses: FloatArray) -> Flags:
        if not excesses.any():  # spares the calls that the tolerances may cost
            return excesses > 0
        is_violated = excesses > self.tolerances
        # Where terms are huge, rounding alone may exceed the tolerance.
        if (is_violated & (excesses < _ROUNDING * self._largest_terms)).any():
            is_violated &= excesses > _ROUNDING * self._sum_of_terms(points)
        return is_violated

    @cached_property
    def _largest_terms(self) -> FloatArray:
        return self._sum_of_terms(abs(self._bounds).max(axis=1)[None])[0]

    def _sum_of_terms(self, points: FloatArray) -> FloatArray:
        """Return the sum of the absolute values of each row's terms, at each point.

        A function's terms cannot be seen, so the size of its limits stands in.
        """
        sums = np.tile(self._limit_sizes, (len(points), 1))
        polynomials = self._polynomials
        with quiet_arithmetic():
            sums[:, : polynomials.n_rows] = polynomials.absolute().values(abs(points))
        return sums

    def _probe(self) -> FloatArray:
        """Estimate the functions' `squared_derivatives` by half-box secants."""
        box = UnitBox(self._bounds, integrality=self._integrality)
        first = self.rows.polynomials.n_rows
        sums = np.zeros((len(self.rows.lower) - first, box.n_variables))
        counts = np.zeros_like(sums)
        with suppress(LimitReached):  # the best point still needs its tolerances
            for anchor in np.random.default_rng(0).random((_N_PROBES, box.n_free)):
                before = self.fresh_values(box.to_user(anchor[None]))[0, first:]
                for axes in self.rows.batches(np.arange(box.n_free)):
                    moved = np.tile(anchor, (len(axes), 1))
                    moved[np.arange(len(axes)), axes] = (anchor[axes] + 0.5) % 1
                    after = self.fresh_values(box.to_user(moved))[:, first:]
                    squares = (2 * (after - before).T) ** 2
                    is_finite = np.isfinite(squares)
                    sums[:, box.free[axes]] += np.where(is_finite, squares, 0.0)
                    counts[:, box.free[axes]] += is_finite
        return sums / counts.clip(min=1)
