"""Complex arithmetic on packets.

A packet is one amplitude from each of several grid lines: a wide vector of real parts,
then one of imaginary parts. Lanes never mix, so a kernel reads like scalar code for one
line. Angles are in *turns*, which are multiples of 2 pi.
"""

import math
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from qhdopt._kernels.runtime import inlined, kernel, simd

Packet: TypeAlias = tuple[Any, Any]
Four: TypeAlias = tuple[Packet, Packet, Packet, Packet]

PACKETS_IN_CACHE = 2**14 // (2 * simd.WIDE_BYTES)  # half of a usual first-level cache

# Taylor coefficients of sin(pi r / 2) / r in r^2: exact to rounding for |r| <= 1/2.
_SINE = tuple(
    (-1) ** k * (math.pi / 2) ** (2 * k + 1) / math.factorial(2 * k + 1)
    for k in range(8)
)


@inlined
def read(array: NDArray[Any], at: int, offset: int = 0) -> Packet:
    """Return packet ``at + offset``. In a loop, `offset` is the part that is fixed."""
    return (
        simd.load_wide(array, (2 * offset, 2 * at, 0)),
        simd.load_wide(array, (2 * offset, 2 * at, 1)),
    )


@inlined
def write(array: NDArray[Any], at: int, z: Packet, offset: int = 0) -> None:
    simd.store(array, (2 * offset, 2 * at, 0), z[0])
    simd.store(array, (2 * offset, 2 * at, 1), z[1])


@inlined
def read_four(array: NDArray[Any], at: int, gap: int, first: int = 0) -> Four:
    """Return the packets ``at + k * gap``, for four k from `first` on."""
    return (
        read(array, at, first * gap),
        read(array, at, (first + 1) * gap),
        read(array, at, (first + 2) * gap),
        read(array, at, (first + 3) * gap),
    )


@inlined
def write_four(array: NDArray[Any], at: int, gap: int, z: Four, first: int = 0) -> None:
    write(array, at, z[0], first * gap)
    write(array, at, z[1], (first + 1) * gap)
    write(array, at, z[2], (first + 2) * gap)
    write(array, at, z[3], (first + 3) * gap)


@inlined
def next_line(at: int, stride: int, period: int) -> int:
    """Return where the line after the one at `at` starts.

    Lines start in groups of `stride` (a power of two), with a group every `period`.
    """
    at += 1
    return at if at & (stride - 1) else at - stride + period


@inlined
def broadcast(table: NDArray[Any], index: int) -> Packet:
    """Return one entry of a (2, n) table of complex numbers, in every lane."""
    at = np.uintp(index)  # spares numba's test for a negative index
    return simd.splat_wide(table, table[0, at]), simd.splat_wide(table, table[1, at])


@inlined
def times(z: Packet, w: Packet) -> Packet:
    return z[0] * w[0] - z[1] * w[1], z[1] * w[0] + z[0] * w[1]


@inlined
def times_conjugate(z: Packet, w: Packet) -> Packet:
    return z[0] * w[0] + z[1] * w[1], z[1] * w[0] - z[0] * w[1]


@inlined
def sum_and_difference(z: Packet, w: Packet) -> tuple[Packet, Packet]:
    return (z[0] + w[0], z[1] + w[1]), (z[0] - w[0], z[1] - w[1])


@inlined
def quarter_sine(turns: Any) -> Any:
    """Reduce the angle to [-pi, pi], and return the sine of a quarter of it."""
    r = turns - simd.rint(turns)
    r2 = r * r
    r4 = r2 * r2
    c = _SINE
    low = (c[0] + c[1] * r2) + r4 * (c[2] + c[3] * r2)
    high = (c[4] + c[5] * r2) + r4 * (c[6] + c[7] * r2)
    return r * (low + (r4 * r4) * high)


@inlined
def phase_from_quarter(sine: Any) -> Packet:
    """Return exp(i angle) from its `quarter_sine`, by doubling twice."""
    cosine_squared = 1.0 - sine * sine
    half_sine = (sine + sine) * simd.sqrt(cosine_squared)
    half_cosine = 2.0 * cosine_squared - 1.0
    doubled = half_sine + half_sine
    return 1.0 - doubled * half_sine, doubled * half_cosine


@inlined
def unit_phase(turns: Any) -> Packet:
    """Return exp(2 pi i turns); libm's sine and cosine do not vectorise."""
    return phase_from_quarter(quarter_sine(turns))


@kernel
def fill_phases(out: NDArray[Any], turns: NDArray[Any], values: NDArray[Any]) -> None:
    """Set ``out[s, :, j]`` to the parts of exp(2 pi i ``turns[s] * values[j]``)."""
    n = values.size // simd.lanes(values)
    for s in range(turns.size):
        for j in range(n):
            real, imag = unit_phase(turns[s] * simd.load(values, j))
            simd.store(out, 2 * s * n + j, real)
            simd.store(out, (2 * s + 1) * n + j, imag)
