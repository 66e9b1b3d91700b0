"""Trajectories in a quadratic potential, on the compiled kernel."""

import math
from abc import abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from qhdopt._kernels.runtime import aligned_zeros, even_parts, pack, run_jobs
from qhdopt._kernels.trajectories import BLOCK, Field, advance_blocks
from qhdopt._validation import Flags, FloatArray
from qhdopt.dynamics._trajectories import Ensemble
from qhdopt.structure import QuadraticForm

# Work is counted in entries of Q, for each step of each block of trajectories.
_WORK_PER_CALL = 5 * 10**7  # about 0.1 s, so that Ctrl-C is prompt
_WORK_PER_THREAD = 2 * 10**6
_WORK_PER_VARIABLE = 5
_MOST_USUAL_STEPS = 250
_NOISE_UNIT = 3**0.5 / 2**31  # gives the kernel's random numbers unit variance


class CentredQuadratic:
    """A quadratic around the centre of the box, with no coefficient above 1.

    Along the axes that are `linearized`, the force ignores the variable's own square
    term. That replaces f by its chord between the bounds, where it stays the same.
    """

    def __init__(self, form: QuadraticForm, linearized: Flags) -> None:
        Q, b, offset = form
        centre = np.full(len(b), 0.5)
        linear = b + Q @ centre
        self.offset = offset + (b + linear) @ centre / 2
        self.unit = max(abs(Q).max(), abs(linear).max()) or 1.0
        Q, self.linear = Q / self.unit, linear / self.unit
        self._concavity = np.where(linearized, Q.diagonal(), 0.0)
        diagonal_matrix = sparse.diags_array if sparse.issparse(Q) else np.diag
        self._Q = Q - diagonal_matrix(self._concavity)
        self.row_norms = np.sqrt((self._Q * self._Q) @ np.ones(len(b)))

    def field(self, masses: FloatArray) -> Field:
        """Return the potential and the `masses` as the kernels read them."""
        vectors = [self.linear, 1 / np.maximum(masses, 1e-30), self._concavity]
        return Field(pack(self._Q, np.float32), *np.array(vectors, np.float32))


class BlockEnsemble(Ensemble):
    """Trajectories that a kernel advances in blocks. All start at the centre."""

    is_compiled = True

    def __init__(
        self, field: Field, n_shots: int, rng: np.random.Generator, n_threads: int
    ) -> None:
        self._field, self._n_shots, self._n_threads = field, n_shots, n_threads
        n_blocks, n = -(-n_shots // BLOCK), field.linear.size
        self._positions = aligned_zeros((n_blocks, n, BLOCK), np.float32)
        self._velocities = aligned_zeros((n_blocks, n, BLOCK), np.float32)
        seeds = rng.integers(2**32, size=(n_blocks, BLOCK), dtype=np.uint32)
        self._generators = seeds.view(np.float32)
        self._step_work = field.Q.entries.size + _WORK_PER_VARIABLE * n
        self._usual_steps = min(int(8 * math.sqrt(max(n, 25))), _MOST_USUAL_STEPS)

    @abstractmethod
    def _advance(self, part: slice, tables: list[NDArray[Any]]) -> Iterator[None]:
        """Take some blocks through each table of steps, and yield after each."""

    def evolve(self, steps: FloatArray) -> None:
        if not len(steps):
            return
        table = (steps * [1, 1, 1, _NOISE_UNIT, 1]).astype(np.float32)
        n_blocks = len(self._positions)
        work = self._step_work * (len(table) + 1) * n_blocks
        n_threads = min(self._n_threads, 1 + work // _WORK_PER_THREAD)
        n_jobs = min(n_blocks, max(n_threads, work // _WORK_PER_CALL))
        size = max(1, _WORK_PER_CALL // self._step_work)
        tables = [table[k : k + size] for k in range(0, len(table), size)]
        jobs = [self._advance(part, tables) for part in even_parts(n_blocks, n_jobs)]
        run_jobs(jobs, n_threads)

    def place(self, points: FloatArray) -> None:
        """Move the trajectories to `points`, which fill whole blocks."""
        blocks = points.reshape(len(self._positions), BLOCK, -1)
        self._positions[:] = blocks.transpose(0, 2, 1) - 0.5

    def points(self) -> FloatArray:
        points = np.add(self._positions.transpose(0, 2, 1), 0.5, dtype=float, order="C")
        return points.reshape(-1, points.shape[2])[: self._n_shots]

    def _state(self, part: slice) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
        return self._positions[part], self._velocities[part], self._generators[part]


class QuadraticEnsemble(BlockEnsemble):
    """An `Ensemble` in a quadratic potential, with no constraint but the box.

    By default a variable's mass is the norm of its row of Q, so that all move at one
    pace however they are scaled.

    A variable in which f is concave has its minimum on a bound, and the hump between
    the bounds is only a barrier. So f is made linear in it, which leaves the global
    minimum where it is. The same is done for a variable that `is_binary`.
    """

    def __init__(
        self,
        form: QuadraticForm,
        n_shots: int,
        rng: np.random.Generator,
        n_threads: int,
        is_binary: Flags | bool = False,
        masses: FloatArray | None = None,
    ) -> None:
        self._potential = potential = CentredQuadratic(
            form, (form.Q.diagonal() < 0) | is_binary
        )
        if masses is None:
            masses = np.maximum(potential.row_norms, 0.01 * abs(potential.linear))
        else:
            masses = masses / potential.unit
        super().__init__(potential.field(masses), n_shots, rng, n_threads)
        self._energies = np.zeros_like(self._generators)

    def expected_objective(self) -> float:
        energy = float(self._energies.ravel()[: self._n_shots].mean(dtype=float)) / 2
        return float(self._potential.offset + self._potential.unit * energy)

    def _advance(self, part: slice, tables: list[NDArray[Any]]) -> Iterator[None]:
        for table in tables:
            energies = self._energies[part if table is tables[-1] else slice(0)]
            advance_blocks(*self._state(part), self._field, table, energies)
            yield
