"""A chip's qubits and error rates, from the forms in which vendors state them."""

from dataclasses import dataclass
from itertools import combinations
from statistics import median
from typing import Any

# A gate of average fidelity F on d states suffers a Pauli error with the probability
# (1 - F) (d + 1) / d. Braket's emulator converts in the same way.
_ONE_QUBIT_FACTOR, _TWO_QUBIT_FACTOR = 3 / 2, 5 / 4
_LARGEST_ERROR = 0.999  # keeps logarithms finite
_ONE_QUBIT_BENCHMARKS = (
    "RANDOMIZED_BENCHMARKING",
    "SIMULTANEOUS_RANDOMIZED_BENCHMARKING",
)

_Fidelities = dict[tuple[int, ...], float | None]


@dataclass(frozen=True)
class Chip:
    """The probability of an error in each operation of a QPU.

    `gate_errors` has the keys (q,) for each qubit, and (p, q) in both orders for each
    coupled pair. `backwards` has the orders in which a gate may not take a pair.
    """

    native_gates: frozenset[str]
    gate_errors: dict[tuple[int, ...], float]
    readout_errors: dict[int, float]
    backwards: frozenset[tuple[int, ...]] = frozenset()


def read_chip(properties: Any) -> Chip | None:
    """Return the chip of a device's capabilities, or None without a calibration."""
    stated = properties.dict(include={"paradigm", "provider", "standardized"})
    paradigm, standard = stated["paradigm"], stated.get("standardized") or {}
    if "connectivity" not in paradigm:
        return None
    native_gates = frozenset(name.lower() for name in paradigm["nativeGateSet"])
    pairs = _coupled_pairs(paradigm)
    qubits: list[tuple[int, ...]] = sorted({(q,) for pair in pairs for q in pair})
    if standard.get("twoQubitProperties"):
        single, readout = _of_each_qubit(standard["oneQubitProperties"])
        double = _of_each_pair(standard["twoQubitProperties"], native_gates)
        pairs = [pair for pair in pairs if double.get(pair) is not None]
    else:
        one, two, measured = _of_whole_chip(stated)
        single, readout = dict.fromkeys(qubits, one), dict.fromkeys(qubits, measured)
        double = dict.fromkeys(pairs, two)
    if not pairs or all(fidelity is None for fidelity in double.values()):
        return None
    pair_errors = _errors(double, pairs, _TWO_QUBIT_FACTOR)
    return Chip(
        native_gates,
        _errors(single, qubits, _ONE_QUBIT_FACTOR)
        | pair_errors
        | {pair[::-1]: error for pair, error in pair_errors.items()},
        {qubit: error for (qubit,), error in _errors(readout, qubits, 1).items()},
        _backwards(paradigm, standard.get("twoQubitProperties") or {}),
    )


def _coupled_pairs(paradigm: dict[str, Any]) -> list[tuple[int, ...]]:
    graph = paradigm["connectivity"]["connectivityGraph"]
    if paradigm["connectivity"]["fullyConnected"]:
        labels = {int(q) for p, others in graph.items() for q in (p, *others)}
        return list(combinations(sorted(labels) or range(paradigm["qubitCount"]), 2))
    return sorted({_pair(p, q) for p, others in graph.items() for q in others})


def _backwards(
    paradigm: dict[str, Any], calibrated: dict[str, Any]
) -> frozenset[tuple[int, ...]]:
    """Return the pairs that a chip with a directed graph lists only the other way."""
    graph = paradigm["connectivity"]["connectivityGraph"]
    edges = {(int(p), int(q)) for p, others in graph.items() for q in others}
    if all(edge[::-1] in edges for edge in edges):
        return frozenset()
    listed = {tuple(map(int, label.split("-"))) for label in calibrated} or edges
    return frozenset({pair[::-1] for pair in listed} - listed)


def _pair(*labels: str) -> tuple[int, ...]:
    return tuple(sorted(map(int, labels)))


def _of_each_qubit(stated: dict[str, Any]) -> tuple[_Fidelities, _Fidelities]:
    single: _Fidelities = {}
    readout: _Fidelities = {}
    for label, entry in stated.items():
        # IQM lists error rates here too, so entries must be chosen by name.
        known = {
            item["fidelityType"]["name"]: item["fidelity"]
            for item in entry["oneQubitFidelity"]
        }
        benchmarks = (known[name] for name in _ONE_QUBIT_BENCHMARKS if name in known)
        single[(int(label),)] = next(benchmarks, None)
        readout[(int(label),)] = known.get("READOUT")
    return single, readout


def _of_each_pair(stated: dict[str, Any], native_gates: frozenset[str]) -> _Fidelities:
    fidelities: _Fidelities = {}
    for label, entry in stated.items():
        # IQM also lists a Clifford gate, which is made of several native ones.
        items = entry["twoQubitGateFidelity"]
        native = [item for item in items if item["gateName"].lower() in native_gates]
        fidelities[_pair(*label.split("-"))] = _first(native or items)
    return fidelities


def _of_whole_chip(stated: dict[str, Any]) -> list[float | None]:
    """Return the fidelities of a one-qubit gate, a two-qubit gate and a readout."""
    if means := (stated.get("provider") or {}).get("fidelity"):
        return [means.get(key, {}).get("mean") for key in ("1Q", "2Q", "spam")]
    keys = "singleQubitFidelity", "twoQubitGateFidelity", "readoutFidelity"
    return [_first((stated.get("standardized") or {}).get(key)) for key in keys]


def _first(items: list[dict[str, Any]] | None) -> float | None:
    return items[0]["fidelity"] if items else None


def _errors(
    fidelities: _Fidelities, keys: list[tuple[int, ...]], factor: float
) -> dict[tuple[int, ...], float]:
    """Convert to probabilities of an error. The median fills any gap."""
    known = {key: value for key, value in fidelities.items() if value is not None}
    typical = median(known.values()) if known else 1.0
    return {
        key: min(factor * (1 - known.get(key, typical)), _LARGEST_ERROR) for key in keys
    }
