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

from qhdopt._matrices import normalize_squares, row_units, scaled
from qhdopt._validation import Flags, FloatArray, Indices
from qhdopt.evaluation._budget import Budget, LimitReached
from qhdopt.evaluation._memo import Memo
from qhdopt.evaluation._precision import measure_precision
from qhdopt.problems import Problem, UnitBox, quiet_arithmetic
from qhdopt.problems.constraints import (
    ConstraintRows,
    Expressions,
    FunctionRows,
    Polynomials,
)
from qhdopt.structure import ScaledRows, scale_rows, tighten_big_m

NOTHING_FEASIBLE = "No feasible point was found"  # how such a message begins
TOLERANCE = 1e-6  # in a row's own units, times its scale if that is below 1
_ROUNDING = 1e-14  # relative to the sum of the absolute values of a row's terms
_SOLVER_ACCURACY = 1e-3  # what local solvers reach, as a fraction of the tolerance
_MOST_NAMED = 3  # violated rows, in a message
_N_PROBES = 4
_QUANTA = 2  # by which a row that lacks digits may miss its limit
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
    precision : float
        The largest relative error of a row that is known to lack digits, or 0.
    errors : ndarray
        Each row's rounding error that follows from that, near its limit.
    """

    def __init__(
        self, problem: Problem, rows: ConstraintRows, box: FloatArray, budget: Budget
    ) -> None:
        self.rows, self._bounds, self._budget = rows, box, budget
        self._reach = abs(box).max(axis=1)
        self._integrality, self._seconds_per_point = problem.integrality, math.inf
        self._known = Memo((len(rows.lower),))
        self.precision, self.errors = 0.0, np.zeros(len(rows.lower))
        lookup_work = _WORK_PER_NUMBER * (len(self._bounds) + len(rows.lower))
        # The clock stops only the user's own functions.
        self._is_timed = any(not isinstance(g.fun, Expressions) for g in rows.functions)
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
        if not (self._is_timed and len(points)) or budget.time_limit == math.inf:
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
        if not self._is_timed:
            return sys.maxsize
        count = _SHARE_OF_TIME * self._budget.seconds_left / self._seconds_per_point
        return int(min(max(1, count), sys.maxsize))

    def jacobian(self, function: FunctionRows, x: FloatArray) -> Any:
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
        if not violations.any():  # spares the calls that the tolerances may cost
            return violations > 0
        tight = np.maximum(_SOLVER_ACCURACY * self.tolerances, self.errors)
        needs = violations > tight.min()
        if needs.any():
            excesses = self.rows.excesses(self.values(points[needs], is_paid=True))
            needs[needs] = (excesses > tight).any(axis=1)
        return needs

    def check_precision(self, x: FloatArray, box: FloatArray) -> None:
        """Find out, beside x, whether any row that is a function lacks digits."""
        if self.rows.functions:
            relative = measure_precision(self.fresh_values, x, box).relative
            self.precision = float(relative[self.rows.polynomials.n_rows :].max())

    def widen_at(self, x: FloatArray, box: FloatArray) -> bool:
        """Widen the tolerance of each row that misses it at x by its rounding alone.

        Return whether there was one.
        """
        if not self.precision:
            return False
        errors = _QUANTA * measure_precision(self.fresh_values, x, box).quanta
        excesses = self.rows.excesses(self.values(x[None]))[0]
        if (excesses > np.maximum(errors, self.tolerances)).any():
            return False
        self.errors = np.maximum(self.errors, np.minimum(errors, self.tolerances))
        is_short = excesses > self.tolerances
        self.tolerances[is_short] = self.errors[is_short] = errors[is_short]
        return bool(is_short.any())

    def explain_excess(self, x: FloatArray) -> str:
        """Say why a feasible x misses a row by more than `TOLERANCE`, if it does."""
        excesses = self.rows.excesses(self.values(x[None], is_paid=True))[0]
        if excesses[worst := int(excesses.argmax())] <= TOLERANCE:
            return ""
        return (
            f" {self.rows.name_of(worst)} has too few digits to be met to "
            f"{TOLERANCE:g}, and is met to {excesses[worst]:.2g}."
        )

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

    def rows_of(self, variables: Indices) -> Indices:
        """Return the rows that change with no other free variable than these."""
        is_other = np.ones(len(self._bounds))
        is_other[variables] = 0.0
        return np.flatnonzero(self.squared_derivatives @ is_other == 0)

    @cached_property
    def squared_derivatives(self) -> Any:
        """The mean square of each row's derivative along each side of the unit box.

        It is in units of the row's scale, as a CSR array with a column for each
        variable, fixed ones included.
        """
        return sparse.csr_array(self._slopes[1])

    @cached_property
    def _slopes(self) -> tuple[FloatArray, Any]:
        """The rows' scales, or 0, and `squared_derivatives`, dense if faster."""
        with quiet_arithmetic():
            scales, shares = self._polynomials.slopes(self._bounds)
            if not self.rows.functions:
                return scales, shares
            more_scales, more_shares = self._probe_jacobians() or self._probe()
            blocks = [sparse.csr_array(shares), sparse.csr_array(more_shares)]
            return np.append(scales, more_scales), sparse.vstack(blocks, "csr")

    @cached_property
    def _polynomials(self) -> Polynomials:
        return self.rows.polynomials.compact()

    @cached_property
    def scales(self) -> FloatArray:
        """Each row's scale. For a constant row it is the size of its limits, or 1."""
        scales, size = self._slopes[0].clip(max=1e300), self._limit_sizes
        return np.where(scales > 0, scales, np.where(size > 0, size, 1.0))

    @cached_property
    def _limit_sizes(self) -> FloatArray:
        """The largest absolute value among each row's finite limits, or 0."""
        limits = abs(np.array([self.rows.lower, self.rows.upper]))
        return limits.max(axis=0, where=limits < np.inf, initial=0.0)

    @cached_property
    def tolerances(self) -> FloatArray:
        """The excess that each row may have at a feasible point."""
        scales = self.scales.clip(max=1)
        # A big M would otherwise loosen a row that has been divided by it.
        if self._integrality is not None:
            tight, origins = tighten_big_m(self.rows, self._bounds, self._integrality)
            if tight is not self.rows:
                tighter = tight.polynomials.slopes(self._bounds)[0]
                np.minimum.at(scales, origins, np.where(tighter > 0, tighter, 1.0))
        return TOLERANCE * scales

    def scaled_rows(self, box: FloatArray) -> ScaledRows:
        """Return the polynomial rows for the solvers, on any box."""
        return scale_rows(self.rows, self.tolerances, box, self._integrality)

    def extend_to(self, box: FloatArray) -> None:
        """Allow for rounding as far out as `box`. Beyond, it could excuse anything."""
        self._reach = np.maximum(self._reach, abs(box).max(axis=1))
        vars(self).pop("_largest_terms", None)

    def _is_violated(self, points: FloatArray, excesses: FloatArray) -> Flags:
        if not excesses.any():  # spares the calls that the tolerances may cost
            return excesses > 0
        is_violated = excesses > self.tolerances
        # Where terms are huge, rounding alone may exceed the tolerance.
        if (is_violated & (excesses < _ROUNDING * self._largest_terms)).any():
            terms = np.minimum(self._sum_of_terms(points), self._largest_terms)
            is_violated &= excesses > _ROUNDING * terms
        return is_violated

    @cached_property
    def _largest_terms(self) -> FloatArray:
        return self._sum_of_terms(self._reach[None])[0]

    def _sum_of_terms(self, points: FloatArray) -> FloatArray:
        """Return the sum of the absolute values of each row's terms, at each point.

        A function's terms cannot be seen, so the size of its limits stands in.
        """
        sums = np.tile(self._limit_sizes, (len(points), 1))
        polynomials = self._polynomials
        with quiet_arithmetic():
            sums[:, : polynomials.n_rows] = polynomials.absolute().values(abs(points))
        return sums

    def _probe_jacobians(self) -> tuple[FloatArray, Any] | None:
        """Do as `_probe` does, from the functions' `jac`s, if those are sparse."""
        if any(function.jac is None for function in self.rows.functions):
            return None
        box, slopes = UnitBox(self._bounds, integrality=self._integrality), []
        for x in box.to_user(np.random.default_rng(0).random((_N_PROBES, box.n_free))):
            blocks = [function.jacobian(x) for function in self.rows.functions]
            if not any(map(sparse.issparse, blocks)):
                return None
            stacked = sparse.vstack(list(map(sparse.csr_array, blocks)), "csr")
            stacked.data[~np.isfinite(stacked.data)] = 0.0
            slopes.append(scaled(stacked, None, np.ptp(self._bounds, axis=1)))
        units = np.max([row_units(one) for one in slopes], axis=0)
        squares: Any = sum(scaled(one, 1 / units) ** 2 for one in slopes)
        return normalize_squares(squares / _N_PROBES, units)

    def _probe(self) -> tuple[FloatArray, FloatArray]:
        """Estimate the functions' `_slopes` by secants across half of the box."""
        box = UnitBox(self._bounds, integrality=self._integrality)
        first = self.rows.polynomials.n_rows
        lengths = np.zeros((len(self.rows.lower) - first, box.n_variables))
        counts = np.zeros_like(lengths)
        with suppress(LimitReached):  # the best point still needs its tolerances
            for anchor in np.random.default_rng(0).random((_N_PROBES, box.n_free)):
                before = self.fresh_values(box.to_user(anchor[None]))[0, first:]
                for axes in self.rows.batches(np.arange(box.n_free)):
                    moved, own = np.tile(anchor, (len(axes), 1)), box.free[axes]
                    moved[np.arange(len(axes)), axes] = (anchor[axes] + 0.5) % 1
                    after = self.fresh_values(box.to_user(moved))[:, first:]
                    is_finite = np.isfinite(secants := 2 * (after - before).T)
                    secants[~is_finite] = 0.0
                    lengths[:, own] = np.hypot(lengths[:, own], secants)
                    counts[:, own] += is_finite
        units = row_units(lengths)
        squares = (lengths / units[:, None]) ** 2 / counts.clip(min=1)
        return normalize_squares(squares, units)
