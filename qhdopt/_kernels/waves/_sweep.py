"""The compiled sweep: potential and kinetic steps fused into one pass over memory.

Layout
------
The state is a matrix: the first axes of the grid are folded into its row index
(*side* 0), and the rest into its column index (side 1). It is cut into square *tiles*,
one SIMD vector wide, and stored as ``tiles[i, j, line, part, lane]``. That entry is the
real (part 0) or imaginary part at row ``i * width + line`` and column
``j * width + lane``. One line of a tile is a *packet*: see `_packets`.

A sweep works on one side of the matrix. On side 0 it copies each *strip*, a column of
tiles, into a buffer that stays in cache. Each lane then holds one column of the matrix.
It advances the strip, and writes every tile back transposed in its own place. So the
next sweep, whose strips are rows of tiles, finds one row of the matrix in each lane.

The kinetic step factorises over axes, so sweep s finishes step s - 1 on its side,
applies the potential, and starts step s on the same side: one sweep a step.

Where the potential is zero
---------------------------
A strip is divided into *blocks*, each of which spans the side's last few axes. If the
potential is zero on a whole block, the two kinetic steps along those axes are joined
into one. If it is zero on a whole strip, they are joined along all the side's axes.
To have more such blocks and strips, rows and columns are permuted so that those with
like patterns of zeros share a tile. Copying a strip restores the order of the grid.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from qhdopt._kernels.runtime import helper, inlined, kernel, simd, tickets
from qhdopt._kernels.runtime.compat import OPTIONS, explaining
from qhdopt._kernels.waves import _fft, _real_fft, _rotation
from qhdopt._kernels.waves._lookahead import Lookahead, look_ahead
from qhdopt._kernels.waves._packets import (
    PACKETS_IN_CACHE,
    half_angle,
    phase_from_half,
    read,
    times,
    write,
)
from qhdopt._kernels.waves._strips import StripPotential
from qhdopt._validation import FloatArray

with explaining("importing its extension API", ImportError):
    from numba.extending import overload

_POTENTIAL_BYTES_AHEAD = 3072
_KINETIC_STEPS = {
    _fft.FourierTables: _fft.fourier_step,
    _real_fft.RealFourierTables: _real_fft.real_fourier_step,
    _rotation.QubitTables: _rotation.qubit_step,
    _rotation.SpinTables: _rotation.spin_step,
}


def kinetic_step(
    strip: NDArray[Any],
    size: int,
    strides: tuple[int, int],
    tables: Any,
    step: int,
    side: int,
    ahead: Lookahead,
) -> Lookahead:
    """Apply step `step` of `tables` to `size` packets, along some axes of a side.

    It acts on the axes whose stride, in packets, is at least ``strides[0]`` and less
    than ``strides[1]``. The type of `tables` chooses the implementation.
    """
    raise NotImplementedError("Only kernels can call this.")


@overload(kinetic_step, jit_options=OPTIONS, strict=False)
def _choose_step(
    strip: Any, size: Any, strides: Any, tables: Any, step: Any, side: Any, ahead: Any
) -> Any:
    return _KINETIC_STEPS[tables.instance_class]


@helper
def _exchange(
    tiles: NDArray[Any],
    old: int,
    new: int,
    gap: int,
    strip: NDArray[Any],
    order: NDArray[Any],
) -> None:
    """Write `strip` back transposed, and copy another into it, in the grid's order.

    Their tiles are `gap` apart, from `old` and from `new` on. Either is negative if
    there is none. Doing both in one pass brings `strip` into the cache only once.
    """
    width = simd.wide_lanes(tiles)
    for k in range(order.size // width):
        if old >= 0:
            for part in range(2):
                target = (old + k * gap) * 2 * width + part
                simd.copy_transposed(strip, order, k * width, part, tiles, target)
        if new >= 0:
            for line in range(width):
                z = read(tiles, (new + k * gap) * width + line)
                write(strip, order[np.uintp(k * width + line)], z)


def _angle(potential: StripPotential, entry: int, turns: Any) -> Any:
    """Return ``turns * V`` for a packet. With several terms, `turns` is an array."""
    raise NotImplementedError("Only kernels can call this.")


@overload(_angle, jit_options=OPTIONS, strict=False, inline="always")
def _choose_angle(potential: Any, entry: Any, turns: Any) -> Any:
    def of_one(potential: Any, entry: Any, turns: Any) -> Any:
        return turns * simd.load_wide(potential.values, entry)

    def of_several(potential: Any, entry: Any, turns: Any) -> Any:
        return _sum_of_terms(potential.values, entry, potential.places.size, turns)

    return of_several if hasattr(turns, "ndim") else of_one


@inlined
def _sum_of_terms(values: NDArray[Any], entry: int, gap: int, turns: FloatArray) -> Any:
    total = turns[0] * simd.load_wide(values, entry)
    for k in range(1, turns.size):
        if turns[k] != 0:
            total = total + turns[k] * simd.load_wide(values, entry + k * gap)
    return total


@helper
def _potential_step(
    strip: NDArray[Any], potential: StripPotential, first: int, stop: int, turns: Any
) -> None:
    """Multiply by exp(2 pi i turns V), for the entries of V from `first` to `stop`."""
    if first == stop:
        return
    ahead = np.intp(potential.values.ctypes.data) + _POTENTIAL_BYTES_AHEAD
    # Each half is computed an iteration early, to overlap with the previous phase.
    half = half_angle(_angle(potential, first, turns))
    for entry in range(first, stop):
        simd.prefetch_address(ahead + entry * simd.WIDE_BYTES)
        at, phase = potential.places[np.uintp(entry)], phase_from_half(half)
        half = half_angle(_angle(potential, min(entry + 1, stop - 1), turns))
        write(strip, at, times(read(strip, at), phase))


@inlined
def _end_of_run(starts: NDArray[Any], first: int, limit: int) -> int:
    """Return the end of the run of blocks that have V = 0, or not, as `first` does."""
    is_zero = starts[first] == starts[first + 1]
    stop = first + 1
    while stop < limit and (starts[stop] == starts[stop + 1]) == is_zero:
        stop += 1
    return stop


@helper
def _advance_strip(
    strip: NDArray[Any],
    potential: StripPotential,
    starts: NDArray[Any],
    turns: NDArray[Any],
    tables: Any,
    step: int,
    ahead: Lookahead,
) -> None:
    """Finish the step before `step`, apply the potential, and begin `step`."""
    block, n_blocks, n_steps = potential.block, starts.size - 1, len(turns) - 1
    size, side, joined = block * n_blocks, step % 2, n_steps + step - 1
    inner, outer = (1, block), (block, size)
    finishes, begins = step > 0, step < n_steps
    if finishes and begins and starts[0] == starts[n_blocks]:
        kinetic_step(strip, size, (1, size), tables, joined, side, ahead)
        return
    if finishes:
        ahead = kinetic_step(strip, size, outer, tables, step - 1, side, ahead)
    first, longest_run = 0, 2 * PACKETS_IN_CACHE // block
    while first < n_blocks:
        stop = _end_of_run(starts, first, min(n_blocks, first + longest_run))
        run = strip[2 * simd.wide_lanes(strip) * block * first :]
        length = (stop - first) * block
        if finishes and begins and starts[first] == starts[stop]:
            ahead = kinetic_step(run, length, inner, tables, joined, side, ahead)
        else:
            if finishes:
                ahead = kinetic_step(run, length, inner, tables, step - 1, side, ahead)
            if turns.ndim == 2 or turns.flat[step] != 0:
                _potential_step(
                    strip, potential, starts[first], starts[stop], turns[step]
                )
            if begins:
                ahead = kinetic_step(run, length, inner, tables, step, side, ahead)
        first = stop
    if begins:
        kinetic_step(strip, size, outer, tables, step, side, ahead)


@kernel
def sweep_tiles(
    queue: NDArray[Any],
    quota: int,
    buffer: NDArray[Any],
    per_sweep: int,
    tiles: NDArray[Any],
    orders: tuple[NDArray[np.intp], NDArray[np.intp]],
    rows_in_place: bool,
    potentials: tuple[StripPotential, StripPotential],
    turns: NDArray[Any],
    tables: Any,
) -> int:
    """Do up to `quota` tickets of `queue`, which has `per_sweep` for each sweep.

    Each row of `tiles` is a flattened row of tiles. Sweep s multiplies each amplitude
    by exp(2 pi i ``turns[s]`` V), and sweeps past the end of `turns` only transpose.
    If V has several terms, `turns` has a column for each.

    ``orders[side]`` is the place of each packet in the copy of a strip, padding
    included. With `rows_in_place`, side 1 works in `tiles` and not in `buffer`. That
    needs ``orders[1]`` in sequence, and a kinetic step that takes no scratch space.

    `tables` has an entry for each of the n kinetic steps. If V is zero on any block,
    entry n + s must hold the steps s and s + 1 joined.
    """
    row_gap = tiles.shape[1] // (2 * simd.wide_lanes(tiles) ** 2)
    none: Any = np.intp(-1)  # for a literal, numba would compile `_exchange` twice
    next_ticket = -1
    for n_left in range(quota - 1, -1, -1):
        ticket = tickets.take(queue) if next_ticket < 0 else next_ticket
        next_ticket = -1
        if ticket < 0:
            return ticket
        step, share = divmod(ticket, per_sweep)
        side = step % 2
        potential = potentials[side]
        n_strips, count = len(potential.starts), len(potentials[1 - side].starts)
        strip_gap, tile_gap = (row_gap, 1) if side else (1, row_gap)
        first, stop = share * n_strips // per_sweep, (share + 1) * n_strips // per_sweep
        order, in_place = orders[side], side == 1 and rows_in_place
        for k in range(first, stop):
            strip = tiles[k] if in_place else buffer
            if k == first and not in_place:
                _exchange(tiles, none, k * strip_gap, tile_gap, strip, order)
            following = k + 1 if k + 1 < stop else -1
            new = -1 if in_place else following * strip_gap
            if step < len(turns):
                if following < 0 and n_left:  # prefetching must know what comes next
                    next_ticket = tickets.take_early(queue, ticket)
                    if next_ticket >= 0:
                        following = next_ticket % per_sweep * n_strips // per_sweep
                n_ahead = count if following >= 0 else 0
                ahead = look_ahead(tiles, following * strip_gap, tile_gap, n_ahead)
                starts = potential.starts[k]
                _advance_strip(strip, potential, starts, turns, tables, step, ahead)
            _exchange(tiles, k * strip_gap, new, tile_gap, strip, order)
        tickets.finish(queue)
    return tickets.PAUSED
