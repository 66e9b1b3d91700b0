"""Spaces of encoded variables, under a transverse field."""

from abc import abstractmethod

import numpy as np
from scipy import sparse

from qhdopt._validation import FloatArray
from qhdopt.encodings import Encoding
from qhdopt.encodings._base import Register
from qhdopt.hamiltonians._kinetic import SymmetricField, TransverseField
from qhdopt.hamiltonians._spaces import Space
from qhdopt.schedules import Schedule


class _QubitSpace(Space):
    """A space whose K is a multiple of minus the sum of X."""

    _field: type[SymmetricField | TransverseField]

    def __init__(self, n_axes: int, encoding: Encoding, schedule: Schedule) -> None:
        self.register = Register(encoding)
        self._strength = 1.0 if schedule.drives_qubits else self.register.hopping
        self.axes = [self._field(self.register.n_bits, self._strength)] * n_axes

    @property
    def levels(self) -> list[FloatArray]:
        return [self.register.levels for _ in self.axes]

    def step_rates(
        self, kinetic: FloatArray, weight: FloatArray, diagonal: FloatArray
    ) -> tuple[float, float]:
        # Splitting resonates when dt times the energy of one flip reaches 2 pi.
        energies = 2 * self._strength * kinetic + weight * self._largest_flip(diagonal)
        return energies.max() / 4, 2 * energies.max()

    @abstractmethod
    def _largest_flip(self, diagonal: FloatArray) -> float:
        """Bound the change of the potential when one qubit flips."""


class HammingSubspace(_QubitSpace):
    """The states that are symmetric in each variable's qubits: the relaxed QHD."""

    _field = SymmetricField

    def _largest_flip(self, diagonal: FloatArray) -> float:
        return max(abs(np.diff(diagonal, axis=k)).max() for k in range(diagonal.ndim))


class QubitRegister(_QubitSpace):
    """All states of the qubits. An axis lists a variable's bit strings in order."""

    _field = TransverseField

    def to_diagonal(self, potential: FloatArray) -> FloatArray:
        return self.register.energies(potential)

    def to_grid(self, density: FloatArray) -> FloatArray:
        level_of = self.register.level_of
        strings = np.arange(len(level_of))
        if np.array_equal(level_of, strings):
            return density
        merge = sparse.csr_array((np.ones(len(strings)), (level_of, strings)))
        for _ in self.axes:  # each round moves the first axis to the end
            density = (merge @ density.reshape(len(strings), -1)).T
        return density.reshape([merge.shape[0]] * len(self.axes))

    def illegal_share(self, amplitudes: np.ndarray) -> float:
        """Return the probability that some variable's bit string is illegal."""
        if not self.register.is_illegal.any():
            return 0.0
        legal = np.flatnonzero(~self.register.is_illegal)
        kept = amplitudes.reshape(self.shape)[np.ix_(*[legal] * len(self.axes))]
        return float(1 - (np.linalg.norm(kept) / np.linalg.norm(amplitudes)) ** 2)

    def _largest_flip(self, diagonal: FloatArray) -> float:
        if not self.register.is_illegal.any():
            return max(np.ptp(diagonal, axis=k).max() for k in range(diagonal.ndim))
        # One variable's range would count all its penalties, and a flip makes just one.
        qubits = range(self.register.n_bits * diagonal.ndim)
        return max(np.ptp(diagonal.reshape(2**q, 2, -1), axis=1).max() for q in qubits)
