"""The method of multipliers on SciPy's L-BFGS-B, for problems too large for SLSQP.

It never forms the constraints' Jacobian, so sparse ones stay sparse. Integer variables
are held fixed, and points are in axis coordinates.
"""

from collections.abc import Callable

import numpy as np
from scipy import optimize

from qhdopt._validation import FloatArray
from qhdopt.evaluation import View, row_gradients, shifted_excesses
from qhdopt.problems import quiet_arithmetic

_FIRST_PENALTY, _GROWTH, _LARGEST_PENALTY = 30.0, 10.0, 1e12
_MOST_UPDATES, _MOST_ITERATIONS = 40, 500
_ACCURACY = 1e-3  # the residual that is aimed at, relative to a row's tolerance
_UNDEFINED = 1e20


def descend_with_multipliers(
    problem: View,
    start: FloatArray,
    first_step: float,
    is_known: Callable[[FloatArray], bool] | None,
) -> tuple[FloatArray, bool]:
    """Do as `descend_with_slsqp` does. L-BFGS-B chooses its own first step."""
    unit = problem.from_user(problem.from_axes(start[None]))[0]
    is_held = problem.is_integer
    bounds = optimize.Bounds(np.where(is_held, unit, 0.0), np.where(is_held, unit, 1.0))
    lagrangian, previous = _Lagrangian(problem, unit), np.inf
    options = {"maxiter": _MOST_ITERATIONS, "ftol": 1e-15, "gtol": 1e-12}
    with quiet_arithmetic():
        for _ in range(_MOST_UPDATES):
            unit = optimize.minimize(
                lagrangian,
                unit,
                jac=True,
                method="L-BFGS-B",
                bounds=bounds,
                options=options,
            ).x
            point = problem.to_axes(problem.to_user(unit))
            residual = lagrangian.update_multipliers(unit)
            if (
                residual <= _ACCURACY
                or (is_known and is_known(point))
                or lagrangian.penalty > _LARGEST_PENALTY
            ):
                break
            if residual > previous / 4:
                lagrangian.raise_penalty()
            previous = residual
    return point, residual <= _ACCURACY


class _Lagrangian:
    """f and the rows' penalties, each scaled to change by about 1 across the box."""

    def __init__(self, problem: View, start: FloatArray) -> None:
        self._problem, self.penalty = problem, _FIRST_PENALTY
        self._offset = problem.values(start[None])[0]
        self._size = np.hypot.reduce(abs(problem.gradients(start[None])[0])) or 1.0
        feasibility = problem.evaluator.feasibility
        self._scales = feasibility.scales if feasibility else np.empty(0)
        self._tolerances = feasibility.tolerances if feasibility else np.empty(0)
        self._shifts = np.zeros(len(self._scales))

    def __call__(self, unit: FloatArray) -> tuple[float, FloatArray]:
        problem, excesses = self._problem, self._excesses(unit)
        value = (problem.values(unit[None])[0] - self._offset) / self._size
        value += (
            self.penalty / 2 * (excesses - self._shifts) @ (excesses + self._shifts)
        )
        if not np.isfinite(value):
            return _UNDEFINED, np.zeros_like(unit)
        gradient = problem.gradients(unit[None])[0] / self._size
        if excesses.any():
            weights = self.penalty * excesses / self._scales
            gradient += row_gradients(problem, unit[None], weights[None])[0]
        return value, gradient

    def update_multipliers(self, unit: FloatArray) -> float:
        """Update the shifts; return the largest change, in its row's tolerances."""
        before, self._shifts = self._shifts, np.nan_to_num(self._excesses(unit))
        changes = abs(self._shifts - before) * self._scales / self._tolerances
        return changes.max(initial=0)

    def raise_penalty(self) -> None:
        self.penalty *= _GROWTH
        self._shifts /= _GROWTH

    def _excesses(self, unit: FloatArray) -> FloatArray:
        problem = self._problem
        values = problem.row_values(problem.to_user(unit[None]))[0]
        return shifted_excesses(problem, values, self._shifts)
