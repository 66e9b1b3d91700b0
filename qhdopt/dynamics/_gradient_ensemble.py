"""Classical trajectories for an objective that is not quadratic."""

import numpy as np

from qhdopt._validation import FloatArray
from qhdopt.dynamics._probing import probe_landscape
from qhdopt.dynamics._trajectories import Ensemble
from qhdopt.problems._unit import UnitProblem, mean_objective

_ROOT_3 = 3**0.5  # the reach of a uniform number of unit variance


class GradientEnsemble(Ensemble):
    """An `Ensemble` in any potential, by symplectic Euler steps on its gradient.

    Starts are uniform.
    """

    def __init__(
        self, problem: UnitProblem, n_shots: int, rng: np.random.Generator
    ) -> None:
        self._problem, self._rng = problem, rng
        gradient, curvature = probe_landscape(problem)
        mass = max(1.5 * curvature, gradient) or 1.0
        # Ripples set the mass, but the pull and the noise must suit the slower motion
        # across the box.
        slowness = gradient / mass or 1.0
        self._factors = [1, 1 / mass, slowness, np.sqrt(1.5 * slowness)]
        self._positions = rng.random((n_shots, problem.n_free))
        problem.redraw_undefined(self._positions, rng)
        self._velocities = np.zeros_like(self._positions)

    def evolve(self, steps: FloatArray) -> None:
        problem, x, v = self._problem, self._positions, self._velocities
        for damping, force, pull, noise in steps * self._factors:
            v *= damping
            v -= force * problem.gradients(x) + pull * (x - 0.5)
            v += noise * self._rng.uniform(-_ROOT_3, _ROOT_3, x.shape)
            free = x + v
            x = problem.avoid_undefined(free.clip(0, 1), x)
            v *= x == free
        self._positions = x

    def expected_objective(self) -> float:
        return mean_objective(self._problem.values(self._positions))

    def points(self) -> FloatArray:
        return self._positions
