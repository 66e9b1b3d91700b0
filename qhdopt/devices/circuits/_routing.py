"""Placing a circuit on a chip, and swapping qubits until each gate's are coupled.

A `Region` has as many of the chip's qubits as the circuit needs. Its sites are numbered
from 0, and ``sites[q]`` is where the circuit's qubit q is at the time.
"""

from collections.abc import Iterable, Sequence
from itertools import combinations, groupby

import numpy as np
from scipy.sparse.csgraph import shortest_path

from qhdopt._validation import FloatArray
from qhdopt.devices.circuits._calibration import Chip
from qhdopt.devices.circuits._gates import Gate

_DIAGONAL_GATES = ("rz", "zz", "cphaseshift")
_HOP_COST = 0.005  # added to a coupler's error, so that short paths win a near tie
_READOUT_WEIGHT = 0.1  # a qubit is read once, and takes part in ten or more gates
_LOOKAHEAD = 16


class Region:
    """Connected qubits of a chip, and the paths with the fewest errors between them."""

    def __init__(self, chip: Chip, labels: Sequence[int]) -> None:
        self.labels = list(labels)
        lengths = _lengths(chip, labels)
        self.distances, previous = shortest_path(lengths, return_predecessors=True)
        self._costs: list[list[float]] = self.distances.tolist()
        self._towards: list[list[int]] = previous.tolist()

    def place(self, gates: Iterable[Gate]) -> list[int]:
        """Return first sites that keep qubits near those they share gates with."""
        shared = np.zeros_like(self.distances)
        for _, qubits, _ in gates:
            shared[qubits[0], qubits[-1]] += len(qubits) - 1
        shared += shared.T
        sites, has_improved = np.arange(len(shared)), True
        while has_improved:
            has_improved = False
            for p, q in combinations(range(len(sites)), 2):
                farther = (self.distances[sites[q]] - self.distances[sites[p]])[sites]
                farther[[p, q]] = 0
                if (shared[p] - shared[q]) @ farther < -1e-12:
                    sites[[p, q]], has_improved = sites[[q, p]], True
        return sites.tolist()

    def route(
        self, gates: Sequence[Gate], start: Sequence[int]
    ) -> tuple[list[Gate], list[int]]:
        """Return the gates with swaps, and each qubit's last place, by chip label."""
        sites, routed, n_seen = list(start), [], 0
        pairs = [gate for gate in gates if len(gate.qubits) == 2]

        def add(gate: Gate) -> None:
            labels = tuple(self.labels[sites[qubit]] for qubit in gate.qubits)
            routed.append(gate._replace(qubits=labels))

        for commuting in _commuting_runs(gates):
            waiting = [gate for gate in commuting if len(gate.qubits) == 2]
            n_seen += len(waiting)
            later = pairs[n_seen : n_seen + _LOOKAHEAD]
            for gate in commuting:
                if len(gate.qubits) == 1:
                    add(gate)
            while waiting:
                gate = min(waiting[:_LOOKAHEAD], key=lambda g: self._cost([g], sites))
                waiting.remove(gate)
                ahead = (waiting[:_LOOKAHEAD] + later)[:_LOOKAHEAD]
                while swap := self._best_swap(gate, ahead, sites):
                    add(Gate("swap", swap))
                    sites[:] = _swapped(sites, *swap)
                add(gate)
        return routed, [self.labels[site] for site in sites]

    def _best_swap(
        self, gate: Gate, ahead: list[Gate], sites: list[int]
    ) -> tuple[int, int] | None:
        """Move whichever of the gate's qubits suits the gates `ahead` better."""
        swaps = []
        for mover, goal in gate.qubits, gate.qubits[::-1]:
            neighbour = sites.index(self._towards[sites[goal]][sites[mover]])
            if neighbour == goal:
                return None
            swaps.append((mover, neighbour))
        return min(swaps, key=lambda swap: self._cost(ahead, _swapped(sites, *swap)))

    def _cost(self, gates: list[Gate], sites: list[int]) -> float:
        return sum(
            self._costs[sites[p]][sites[q]] / rank
            for rank, (_, (p, q), _) in enumerate(gates, 1)
        )


def best_regions(chip: Chip, n_qubits: int, n_regions: int) -> list[Region]:
    """Grow a region from each qubit, and return the most compact and accurate ones."""
    labels = np.array(sorted(chip.readout_errors))
    if n_qubits > len(labels):
        return []
    lengths = _lengths(chip, labels.tolist())
    distances, is_coupled = shortest_path(lengths), lengths > 0
    own = _READOUT_WEIGHT * np.array([chip.readout_errors[q] for q in labels.tolist()])
    costs = {}
    for seed in range(len(labels)):
        members, cost = [seed], own[seed]
        while len(members) < n_qubits and cost < np.inf:
            added = distances[members].mean(axis=0) + own
            added[~is_coupled[members].any(axis=0)] = added[members] = np.inf
            members.append(int(added.argmin()))
            cost += added.min()
        if cost < np.inf:
            costs[frozenset(members)] = cost, members
    return [
        Region(chip, labels[members].tolist())
        for _, members in sorted(costs.values())[:n_regions]
    ]


def _lengths(chip: Chip, labels: Sequence[int]) -> FloatArray:
    """Return the cost of using each coupler, and 0 where there is none."""
    errors = chip.gate_errors
    return np.array(
        [[errors.get((p, q), -_HOP_COST) + _HOP_COST for q in labels] for p in labels]
    )


def _commuting_runs(gates: Iterable[Gate]) -> Iterable[list[Gate]]:
    for is_diagonal, group in groupby(gates, lambda gate: gate.name in _DIAGONAL_GATES):
        run = list(group)
        yield from [run] if is_diagonal else ([gate] for gate in run)


def _swapped(sites: list[int], p: int, q: int) -> list[int]:
    swapped = sites.copy()
    swapped[p], swapped[q] = sites[q], sites[p]
    return swapped
