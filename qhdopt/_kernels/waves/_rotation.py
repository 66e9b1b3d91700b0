"""The kinetic step of qubits on a strip: exp(i angle X) on each of them.

`qubit_step` rotates the qubits of a register, two in each pass. `spin_step` applies
the same rotation to the r + 1 symmetric states of r qubits, as a small dense matrix.

The paper's r = 8 has a step of its own, which works in registers. The rotation
commutes with reversing a line, so it acts separately on the 5 sums and the 4
differences of opposite entries. That takes 41 products in place of 81. It also keeps
apart the two *halves* of a line: half 0 is the real parts of the even entries with the
imaginary parts of the odd ones, and half 1 is the rest. They can take turns.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray
from scipy.linalg import eigh_tridiagonal

from qhdopt._kernels.runtime import helper, inlined
from qhdopt._kernels.runtime.simd import (
    WIDE_BYTES,
    align_stack,
    load_wide,
    splat_wide,
    store,
    wide_lanes,
)
from qhdopt._kernels.waves._lookahead import Lookahead, fetch_more
from qhdopt._kernels.waves._packets import (
    Packet,
    broadcast,
    next_line,
    read,
    read_four,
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
    # The signs are those of half 0, in which an even output takes i i = -1 times an
    # odd input.
    folded[:, ::2, [1, 3, 6, 8]] *= -1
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
def _splat_four(row: NDArray[Any], first: int) -> tuple[Any, ...]:
    return (
        splat_wide(row, row[first]),
        splat_wide(row, row[first + 1]),
        splat_wide(row, row[first + 2]),
        splat_wide(row, row[first + 3]),
    )


@inlined
def _weights(row: NDArray[Any]) -> tuple[Any, ...]:
    """Return a row of `_fold` as vectors: for the sums, the middle, the differences."""
    return _splat_four(row, 0), splat_wide(row, row[4]), _splat_four(row, 5)


@inlined
def _term(weight: Any, x: Any, half: int, j: int, k: int) -> Any:
    """Return input k's share of output j. Imaginary weights change sign in half 1."""
    return -1.0 * (weight * x) if half & (j - k) else weight * x


@inlined
def _dot(weights: tuple[Any, ...], x: tuple[Any, ...], half: int, j: int) -> Any:
    return (
        _term(weights[0], x[0], half, j, 0)
        + _term(weights[1], x[1], half, j, 1)
        + _term(weights[2], x[2], half, j, 2)
        + _term(weights[3], x[3], half, j, 3)
    )


@inlined
def _place(at: int, stride: int, half: int, k: int) -> tuple[int, int, int]:
    """Return the index of the vector that is entry k of a half."""
    return 2 * k * stride, 2 * at, (k + half) & 1


@inlined
def _read_folded(
    strip: NDArray[Any], at: int, stride: int, half: int, k: int
) -> tuple[Any, Any]:
    """Return the sum and the difference of entries k and 8 - k."""
    low = load_wide(strip, _place(at, stride, half, k))
    high = load_wide(strip, _place(at, stride, half, 8 - k))
    return low + high, low - high


@inlined
def _read_half(strip: NDArray[Any], at: int, stride: int, half: int) -> tuple[Any, ...]:
    """Return the four sums, the middle entry and the four differences of a half."""
    s0, d0 = _read_folded(strip, at, stride, half, 0)
    s1, d1 = _read_folded(strip, at, stride, half, 1)
    s2, d2 = _read_folded(strip, at, stride, half, 2)
    s3, d3 = _read_folded(strip, at, stride, half, 3)
    middle = load_wide(strip, _place(at, stride, half, 4))
    return (s0, s1, s2, s3), middle, (d0, d1, d2, d3)


@inlined
def _write_rotated(
    strip: NDArray[Any], at: int, stride: int, half: int, j: int, row: Any, x: Any
) -> None:
    """Write entries j and 8 - j of a half, from its `_read_half`."""
    total = _dot(row[0], x[0], half, j) + _term(row[1], x[1], half, j, 4)
    if j == 4:
        store(strip, _place(at, stride, half, j), total)
    else:
        difference = _dot(row[2], x[2], half, j)
        store(strip, _place(at, stride, half, j), total + difference)
        store(strip, _place(at, stride, half, 8 - j), total - difference)


@inlined
def _rotate_line(
    strip: NDArray[Any], at: int, stride: int, folded: NDArray[Any], rows: Any
) -> None:
    """Rotate a line of nine. `rows` has the `_weights` of each row of `folded`."""
    zero: Any = np.intp(0)  # for literals, numba would compile each helper twice
    one = zero + 1
    first = _read_half(strip, at, stride, zero)
    if WIDE_BYTES == 64:  # 32 registers hold both halves, so each weight serves twice
        second = _read_half(strip, at, stride, one)
        for j in range(5):
            row = _weights(folded[j])
            _write_rotated(strip, at, stride, zero, j, row, first)
            _write_rotated(strip, at, stride, one, j, row, second)
        return
    for j in range(5):
        _write_rotated(strip, at, stride, zero, j, rows[j], first)
    second = _read_half(strip, at, stride, one)
    for j in range(5):
        _write_rotated(strip, at, stride, one, j, rows[j], second)


@helper
def _rotate_lines_of_nine(
    strip: NDArray[Any], size: int, strides: tuple[int, int], folded: NDArray[Any]
) -> None:
    """Do `spin_step` in registers, with a rotation from `_fold`."""
    # The weights become vectors once, as a product can read those from the stack.
    align_stack()
    rows = (
        _weights(folded[0]),
        _weights(folded[1]),
        _weights(folded[2]),
        _weights(folded[3]),
        _weights(folded[4]),
    )
    stride, stop = strides
    while stride < stop:
        for start in range(0, size, _PAPER_LENGTH * stride):
            for at in range(start, start + stride):
                _rotate_line(strip, at, stride, folded, rows)
        stride *= _PAPER_LENGTH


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
    if len(matrix) == _PAPER_LENGTH and stride < stop:
        _rotate_lines_of_nine(strip, size, strides, matrix)
        return ahead
    while stride < stop:
        _rotate_lines(strip, size, stride, matrix)
        stride *= len(matrix)
    return ahead
