"""Local search on spins, by flipping one spin or two neighbours at a time."""

from typing import Any

from numpy.typing import NDArray

from qhdopt._kernels.runtime import PackedMatrix, helper, kernel
from qhdopt._validation import FloatArray


@helper
def _flip(spins: NDArray[Any], i: int, rows: PackedMatrix, fields: FloatArray) -> None:
    spins[i] = -spins[i]
    for k in range(rows.starts[i], rows.starts[i + 1]):
        fields[rows.columns[k]] += 2 * spins[i] * rows.entries[k]


@helper
def _sweep(
    spins: NDArray[Any], rows: PackedMatrix, fields: FloatArray, noise: FloatArray
) -> bool:
    """Make each flip that lowers the energy, and tell whether there was one."""
    has_flipped = False
    for i in range(len(spins)):
        for k in range(rows.starts[i], rows.starts[i + 1]):
            j, gain = rows.columns[k], spins[i] * fields[i]
            bond = spins[i] * spins[j] * rows.entries[k]
            if gain > noise[i]:
                _flip(spins, i, rows, fields)
                has_flipped = True
            elif gain + spins[j] * fields[j] - 2 * bond > noise[i] + noise[j]:
                _flip(spins, i, rows, fields)
                _flip(spins, j, rows, fields)
                has_flipped = True
    return has_flipped


@kernel
def descend_spins(
    spins: NDArray[Any], rows: PackedMatrix, noise: FloatArray, fields: FloatArray
) -> float:
    """Lower ``spins @ rows @ spins / 2`` in place, and return it.

    `rows` is sparse. A decrease counts only if it exceeds the flipped spins' `noise`,
    which bounds their rounding errors. `fields` is a work array.
    """
    for i in range(len(spins)):
        field = 0.0
        for k in range(rows.starts[i], rows.starts[i + 1]):
            field += rows.entries[k] * spins[rows.columns[k]]
        fields[i] = field
    while _sweep(spins, rows, fields, noise):
        pass
    energy = 0.0
    for i in range(len(spins)):
        energy += spins[i] * fields[i] / 2
    return energy
