"""Compiled splitting for many independent wave functions of one variable.

Each SIMD lane holds one of them, so a strip of packets holds as many as a vector has
lanes. It stays in the first-level cache for all the steps of a call.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qhdopt._kernels.runtime import aligned_zeros, even_parts, kernel, run_jobs
from qhdopt._kernels.runtime.simd import load_wide
from qhdopt._kernels.waves._fft import FourierTables, fourier_tables
from qhdopt._kernels.waves._lookahead import NOTHING_AHEAD
from qhdopt._kernels.waves._packets import read, times, unit_phase, write
from qhdopt._kernels.waves._strips import to_strips
from qhdopt._kernels.waves._sweep import kinetic_step
from qhdopt._validation import FloatArray

_PHASES_PER_BATCH = 2**15
_CELL_STEPS_PER_THREAD = 2**20
_CELL_STEPS_PER_CALL = 2**25  # about 0.1 s, so that Ctrl-C is prompt


class CompiledLineWaves:
    """The twin of `NumpyLineWaves`, for a periodic axis of 4, 8, 16, ... points."""

    def __init__(self, energies: FloatArray, n_lines: int, n_threads: int) -> None:
        self._n_lines, self._n_threads = n_lines, n_threads
        self._make_tables = fourier_tables([energies], float)
        real = to_strips(
            np.full((len(energies), n_lines), len(energies) ** -0.5), float
        )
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
                _advance(
                    strips[share], before[share], after[share], turns[part], tables
                )
                yield

        work = first.size * len(turns) // _CELL_STEPS_PER_THREAD
        n_jobs = max(1, min(self._n_threads, len(strips), work))
        run_jobs([job(share) for share in even_parts(len(strips), n_jobs)], n_jobs)

    def density(self) -> FloatArray:
        squares = np.square(self._strips).sum(axis=2).transpose(0, 2, 1)
        return squares.reshape(-1, squares.shape[2])[: self._n_lines]


@kernel
def _advance(
    strips: NDArray[Any],
    first: NDArray[Any],
    last: NDArray[Any],
    turns: NDArray[Any],
    tables: FourierTables,
) -> None:
    """Alternate potential steps, one for each pair of `turns`, with those of `tables`.

    Each of `strips` is flat, and the potentials `first` and `last` have shape
    (strips, points, lanes). Potential step s multiplies each amplitude by
    ``exp(2 pi i (turns[s, 0] * first + turns[s, 1] * last))``.
    """
    size = first.shape[1]
    for k in range(len(strips)):
        strip, before, after = strips[k], first[k], last[k]
        for step in range(len(turns)):
            old, new = turns[step, 0], turns[step, 1]
            for j in range(size):
                phase = unit_phase(
                    old * load_wide(before, j) + new * load_wide(after, j)
                )
                write(strip, j, times(read(strip, j), phase))
            if step < len(tables.phases):
                kinetic_step(strip, size, (1, size), tables, step, 0, NOTHING_AHEAD)
