"""Complex arithmetic on packets.

A packet is one amplitude from each of several grid lines: a wide vector of real parts,
then one of imaginary parts. Lanes never mix, so a kernel reads like scalar code for one
line. Angles are in *turns*, which are multiples of 2 pi.
"""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from qhdopt._kernels.runtime import inlined, kernel, simd

Packet: TypeAlias = tuple[Any, Any]
Four: TypeAlias = tuple[Packet, Packet, Packet, Packet]

PACKETS_IN_CACHE = 2**14 // (2 * simd.WIDE_BYTES)  # half of a usual first-level cache


def _fit_tangent(degree: int) -> tuple[float, ...]:
    """Return a polynomial whose odd part over its even part is tan(pi r), |r| <= 1/2.

    It interpolates at Chebyshev's points. The last coefficient, a 1, is left out.
    """
    r = np.cos(np.pi * (np.arange(degree)[:, None] + 0.5) / (2 * degree + 1)) / 2
    powers = np.arange(degree + 1)
    terms = r**powers * np.where(powers % 2, -np.cos(np.pi * r), np.sin(np.pi * r))
    return tuple(np.linalg.solve(terms[:, :-1], -terms[:, -1]).tolist())


_TANGENT = _fit_tangent(9)  # the lowest degree that is exact to rounding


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
def half_angle(turns: Any) -> Packet:
    """Return a complex number, not of unit length, whose square has this angle."""
    r = turns - simd.rint(turns)
    x, c = r * r, _TANGENT
    return (
        c[0] + x * (c[2] + x * (c[4] + x * (c[6] + x * c[8]))),
        r * (c[1] + x * (c[3] + x * (c[5] + x * (c[7] + x)))),
    )


@inlined
def phase_from_half(z: Packet) -> Packet:
    """Return exp(i angle) from its `half_angle`, as z over its conjugate."""
    ratio = (z[1] + z[1]) / (z[0] * z[0] + z[1] * z[1])
    return 1.0 - ratio * z[1], ratio * z[0]


@inlined
def unit_phase(turns: Any) -> Packet:
    """Return exp(2 pi i turns); libm's sine and cosine do not vectorise."""
    return phase_from_half(half_angle(turns))


@kernel
def fill_phases(out: NDArray[Any], turns: NDArray[Any], values: NDArray[Any]) -> None:
    """Set ``out[s, :, j]`` to the parts of exp(2 pi i ``turns[s] * values[j]``)."""
    n = values.size // simd.lanes(values)
    for s in range(turns.size):
        for j in range(n):
            real, imag = unit_phase(turns[s] * simd.load(values, j))
            simd.store(out, 2 * s * n + j, real)
            simd.store(out, (2 * s + 1) * n + j, imag)
