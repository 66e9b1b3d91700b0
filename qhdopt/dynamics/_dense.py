"""A wave function that stores every amplitude."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from qhdopt._kernels.waves import (
    TiledPropagator,
    periodic_tables,
    qubit_tables,
    spin_tables,
)
from qhdopt._validation import FloatArray
from qhdopt.dynamics._array_propagators import ScipyPropagator, UnevenPropagator
from qhdopt.dynamics._evolution import compiles, merge_halves
from qhdopt.dynamics._state import WaveFunction, measure
from qhdopt.hamiltonians import Laplacian, Space, SymmetricField, TransverseField

# One line fills one SIMD lane and leaves the others as padding. That is still the
# faster way while the padded line stays in cache.
_LONGEST_SINGLE_LINE = 2**13


class DenseState(WaveFunction):
    """The exact state, advanced by operator splitting.

    Parameters
    ----------
    space : Space
    initial, diagonal : ndarray of the space's shape
        The amplitudes and V.
    values : ndarray of the grid's shape
        f, for its mean.
    order : {1, 2}
        The order of the splitting.
    dtype : float32 or float64
    n_threads : int
    terms : sequence of ndarray
        Further potentials. Each step then has an angle for each, after that of V.
    """

    def __init__(
        self,
        space: Space,
        initial: NDArray[Any],
        diagonal: FloatArray,
        values: FloatArray,
        *,
        order: int,
        dtype: DTypeLike,
        n_threads: int,
        terms: Sequence[FloatArray] = (),
    ) -> None:
        self.levels = space.levels
        self._space, self._values, self._order = space, values, order
        self._propagator = (
            UnevenPropagator(space.axes, initial, diagonal, dtype, terms)
            if space.integers and not _suits_a_kernel(space)
            else make_propagator(space.axes, initial, diagonal, dtype, n_threads, terms)
        )
        self._probabilities: FloatArray | None = None

    def evolve(self, steps: FloatArray) -> None:
        self._probabilities = None
        # The kernel has a version for one term, which takes a flat array.
        angles = steps[:, 1] if steps.shape[1] == 2 else steps[:, 1:]
        self._propagator.advance(steps[:, 0], merge_halves(angles, self._order))

    def measure(self, n_shots: int, rng: np.random.Generator) -> FloatArray:
        return measure(self.probabilities(), self.levels, n_shots, rng)

    def expected_objective(self) -> float:
        # einsum avoids BLAS, whose idle threads would spin and slow the kernel's.
        return np.einsum("i,i", self.probabilities().ravel(), self._values.ravel())

    def marginals(self) -> list[FloatArray]:
        joint, axes = self.probabilities(), range(len(self.levels))
        return [joint.sum(tuple(j for j in axes if j != k)) for k in axes]

    def probabilities(self) -> FloatArray:
        """Return the probability of each cell of the grid."""
        if self._probabilities is None:
            self._probabilities = self._space.to_grid(self._propagator.density())
            self._probabilities /= self._probabilities.sum()
        return self._probabilities

    def amplitudes(self) -> NDArray[Any]:
        """Return a copy of the amplitude of each basis state."""
        return self._propagator.amplitudes()


def make_propagator(
    axes: Sequence[Any],
    initial: NDArray[Any],
    potential: FloatArray,
    dtype: DTypeLike,
    n_threads: int,
    terms: Sequence[FloatArray] = (),
) -> ScipyPropagator | TiledPropagator:
    """Return the compiled propagator where it applies, else SciPy's.

    The axes must be of one kind. Qubits must all feel the same field.
    """
    first, lengths = axes[0], [axis.size for axis in axes]
    is_long_line = len(axes) == 1 and first.size > _LONGEST_SINGLE_LINE
    tables: Callable[[FloatArray], Any]
    if isinstance(first, TransverseField):
        lengths = [2] * sum(axis.n_qubits for axis in axes)
        tables = qubit_tables(first.strength, dtype)
    elif isinstance(first, SymmetricField):
        tables = spin_tables(first.strength, first.couplings(), dtype)
    elif all(map(compiles, axes)) and not is_long_line:
        tables = periodic_tables([axis.energies() for axis in axes], dtype)
    else:
        return ScipyPropagator(axes, initial, potential, dtype, n_threads, terms)
    return TiledPropagator(initial, potential, lengths, tables, dtype, n_threads, terms)


def _suits_a_kernel(space: Space) -> bool:
    """Tell whether the compiled sweep can serve a space that has integer axes."""
    if isinstance(space.axes[0], SymmetricField):
        return len(set(space.axes)) == 1
    # The Fourier kernel has one table for all the axes of a length.
    lines = {axis for axis in space.axes if isinstance(axis, Laplacian)}
    return all(map(compiles, lines)) and len({a.size for a in lines}) == len(lines)
