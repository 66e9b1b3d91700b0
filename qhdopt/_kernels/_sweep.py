"""The compiled sweep: potential and kinetic steps fused into one pass over memory.

Layout. The state is a matrix: the first axes of the grid are folded into its rows
(side 0), the rest into its columns. It is cut into square tiles, one SIMD vector wide,
and stored as ``tiles[i, j, line, part, lane]`` with real and imaginary parts apart.

A sweep works on one side of the matrix. It copies a strip, a column of tiles, into a
buffer that stays in cache, works on it with one grid line in each lane, and writes
every tile back transposed. The next sweep takes rows of tiles as its strips, and so
finds the other side's lines in the lanes.

The kinetic step factorises over axes, so sweep s finishes step s - 1 on its side,
applies the potential, and starts step s on the same side: one sweep a step.
"""

from typing import Any

from numba.extending import overload
from numpy.typing import NDArray

from qhdopt._kernels._fft import FourierTables, fourier_step
from qhdopt._kernels._jit import OPTIONS, helper, kernel
from qhdopt._kernels._packets import read, times, unit_phase, write
from qhdopt._kernels._rotation import QubitTables, SpinTables, qubit_step, spin_step
from qhdopt._kernels._simd import copy_transposed, lanes, load
from qhdopt._kernels._threads import PAUSED, finish_ticket, take_ticket

_KINETIC_STEPS = {
    FourierTables: fourier_step,
    QubitTables: qubit_step,
    SpinTables: spin_step,
}


def kinetic_step(
    strip: NDArray[Any], size: int, tables: Any, step: int, side: int
) -> None:
    """Stand for the step that goes with the type of `tables`."""


@overload(kinetic_step, jit_options=OPTIONS, strict=False)
def _choose_step(strip: Any, size: Any, tables: Any, step: Any, side: Any) -> Any:
    return _KINETIC_STEPS[tables.instance_class]


@helper
def _gather(
    tiles: NDArray[Any], first: int, gap: int, count: int, strip: NDArray[Any]
) -> None:
    width = lanes(tiles)
    for k in range(count):
        for line in range(width):
            write(
                strip, k * width + line, read(tiles, (first + k * gap) * width + line)
            )


@helper
def _scatter(
    tiles: NDArray[Any], first: int, gap: int, count: int, strip: NDArray[Any]
) -> None:
    vectors = 2 * lanes(tiles)
    for k in range(count):
        for part in range(2):
            target = (first + k * gap) * vectors + part
            copy_transposed(strip, k * vectors + part, tiles, target)


@helper
def _potential_step(
    strip: NDArray[Any], size: int, potential: NDArray[Any], turns: float
) -> None:
    for k in range(size):
        write(strip, k, times(read(strip, k), unit_phase(turns * load(potential, k))))


@kernel
def sweep(
    queue: NDArray[Any],
    quota: int,
    strip: NDArray[Any],
    per_sweep: int,
    tiles: NDArray[Any],
    potentials: tuple[NDArray[Any], NDArray[Any]],
    turns: NDArray[Any],
    tables: Any,
) -> int:
    """Do tickets, each a share of the strips of one sweep.

    ``potentials[side]`` has shape (strips, packets in a strip, lanes), and sweep s
    turns each amplitude by ``turns[s]`` times its potential. Sweeps past the end of
    `turns` only transpose.
    """
    for _ in range(quota):
        ticket = take_ticket(queue)
        if ticket < 0:
            return ticket
        step, share = divmod(ticket, per_sweep)
        side = step % 2
        n_strips, size, _ = potentials[side].shape
        count = len(potentials[1 - side])
        strip_gap, tile_gap = (tiles.shape[1], 1) if side else (1, tiles.shape[1])
        first = share * n_strips // per_sweep
        for k in range(first, (share + 1) * n_strips // per_sweep):
            _gather(tiles, k * strip_gap, tile_gap, count, strip)
            if 0 < step < turns.size:
                kinetic_step(strip, size, tables, step - 1, side)
            if step < turns.size and turns[step] != 0:
                _potential_step(strip, size, potentials[side][k], turns[step])
            if step < turns.size - 1:
                kinetic_step(strip, size, tables, step, side)
            _scatter(tiles, k * strip_gap, tile_gap, count, strip)
        finish_ticket(queue)
    return PAUSED
