"""Spaces of encoded variables, under a transverse field."""

from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from qhdopt._validation import FloatArray
from qhdopt.encodings import (
    CountingEncoding,
    Encoding,
    HammingEncoding,
    Radix2Encoding,
    Register,
    register_of,
)
from qhdopt.evaluation import View
from qhdopt.hamiltonians._kinetic import SymmetricField, TransverseField
from qhdopt.hamiltonians._spaces import IntegerAxes, Rates, Space, integer_axes
from qhdopt.schedules import Schedule, Weights

_DEFAULT_QUBITS, _MOST_DEFAULT_BITS = 16, 6
_MOST_INTEGER_VALUES = 2**20  # as many levels as an encoding may have


class _QubitSpace(Space):
    """A space whose K is a multiple of minus the sum of X on each axis."""

    axes: list[SymmetricField | TransverseField]
    _field: type[SymmetricField | TransverseField]

    def __init__(
        self, n_axes: int, encoding: Encoding, schedule: Schedule, integers: IntegerAxes
    ) -> None:
        self.register, self.integers = register_of(encoding), integers
        self._strength = 1.0 if schedule.drives_qubits else self.register.hopping
        self._drives_qubits = schedule.drives_qubits
        ordinary = self._field(self.register.n_bits, self._strength)
        self.axes = [
            self._integer_axis(len(integers[k])) if k in integers else ordinary
            for k in range(n_axes)
        ]

    @property
    def levels(self) -> list[FloatArray]:
        ordinary = self.register.levels
        return [self.integers.get(k, ordinary) for k in range(len(self.axes))]

    def step_rates(self, weights: Weights, diagonal: FloatArray) -> Rates:
        return self._rates(weights, self._largest_flip(diagonal))

    def line_rates(self, weights: Weights, lines: Sequence[FloatArray]) -> Rates:
        return self._rates(weights, max(abs(np.diff(each)).max() for each in lines))

    def _rates(self, weights: Weights, flip: float) -> Rates:
        # Splitting resonates when dt times the energy of one flip reaches 2 pi.
        strength = max(axis.strength for axis in self.axes)
        energies = 2 * strength * weights[0] + weights[1] * flip
        return energies.max() / 4, 2 * energies.max()

    @abstractmethod
    def _integer_axis(self, n_values: int) -> SymmetricField | TransverseField:
        """Return K on the fewest qubits that hold an integer variable."""

    @abstractmethod
    def _largest_flip(self, diagonal: FloatArray) -> float:
        """Bound the change of the potential when one qubit flips."""


class HammingSubspace(_QubitSpace):
    """The states that are symmetric in each variable's qubits: the relaxed QHD."""

    _field = SymmetricField
    barrier = 0.3

    def _integer_axis(self, n_values: int) -> SymmetricField:
        r = n_values - 1
        # With a weaker field than the other axes', a short axis would freeze early.
        natural = (
            1.0 if self._drives_qubits else register_of(HammingEncoding(r)).hopping
        )
        return SymmetricField(r, max(natural, self._strength))

    def _largest_flip(self, diagonal: FloatArray) -> float:
        return max(abs(np.diff(diagonal, axis=k)).max() for k in range(diagonal.ndim))


class QubitRegister(_QubitSpace):
    """All states of the qubits. An axis lists a variable's bit strings in order."""

    _field = TransverseField
    barrier = 2.0

    @classmethod
    def for_problem(
        cls, problem: View, encoding: Encoding | None, schedule: Schedule
    ) -> Self:
        """Return a problem's qubits, in `encoding` or else the default."""
        if encoding is None:
            integers, includes_bounds = integer_axes(problem), problem.is_constrained
            encoding = cls.default_encoding(problem.n_free, integers, includes_bounds)
        n_strings = 2 ** register_of(encoding).n_bits
        integers = integer_axes(problem, min(n_strings, _MOST_INTEGER_VALUES))
        return cls(problem.n_free, encoding, schedule, integers)

    @staticmethod
    def default_encoding(
        n_axes: int, integers: IntegerAxes, includes_bounds: bool = False
    ) -> Encoding:
        """Share the qubits that the `integers` leave among the other axes."""
        taken = sum((len(values) - 1).bit_length() for values in integers.values())
        share = (_DEFAULT_QUBITS - taken) // max(1, n_axes - len(integers))
        n_bits = min(_MOST_DEFAULT_BITS, max(1, share))
        if includes_bounds:
            return CountingEncoding(2**n_bits)
        return Radix2Encoding(n_bits, form="index")

    def to_diagonal(self, potential: FloatArray) -> FloatArray:
        for k in self.integers:
            potential = self._registers[k].energies(potential, [k])
        others = [k for k in range(len(self.axes)) if k not in self.integers]
        return self.register.energies(potential, others) if others else potential

    def to_grid(self, density: FloatArray) -> FloatArray:
        maps = [register.level_of for register in self._registers]
        if all(np.array_equal(each, np.arange(len(each))) for each in maps):
            return density
        for level_of in maps:  # each round moves the first axis to the end
            strings = np.arange(len(level_of))
            merge = sparse.csr_array((np.ones(len(strings)), (level_of, strings)))
            density = (merge @ density.reshape(len(strings), -1)).T
        return density.reshape([len(levels) for levels in self.levels])

    def illegal_share(self, amplitudes: np.ndarray) -> float:
        """Return the probability that some variable's bit string is illegal."""
        if not self._has_illegal_strings():
            return 0.0
        legal = [np.flatnonzero(~register.is_illegal) for register in self._registers]
        kept = amplitudes.reshape(self.shape)[np.ix_(*legal)]
        return float(1 - (np.linalg.norm(kept) / np.linalg.norm(amplitudes)) ** 2)

    @cached_property
    def _registers(self) -> list[Register]:
        return [
            register_of(CountingEncoding(len(self.integers[k])))
            if k in self.integers
            else self.register
            for k in range(len(self.axes))
        ]

    def _has_illegal_strings(self) -> bool:
        return any(register.is_illegal.any() for register in self._registers)

    def _integer_axis(self, n_values: int) -> TransverseField:
        return TransverseField((n_values - 1).bit_length(), self._strength)

    def _largest_flip(self, diagonal: FloatArray) -> float:
        if not self._has_illegal_strings():
            return max(np.ptp(diagonal, axis=k).max() for k in range(diagonal.ndim))
        # V's range along an axis adds up all its penalties, but a flip incurs only one.
        qubits = range(diagonal.size.bit_length() - 1)
        return max(np.ptp(diagonal.reshape(2**q, 2, -1), axis=1).max() for q in qubits)
