"""The periodic kinetic step on a strip: transform, scale, transform back.

The forward transform decimates in frequency and the inverse in time, so neither
reorders its data: the phases are stored in the scrambled order instead. Passes have
radix 4. The innermost one, of radix 4 or 8, does its forward butterfly, the scaling
and its inverse butterfly without leaving the registers.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from qhdopt._kernels._jit import helper, inlined
from qhdopt._kernels._packets import (
    Four,
    broadcast,
    next_line,
    read_four,
    sum_and_difference,
    times,
    times_conjugate,
    write_four,
)
from qhdopt._kernels._simd import lanes

_ROOT_HALF = math.sqrt(0.5)
_PACKETS_IN_CACHE = 256  # half of a usual first-level cache


class FourierTables(NamedTuple):
    """The constants of a batch of steps."""

    # (2 sides, axes, 2). For each axis of a side, the last one first: its length n,
    # and where its n phases start.
    axes: NDArray[np.intp]
    twiddles: NDArray[Any]  # (2, m): exp(-2 pi i j / m), m being the longest length
    phases: NDArray[Any]  # (steps, 2, lengths summed): kinetic phases / n, scrambled


def twiddle_table(n: int, dtype: DTypeLike) -> NDArray[Any]:
    """Return `FourierTables.twiddles`."""
    angles = -2 * np.pi * np.arange(n) / n
    return np.array([np.cos(angles), np.sin(angles)], dtype=dtype)


def scrambled_order(n: int) -> NDArray[np.intp]:
    """Return the frequency index that the forward passes leave at each position."""
    if n <= 4:
        return np.arange(n)
    radix = 2 if n == 8 else 4
    return (np.arange(radix)[:, None] + radix * scrambled_order(n // radix)).ravel()


@inlined
def _dft4(z: Four) -> Four:
    even_sum, even = sum_and_difference(z[0], z[2])
    odd_sum, odd = sum_and_difference(z[1], z[3])
    first, third = sum_and_difference(even_sum, odd_sum)
    second = even[0] + odd[1], even[1] - odd[0]
    fourth = even[0] - odd[1], even[1] + odd[0]
    return first, second, third, fourth


@inlined
def _inverse_dft4(z: Four) -> Four:
    return _dft4((z[0], z[3], z[2], z[1]))


@inlined
def _convolve4(z: Four, phases: NDArray[Any], at: int) -> Four:
    z = _dft4(z)
    return _inverse_dft4(
        (
            times(z[0], broadcast(phases, at)),
            times(z[1], broadcast(phases, at + 1)),
            times(z[2], broadcast(phases, at + 2)),
            times(z[3], broadcast(phases, at + 3)),
        )
    )


@inlined
def _eighth_turns(z: Four, sign: float) -> Four:
    """Multiply ``z[k]`` by exp(sign 2 pi i k / 8)."""
    (a, b), (c, d), (e, f) = z[1], z[2], z[3]
    return (
        z[0],
        ((a - sign * b) * _ROOT_HALF, (b + sign * a) * _ROOT_HALF),
        (-sign * d, sign * c),
        ((e + sign * f) * -_ROOT_HALF, (sign * e - f) * _ROOT_HALF),
    )


@inlined
def _butterflies(z: Four, w: Four) -> tuple[Four, Four]:
    s0, d0 = sum_and_difference(z[0], w[0])
    s1, d1 = sum_and_difference(z[1], w[1])
    s2, d2 = sum_and_difference(z[2], w[2])
    s3, d3 = sum_and_difference(z[3], w[3])
    return (s0, s1, s2, s3), (d0, d1, d2, d3)


@inlined
def _twiddled_pass(
    strip: NDArray[Any],
    size: int,
    stride: int,
    span: int,
    twiddles: NDArray[Any],
    inverse: bool,
) -> None:
    """Split each transform of `span` points into four, or join the four again."""
    gap, skip = stride * span // 4, twiddles.shape[1] // span
    for j in range(span // 4):
        w1 = broadcast(twiddles, j * skip)
        w2 = broadcast(twiddles, 2 * j * skip)
        w3 = broadcast(twiddles, 3 * j * skip)
        at = j * stride
        while at < size:
            z = read_four(strip, at, gap)
            if inverse:
                z1 = times_conjugate(z[1], w1)
                z2 = times_conjugate(z[2], w2)
                z3 = times_conjugate(z[3], w3)
                z = _inverse_dft4((z[0], z1, z2, z3))
            else:
                z = _dft4(z)
                z = z[0], times(z[1], w1), times(z[2], w2), times(z[3], w3)
            write_four(strip, at, gap, z)
            at = next_line(at, stride, 4 * gap)


@helper
def _innermost4(
    part: NDArray[Any], size: int, stride: int, n: int, phases: NDArray[Any], first: int
) -> None:
    for j in range(0, n, 4):
        at = j * stride
        while at < size:
            z = _convolve4(read_four(part, at, stride), phases, first + j)
            write_four(part, at, stride, z)
            at = next_line(at, stride, n * stride)


@helper
def _innermost8(
    part: NDArray[Any], size: int, stride: int, n: int, phases: NDArray[Any], first: int
) -> None:
    for j in range(0, n, 8):
        at = j * stride
        while at < size:
            upper = at + 4 * stride
            even, odd = _butterflies(
                read_four(part, at, stride), read_four(part, upper, stride)
            )
            even = _convolve4(even, phases, first + j)
            odd = _convolve4(_eighth_turns(odd, -1.0), phases, first + j + 4)
            low, high = _butterflies(even, _eighth_turns(odd, 1.0))
            write_four(part, at, stride, low)
            write_four(part, upper, stride, high)
            at = next_line(at, stride, n * stride)


@helper
def _step_along_axis(
    strip: NDArray[Any],
    size: int,
    stride: int,
    axis: NDArray[np.intp],
    twiddles: NDArray[Any],
    phases: NDArray[Any],
) -> None:
    """Go depth first: a block that fits the cache is finished before the next."""
    n = short = axis[0]
    while short > 8 and short * stride > _PACKETS_IN_CACHE:
        short //= 4
    block = (
        short * stride if short < n else min(size, max(n * stride, _PACKETS_IN_CACHE))
    )
    floats = 2 * lanes(strip)
    for start in range(0, size, block):
        span = n
        while span > 8:
            length = max(span * stride, block)
            if start & (length - 1) == 0:  # this block is the first of a transform
                part = strip[floats * start :]
                _twiddled_pass(part, length, stride, span, twiddles, False)
            span //= 4
        part, first = strip[floats * start :], axis[1] + start // stride % n
        if span == 8:
            _innermost8(part, block, stride, short, phases, first)
        else:
            _innermost4(part, block, stride, short, phases, first)
        end = start + block
        while span < n:
            span *= 4
            length = max(span * stride, block)
            if end & (length - 1) == 0:  # and this one the last
                part = strip[floats * (end - length) :]
                _twiddled_pass(part, length, stride, span, twiddles, True)


def fourier_step(
    strip: NDArray[Any], size: int, tables: FourierTables, step: int, side: int
) -> None:
    """Apply one kinetic step along every axis folded into `size` packets."""
    stride, k = 1, 0
    while stride < size:
        axis = tables.axes[side, k]
        _step_along_axis(
            strip, size, stride, axis, tables.twiddles, tables.phases[step]
        )
        stride, k = stride * axis[0], k + 1
