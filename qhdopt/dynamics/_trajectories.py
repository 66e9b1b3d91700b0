"""Ensembles of classical trajectories of H = a p^2 / 2m + b f, on the unit box.

In terms of the velocity a p / m, the schedule acts as a force a b times that of f and
a friction that follows the fall of a. Two terms that fade linearly stand in for the
spread of a wave packet: a pull to the centre, and noise on the momentum.
"""

from abc import abstractmethod
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from qhdopt._kernels._rows import to_rows
from qhdopt._kernels._simd import aligned_zeros
from qhdopt._kernels._threads import even_parts, run_jobs
from qhdopt._kernels._trajectories import BLOCK, Field, advance_blocks
from qhdopt._validation import FloatArray
from qhdopt.dynamics._state import State
from qhdopt.problems._structure import QuadraticForm
from qhdopt.schedules import Schedule

_WORK_PER_CALL = 5 * 10**7  # entries of Q in a block; about 0.1 s, for Ctrl-C
_WORK_PER_THREAD = 10**6
_WORK_PER_VARIABLE = 5


def step_table(
    schedule: Schedule, n_steps: int, pull: float, noise: float
) -> FloatArray:
    """Return for each step the row (damping, force, pull, noise) of the update.

    The update is ``v = damping v - force gradient / m - pull x + noise z`` and then
    ``x = x + v``, where x is measured from the centre and z has unit variance.
    """
    kinetic, potential = schedule(schedule.times(2 * n_steps + 1)[1::2])
    previous = np.append(kinetic[0], kinetic[:-1])
    damping = np.divide(kinetic, previous, out=np.zeros(n_steps), where=previous > 0)
    force = kinetic * potential * (schedule.duration / n_steps) ** 2
    fade = 1 - np.arange(1, n_steps + 1) / n_steps
    kicks = noise * fade * np.sqrt(force / n_steps)
    return np.column_stack([damping, force, pull * fade * force, kicks])


def thin_out(steps: FloatArray, share: float) -> FloatArray:
    """Shorten rows of a `step_table` to a `share` of their number.

    Each row that is kept does the damping, and adds the variance, of those it replaces.
    """
    n_kept = min(max(1, int(share * len(steps))), len(steps))
    edges = np.linspace(0, len(steps), n_kept + 1).round().astype(int)
    kept = steps[edges[1:] - 1]
    kept[:, 0] = np.multiply.reduceat(steps[:, 0], edges[:-1])
    kept[:, 3] *= np.sqrt(np.diff(edges))
    return kept


class Ensemble(State):
    """Trajectories that start at rest, and evolve by the rows of a `step_table`."""

    @abstractmethod
    def points(self) -> FloatArray:
        """Return the positions, one in each row."""

    def measure(self, n_shots: int, rng: np.random.Generator) -> FloatArray:
        """Return the positions of the first `n_shots` trajectories."""
        return self.points()[:n_shots]


class QuadraticEnsemble(Ensemble):
    """An `Ensemble` in a quadratic potential, on the compiled kernel.

    All start at the centre. A variable's mass is the norm of its row of Q, so that
    all move at one pace however they are scaled.

    A variable in which f is concave has its minimum on a wall, and the bulge between
    the walls is only a barrier. The force follows the chord instead, which leaves the
    global minimum where it is.
    """

    def __init__(
        self,
        form: QuadraticForm,
        n_shots: int,
        rng: np.random.Generator,
        n_threads: int,
    ) -> None:
        Q, b, offset = form
        n, centre = len(b), np.full(len(b), 0.5)
        linear = b + Q @ centre
        self._offset = offset + (b + linear) @ centre / 2
        self._unit = max(abs(Q).max(), abs(linear).max()) or 1.0
        Q, linear = Q / self._unit, linear / self._unit
        concavity = Q.diagonal().clip(max=0)
        Q = Q - (sparse.diags_array if sparse.issparse(Q) else np.diag)(concavity)
        squares = Q.multiply(Q) if sparse.issparse(Q) else Q * Q
        masses = np.maximum(np.sqrt(squares @ np.ones(n)), 0.01 * abs(linear))
        vectors = np.array(
            [linear, 1 / np.maximum(masses, 1e-30), concavity], np.float32
        )
        self._field = Field(to_rows(Q, np.float32), *vectors)

        self._n_shots, self._n_threads = n_shots, n_threads
        n_blocks = -(-n_shots // BLOCK)
        self._positions = aligned_zeros((n_blocks, n, BLOCK), np.float32)
        self._velocities = aligned_zeros((n_blocks, n, BLOCK), np.float32)
        seeds = rng.integers(2**32, size=(n_blocks, BLOCK), dtype=np.uint32)
        self._generators = seeds.view(np.float32)
        self._mean_energy = 0.0

    def evolve(self, steps: FloatArray) -> None:
        table = (steps * [1, 1, 1, 3**0.5 / 2**31]).astype(np.float32)
        energies = np.empty_like(self._generators)
        step_work = (
            self._field.rows.entries.size + _WORK_PER_VARIABLE * self._field.linear.size
        )
        work = step_work * (len(table) + 1) * len(energies)
        n_threads = min(self._n_threads, 1 + work // _WORK_PER_THREAD)
        n_jobs = min(len(energies), max(n_threads, work // _WORK_PER_CALL))
        steps_per_call = max(1, _WORK_PER_CALL // step_work)

        def job(part: slice) -> Iterator[None]:
            state = (
                self._positions[part],
                self._velocities[part],
                self._generators[part],
            )
            for start in range(0, max(1, len(table)), steps_per_call):
                stop = start + steps_per_call
                out = energies[part] if stop >= len(table) else energies[:0]
                advance_blocks(*state, self._field, table[start:stop], out)
                yield

        run_jobs([job(part) for part in even_parts(len(energies), n_jobs)], n_threads)
        self._mean_energy = (
            float(energies.ravel()[: self._n_shots].mean(dtype=float)) / 2
        )

    def expected_objective(self) -> float:
        return float(self._offset + self._unit * self._mean_energy)

    def points(self) -> FloatArray:
        points = np.add(self._positions.transpose(0, 2, 1), 0.5, dtype=float, order="C")
        return points.reshape(-1, points.shape[2])[: self._n_shots]
