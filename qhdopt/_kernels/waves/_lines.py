"""Compiled splitting for many independent wave functions of one variable.

Each SIMD lane holds one of them, so a strip of packets holds as many as a vector has
lanes. It stays in the first-level cache for all the steps of a call.
"""

from typing import Any

from numpy.typing import NDArray

from qhdopt._kernels.runtime import kernel, load_wide
from qhdopt._kernels.waves._fft import FourierTables
from qhdopt._kernels.waves._lookahead import NOTHING_AHEAD
from qhdopt._kernels.waves._packets import read, times, unit_phase, write
from qhdopt._kernels.waves._sweep import kinetic_step


@kernel
def advance_lines(
    strips: NDArray[Any],
    first: NDArray[Any],
    last: NDArray[Any],
    turns: NDArray[Any],
    tables: FourierTables,
) -> None:
    """Alternate potential steps, one for each row of `turns`, with those of `tables`.

    Each row of `strips` is a strip, and the potentials `first` and `last` have shape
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
