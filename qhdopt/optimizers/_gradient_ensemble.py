"""Classical trajectories for an objective that is not quadratic."""

import numpy as np

from qhdopt._validation import FloatArray
from qhdopt.optimizers._probing import probe_landscape
from qhdopt.problems._unit import UnitProblem, mean_objective

_ROOT_3 = 3**0.5  # the reach of a uniform number of unit variance


class GradientEnsemble:
    """An `Ensemble` in any potential, by symplectic Euler steps on its gradient.

    Starts are uniform.
    """

    def __init__(
        self, problem: UnitProblem, n_shots: int, rng: np.random.Generator
    ) -> None:
        self._problem, self._rng = problem, rng
        slope, curvature = probe_landscape(problem)
        mass = max(1.5 * curvature, slope) or 1.0
        # Ripples set the mass, but the pull and the noise must suit the slower motion
        # across the box.
        slowness = slope / mass or 1.0
        self._factors = [1, 1 / mass, slowness, np.sqrt(1.5 * slowness)]
        self._positions = rng.random((n_shots, problem.n_free))
        self._velocities = np.zeros_like(self._positions)

    def advance(self, steps: FloatArray) -> float:
        problem, x, v = self._problem, self._positions, self._velocities
        for carry, push, pull, noise in steps * self._factors:
            v *= carry
            v -= push * problem.gradients(x) + pull * (x - 0.5)
            v += noise * self._rng.uniform(-_ROOT_3, _ROOT_3, x.shape)
            free = x + v
            x = problem.avoid_undefined(free.clip(0, 1), x)
            v *= x == free
        self._positions = x
        return mean_objective(problem.values(x))

    def points(self) -> FloatArray:
        return self._positions
