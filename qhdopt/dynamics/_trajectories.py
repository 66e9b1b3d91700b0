"""Ensembles of classical trajectories of H = a p^2 / 2m + b f, on the unit box.

In terms of the velocity v = a p / m, the motion is v' = (a' / a) v - a b grad f / m, so
the fall of a is a friction. Two terms that fade linearly stand in for the
spread of a wave packet: a pull to the centre, and noise on the momentum.
"""

from abc import abstractmethod

import numpy as np

from qhdopt._validation import FloatArray
from qhdopt.dynamics._state import State
from qhdopt.schedules import Schedule

# Masses are chosen so that the fastest oscillation has a frequency near 1.
TIME_STEP, UNSTABLE_TIME_STEP = 1.2, 2.0


def step_table(
    schedule: Schedule, n_steps: int, pull: float, noise: float
) -> FloatArray:
    """Return for each step (damping, force, pull, noise, progress).

    The update is ``v = damping v - force gradient / m - pull x + noise z`` and then
    ``x = x + v``, where x is measured from the centre and z has unit variance. The
    progress rises to 1.
    """
    kinetic, potential = schedule(schedule.times(2 * n_steps + 1)[1::2])
    previous = np.append(kinetic[0], kinetic[:-1])
    damping = np.divide(kinetic, previous, out=np.zeros(n_steps), where=previous > 0)
    force = kinetic * potential * (schedule.duration / n_steps) ** 2
    fade = 1 - np.arange(1, n_steps + 1) / n_steps
    kicks = noise * fade * np.sqrt(force / n_steps)
    return np.column_stack([damping, force, pull * fade * force, kicks, 1 - fade])


def thin_out(steps: FloatArray, share: float) -> FloatArray:
    """Thin out steps of a `step_table` to a `share` of their number.

    Each that is kept applies the damping and the noise variance of all it replaces.
    """
    n_kept = min(max(1, int(share * len(steps))), len(steps))
    edges = np.linspace(0, len(steps), n_kept + 1).round().astype(int)
    kept = steps[edges[1:] - 1]
    kept[:, 0] = np.multiply.reduceat(steps[:, 0], edges[:-1])
    kept[:, 3] *= np.sqrt(np.diff(edges))
    return kept


class Ensemble(State):
    """Trajectories that start at rest, and evolve by the steps of a `step_table`."""

    @abstractmethod
    def points(self) -> FloatArray:
        """Return the positions, as shape (n_shots, n_free)."""

    def measure(self, n_shots: int, rng: np.random.Generator) -> FloatArray:
        """Return the positions of the first `n_shots` trajectories."""
        return self.points()[:n_shots]
