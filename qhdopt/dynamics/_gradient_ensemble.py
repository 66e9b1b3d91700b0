"""Classical trajectories for any objective, where no compiled ones apply."""

from typing import NamedTuple

import numpy as np

from qhdopt._validation import FloatArray
from qhdopt.dynamics._program_ensemble import ProgramEnsemble
from qhdopt.dynamics._quadratic_ensemble import QuadraticEnsemble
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
_N_PROBES, _SHIFT, _POWER_ITERATIONS = 64, 1e-3, 3


def make_ensemble(
    problem: View, n_shots: int, rng: np.random.Generator, n_threads: int
) -> Ensemble:
    """Return the fastest ensemble that can serve a problem."""
    is_binary = problem.is_integer & (problem.widths == 1)
    if (form := problem.form) is not None:
        if not problem.is_constrained and (is_binary == problem.is_integer).all():
            return QuadraticEnsemble(form, n_shots, rng, n_threads, is_binary)
        if problem.is_quadratic:
            rows = problem.program.rows
            return ProgramEnsemble(problem, form, rows, n_shots, rng, n_threads)
    return GradientEnsemble(problem, n_shots, rng)


class GradientEnsemble(Ensemble):
    """An `Ensemble` in any potential, by symplectic Euler steps on its gradient.

    Starts are uniform. f and the constraints are evaluated with the integers rounded.
    """

    _usual_steps, _end_ratio = 400, 1e-24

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
        overlaps = gradients @ gradients.sum(axis=0)
        self._weights = 1 / (scales * overlaps.clip(min=1))

    def gradients(self, unit: FloatArray) -> FloatArray:
        """Return the gradient of the constraints' terms, and update the multipliers."""
        values = self._feasibility.values(self._problem.to_user(unit))
        excesses = shifted_excesses(self._problem, values, self._multipliers)
        excesses = np.nan_to_num(excesses).clip(-1, 1)
        self._multipliers += _MULTIPLIER_RATE * (excesses - self._multipliers)
        return row_gradients(self._problem, unit, excesses * self._weights)


class Scales(NamedTuple):
    """Sizes on the unit box, in the units of f."""

    gradient: float  # the root mean square of a component of the gradient
    curvature: float  # a high value of the Hessian's largest eigenvalue


def probe_landscape(problem: View) -> Scales:
    """Estimate the scales from gradients at a few points, which are always the same."""
    rng = np.random.default_rng(0)
    points = rng.uniform(_SHIFT, 1 - _SHIFT, (_N_PROBES, problem.n_free))
    points = points[np.isfinite(problem.values(points))]
    gradients = problem.gradients(points)
    if not gradients.any():
        return Scales(0.0, 0.0)
    unit = abs(gradients).max()  # squares of very large or small numbers would not fit
    change = rng.normal(size=points.shape)
    for _ in range(_POWER_ITERATIONS):
        lengths = np.linalg.norm(change, axis=1, keepdims=True)
        shifts = _SHIFT * change / np.maximum(lengths, 1e-300)
        change = (problem.gradients(points + shifts) - gradients) / unit
    curvature = np.quantile(np.linalg.norm(change, axis=1), 0.97) / _SHIFT
    return Scales(unit * np.sqrt(np.mean((gradients / unit) ** 2)), unit * curvature)
