"""Diagonal phases and Fourier transforms as lists of gates, and their lowering.

A diagonal operator is a sum of `Terms`: products of Pauli Z on sets of qubits. Qubit 0
is the most significant bit of a basis state, as in Braket. Global phases are dropped.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from qhdopt._validation import FloatArray
from qhdopt.encodings import Ising
from qhdopt.hamiltonians import Laplacian

Terms = dict[tuple[int, ...], float]
ESSENTIAL_GATES = ("h", "rz", "cnot")


class Gate(NamedTuple):
    """A gate under Braket's name for it."""

    name: str
    qubits: tuple[int, ...]
    angle: float | None = None


def ising_terms(ising: Ising) -> Terms:
    """Return the terms of an Ising model."""
    pairs = ising.J.tocoo()
    terms: Terms = {(k,): h for k, h in enumerate(ising.h.tolist())}
    for p, q, weight in zip(pairs.row, pairs.col, pairs.data, strict=True):
        terms[int(p), int(q)] = float(weight)
    return {qubits: weight for qubits, weight in terms.items() if weight}


def walsh_terms(diagonal: FloatArray) -> Terms:
    """Return the terms of any diagonal, by the Walsh-Hadamard transform."""
    weights = diagonal.reshape((2,) * (diagonal.size.bit_length() - 1))
    for axis in range(weights.ndim):
        zero, one = np.split(weights, 2, axis)
        weights = np.concatenate([zero + one, zero - one], axis) / 2
    weights.flat[0] = 0.0
    kept = np.argwhere(abs(weights) > 1e-14 * abs(diagonal).max())
    return {tuple(np.flatnonzero(s).tolist()): float(weights[tuple(s)]) for s in kept}


def kinetic_terms(register: Sequence[int]) -> Terms:
    """Return K, in terms of the mode number k that `fourier_gates` leaves.

    The bits of k are then in reverse order, and in two's complement.
    """
    shares = 2.0 ** np.arange(len(register))
    shares[-1] *= -1
    # The energy is that of mode 1 times k^2, and k = -(1 + shares @ Z) / 2.
    half = Laplacian(2 ** len(register), periodic=True).energy(1) / 2
    terms: Terms = {
        (q,): half * share for q, share in zip(register, shares, strict=True)
    }
    for i, j in combinations(range(len(register)), 2):
        terms[register[i], register[j]] = half * shares[i] * shares[j]
    return terms


def fourier_gates(register: Sequence[int]) -> list[Gate]:
    """Return the Fourier transform without its swaps, which its inverse would undo."""
    gates = []
    for i, qubit in enumerate(register):
        gates.append(Gate("h", (qubit,)))
        for distance, other in enumerate(register[i + 1 :], 1):
            gates.append(Gate("cphaseshift", (other, qubit), math.pi / 2**distance))
    return gates


def phase_gates(terms: Terms) -> list[Gate]:
    """Return exp(-i terms). For another time, scale all the angles."""
    if all(len(qubits) <= 2 for qubits in terms):
        return [Gate("rz" if len(q) == 1 else "zz", q, 2 * w) for q, w in terms.items()]
    # Gather each term's parity on its last qubit. In the order of the Gray code, one
    # CNOT leads from a term to the next.
    by_target: dict[int, dict[int, float]] = defaultdict(dict)
    for (*controls, target), weight in terms.items():
        by_target[target][sum(1 << qubit for qubit in controls)] = weight
    gates: list[Gate] = []
    for target, weights in by_target.items():
        held = 0
        for mask in sorted(weights, key=_gray_rank):
            gates += _toggle(held ^ mask, target)
            gates.append(Gate("rz", (target,), 2 * weights[mask]))
            held = mask
        gates += _toggle(held, target)
    return gates


def scale_angles(gates: Sequence[Gate], factor: float) -> list[Gate]:
    """Multiply every angle."""
    return [Gate(n, q, None if a is None else float(a * factor)) for n, q, a in gates]


def lowered(gates: Sequence[Gate], supported: Collection[str]) -> Iterator[Gate]:
    """Rewrite `gates` in the `supported` ones, which include `ESSENTIAL_GATES`."""
    for gate in gates:
        if gate.name in supported or gate.angle is None:
            yield gate
        else:
            yield from lowered(decomposed(gate), supported)


def decomposed(gate: Gate) -> list[Gate]:
    """Write a cphaseshift in rz and zz, or a zz in rz and cnot."""
    pair, angle = gate.qubits, gate.angle or 0.0
    if gate.name == "cphaseshift":
        halves = [Gate("rz", (qubit,), angle / 2) for qubit in pair]
        return [*halves, Gate("zz", pair, -angle / 2)]
    return [Gate("cnot", pair), Gate("rz", pair[1:], angle), Gate("cnot", pair)]


def _gray_rank(code: int) -> int:
    return code ^ _gray_rank(code >> 1) if code else 0


def _toggle(mask: int, target: int) -> list[Gate]:
    return [
        Gate("cnot", (q, target)) for q in range(mask.bit_length()) if mask >> q & 1
    ]
