"""The propagator that drives the compiled sweep. `_sweep` explains the layout."""

import cmath
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from qhdopt._kernels.runtime import aligned_zeros, kernel, tickets
from qhdopt._kernels.runtime.simd import wide_lanes, wide_lanes_of
from qhdopt._kernels.waves._real_fft import SCRATCH_PACKETS, RealFourierTables
from qhdopt._kernels.waves._rotation import needs_scratch
from qhdopt._kernels.waves._strips import (
    column_order,
    find_plateau,
    space_blocks,
    split_axes,
    strip_potential,
)
from qhdopt._kernels.waves._sweep import sweep_tiles
from qhdopt._validation import FloatArray

_CELLS_PER_THREAD = 8192  # below this, handing data between cores costs what it saves
_TICKETS_PER_THREAD = 8  # in a sweep; enough to even out the threads' shares
_CELLS_PER_TICKET = 2**18
_CELLS_PER_CALL = 2**24  # about 0.1 s, so that Ctrl-C is prompt
_TABLE_ENTRIES = 2**14  # steps times the longest axis, in one batch of tables


class TiledPropagator:
    """The compiled twin of `Propagator`. It keeps the wave function in tiles.

    Parameters
    ----------
    initial, potential : ndarray
        The wave function and V, of the same shape.
    lengths : sequence of int
        The lengths of the lines that the kinetic step acts on. An axis of the wave
        function may fold several of them together.
    make_tables : callable
        Turns kinetic angles into the tables that `sweep_tiles` needs for those steps.
    dtype : float32 or float64
    n_threads : int
    terms : sequence of ndarray
        Further potentials.
    """

    def __init__(
        self,
        initial: NDArray[Any],
        potential: FloatArray,
        lengths: Sequence[int],
        make_tables: Callable[[FloatArray], Any],
        dtype: DTypeLike,
        n_threads: int,
        terms: Sequence[FloatArray] = (),
    ) -> None:
        self._shape = potential.shape
        self._make_tables = make_tables
        self._batch = max(1, _TABLE_ENTRIES // max(lengths) - 1)
        sides = split_axes(lengths)
        self._matrix_shape = tuple(map(math.prod, sides))
        matrices = [one.reshape(self._matrix_shape) for one in (potential, *terms)]
        matrix, transposes = matrices[0], [one.T for one in matrices]
        # The kernel saves work where V is zero, so a plateau is subtracted from V.
        # `amplitudes` restores the global phase that this removes.
        self._plateau, self._global_angle = None if terms else find_plateau(matrix), 0.0
        self._rows = column_order(matrix.T, sides[1], self._plateau)
        self._columns = column_order(matrix, sides[0], self._plateau)
        self._potentials = (
            strip_potential(matrices, sides[0], self._plateau, self._columns, dtype),
            strip_potential(transposes, sides[1], self._plateau, self._rows, dtype),
        )

        width = wide_lanes_of(dtype)
        across, down = (len(side.starts) for side in self._potentials)
        # A spare tile in each row keeps a column's tiles in different cache sets.
        spare = across >= 16
        self._tiles = aligned_zeros((down, across + spare, width, 2, width), dtype)
        self._padded_orders = (
            np.append(self._rows, np.arange(self._rows.size, down * width)),
            np.append(self._columns, np.arange(self._columns.size, across * width)),
        )
        initial = initial.reshape(self._matrix_shape)
        for tiled, cells in self._matching_parts():
            plain = initial[cells]
            tiled[..., 0], tiled[..., 1] = plain.real, plain.imag

        # Each thread copies a strip. Together, the copies take at most half the state.
        most_threads = min(across, down) // 2
        n_threads = max(
            1, min(n_threads, potential.size // _CELLS_PER_THREAD, most_threads)
        )
        tables, scratch = make_tables(np.empty(0)), max(lengths)
        self._rows_in_place = self._plateau is None and not needs_scratch(tables)
        if isinstance(tables, RealFourierTables):
            spaced = map(space_blocks, self._potentials, self._padded_orders)
            self._potentials, self._padded_orders = zip(*spaced, strict=True)
            self._rows_in_place, scratch = False, SCRATCH_PACKETS
        # A strip, and after it scratch space for the kinetic step.
        n_packets = 1 + max(order.max() for order in self._padded_orders)
        length = (n_packets + scratch) * 2 * width
        self._buffers = [aligned_zeros((length,), dtype) for _ in range(n_threads)]

    def advance(self, kinetic: FloatArray, potential: FloatArray) -> None:
        batch = self._batch
        for start in range(0, kinetic.size, batch):
            turns = potential[start : start + batch + 1] / (-2 * np.pi)
            if start + batch < kinetic.size:
                turns[-1] = 0.0  # the next batch applies this potential step
            angles = kinetic[start : start + batch]
            if self._plateau is not None:
                self._global_angle += 2 * np.pi * self._plateau * float(turns.sum())
                angles = np.append(angles, angles[:-1] + angles[1:])
            self._sweep(turns, self._make_tables(angles))

    def amplitudes(self) -> NDArray[Any]:
        matrix = np.empty(self._matrix_shape, np.result_type(self._tiles, np.complex64))
        for tiled, cells in self._matching_parts():
            matrix.real[cells], matrix.imag[cells] = tiled[..., 0], tiled[..., 1]
        if self._global_angle:
            matrix *= cmath.exp(1j * self._global_angle)
        return matrix.reshape(self._shape)

    def density(self) -> FloatArray:
        matrix = np.empty(self._matrix_shape)
        _fill_density(self._tiles, self._rows, self._columns, matrix)
        return matrix.reshape(self._shape)

    def _sweep(self, turns: FloatArray, tables: Any) -> None:
        size, n_threads = math.prod(self._shape), len(self._buffers)
        fewest = _TICKETS_PER_THREAD * n_threads if n_threads > 1 else 1
        per_sweep = max(fewest, size // _CELLS_PER_TICKET)
        layout = (
            self._tiles.reshape(len(self._tiles), -1),
            self._padded_orders,
            self._rows_in_place,
        )
        shared = per_sweep, *layout, self._potentials, turns, tables
        tickets.run(
            lambda queue, k, n: sweep_tiles(queue, n, self._buffers[k], *shared),
            # Each sweep transposes the tiles, so their number must be even.
            n_rounds=len(turns) + len(turns) % 2,
            per_round=per_sweep,
            n_threads=n_threads,
            quota=max(1, _CELLS_PER_CALL * per_sweep // size),
        )

    def _matching_parts(self) -> Iterator[tuple[NDArray[Any], Any]]:
        """Yield views of the tiles, each with its index into the matrix."""
        width = self._tiles.shape[-1]
        for line, lane in np.ndindex(width, width):
            rows, columns = self._rows[line::width], self._columns[lane::width]
            tiled = self._tiles[: rows.size, : columns.size, line, :, lane]
            yield tiled, (rows[:, None], columns)


@kernel
def _fill_density(
    tiles: NDArray[Any], rows: NDArray[Any], columns: NDArray[Any], out: FloatArray
) -> None:
    """Write the squared amplitudes to `out`, in the order of the grid."""
    width = wide_lanes(tiles)
    n_rows, n_columns = out.shape
    for i in range(len(tiles)):
        for j in range((n_columns + width - 1) // width):
            n_lanes = min(width, n_columns - j * width)
            for line in range(min(width, n_rows - i * width)):
                real, imag = tiles[i, j, line, 0], tiles[i, j, line, 1]
                cells = out[rows[i * width + line]]
                for lane in range(n_lanes):
                    cells[columns[j * width + lane]] = real[lane] ** 2 + imag[lane] ** 2
