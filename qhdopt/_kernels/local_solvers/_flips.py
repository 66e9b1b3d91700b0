"""Local search on spins, by flipping one spin or two neighbours at a time."""

from typing import Any

from numpy.typing import NDArray

from qhdopt._kernels.runtime import PackedMatrix, helper, kernel
from qhdopt._validation import FloatArray


@helper
def _flip(
    spins: NDArray[Any], i: int, couplings: PackedMatrix, fields: FloatArray
) -> None:
    spins[i] = -spins[i]
    for k in range(couplings.starts[i], couplings.starts[i + 1]):
        fields[couplings.columns[k]] += 2 * spins[i] * couplings.entries[k]


@helper
def _try_flips(
    spins: NDArray[Any], couplings: PackedMatrix, fields: FloatArray, noise: FloatArray
) -> bool:
    """Make each flip that lowers the energy, and tell whether there was one."""
    has_flipped = False
    for i in range(len(spins)):
        for k in range(couplings.starts[i], couplings.starts[i + 1]):
            j, gain = couplings.columns[k], spins[i] * fields[i]
            bond = spins[i] * spins[j] * couplings.entries[k]
            if gain > noise[i]:
                _flip(spins, i, couplings, fields)
                has_flipped = True
            elif gain + spins[j] * fields[j] - 2 * bond > noise[i] + noise[j]:
                _flip(spins, i, couplings, fields)
                _flip(spins, j, couplings, fields)
                has_flipped = True
    return has_flipped


@kernel
def descend_spins(
    spins: NDArray[Any], couplings: PackedMatrix, noise: FloatArray, fields: FloatArray
) -> float:
    """Lower ``spins @ couplings @ spins / 2`` in place, and return it.

    `couplings` is sparse. A decrease counts only if it exceeds the flipped spins'
    `noise`, which bounds their rounding errors. `fields` is a work array.
    """
    for i in range(len(spins)):
        field = 0.0
        for k in range(couplings.starts[i], couplings.starts[i + 1]):
            field += couplings.entries[k] * spins[couplings.columns[k]]
        fields[i] = field
    while _try_flips(spins, couplings, fields, noise):
        pass
    energy = 0.0
    for i in range(len(spins)):
        energy += spins[i] * fields[i] / 2
    return energy
