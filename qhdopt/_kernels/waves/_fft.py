"""The periodic kinetic step on a strip: transform, scale, transform back.

The forward transform decimates in frequency and the inverse in time, so neither
reorders its data: the phases are stored in the scrambled order instead. Passes have
radix 4 or 8. The innermost one does its forward butterfly, the scaling and its inverse
butterfly without leaving the registers.
"""

import math
from collections.abc import Callable, Sequence
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from qhdopt._kernels.runtime import helper, inlined
from qhdopt._kernels.runtime.simd import (
    WIDE_BYTES,
    align_stack,
    multiply_add,
    wide_lanes,
)
from qhdopt._kernels.waves._lookahead import Lookahead, fetch_more
from qhdopt._kernels.waves._packets import (
    PACKETS_IN_CACHE,
    Four,
    Packet,
    broadcast,
    fill_phases,
    next_line,
    read_four,
    sum_and_difference,
    times,
    times_conjugate,
    write_four,
)
from qhdopt._kernels.waves._strips import split_axes
from qhdopt._validation import FloatArray

_ROOT_HALF = math.sqrt(0.5)
# The outer passes gain from radix 8 only with the 32 registers of AVX-512.
_RADIX = 8 if WIDE_BYTES == 64 else 4


class FourierTables(NamedTuple):
    """The constants of a batch of steps."""

    # (2 sides, axes, 2). For each axis of a side, the last one first: its length n,
    # and where its n phases start. Axes of one length share their phases.
    axes: NDArray[np.intp]
    # (2 parts, twice the longest length). For a pass of radix r over transforms of
    # `span` points, entry span + r j + k is exp(-2 pi i j k / span). Entry 0 is 1.
    twiddles: NDArray[Any]
    # (steps, 2, sum of the distinct lengths): kinetic phases / n, in `_scrambled_order`
    phases: NDArray[Any]


def _radix(span: int) -> int:
    return 4 if span == 16 else _RADIX


def fourier_tables(
    energies: Sequence[FloatArray], dtype: DTypeLike
) -> Callable[[FloatArray], FourierTables]:
    """Return the function from kinetic angles to tables.

    `energies` has K's eigenvalues for each axis, in the order of NumPy's transform.
    Axes of one length must have the same.
    """
    lengths = list(map(len, energies))
    distinct = dict(zip(lengths, energies, strict=True))
    levels = np.concatenate([each[_scrambled_order(n)] for n, each in distinct.items()])
    divisors = np.repeat(list(distinct), list(distinct))
    starts = dict(zip(distinct, accumulate(distinct, initial=0), strict=False))
    axes = np.zeros((2, len(lengths), 2), dtype=np.intp)
    for side, sizes in enumerate(split_axes(lengths)):
        for k, n in enumerate(reversed(sizes)):
            axes[side, k] = n, starts[n]
    twiddles = _twiddle_table(max(lengths), dtype)

    def make_tables(angles: FloatArray) -> FourierTables:
        # Kinetic phases run to 10^6 radians, so they need double precision.
        phases = np.empty((angles.size, 2, levels.size))
        fill_phases(phases, angles / (-2 * np.pi), levels)
        phases /= divisors
        return FourierTables(axes, twiddles, phases.astype(dtype, copy=False))

    return make_tables


def _twiddle_table(n: int, dtype: DTypeLike) -> NDArray[Any]:
    """Return `FourierTables.twiddles`."""
    angles = np.zeros(2 * n)
    for span in (2**bits for bits in range(4, n.bit_length())):
        j, k = np.divmod(np.arange(span), _radix(span))
        angles[span : 2 * span] = -2 * np.pi * j * k / span
    return np.array([np.cos(angles), np.sin(angles)], dtype=dtype)


def _scrambled_order(n: int) -> NDArray[np.intp]:
    """Return the frequency index that the forward passes leave at each position."""
    if n <= 8:
        return np.arange(n)
    radix = _radix(n)
    return (np.arange(radix)[:, None] + radix * _scrambled_order(n // radix)).ravel()


@inlined
def _butterfly(z: Packet, w: Packet, one: Any) -> tuple[Packet, Packet]:
    """Return z + w and z - w.

    The innermost passes are nearly all additions, and many processors have separate
    units for those and for multiply-adds. If `one` is a 1 known only at run time, the
    subtraction becomes a multiply-add with the same result, and uses the idle units.
    """
    return (z[0] + w[0], z[1] + w[1]), (z[0] - one * w[0], z[1] - one * w[1])


@inlined
def dft4(z: Four, one: Any) -> Four:
    even_sum, even = _butterfly(z[0], z[2], one)
    odd_sum, odd = _butterfly(z[1], z[3], one)
    first, third = sum_and_difference(even_sum, odd_sum)
    second = even[0] + odd[1], even[1] - odd[0]
    fourth = even[0] - odd[1], even[1] + odd[0]
    return first, second, third, fourth


@inlined
def inverse_dft4(z: Four, one: Any) -> Four:
    return dft4((z[0], z[3], z[2], z[1]), one)


@inlined
def _diagonal_butterfly(z: Packet, w: Packet) -> tuple[Packet, Packet]:
    """Return z + w / sqrt(2) and z - w / sqrt(2)."""
    c = _ROOT_HALF
    return (
        (multiply_add(c, w[0], z[0]), multiply_add(c, w[1], z[1])),
        (multiply_add(-c, w[0], z[0]), multiply_add(-c, w[1], z[1])),
    )


@inlined
def _dft8(low: Four, high: Four, one: Any) -> tuple[Four, Four]:
    s0, d0 = _butterfly(low[0], high[0], one)
    s1, (a, b) = _butterfly(low[1], high[1], one)
    s2, d2 = _butterfly(low[2], high[2], one)
    s3, (c, d) = _butterfly(low[3], high[3], one)
    z0, z2, z4, z6 = dft4((s0, s1, s2, s3), 1.0)
    # The odd frequencies are the transform of difference k times exp(-2 pi i k / 8).
    even_sum, even = sum_and_difference(d0, (d2[1], -1.0 * d2[0]))
    odd_sum, odd = sum_and_difference((a + b, b - a), (d - c, -1.0 * (c + d)))
    z1, z5 = _diagonal_butterfly(even_sum, odd_sum)
    z3, z7 = _diagonal_butterfly(even, (odd[1], -1.0 * odd[0]))
    return (z0, z1, z2, z3), (z4, z5, z6, z7)


@inlined
def _inverse_dft8(low: Four, high: Four, one: Any) -> tuple[Four, Four]:
    return _dft8(
        (low[0], high[3], high[2], high[1]), (high[0], low[3], low[2], low[1]), one
    )


@inlined
def _broadcast_four(table: NDArray[Any], first: int) -> Four:
    return (
        broadcast(table, first),
        broadcast(table, first + 1),
        broadcast(table, first + 2),
        broadcast(table, first + 3),
    )


@inlined
def _scale(z: Four, w: Four) -> Four:
    return times(z[0], w[0]), times(z[1], w[1]), times(z[2], w[2]), times(z[3], w[3])


@inlined
def twiddle(z: Four, w: Four, inverse: bool, scales_first: bool) -> Four:
    """Multiply by `w` or its conjugate. Unless `scales_first`, ``w[0]`` is 1."""
    if inverse:
        return (
            times_conjugate(z[0], w[0]) if scales_first else z[0],
            times_conjugate(z[1], w[1]),
            times_conjugate(z[2], w[2]),
            times_conjugate(z[3], w[3]),
        )
    scaled = _scale(z, w)
    return scaled[0] if scales_first else z[0], scaled[1], scaled[2], scaled[3]


@inlined
def _twiddled_pass(
    strip: NDArray[Any],
    size: int,
    stride: int,
    span: int,
    twiddles: NDArray[Any],
    inverse: bool,
    ahead: Lookahead,
) -> Lookahead:
    """Split each transform of `span` points into shorter ones, or join them again."""
    if _RADIX == 4 or span == 16:
        gap = stride * span // 4
        for j in range(span // 4):
            w = _broadcast_four(twiddles, span + 4 * j)
            at = j * stride
            while at < size:
                z = read_four(strip, at, gap)
                if inverse:
                    z = inverse_dft4(twiddle(z, w, True, False), 1.0)
                else:
                    z = twiddle(dft4(z, 1.0), w, False, False)
                write_four(strip, at, gap, z)
                at = next_line(at, stride, 4 * gap)
                ahead = fetch_more(ahead, strip)
        return ahead
    gap = stride * span // 8
    for j in range(span // 8):
        at = j * stride
        while at < size:
            # Too many to stay in registers, so they are read in each iteration.
            v = _broadcast_four(twiddles, span + 8 * j)
            w = _broadcast_four(twiddles, span + 8 * j + 4)
            low, high = read_four(strip, at, gap), read_four(strip, at, gap, 4)
            if inverse:
                low, high = twiddle(low, v, True, False), twiddle(high, w, True, True)
                low, high = _inverse_dft8(low, high, 1.0)
            else:
                low, high = _dft8(low, high, 1.0)
                low, high = twiddle(low, v, False, False), _scale(high, w)
            write_four(strip, at, gap, low)
            write_four(strip, at, gap, high, 4)
            at = next_line(at, stride, 8 * gap)
            ahead = fetch_more(ahead, strip)
    return ahead


@inlined
def _innermost_pass(
    part: NDArray[Any],
    size: int,
    stride: int,
    n: int,
    radix: int,
    phases: NDArray[Any],
    first: int,
    one: Any,
    ahead: Lookahead,
) -> Lookahead:
    """Finish the forward transform, scale by `phases`, and begin the inverse."""
    if radix == 4:
        for j in range(0, n, 4):
            w = _broadcast_four(phases, first + j)
            at = j * stride
            while at < size:
                z = _scale(dft4(read_four(part, at, stride), one), w)
                write_four(part, at, stride, inverse_dft4(z, one))
                at = next_line(at, stride, n * stride)
                ahead = fetch_more(ahead, part)
        return ahead
    for j in range(0, n, 8):
        at = j * stride
        while at < size:
            low, high = _dft8(
                read_four(part, at, stride), read_four(part, at, stride, 4), one
            )
            low = _scale(low, _broadcast_four(phases, first + j))
            high = _scale(high, _broadcast_four(phases, first + j + 4))
            low, high = _inverse_dft8(low, high, one)
            write_four(part, at, stride, low)
            write_four(part, at, stride, high, 4)
            at = next_line(at, stride, n * stride)
            ahead = fetch_more(ahead, part)
    return ahead


@inlined
def _shorter(span: int) -> int:
    """Return the span of the transforms into which a pass splits those of `span`."""
    return 4 if span == 16 else span // _RADIX


@helper
def _step_along_axis(
    strip: NDArray[Any],
    size: int,
    stride: int,
    axis: NDArray[np.intp],
    twiddles: NDArray[Any],
    phases: NDArray[Any],
    ahead: Lookahead,
) -> Lookahead:
    """Take the kinetic step along one axis, whose neighbours are `stride` apart.

    The order is depth first: a chunk that fits the cache is finished before the next.
    `chunk_span` is the span of the longest transforms that lie within one chunk.
    """
    if WIDE_BYTES == 32:  # the innermost pass outgrows 16 registers
        align_stack()
    n = chunk_span = axis[0]
    while chunk_span > 8 and chunk_span * stride > PACKETS_IN_CACHE:
        chunk_span = _shorter(chunk_span)
    chunk = chunk_span * stride if chunk_span < n else max(n * stride, PACKETS_IN_CACHE)
    floats, one = 2 * wide_lanes(strip), broadcast(twiddles, 0)[0]
    for start in range(0, size, chunk):
        end = min(start + chunk, size)
        span = previous = n
        while span > 8:
            length = max(span * stride, end - start)
            if start & (span * stride - 1) == 0:  # a transform starts in this chunk
                part = strip[floats * start :]
                ahead = _twiddled_pass(
                    part, length, stride, span, twiddles, False, ahead
                )
            span, previous = _shorter(span), span
        part, length = strip[floats * start :], end - start
        first = axis[1] + (start // stride % n if chunk_span < n else 0)
        ahead = _innermost_pass(
            part, length, stride, chunk_span, span, phases, first, one, ahead
        )
        while span < n:
            span, previous = previous, _RADIX * previous
            length = max(span * stride, end - start)
            if end & (span * stride - 1) == 0:  # a transform ends in this chunk
                part = strip[floats * (end - length) :]
                ahead = _twiddled_pass(
                    part, length, stride, span, twiddles, True, ahead
                )
    return ahead


def fourier_step(
    strip: NDArray[Any],
    size: int,
    strides: tuple[int, int],
    tables: FourierTables,
    step: int,
    side: int,
    ahead: Lookahead,
) -> Lookahead:
    """Do `kinetic_step` by Fourier transforms."""
    stride: Any = np.intp(1)  # for a literal, numba would compile the passes twice
    k = 0
    while stride < strides[1]:
        axis = tables.axes[side, k]
        if stride >= strides[0]:
            ahead = _step_along_axis(
                strip, size, stride, axis, tables.twiddles, tables.phases[step], ahead
            )
        stride, k = stride * axis[0], k + 1
    return ahead
