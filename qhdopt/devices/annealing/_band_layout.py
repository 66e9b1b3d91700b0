"""A structured embedding for banded models, where general heuristics fail.

Each bit gets one vertical and one horizontal run of qubits, which cross each other. Its
vertical run also crosses the horizontal runs of its later neighbours in band order. So
two track numbers for each bit fix the whole layout: a run is just long enough to reach
the tracks that it must cross. The bits start out along a snake across the chip, and
simulated annealing moves their tracks until no runs overlap and none meets a fault.
"""

import math
import time
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from qhdopt._kernels.runtime import helper, inlined, kernel
from qhdopt._validation import FloatArray
from qhdopt.devices.annealing._lattice import Lattice
from qhdopt.evaluation import Monitor

Integers = NDArray[np.int64]

# Costs are in qubits.
_HOT, _COLD = 4.0, 0.4
_FIRST_CONFLICT_COST, _LAST_CONFLICT_COST = 7.0, 18.0
_COST_OF_A_PLACE = 0.03  # leads a run's end towards giving up a qubit
_STAGES, _FIRST_SWEEPS_PER_STAGE = 100, 20
_MOVES_PER_CALL = 100_000
_REACH = 24  # of a move, in tracks


class _Runs(NamedTuple):
    """The first axis is the direction of a run, the second its bit."""

    starts: Integers  # (2, bits + 1): where its list begins in `crossed`
    crossed: Integers  # the bits whose runs it must cross, its own included
    tracks: Integers
    ends: Integers  # (2, bits, 2): its first and last place
    load: Integers  # (2, tracks, segments): the runs on each qubit
    totals: Integers  # qubits, conflicts and places, over all runs


def band_order(adjacency: sparse.csr_array) -> tuple[Integers, float]:
    """Return an order of the bits with a narrow band, and the band's mean width."""

    def mean_width(order: Integers) -> float:
        below = sparse.coo_array(adjacency[order][:, order])
        widths = np.zeros(len(order))
        np.maximum.at(widths, below.row, below.row - below.col)
        return float(widths.mean())

    reordered = reverse_cuthill_mckee(sparse.csr_matrix(adjacency), symmetric_mode=True)
    order = min(np.arange(adjacency.shape[0]), reordered, key=mean_width)
    return order, mean_width(order)


def lay_out_band(
    adjacency: sparse.csr_array, lattice: Lattice, seconds: float, monitor: Monitor
) -> list[list[int]] | None:
    """Return a chain for each bit, or None if no attempt succeeds within `seconds`.

    Each attempt anneals twice as slowly as the last.
    """
    deadline = time.monotonic() + seconds
    order, _ = band_order(adjacency)
    pattern = adjacency[order][:, order] + sparse.eye_array(len(order))
    temperatures = np.geomspace(_HOT, _COLD, _STAGES)
    conflict_costs = np.geomspace(_FIRST_CONFLICT_COST, _LAST_CONFLICT_COST, _STAGES)
    rng, n_moves = np.random.default_rng(0), 2 * len(order) * _FIRST_SWEEPS_PER_STAGE
    while time.monotonic() < deadline:
        runs = _first_runs(pattern, lattice, rng)
        with monitor.progress(_STAGES, "stage", "embedding") as bar:
            for heat, cost in zip(temperatures, conflict_costs, strict=True):
                for done in range(0, n_moves, _MOVES_PER_CALL):
                    if time.monotonic() > deadline:
                        return None
                    randoms = rng.random((min(_MOVES_PER_CALL, n_moves - done), 4))
                    _anneal(runs, lattice, randoms, heat, cost)
                bar.update()
        if runs.totals[1] == 0:
            return [_chain(runs, lattice, i) for i in np.argsort(order)]
        monitor.say(f"the layout has {runs.totals[1]} conflicts; trying more slowly")
        n_moves *= 2
    return None


def _first_runs(
    pattern: sparse.csr_array, lattice: Lattice, rng: np.random.Generator
) -> _Runs:
    n, n_tracks = pattern.shape[0], lattice.qubits.shape[1]
    later = sparse.triu(pattern, format="csr")
    earlier = sparse.tril(pattern, format="csr")
    runs = _Runs(
        starts=np.array([later.indptr, earlier.indptr + later.nnz], dtype=np.int64),
        crossed=np.append(later.indices, earlier.indices).astype(np.int64),
        tracks=_snake(n, n_tracks, rng),
        ends=np.zeros((2, n, 2), dtype=np.int64),
        load=np.zeros_like(lattice.qubits),
        totals=np.zeros(3, dtype=np.int64),
    )
    _place_all(runs, lattice)
    return runs


def _snake(n: int, n_tracks: int, rng: np.random.Generator) -> Integers:
    """Spread `n` bits along lanes to and fro, about one for each track passed."""
    n_lanes = math.ceil(n / (0.85 * n_tracks))
    margin = 0.5 / n_lanes if n_lanes > 1 else 0.5 - min(0.45, 0.6 * n / n_tracks)
    turn = min(margin, 0.08) if n_lanes > 1 else margin
    corners = [
        (x, (lane + 0.5) / n_lanes)
        for lane in range(n_lanes)
        for x in (turn, 1 - turn)[:: -1 if lane % 2 else 1]
    ]
    distance = np.append(0, abs(np.diff(corners, axis=0)).sum(axis=1).cumsum())
    along = np.linspace(0, distance[-1], n)
    path = n_tracks * np.array(
        [np.interp(along, distance, c) for c in np.transpose(corners)]
    )
    return (
        (path + rng.uniform(-10, 10, path.shape)).clip(0, n_tracks - 1).astype(np.int64)
    )


def _chain(runs: _Runs, lattice: Lattice, i: int) -> list[int]:
    chain = []
    for u, track in enumerate(runs.tracks[:, i]):
        first, last = lattice.segment_at[u, track, runs.ends[u, i]]
        chain += lattice.qubits[u, track, first : last + 1].tolist()
    return chain


@helper
def _count_run(runs: _Runs, lattice: Lattice, u: int, i: int, sign: int) -> None:
    """Put a run on the chip (`sign` 1) or take it off (-1), and update the totals."""
    track, low, high = runs.tracks[u, i], runs.ends[u, i, 0], runs.ends[u, i, 1]
    first, last = lattice.segment_at[u, track, low], lattice.segment_at[u, track, high]
    conflicts = (
        lattice.cuts_before[u, track, last] - lattice.cuts_before[u, track, first]
    )
    for segment in range(first, last + 1):
        others = runs.load[u, track, segment] - (sign < 0)
        conflicts += others + (lattice.qubits[u, track, segment] < 0)
        runs.load[u, track, segment] += sign
    runs.totals[0] += sign * (last - first + 1)
    runs.totals[1] += sign * conflicts
    runs.totals[2] += sign * (high - low)


@inlined
def _fit_run(runs: _Runs, u: int, i: int) -> None:
    low = high = runs.tracks[1 - u, i]
    for j in runs.crossed[runs.starts[u, i] : runs.starts[u, i + 1]]:
        low = min(low, runs.tracks[1 - u, j])
        high = max(high, runs.tracks[1 - u, j])
    runs.ends[u, i, 0], runs.ends[u, i, 1] = low, high


@kernel
def _place_all(runs: _Runs, lattice: Lattice) -> None:
    for i in range(runs.tracks.shape[1]):
        for u in range(2):
            _fit_run(runs, u, i)
            _count_run(runs, lattice, u, i, 1)
        for j in runs.crossed[runs.starts[0, i] : runs.starts[0, i + 1]]:
            x, y = runs.tracks[0, i], runs.tracks[1, j]
            runs.totals[1] += lattice.dead_crossings[0, x, y]


@helper
def _move(runs: _Runs, lattice: Lattice, u: int, i: int, new: int) -> None:
    """Move a run to another track, and refit the runs that cross it."""
    old, dead = runs.tracks[u, i], lattice.dead_crossings[u]
    _count_run(runs, lattice, u, i, -1)
    runs.tracks[u, i] = new
    _count_run(runs, lattice, u, i, 1)
    for j in runs.crossed[runs.starts[u, i] : runs.starts[u, i + 1]]:
        place = runs.tracks[1 - u, j]
        runs.totals[1] += dead[new, place] - dead[old, place]
        low, high = runs.ends[1 - u, j, 0], runs.ends[1 - u, j, 1]
        if not (low < old < high and low <= new <= high):
            _count_run(runs, lattice, 1 - u, j, -1)
            _fit_run(runs, 1 - u, j)
            _count_run(runs, lattice, 1 - u, j, 1)


@inlined
def _cost(runs: _Runs, conflict_cost: float) -> float:
    qubits, conflicts, places = runs.totals
    return qubits + conflict_cost * conflicts + _COST_OF_A_PLACE * places


@kernel
def _anneal(
    runs: _Runs,
    lattice: Lattice,
    randoms: FloatArray,
    temperature: float,
    conflict_cost: float,
) -> None:
    """Try a move for each draw: to a nearby track, or a swap with a nearby bit."""
    n, n_tracks = runs.tracks.shape[1], lattice.qubits.shape[1]
    for which, kind, where, luck in randoms:
        u, i = divmod(int(which * 2 * n), n)
        old, shift = runs.tracks[u, i], int((2 * where - 1) ** 3 * _REACH)
        shift += 1 if where > 0.5 else -1
        j = i + shift if kind < 0.4 else i
        if not 0 <= j < n:
            continue
        new = old + shift if j == i else runs.tracks[u, j]
        if not 0 <= new < n_tracks:
            continue
        before = _cost(runs, conflict_cost)
        _move(runs, lattice, u, i, new)
        if j != i:
            _move(runs, lattice, u, j, old)
        if _cost(runs, conflict_cost) - before > -temperature * math.log1p(-luck):
            if j != i:
                _move(runs, lattice, u, j, new)
            _move(runs, lattice, u, i, old)
