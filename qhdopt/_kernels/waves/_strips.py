"""The potential, laid out for the sweep. `_sweep` explains strips and blocks."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from qhdopt._kernels.runtime import aligned_zeros
from qhdopt._kernels.runtime.simd import wide_lanes_of
from qhdopt._validation import FloatArray

_FEWEST_BLOCK_PACKETS = 16  # so that a call of the kinetic step is worth its overhead
_FEWEST_PLATEAU_CELLS = 2**12  # below this, the tables of joined steps cost too much
_HIGHEST_PLATEAU = 2.0  # subtracting more would round away the digits of the wells


class StripPotential(NamedTuple):
    """V on one side of the matrix, without the packets that lie on its plateau.

    The *plateau* is a maximum that most cells share: see `find_plateau`.
    """

    # (entries, lanes): V minus the plateau. The entries of any further terms follow.
    values: NDArray[Any]
    places: NDArray[np.uint32]  # (entries,): each one's packet in its strip
    # (strips, blocks + 1). Block b of strip k has the entries from starts[k, b] up to
    # starts[k, b + 1].
    starts: NDArray[np.intp]
    block: int  # the packets in a block, with any spare one at its end


def find_plateau(matrix: FloatArray) -> float | None:
    """Return a potential's maximum if most cells have it, as when it is clipped."""
    if matrix.size < _FEWEST_PLATEAU_CELLS or min(matrix.shape) == 1:
        return None
    top = float(matrix.max())
    is_common = 2 * np.count_nonzero(matrix == top) > matrix.size
    return top if is_common and abs(top) <= _HIGHEST_PLATEAU else None


def column_order(
    matrix: FloatArray, lengths: Sequence[int], plateau: float | None
) -> NDArray[np.intp]:
    """Sort the columns by which of their blocks lie wholly on the plateau.

    `lengths` are those of the axes that are folded into a column. Columns that lie
    wholly on it come last: they are the least work, so the threads finish together.
    """
    if plateau is None:
        return np.arange(matrix.shape[1])
    blocks = (matrix == plateau).reshape(-1, _block_length(lengths), matrix.shape[1])
    return np.lexsort(blocks.all(axis=1))


def _block_length(lengths: Sequence[int]) -> int:
    """Return the packets in a block: the product of the last few `lengths`."""
    block = 1
    for n in reversed(lengths):
        if block < _FEWEST_BLOCK_PACKETS:
            block *= n
    return block


def strip_potential(
    matrices: Sequence[FloatArray],
    lengths: Sequence[int],
    plateau: float | None,
    order: NDArray[np.intp],
    dtype: DTypeLike,
) -> StripPotential:
    """Lay out the potential for strips that run down its columns, taken in `order`.

    It has a matrix for each of its terms. Several terms have no plateau.
    """
    block, (matrix, *others) = _block_length(lengths), matrices
    strips = to_strips(matrix, dtype, plateau or 0.0, order)
    if plateau is None:
        kept: Any = np.ones(strips.shape[:2], dtype=bool)
        values = strips.reshape(kept.size, -1)
        if others:
            values = aligned_zeros((len(matrices) * kept.size, strips.shape[2]), dtype)
            for part, term in zip(
                np.split(values, len(matrices)), matrices, strict=True
            ):
                part[...] = to_strips(term, dtype).reshape(part.shape)
    else:
        kept = strips.any(axis=2)
        values = aligned_zeros((int(kept.sum()), strips.shape[2]), dtype)
        values[...] = strips[kept]
    places = np.broadcast_to(np.arange(len(matrix), dtype=np.uint32), kept.shape)[kept]
    counts = kept.reshape(len(kept), -1, block).sum(axis=2)
    ends = counts.cumsum().reshape(counts.shape)
    starts = np.column_stack([ends - counts, ends[:, -1]])
    return StripPotential(values, places, np.ascontiguousarray(starts, np.intp), block)


def space_blocks(
    potential: StripPotential, order: NDArray[np.intp]
) -> tuple[StripPotential, NDArray[np.intp]]:
    """Leave a spare packet after each block, in V and in the `order` of a strip."""
    places, block = potential.places, potential.block
    spaced = potential._replace(places=places + places // block, block=block + 1)
    return spaced, order + order // block


def to_strips(
    matrix: FloatArray,
    dtype: DTypeLike,
    offset: float = 0.0,
    order: NDArray[np.intp] | None = None,
) -> NDArray[Any]:
    """Regroup ``matrix - offset`` as (groups of columns, rows, lanes); pad with 0."""
    width = wide_lanes_of(dtype)
    n_rows, n_columns = matrix.shape
    strips = aligned_zeros((-(-n_columns // width), n_rows, width), dtype)
    for lane in range(width):
        columns = matrix.T[
            slice(lane, None, width) if order is None else order[lane::width]
        ]
        np.subtract(columns, offset, out=strips[: len(columns), :, lane])
    return strips


def split_axes(lengths: Sequence[int]) -> tuple[Sequence[int], Sequence[int]]:
    """Share the axes between the rows and the columns of a matrix, evenly."""
    k = min(
        range(len(lengths), 0, -1),
        key=lambda k: math.prod(lengths[:k]) + math.prod(lengths[k:]),
    )
    return lengths[:k], lengths[k:]
