"""Classical trajectories for an objective that is not quadratic."""

import numpy as np

from qhdopt._validation import FloatArray
from qhdopt.dynamics._probing import probe_landscape
from qhdopt.dynamics._trajectories import Ensemble
from qhdopt.evaluation import (
    Feasibility,
    View,
    mean_objective,
    row_gradients,
    shifted_excesses,
)

_ROOT_3 = 3**0.5  # a uniform number within this of 0 has unit variance
_MULTIPLIER_RATE = 0.1


class GradientEnsemble(Ensemble):
    """An `Ensemble` in any potential, by symplectic Euler steps on its gradient.

    Starts are uniform. f and the constraints are evaluated with the integers rounded.
    """

    def __init__(self, problem: View, n_shots: int, rng: np.random.Generator) -> None:
        self._problem, self._rng = problem, rng
        gradient, curvature = probe_landscape(problem)
        mass = max(1.5 * curvature, gradient) or 1.0
        # The sharpest curvature sets the mass, but the pull and the noise must suit the
        # slower motion across the box, which the typical gradient drives.
        acceleration = gradient / mass or 1.0
        self._factors = [1, 1 / mass, acceleration, np.sqrt(1.5 * acceleration)]
        self._positions = rng.random((n_shots, problem.n_free))
        problem.redraw_undefined(self._positions, rng)
        self._velocities = np.zeros_like(self._positions)
        feasibility = problem.evaluator.feasibility
        self._constraints = feasibility and _RowSprings(problem, feasibility, n_shots)

    def evolve(self, steps: FloatArray) -> None:
        problem, x, v = self._problem, self._positions, self._velocities
        for step in steps:
            damping, force, pull, noise = step[:4] * self._factors
            v *= damping
            if self._constraints:
                v -= step[1] * self._constraints.gradients(x)
            v -= force * problem.gradients(x) + pull * (x - 0.5)
            v += noise * self._rng.uniform(-_ROOT_3, _ROOT_3, x.shape)
            unclipped = x + v
            x = problem.avoid_undefined(unclipped.clip(0, 1), x)
            v *= x == unclipped  # a variable that was stopped loses its velocity
        self._positions = x

    def expected_objective(self) -> float:
        return mean_objective(self._problem.values(self._positions))

    def points(self) -> FloatArray:
        return self._positions


class _RowSprings:
    """An augmented Lagrangian's forces, with multipliers for each trajectory."""

    def __init__(self, problem: View, feasibility: Feasibility, n_shots: int) -> None:
        self._problem, self._feasibility = problem, feasibility
        self._multipliers = np.zeros((n_shots, len(feasibility.scales)))
        # Constraints on the same variables add up their stiffness, so each is weakened
        # by its overlap with the others to keep the steps stable.
        gradients, scales = feasibility.squared_derivatives.sqrt(), feasibility.scales
        overlaps = gradients @ (gradients.T @ (1 / scales)) / scales
        self._weights = 1 / (scales * overlaps.clip(min=1))

    def gradients(self, unit: FloatArray) -> FloatArray:
        """Return the gradient of the constraints' terms, and update the multipliers."""
        values = self._feasibility.values(self._problem.to_user(unit))
        excesses = shifted_excesses(self._problem, values, self._multipliers)
        excesses = np.nan_to_num(excesses).clip(-1, 1)
        self._multipliers += _MULTIPLIER_RATE * (excesses - self._multipliers)
        return row_gradients(self._problem, unit, excesses * self._weights)
