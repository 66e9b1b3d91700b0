"""The propagator that drives the compiled sweep. `_sweep` explains the layout."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from qhdopt._kernels._jit import kernel
from qhdopt._kernels._simd import aligned_zeros, lanes_of
from qhdopt._kernels._sweep import sweep
from qhdopt._kernels._threads import run_tickets
from qhdopt._validation import FloatArray

_CELLS_PER_THREAD = 8192  # below this, handing data between cores costs what it saves
_TICKETS_PER_THREAD = 8  # a sweep's; enough to even out the threads' shares
_CELLS_PER_TICKET = 2**18
_CELLS_PER_CALL = 2**24  # about 0.1 s, so that Ctrl-C is prompt
_TABLE_ENTRIES = 2**14


def split_axes(lengths: Sequence[int]) -> tuple[Sequence[int], Sequence[int]]:
    """Share the axes between the rows and the columns of a matrix, evenly."""
    k = min(
        range(len(lengths), 0, -1),
        key=lambda k: math.prod(lengths[:k]) + math.prod(lengths[k:]),
    )
    return lengths[:k], lengths[k:]


class TiledPropagator:
    """A wave function in tiles, which the compiled sweep advances.

    Parameters
    ----------
    initial, potential : ndarray
        The wave function and V, of the same shape.
    lengths : sequence of int
        The lengths of the lines that the kinetic step acts on. An axis of the wave
        function may fold several of them together.
    make_tables : callable
        Turns kinetic angles into the tables that `sweep` needs for those steps.
    dtype : float32 or float64
    n_threads : int
    """

    def __init__(
        self,
        initial: NDArray[Any],
        potential: FloatArray,
        lengths: Sequence[int],
        make_tables: Callable[[FloatArray], Any],
        dtype: DTypeLike,
        n_threads: int,
    ) -> None:
        self._shape = potential.shape
        self._make_tables = make_tables
        self._batch = max(1, _TABLE_ENTRIES // max(lengths) - 1)
        self._matrix_shape = tuple(map(math.prod, split_axes(lengths)))
        matrix = potential.reshape(self._matrix_shape)
        self._potentials = to_strips(matrix, dtype), to_strips(matrix.T, dtype)

        width = lanes_of(dtype)
        across, down = (len(strips) for strips in self._potentials)
        # A spare tile keeps the tiles of a column out of each other's cache sets.
        spare = across >= 16
        self._tiles = aligned_zeros((down, across + spare, width, 2, width), dtype)
        for tiled, plain in self._matching_views(initial.reshape(self._matrix_shape)):
            tiled[..., 0], tiled[..., 1] = plain.real, plain.imag

        # Each thread holds a strip, so a side with few strips would double the memory.
        few_strips = min(across, down) // 2
        n_threads = max(
            1, min(n_threads, potential.size // _CELLS_PER_THREAD, few_strips)
        )
        # A strip, and after it one line of scratch space for the kinetic step.
        length = (max(down, across) * width + max(lengths)) * 2 * width
        self._buffers = [aligned_zeros((length,), dtype) for _ in range(n_threads)]

    def advance(self, kinetic: FloatArray, potential: FloatArray) -> None:
        batch = self._batch
        for start in range(0, kinetic.size, batch):
            turns = potential[start : start + batch + 1] / (-2 * np.pi)
            if start + batch < kinetic.size:
                turns[-1] = 0.0  # the next batch starts with it
            self._sweep(turns, self._make_tables(kinetic[start : start + batch]))

    def amplitudes(self) -> NDArray[Any]:
        matrix = np.empty(self._matrix_shape, np.result_type(self._tiles, np.complex64))
        for tiled, plain in self._matching_views(matrix):
            plain.real, plain.imag = tiled[..., 0], tiled[..., 1]
        return matrix.reshape(self._shape)

    def density(self) -> FloatArray:
        matrix = np.empty(self._matrix_shape)
        _fill_density(self._tiles, matrix)
        return matrix.reshape(self._shape)

    def _sweep(self, turns: FloatArray, tables: Any) -> None:
        size, n_threads = math.prod(self._shape), len(self._buffers)
        per_sweep = max(_TICKETS_PER_THREAD * n_threads, size // _CELLS_PER_TICKET)
        shared = per_sweep, self._tiles, self._potentials, turns, tables
        run_tickets(
            lambda queue, k, quota: sweep(queue, quota, self._buffers[k], *shared),
            # An even number of sweeps leaves the tiles the right way round.
            n_rounds=turns.size + turns.size % 2,
            per_round=per_sweep,
            n_threads=n_threads,
            quota=max(1, _CELLS_PER_CALL * per_sweep // size),
        )

    def _matching_views(self, matrix: NDArray[Any]) -> list[tuple[Any, Any]]:
        """Pair up views of the tiles and of `matrix`, which may not fill them."""
        width = self._tiles.shape[-1]
        views = []
        for line, lane in np.ndindex(width, width):
            plain = matrix[line::width, lane::width]
            down, across = plain.shape
            views.append((self._tiles[:down, :across, line, :, lane], plain))
        return views


def to_strips(matrix: FloatArray, dtype: DTypeLike) -> NDArray[Any]:
    """Regroup a matrix as (groups of columns, rows, lanes), padding with zeros."""
    width = lanes_of(dtype)
    n_rows, n_columns = matrix.shape
    strips = aligned_zeros((-(-n_columns // width), n_rows, width), dtype)
    for lane in range(width):
        columns = matrix[:, lane::width].T
        strips[: len(columns), :, lane] = columns
    return strips


@kernel
def _fill_density(tiles: NDArray[Any], out: FloatArray) -> None:
    width = tiles.shape[-1]
    n_rows, n_columns = out.shape
    for row in range(n_rows):
        i, line = divmod(row, width)
        for j in range((n_columns + width - 1) // width):
            for lane in range(min(width, n_columns - j * width)):
                real, imag = tiles[i, j, line, 0, lane], tiles[i, j, line, 1, lane]
                out[row, j * width + lane] = real * real + imag * imag
