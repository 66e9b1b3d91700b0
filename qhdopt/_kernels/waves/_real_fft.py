"""The periodic kinetic step on lines of 32 points, for processors with 16 registers.

That is the default grid in three and four variables. `_fft` needs a pass of radix 8 for
it, whose 16 vectors leave no register to compute in. But opposite frequencies have one
energy, so cosines and sines are modes too, and they transform the real and imaginary
parts separately. A line is thus four *quarters* of 16 real numbers: the real and the
imaginary parts of its even points, and then those of its odd points.

The first pass transforms each quarter into eight packets of scratch space. These hold
the sums with a cosine and with a sine, of the frequencies in `_FREQUENCIES`. The second
joins even and odd points, applies the phases, and splits them again. The third is the
transpose of the first.

A spare packet follows every 32 in the strip. Without it, all the points of a line along
the outer axis would compete for two sets of the cache.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from qhdopt._kernels.runtime import inlined, simd
from qhdopt._kernels.waves._fft import dft4, fourier_tables, inverse_dft4, twiddle
from qhdopt._kernels.waves._lookahead import Lookahead, fetch_more
from qhdopt._kernels.waves._packets import (
    Four,
    Packet,
    broadcast,
    fill_phases,
    read_four,
    sum_and_difference,
    times,
    times_conjugate,
    write_four,
)
from qhdopt._validation import FloatArray

_LENGTH = 32
_PITCH = _LENGTH + 1
_LINES_AT_ONCE = 4  # so that a pass does not wait for the last results of the previous
SCRATCH_PACKETS = _LINES_AT_ONCE * _LENGTH
_IS_FASTER = simd.WIDE_BYTES == 32  # AVX-512 has 32 registers
# Frequency 0 has no sine, so the cosine of frequency 8 takes its place.
_FREQUENCIES = 0, 4, 2, -6, 1, -3, -7, 5
_ROOTS: Any = tuple((w.real, w.imag) for w in np.exp(2j * np.pi * np.arange(4) / 16))


class RealFourierTables(NamedTuple):
    """The constants of a batch of steps."""

    twiddles: NDArray[Any]  # (2 parts, 8): exp(2 pi i f / 32) for f in `_FREQUENCIES`
    # (steps, 2 parts, 32). Each f has four kinetic phases, over their modes' squared
    # norms: for the cosines of frequencies f and 16 - f, and then for their sines.
    phases: NDArray[Any]


def periodic_tables(
    energies: Sequence[FloatArray], dtype: DTypeLike
) -> Callable[[FloatArray], Any]:
    """Do `fourier_tables`, but choose the real transform where it is the faster.

    Opposite frequencies must have the same energy.
    """
    if not (_IS_FASTER and list(map(len, energies)) in ([_LENGTH] * 3, [_LENGTH] * 4)):
        return fourier_tables(energies, dtype)
    frequencies = np.array(_FREQUENCIES)
    modes = np.column_stack([frequencies, 16 - frequencies] * 2)
    modes[0, 2:] = 8
    levels = energies[0][modes.ravel()]
    squared_norms = np.where(frequencies, _LENGTH / 2, _LENGTH).repeat(4)
    roots = np.exp(2j * np.pi * frequencies / _LENGTH)
    twiddles = np.array([roots.real, roots.imag], dtype=dtype)

    def make_tables(angles: FloatArray) -> RealFourierTables:
        phases = np.empty((angles.size, 2, _LENGTH))
        fill_phases(phases, angles / (-2 * np.pi), levels)
        phases /= squared_norms
        return RealFourierTables(twiddles, phases.astype(dtype, copy=False))

    return make_tables


@inlined
def _read_pair(strip: NDArray[Any], at: int, gap: int, j: int) -> Packet:
    """Return numbers j and j + 4 of a quarter; `at` and `gap` count vectors."""
    return (
        simd.load_wide(strip, (at, j * gap)),
        simd.load_wide(strip, (at, (j + 4) * gap)),
    )


@inlined
def _fold(strip: NDArray[Any], at: int, gap: int, j: int) -> tuple[Packet, Packet]:
    """Return the sum and the difference of a quarter's pairs j and j + 8."""
    low, high = _read_pair(strip, at, gap, j), _read_pair(strip, at, gap, j + 8)
    return sum_and_difference(low, high)


@inlined
def _unfold(
    strip: NDArray[Any], at: int, gap: int, j: int, total: Packet, difference: Packet
) -> None:
    """Do the transpose of `_fold`."""
    low, high = sum_and_difference(total, difference)
    simd.store(strip, (at, j * gap), low[0])
    simd.store(strip, (at, (j + 4) * gap), low[1])
    simd.store(strip, (at, (j + 8) * gap), high[0])
    simd.store(strip, (at, (j + 12) * gap), high[1])


@inlined
def _fold_four(strip: NDArray[Any], at: int, gap: int, which: int) -> Four:
    """Return all the sums (`which` = 0) or differences of a quarter's two halves."""
    return (
        _fold(strip, at, gap, 0)[which],
        _fold(strip, at, gap, 1)[which],
        _fold(strip, at, gap, 2)[which],
        _fold(strip, at, gap, 3)[which],
    )


@inlined
def _dft2(pair: Packet) -> Packet:
    return pair[0] + pair[1], pair[0] - pair[1]


@inlined
def _transform(
    strip: NDArray[Any], at: int, gap: int, scratch: NDArray[Any], first: int
) -> None:
    """Transform a quarter into the packets of `scratch` from `first` on.

    It is read twice, for the odd and the even frequencies, to spare registers.
    """
    odd = dft4(twiddle(_fold_four(strip, at, gap, 1), _ROOTS, False, False), 1.0)
    write_four(scratch, first, 1, odd, 4)
    sums = _fold_four(strip, at, gap, 0)
    (s0, d0), (s1, d1) = _dft2(sums[0]), _dft2(sums[1])
    (s2, d2), (s3, d3) = _dft2(sums[2]), _dft2(sums[3])
    z0, z4 = sum_and_difference((s0, s1), (s2, s3))
    z2, z6 = sum_and_difference((d0, d2), times((d1, d3), _ROOTS[2]))
    write_four(scratch, first, 1, (_dft2(z0), z4, z2, z6))


@inlined
def _transform_back(
    strip: NDArray[Any], at: int, gap: int, scratch: NDArray[Any], first: int
) -> None:
    """Do the transpose of `_transform`."""
    odd = inverse_dft4(read_four(scratch, first, 1, 4), 1.0)
    differences = twiddle(odd, _ROOTS, True, False)
    z0, z4, z2, z6 = read_four(scratch, first, 1)
    (s0, s1), (s2, s3) = sum_and_difference(_dft2(z0), z4)
    (d0, d2), turned = sum_and_difference(z2, z6)
    d1, d3 = times_conjugate(turned, _ROOTS[2])
    _unfold(strip, at, gap, 0, _dft2((s0, d0)), differences[0])
    _unfold(strip, at, gap, 2, _dft2((s2, d2)), differences[2])
    _unfold(strip, at, gap, 1, _dft2((s1, d1)), differences[1])
    _unfold(strip, at, gap, 3, _dft2((s3, d3)), differences[3])


@inlined
def _scale_modes(
    even: Packet, odd: Packet, phases: NDArray[Any], first: int
) -> tuple[Packet, Packet]:
    """Join the shares of even and odd points into two modes; scale; split again."""
    low, high = sum_and_difference(even, odd)
    return sum_and_difference(
        times(low, broadcast(phases, first)), times(high, broadcast(phases, first + 1))
    )


@inlined
def _apply_phases(z: Four, root: Packet, phases: NDArray[Any], first: int) -> Four:
    """Do the second pass for one frequency, whose packet in each quarter is in `z`."""
    real, imag = times(z[2], root), times(z[3], root)
    cos = _scale_modes((z[0][0], z[1][0]), (real[0], imag[0]), phases, first)
    sin = _scale_modes((z[0][1], z[1][1]), (real[1], imag[1]), phases, first + 2)
    return (
        (cos[0][0], sin[0][0]),
        (cos[0][1], sin[0][1]),
        times_conjugate((cos[1][0], sin[1][0]), root),
        times_conjugate((cos[1][1], sin[1][1]), root),
    )


@inlined
def _start_of(quarter: int, stride: int, line_gap: int) -> int:
    """Return the first vector of a quarter, counting those of all lines in turn."""
    line, point, part = quarter >> 2, quarter >> 1 & 1, quarter & 1
    return 2 * (line * line_gap + point * stride) + part


@inlined
def _step_lines(
    strip: NDArray[Any],
    n_lines: int,
    stride: int,
    line_gap: int,
    twiddles: NDArray[Any],
    phases: NDArray[Any],
    ahead: Lookahead,
) -> Lookahead:
    """Step lines that start `line_gap` packets apart, with points `stride` apart."""
    scratch = strip[strip.size - 2 * simd.wide_lanes(strip) * SCRATCH_PACKETS :]
    for first in range(0, n_lines, _LINES_AT_ONCE):
        count = min(_LINES_AT_ONCE, n_lines - first)
        for quarter in range(4 * count):
            at = _start_of(4 * first + quarter, stride, line_gap)
            _transform(strip, at, 4 * stride, scratch, 8 * quarter)
        for line in range(count):
            for k in range(8):
                at, root = _LENGTH * line + k, broadcast(twiddles, k)
                z = _apply_phases(read_four(scratch, at, 8), root, phases, 4 * k)
                write_four(scratch, at, 8, z)
                ahead = fetch_more(ahead, strip)
        for quarter in range(4 * count):
            at = _start_of(4 * first + quarter, stride, line_gap)
            _transform_back(strip, at, 4 * stride, scratch, 8 * quarter)
    return ahead


def real_fourier_step(
    strip: NDArray[Any],
    size: int,
    strides: tuple[int, int],
    tables: RealFourierTables,
    step: int,
    side: int,
    ahead: Lookahead,
) -> Lookahead:
    """Do `kinetic_step` by real transforms, on a side of one or two axes."""
    simd.align_stack()
    twiddles, phases = tables.twiddles, tables.phases[step]
    # Each axis has its own copy of the passes, as constant strides need no registers.
    one: Any = np.intp(1)  # for literals, numba would also translate them twice
    length, pitch = _LENGTH * one, _PITCH * one
    if strides[0] == 1:
        ahead = _step_lines(strip, size // pitch, one, pitch, twiddles, phases, ahead)
    if strides[1] > _PITCH:
        ahead = _step_lines(strip, length, pitch, one, twiddles, phases, ahead)
    return ahead
