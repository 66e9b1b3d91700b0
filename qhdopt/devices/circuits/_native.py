"""Rewriting gates in the few that a chip performs, up to phases that no shot shows."""

import cmath
import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from typing import NamedTuple

from qhdopt.devices.circuits._gates import Gate, decomposed

_ENTANGLERS = ("cz", "zz", "xx", "iswap")
_QUARTER_TURN = math.pi / 2
_ROUNDING = 1e-9

_Rotation = tuple[complex, complex]  # (a, b) is the matrix [[a, b], [-b*, a*]]


class NativeGate(NamedTuple):
    """A gate of the chip, under Braket's name for it."""

    name: str
    qubits: tuple[int, ...]
    angles: tuple[float, ...] = ()


def to_native(gates: Iterable[Gate], native: Collection[str]) -> Iterator[NativeGate]:
    """Translate `gates`, merging each run of one-qubit gates into one rotation.

    Its part about the z axis is carried on to the next run where it can be, and dropped
    before the measurement. An unknown kind of chip is taken to have cz and prx.
    """
    entangler = next((name for name in _ENTANGLERS if name in native), "cz")
    pending: dict[int, _Rotation] = defaultdict(lambda: (1, 0))
    for name, qubits, angle in _rewritten(gates, entangler):
        if len(qubits) == 1:
            (a, b), (c, d) = _rotation(name, angle or 0.0), pending[qubits[0]]
            pending[qubits[0]] = a * c - b * d.conjugate(), a * d + b * c.conjugate()
            continue
        for qubit in qubits:
            pulses, z_angle = _pulses(pending[qubit], qubit, native)
            yield from pulses
            if name == "xx":  # the only one that a z rotation cannot pass
                yield NativeGate("rz", (qubit,), (z_angle,))
                z_angle = 0.0
            pending[qubit] = _rotation("rz", z_angle)
        if name == "iswap":
            p, q = qubits
            pending[p], pending[q] = pending[q], pending[p]
        yield NativeGate(name, qubits, () if angle is None else (angle,))
    for qubit, rotation in pending.items():
        yield from _pulses(rotation, qubit, native)[0]


def _rewritten(gates: Iterable[Gate], entangler: str) -> Iterator[Gate]:
    for gate in gates:
        if len(gate.qubits) == 1 or gate.name == entangler:
            yield gate
        else:
            yield from _rewritten(_equivalent(gate, entangler), entangler)


def _equivalent(gate: Gate, entangler: str) -> list[Gate]:
    """Return the gate in terms of others that are closer to the `entangler`."""
    pair, first, last = gate.qubits, gate.qubits[:1], gate.qubits[1:]
    angle, cnot = gate.angle or 0.0, Gate("cnot", pair)
    if gate.name == "swap":
        return [cnot, Gate("cnot", pair[::-1]), cnot]
    if gate.name == "cnot":
        return [Gate("h", last), Gate("cz", pair), Gate("h", last)]
    if gate.name == "cz":
        return [Gate("cphaseshift", pair, math.pi)]
    if gate.name == "zz" and entangler == "xx":
        turns = [Gate("h", first), Gate("h", last)]
        return [*turns, Gate("xx", pair, angle), *turns]
    if gate.name == "zz" and entangler == "iswap":  # it turns X on one qubit into Z Y
        return [
            Gate("rx", last, -_QUARTER_TURN),
            *(Gate("rz", qubit, math.pi) for qubit in (first, last)),
            Gate("iswap", pair),
            Gate("rx", first, angle),
            Gate("iswap", pair),
            Gate("rx", last, _QUARTER_TURN),
        ]
    return decomposed(gate)


def _rotation(name: str, angle: float) -> _Rotation:
    if name == "h":
        return 1j / math.sqrt(2), 1j / math.sqrt(2)
    if name == "rx":
        return math.cos(angle / 2), -1j * math.sin(angle / 2)
    return cmath.exp(-0.5j * angle), 0


def _pulses(
    rotation: _Rotation, qubit: int, native: Collection[str]
) -> tuple[list[NativeGate], float]:
    """Return gates, and the angle of the z rotation that would complete `rotation`."""
    a, b = rotation
    tilt, z_angle = 2 * math.atan2(abs(b), abs(a)), -2 * cmath.phase(a)
    axis = cmath.phase(a) - cmath.phase(b) - _QUARTER_TURN
    if tilt < _ROUNDING:
        return [], z_angle
    if "prx" in native or not ("gpi2" in native or "rx" in native):
        return [NativeGate("prx", (qubit,), (tilt, axis))], z_angle
    # The other chips make only quarter turns.
    axes = [axis]
    if abs(tilt - _QUARTER_TURN) > _ROUNDING:
        axes = [axis - _QUARTER_TURN, axis + _QUARTER_TURN - tilt]
        z_angle += tilt
    if "gpi2" in native:
        return [NativeGate("gpi2", (qubit,), (axis,)) for axis in axes], z_angle
    pulses = []
    for previous, axis in zip([0.0, *axes], axes, strict=False):
        pulses.append(NativeGate("rz", (qubit,), (previous - axis,)))
        pulses.append(NativeGate("rx", (qubit,), (_QUARTER_TURN,)))
    return pulses, z_angle + axes[-1]
