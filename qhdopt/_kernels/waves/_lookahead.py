"""Prefetching of the next strip, spread over the arithmetic on the current one.

A state that outgrows the cache takes about half as long to read as to transform. The
processor does not overlap the two by itself, since it cannot foresee the next strip.
So each iteration of an inner loop prefetches a little of it, and passes on a
`Lookahead` that says what is left.
"""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from qhdopt._kernels.runtime import inlined, simd

# The next address, the bytes to skip after each tile, and the bytes left to fetch.
Lookahead: TypeAlias = tuple[int, int, int]
NOTHING_AHEAD: Lookahead = 0, 0, 0


@inlined
def _tile_bytes(array: NDArray[Any]) -> int:
    n_bytes: int = 2 * simd.wide_lanes(array) * simd.WIDE_BYTES
    return n_bytes


@inlined
def look_ahead(tiles: NDArray[Any], first: int, gap: int, count: int) -> Lookahead:
    """Plan to fetch `count` tiles, which are `gap` apart, from the tile `first` on."""
    size = _tile_bytes(tiles)
    address: Any = np.intp(tiles.ctypes.data)
    return address + first * size, (gap - 1) * size, count * size


@inlined
def fetch_more(ahead: Lookahead, strip: NDArray[Any]) -> Lookahead:
    """Start fetching two more cache lines, if any are left.

    `strip` gives the precision, and so the size of a tile.
    """
    address, skip, left = ahead
    if left > 0:
        simd.prefetch_address(address)
        simd.prefetch_address(address + simd.CACHE_LINE_BYTES)
        left -= 2 * simd.CACHE_LINE_BYTES
        address += 2 * simd.CACHE_LINE_BYTES
        address += 0 if left & (_tile_bytes(strip) - 1) else skip
    return address, skip, left
