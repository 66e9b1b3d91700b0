"""The kinetic step of qubits on a strip: exp(i angle X) on each of them.

`qubit_step` rotates the qubits of a register, two in each pass. `spin_step` applies
the same rotation to the r + 1 symmetric states of r qubits, as a small dense matrix.
"""

from typing import Any, NamedTuple

from numpy.typing import NDArray

from qhdopt._kernels._jit import inlined
from qhdopt._kernels._packets import (
    Packet,
    broadcast,
    next_line,
    read,
    read_four,
    write,
    write_four,
)
from qhdopt._kernels._simd import splat


class QubitTables(NamedTuple):
    """The constants of a batch of steps on a register."""

    rotations: NDArray[Any]  # (2, steps): the cosines and sines of the angles


class SpinTables(NamedTuple):
    """The constants of a batch of steps on lines of n symmetric states."""

    # (steps, n, n). Entry (j, k) of a rotation is real where j - k is even and
    # imaginary where it is odd, so one real number holds it.
    rotations: NDArray[Any]


@inlined
def _rotate(z: Packet, w: Packet, rotation: Packet) -> tuple[Packet, Packet]:
    cos, sin = rotation
    return (
        (cos * z[0] - sin * w[1], cos * z[1] + sin * w[0]),
        (cos * w[0] - sin * z[1], cos * w[1] + sin * z[0]),
    )


def qubit_step(
    strip: NDArray[Any], size: int, tables: QubitTables, step: int, side: int
) -> None:
    """Rotate every qubit folded into `size` packets."""
    rotation = broadcast(tables.rotations, step)
    stride = 1
    while 4 * stride <= size:
        at = 0
        while at < size:
            z0, z1, z2, z3 = read_four(strip, at, stride)
            z0, z1 = _rotate(z0, z1, rotation)
            z2, z3 = _rotate(z2, z3, rotation)
            z0, z2 = _rotate(z0, z2, rotation)
            z1, z3 = _rotate(z1, z3, rotation)
            write_four(strip, at, stride, (z0, z1, z2, z3))
            at = next_line(at, stride, 4 * stride)
        stride *= 4
    for at in range(size - stride):  # the odd qubit, if there is one
        z0, z1 = _rotate(read(strip, at), read(strip, at + stride), rotation)
        write(strip, at, z0)
        write(strip, at + stride, z1)


@inlined
def _alternate_sum(
    row: NDArray[Any], first: int, strip: NDArray[Any], line: int
) -> Packet:
    """Sum ``row[k]`` times packet k of a line, over every second k from `first`."""
    real = imag = splat(strip, 0.0)
    k = max(first, 0)
    while k < row.size:
        z = read(strip, line + k)
        real, imag = real + row[k] * z[0], imag + row[k] * z[1]
        k += 2
    return real, imag


def spin_step(
    strip: NDArray[Any], size: int, tables: SpinTables, step: int, side: int
) -> None:
    """Apply the rotation along every axis folded into `size` packets."""
    matrix = tables.rotations[step]
    n = len(matrix)
    stride = 1
    while stride < size:
        for block in range(0, size, n * stride):
            for at in range(block, block + stride):
                for k in range(n):  # to the scratch space behind the strip
                    write(strip, size + k, read(strip, at + k * stride))
                for j in range(n):
                    even = _alternate_sum(matrix[j], j & 1, strip, size)
                    odd = _alternate_sum(matrix[j], ~j & 1, strip, size)
                    write(strip, at + j * stride, (even[0] - odd[1], even[1] + odd[0]))
        stride *= n
