"""The kinetic step of qubits on a strip: exp(i angle X) on each of them.

`qubit_step` rotates the qubits of a register, two in each pass. `spin_step` applies
the same rotation to the r + 1 symmetric states of r qubits, as a small dense matrix.

The paper's r = 8 has a step of its own, which keeps a line in registers. The rotation
commutes with reversing a line, so it acts separately on the 5 sums and the 4
differences of opposite entries. That takes 41 products in place of 81.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray
from scipy.linalg import eigh_tridiagonal

from qhdopt._kernels.runtime import helper, inlined
from qhdopt._kernels.runtime.simd import splat_wide, wide_lanes
from qhdopt._kernels.waves._lookahead import Lookahead, fetch_more
from qhdopt._kernels.waves._packets import (
    Four,
    Packet,
    broadcast,
    next_line,
    read,
    read_four,
    sum_and_difference,
    write,
    write_four,
)
from qhdopt._validation import FloatArray

_PAPER_LENGTH = 9


class QubitTables(NamedTuple):
    """The constants of a batch of steps on a register."""

    rotations: NDArray[Any]  # (2, steps): the cosines and sines of the angles


class SpinTables(NamedTuple):
    """The constants of a batch of steps on lines of n symmetric states."""

    # (steps, n, n). Entry (j, k) of a rotation is real where j - k is even and
    # imaginary where it is odd, so one real number holds it. If n is 9, see `_fold`.
    rotations: NDArray[Any]


def qubit_tables(
    strength: float, dtype: DTypeLike
) -> Callable[[FloatArray], QubitTables]:
    """Return the function from kinetic angles to tables, for K = -strength sum(X)."""

    def make_tables(angles: FloatArray) -> QubitTables:
        angles = strength * angles
        return QubitTables(np.array([np.cos(angles), np.sin(angles)], dtype=dtype))

    return make_tables


def spin_tables(
    strength: float, couplings: FloatArray, dtype: DTypeLike
) -> Callable[[FloatArray], SpinTables]:
    """Do `qubit_tables` for symmetric states, which the sum of X links in a line."""
    levels, modes = eigh_tridiagonal(np.zeros(len(couplings) + 1), couplings)

    def make_tables(angles: FloatArray) -> SpinTables:
        phases = np.outer(strength * angles, levels)[:, None, :]
        rotations = (modes * (np.cos(phases) + np.sin(phases))) @ modes.T
        if len(levels) == _PAPER_LENGTH:
            rotations = _fold(rotations)
        return SpinTables(rotations.astype(dtype, order="C"))

    return make_tables


def needs_scratch(tables: object) -> bool:
    """Tell whether a step uses the end of its array, one line long, as scratch."""
    return isinstance(tables, SpinTables) and tables.rotations.shape[1] != _PAPER_LENGTH


def _fold(rotations: NDArray[Any]) -> NDArray[Any]:
    """Return the rotations of the 5 sums and the 4 differences, side by side.

    They take the first 5 rows: the sums in columns 0-4, and the differences in 5-8.
    """
    upper, mirrored = rotations[:, :5], rotations[:, :5, ::-1]
    folded = np.zeros_like(rotations)
    folded[:, :5, :5] = (upper + mirrored)[..., :5] / 2
    folded[:, :5, 5:] = (upper - mirrored)[..., :4] / 2
    # The kernel multiplies odd inputs and odd outputs by i, and i i = -1.
    folded[:, 1::2, [1, 3, 6, 8]] *= -1
    return folded


@inlined
def _rotate(z: Packet, w: Packet, rotation: Packet) -> tuple[Packet, Packet]:
    cos, sin = rotation
    return (
        (cos * z[0] - sin * w[1], cos * z[1] + sin * w[0]),
        (cos * w[0] - sin * z[1], cos * w[1] + sin * z[0]),
    )


def qubit_step(
    strip: NDArray[Any],
    size: int,
    strides: tuple[int, int],
    tables: QubitTables,
    step: int,
    side: int,
    ahead: Lookahead,
) -> Lookahead:
    """Do `kinetic_step` on a register."""
    rotation = broadcast(tables.rotations, step)
    stride, stop = strides
    while 4 * stride <= stop:
        at = 0
        while at < size:
            z0, z1, z2, z3 = read_four(strip, at, stride)
            z0, z1 = _rotate(z0, z1, rotation)
            z2, z3 = _rotate(z2, z3, rotation)
            z0, z2 = _rotate(z0, z2, rotation)
            z1, z3 = _rotate(z1, z3, rotation)
            write_four(strip, at, stride, (z0, z1, z2, z3))
            at = next_line(at, stride, 4 * stride)
            ahead = fetch_more(ahead, strip)
        stride *= 4
    at = 0
    while stride < stop and at < size:  # the last of an odd number of qubits
        z0, z1 = _rotate(read(strip, at), read(strip, at + stride), rotation)
        write(strip, at, z0)
        write(strip, at + stride, z1)
        at = next_line(at, stride, 2 * stride)
    return ahead


@inlined
def _alternate_sum(
    row: NDArray[Any], first: int, strip: NDArray[Any], line: int
) -> Packet:
    """Sum ``row[k]`` times packet k of a line, over every second k from `first`."""
    real = imag = splat_wide(strip, 0.0)
    k = max(first, 0)
    while k < row.size:
        z = read(strip, line + k)
        real, imag = real + row[k] * z[0], imag + row[k] * z[1]
        k += 2
    return real, imag


@helper
def _rotate_lines(
    strip: NDArray[Any], size: int, stride: int, matrix: NDArray[Any]
) -> None:
    """Multiply each line by the rotation. Its copy goes at the end of `strip`."""
    n = len(matrix)
    scratch = strip.size // (2 * wide_lanes(strip)) - n
    for start in range(0, size, n * stride):
        for at in range(start, start + stride):
            for k in range(n):
                write(strip, scratch + k, read(strip, at + k * stride))
            for j in range(n):
                even = _alternate_sum(matrix[j], j & 1, strip, scratch)
                odd = _alternate_sum(matrix[j], ~j & 1, strip, scratch)
                write(strip, at + j * stride, (even[0] - odd[1], even[1] + odd[0]))


@inlined
def _times_i(z: Packet) -> Packet:
    return -1.0 * z[1], z[0]


@inlined
def _combine(row: NDArray[Any], first: int, z: Four) -> Packet:
    """Sum four packets, weighted by the entries of `row` from `first` on."""
    a, b, c, d = row[first], row[first + 1], row[first + 2], row[first + 3]
    return (
        a * z[0][0] + b * z[1][0] + c * z[2][0] + d * z[3][0],
        a * z[0][1] + b * z[1][1] + c * z[2][1] + d * z[3][1],
    )


@helper
def _rotate_lines_of_nine(
    strip: NDArray[Any], size: int, stride: int, folded: NDArray[Any]
) -> None:
    """Do `_rotate_lines` in registers, with a rotation from `_fold`."""
    for start in range(0, size, _PAPER_LENGTH * stride):
        for at in range(start, start + stride):
            last = at + 8 * stride
            low, high = read_four(strip, at, stride), read_four(strip, last, -stride)
            middle = read(strip, at + 4 * stride)
            s0, d0 = sum_and_difference(low[0], high[0])
            s1, d1 = sum_and_difference(low[1], high[1])
            s2, d2 = sum_and_difference(low[2], high[2])
            s3, d3 = sum_and_difference(low[3], high[3])
            sums = s0, _times_i(s1), s2, _times_i(s3)
            differences = d0, _times_i(d1), d2, _times_i(d3)
            for j in range(5):
                row = folded[j]
                real, imag = _combine(row, 0, sums)
                z = real + row[4] * middle[0], imag + row[4] * middle[1]
                if j < 4:
                    w = _combine(row, 5, differences)
                    if j & 1:
                        z, w = _times_i(z), _times_i(w)
                    z, w = sum_and_difference(z, w)
                    write(strip, last - j * stride, w)
                write(strip, at + j * stride, z)


def spin_step(
    strip: NDArray[Any],
    size: int,
    strides: tuple[int, int],
    tables: SpinTables,
    step: int,
    side: int,
    ahead: Lookahead,
) -> Lookahead:
    """Do `kinetic_step` on symmetric states."""
    matrix = tables.rotations[step]
    stride, stop = strides
    while stride < stop:
        if len(matrix) == _PAPER_LENGTH:
            _rotate_lines_of_nine(strip, size, stride, matrix)
        else:
            _rotate_lines(strip, size, stride, matrix)
        stride *= len(matrix)
    return ahead
