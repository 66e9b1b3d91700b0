"""The paper's digital QHD: potential phase, Fourier transform, kinetic phase, back."""

from collections.abc import Collection, Iterator

import numpy as np
from braket.circuits import Circuit, Instruction, gates

from qhdopt._validation import FloatArray
from qhdopt.devices.circuits._gates import (
    ESSENTIAL_GATES,
    Gate,
    Terms,
    fourier_gates,
    kinetic_terms,
    lowered,
    phase_gates,
    scaled,
)

_OPERATORS = {
    "h": gates.H,
    "rz": gates.Rz,
    "cnot": gates.CNot,
    "zz": gates.ZZ,
    "cphaseshift": gates.CPhaseShift,
}
_MOST_GATES = 2_000_000  # about 2 GB of Braket's objects


class ProductFormula:
    """A circuit that can be counted without being built.

    Variable k has the `n_bits` qubits from ``k * n_bits`` on, which hold the index of
    its grid point, highest bit first.
    """

    def __init__(
        self,
        potential: Terms,
        n_variables: int,
        n_bits: int,
        n_steps: int,
        supported: Collection[str],
    ) -> None:
        if missing := [name for name in ESSENTIAL_GATES if name not in supported]:
            raise ValueError(
                f"The circuit needs the gates {', '.join(ESSENTIAL_GATES)}, and "
                f"{', '.join(missing)} is not among {sorted(supported)}."
            )
        self.n_qubits = n_variables * n_bits
        registers = np.arange(self.n_qubits).reshape(n_variables, n_bits).tolist()
        kinetic = {q: w for r in registers for q, w in kinetic_terms(r).items()}
        forward = [gate for register in registers for gate in fourier_gates(register)]
        self._potential, self._forward, self._kinetic = (
            list(lowered(part, supported))
            for part in (phase_gates(potential), forward, phase_gates(kinetic))
        )
        self._backward = scaled(self._forward[::-1], -1)
        per_step = len(self._potential) + 2 * len(self._forward) + len(self._kinetic)
        self.n_gates = self.n_qubits + n_steps * per_step

    def too_large(self, limit: str) -> ValueError:
        """Return the error for a circuit that is beyond a `limit`."""
        return ValueError(
            f"The circuit has {self.n_qubits} qubits and {self.n_gates:,} gates, and "
            f"{limit}. Lower resolution or n_steps, or use QHDSimulator or "
            "SemiclassicalQHD."
        )

    def check_buildable(self) -> None:
        """Refuse a circuit that would not fit in memory."""
        if self.n_gates > _MOST_GATES:
            raise self.too_large(f"at most {_MOST_GATES:,} gates can be built")

    def build(self, kinetic: FloatArray, potential: FloatArray) -> Circuit:
        """Return the circuit for the phases a dt and b dt of each step."""
        circuit = Circuit()
        for name, qubits, angle in self._gates(kinetic, potential):
            operator = _OPERATORS[name]() if angle is None else _OPERATORS[name](angle)
            circuit.add_instruction(Instruction(operator, qubits))
        return circuit

    def _gates(self, kinetic: FloatArray, potential: FloatArray) -> Iterator[Gate]:
        yield from (Gate("h", (qubit,)) for qubit in range(self.n_qubits))
        for a, b in zip(kinetic, potential, strict=True):
            yield from scaled(self._potential, b)
            yield from self._forward
            yield from scaled(self._kinetic, a)
            yield from self._backward
