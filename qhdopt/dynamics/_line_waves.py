"""Propagators for many independent wave functions on one axis, a row for each."""

from collections.abc import Iterator
from typing import Protocol

import numpy as np

from qhdopt._kernels.runtime import aligned_zeros, even_parts, run_jobs
from qhdopt._kernels.waves import advance_lines, to_strips
from qhdopt._validation import FloatArray
from qhdopt.dynamics._evolution import unit_phases
from qhdopt.dynamics._spectral import KineticStep, fourier_tables
from qhdopt.hamiltonians import Laplacian

_PHASES_PER_BATCH = 2**15
_CELL_STEPS_PER_THREAD = 2**20
_CELL_STEPS_PER_CALL = 2**25  # about 0.1 s, so that Ctrl-C is prompt


class LineWaves(Protocol):
    """Wave functions that start in the ground state of K."""

    def advance(
        self,
        kinetic: FloatArray,
        potential: FloatArray,
        first: FloatArray,
        last: FloatArray,
    ) -> None:
        """Apply potential and kinetic phases in turn, starting with a potential one.

        Potential phase s is ``potential[s, 0] * first + potential[s, 1] * last``.
        """

    def density(self) -> FloatArray:
        """Return the squared magnitudes of the amplitudes."""


class NumpyLineWaves:
    """`LineWaves` of any length, with either boundary."""

    def __init__(self, axis: Laplacian, n_rows: int) -> None:
        ground = np.broadcast_to(axis.ground_state(), (n_rows, axis.size))
        self._rows = ground.astype(complex) / np.linalg.norm(ground[0])
        self._step = KineticStep(axis, complex)

    def advance(
        self,
        kinetic: FloatArray,
        potential: FloatArray,
        first: FloatArray,
        last: FloatArray,
    ) -> None:
        rows, both = self._rows, np.array([first, last]).reshape(2, -1)
        batch = max(1, _PHASES_PER_BATCH // rows.size)
        for start in range(0, len(potential), batch):
            part = slice(start, start + batch)
            kicks = unit_phases(-potential[part] @ both, complex).reshape(
                -1, *rows.shape
            )
            drifts = self._step.phases(kinetic[part])
            for kick, drift in zip(kicks, drifts, strict=False):
                rows = self._step.apply(rows * kick, drift)
            if len(kicks) > len(drifts):
                rows = rows * kicks[-1]
        self._rows = rows

    def density(self) -> FloatArray:
        return abs(self._rows) ** 2


class CompiledLineWaves:
    """`LineWaves` on the compiled kernel: periodic, and a power of two long."""

    def __init__(self, axis: Laplacian, n_rows: int, n_threads: int) -> None:
        self._n_rows, self._n_threads = n_rows, n_threads
        self._make_tables = fourier_tables([axis], float)
        real = to_strips(np.full((axis.size, n_rows), axis.size**-0.5), float)
        self._strips = aligned_zeros((*real.shape[:2], 2, real.shape[2]), float)
        self._strips[:, :, 0] = real

    def advance(
        self,
        kinetic: FloatArray,
        potential: FloatArray,
        first: FloatArray,
        last: FloatArray,
    ) -> None:
        strips = self._strips.reshape(len(self._strips), -1)
        before, after = to_strips(first.T, float), to_strips(last.T, float)
        turns = np.ascontiguousarray(potential / (-2 * np.pi))
        batch = min(
            _PHASES_PER_BATCH // first.shape[1], _CELL_STEPS_PER_CALL // first.size
        )
        batch = max(1, batch)

        def job(share: slice) -> Iterator[None]:
            for start in range(0, len(turns), batch):
                part = slice(start, start + batch)
                tables = self._make_tables(kinetic[part])
                advance_lines(
                    strips[share], before[share], after[share], turns[part], tables
                )
                yield

        work = first.size * len(turns) // _CELL_STEPS_PER_THREAD
        n_jobs = max(1, min(self._n_threads, len(strips), work))
        run_jobs([job(share) for share in even_parts(len(strips), n_jobs)], n_jobs)

    def density(self) -> FloatArray:
        squares = np.square(self._strips).sum(axis=2).transpose(0, 2, 1)
        return squares.reshape(-1, squares.shape[2])[: self._n_rows]
