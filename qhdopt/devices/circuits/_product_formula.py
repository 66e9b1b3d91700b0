"""The paper's digital QHD: potential phase, Fourier transform, kinetic phase, back."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from braket.circuits import Circuit, Instruction, gates
from numpy.typing import NDArray

from qhdopt._validation import FloatArray
from qhdopt.devices._journal import digest_of
from qhdopt.devices._noise import coin_flips
from qhdopt.devices.circuits._gates import (
    ESSENTIAL_GATES,
    Gate,
    Terms,
    fourier_gates,
    kinetic_terms,
    lowered,
    phase_gates,
    scale_angles,
)
from qhdopt.dynamics import merge_halves, split_steps
from qhdopt.schedules import Schedule

_OPERATORS = {
    "h": gates.H,
    "rz": gates.Rz,
    "cnot": gates.CNot,
    "zz": gates.ZZ,
    "cphaseshift": gates.CPhaseShift,
}
ALL_GATES = frozenset(_OPERATORS)
_MOST_GATES = 2_000_000  # about 2 GB of Braket's objects


@dataclass(frozen=True)
class ProductFormula:
    """A circuit that can be counted without being built.

    Variable k has the `n_bits` qubits from ``k * n_bits`` on, which hold the index of
    its grid point, highest bit first.
    """

    potential: Terms
    n_variables: int
    n_bits: int
    n_steps: int
    schedule: Schedule
    order: int
    supported: Collection[str] = ALL_GATES

    def __post_init__(self) -> None:
        if missing := [name for name in ESSENTIAL_GATES if name not in self.supported]:
            raise ValueError(
                f"The circuit needs the gates {', '.join(ESSENTIAL_GATES)}, and "
                f"{', '.join(missing)} is not among {sorted(self.supported)}."
            )

    @property
    def n_qubits(self) -> int:
        return self.n_variables * self.n_bits

    @cached_property
    def step(self) -> list[Gate]:
        """The gates of one step, whose angles are not yet scaled by the schedule."""
        return [gate for part in self._parts for gate in part]

    @property
    def n_gates(self) -> int:
        return self.n_qubits + self.n_steps * len(self.step)

    @property
    def n_two_qubit_gates(self) -> int:
        return self.n_steps * sum(len(gate.qubits) == 2 for gate in self.step)

    def potential_beside_noise(
        self, bits: NDArray[np.int8]
    ) -> tuple[FloatArray, FloatArray]:
        """Return the potential at each shot's `bits`, and at coin flips."""
        spins = 1 - 2 * np.vstack([bits, coin_flips(self.n_qubits)]).T.copy()
        values = np.zeros(spins.shape[1])
        for qubits, weight in self.potential.items():
            values += weight * spins[list(qubits)].prod(axis=0)
        return values[: len(bits)], values[len(bits) :]

    @property
    def is_buildable(self) -> bool:
        return self.n_gates <= _MOST_GATES

    def depth(self) -> int | None:
        """Return the number of layers, or None if there are too many to count."""
        if not self.is_buildable:
            return None
        layers = [1] * self.n_qubits
        for _ in range(self.n_steps):
            for _, qubits, _ in self.step:
                first, last = qubits[0], qubits[-1]
                layers[first] = layers[last] = max(layers[first], layers[last]) + 1
        return max(layers)

    def digests(self, device_arn: str) -> tuple[str, str]:
        """Return a name for the device and the steps, and one for the potential."""
        angles = split_steps(self.schedule, self.n_steps, self.order).ravel()
        sizes = self.n_variables, self.n_bits, self.order, *device_arn.encode()
        terms = sorted(self.potential.items())
        weights = np.array([weight for _, weight in terms])
        places = ((*qubits, -1) for qubits, _ in terms)
        return digest_of(angles, sizes)[:16], digest_of(weights, *places)[:16]

    def describe(self) -> str:
        """Start a sentence with the circuit's size."""
        return f"The circuit has {self.n_qubits} qubits and {self.n_gates:,} gates"

    def gates(self) -> Iterator[Gate]:
        """Yield all gates in order, unless they would not fit in memory."""
        if not self.is_buildable:
            raise ValueError(
                f"{self.describe()}, and at most {_MOST_GATES:,} gates can be built. "
                "Lower resolution or n_steps, or use QHDSimulator or SemiclassicalQHD."
            )
        potential, forward, kinetic, backward = self._parts
        a_dt, b_dt = split_steps(self.schedule, self.n_steps, self.order).T
        yield from (Gate("h", (qubit,)) for qubit in range(self.n_qubits))
        # A last potential phase would change no measurement.
        for a, b in zip(a_dt, merge_halves(b_dt, self.order)[:-1], strict=True):
            yield from scale_angles(potential, b)
            yield from forward
            yield from scale_angles(kinetic, a)
            yield from backward

    def build(self) -> Circuit:
        """Return the circuit."""
        circuit = Circuit()
        for name, qubits, angle in self.gates():
            operator = _OPERATORS[name]() if angle is None else _OPERATORS[name](angle)
            circuit.add_instruction(Instruction(operator, qubits))
        return circuit

    @cached_property
    def _parts(self) -> tuple[list[Gate], ...]:
        registers = np.arange(self.n_qubits).reshape(-1, self.n_bits).tolist()
        terms = {q: w for r in registers for q, w in kinetic_terms(r).items()}
        fourier = [gate for register in registers for gate in fourier_gates(register)]
        potential, forward, kinetic = (
            list(lowered(part, self.supported))
            for part in (phase_gates(self.potential), fourier, phase_gates(terms))
        )
        return potential, forward, kinetic, scale_angles(forward[::-1], -1)
