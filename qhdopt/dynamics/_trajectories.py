"""Ensembles of classical trajectories of H = a p^2 / 2m + b f, on the unit box.

In terms of the velocity v = a p / m, the motion is v' = (a' / a) v - a b grad f / m, so
the fall of a is a friction. Two terms that fade linearly stand in for the
spread of a wave packet: a pull to the centre, and noise on the momentum.
"""

import math
from abc import abstractmethod

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from qhdopt._validation import FloatArray, warn
from qhdopt.dynamics._state import State
from qhdopt.evaluation import Monitor
from qhdopt.schedules import GeometricSchedule, Schedule, choose_schedule, inner_weights

# Masses are chosen so that the fastest oscillation has a frequency near 1.
TIME_STEP, _UNSTABLE_TIME_STEP = 1.2, 2.0
_N_RECORDS = 5
_DYNAMICS_SHARE = 0.6  # of a time limit; refinement gets the rest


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

    is_compiled = False
    _usual_steps: int
    # A lower end ratio means more friction. Trajectories gain energy from the ripples
    # of a general f and from moving multipliers, so both need more than a quadratic.
    _end_ratio = GeometricSchedule().end_ratio

    @abstractmethod
    def points(self) -> FloatArray:
        """Return the positions, as shape (n_shots, n_free)."""

    def measure(self, n_shots: int, rng: np.random.Generator) -> FloatArray:
        """Return the positions of the first `n_shots` trajectories."""
        return self.points()[:n_shots]

    def plan(self, given: Schedule | None, n_steps: int | None) -> tuple[Schedule, int]:
        """Return the schedule and the number of steps: the user's, else the usual."""
        usual_steps = n_steps or self._usual_steps
        usual = GeometricSchedule(TIME_STEP * usual_steps, end_ratio=self._end_ratio)
        schedule = choose_schedule(given, usual)
        if given is None:
            return schedule, usual_steps
        kinetic, potential = inner_weights(given)
        # In radians, of the fastest oscillation over the whole run.
        phase = given.duration * np.sqrt(np.max(kinetic * potential))
        n_steps = n_steps or max(1, math.ceil(round(phase / TIME_STEP, 6)))
        if phase / n_steps > _UNSTABLE_TIME_STEP:
            warn(
                f"With n_steps={n_steps} the time step is too coarse for this schedule"
                f", and the trajectories are unstable. Use at least "
                f"{math.ceil(phase / TIME_STEP)}, or n_steps=None.",
                ConvergenceWarning,
            )
        return schedule, n_steps

    def run(self, schedule: Schedule, table: FloatArray, monitor: Monitor) -> int:
        """Take the steps of `table` that the time limit allows; return how many."""
        n_steps, is_limited = len(table), monitor.time_limit < math.inf
        times = schedule.times(n_steps + 1)
        n_taken, step_seconds = 0, 0.0
        # Under a time limit, one step is taken alone to learn what a step costs, and
        # the pace is corrected a few times.
        regular = np.linspace(0, n_steps, _N_RECORDS + 1).round().astype(int).tolist()
        stops = [1, *regular] if is_limited else []
        allowed = _DYNAMICS_SHARE * monitor.time_limit
        for steps in monitor.intervals(n_steps, stops, _N_RECORDS):
            stretch, before = table[steps], monitor.seconds()
            if is_limited and len(stretch):
                affordable = (allowed - before) / step_seconds
                stretch = thin_out(stretch, affordable / (n_steps - steps.start))
            self.evolve(stretch)
            objective = self.expected_objective()
            step_seconds = (monitor.seconds() - before) / max(1, len(stretch))
            n_taken += len(stretch)
            monitor.record_ensemble(times[steps.stop], objective, self.points)
        return n_taken
