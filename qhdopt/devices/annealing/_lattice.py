"""D-Wave's chips as two families of tracks.

On Chimera, Pegasus and Zephyr alike, a qubit is a segment of a vertical or a horizontal
track. It is coupled to the next segments on its track and to the segments it crosses.
A place along a track is named by the number of the track that crosses there.
"""

from collections.abc import Hashable
from typing import Any, NamedTuple

import dwave.graphs
import networkx as nx
import numpy as np
from numpy.typing import NDArray

_SHAPE_KEYS = "family", "rows", "columns", "tile"
_FAMILIES = {
    "chimera": dwave.graphs.chimera_graph,
    "pegasus": dwave.graphs.pegasus_graph,
    "zephyr": dwave.graphs.zephyr_graph,
}


class Lattice(NamedTuple):
    """The first axis is the direction of a track, the second its number."""

    segment_at: NDArray[np.int64]  # (2, tracks, places)
    qubits: NDArray[np.int64]  # (2, tracks, segments): labels, or -1 where none works
    cuts_before: NDArray[np.int64]  # the same shape: dead couplers along the track
    dead_crossings: NDArray[np.int64]  # (2, tracks, places): 1 if there is no coupler


def working_graph(sampler: Any) -> nx.Graph:
    """Return a structured sampler's graph, with its topology if that is a known one."""
    topology = sampler.properties.get("topology") or {}
    nodes, edges = list(sampler.nodelist), list(sampler.edgelist)
    if topology.get("type") in _FAMILIES and "shape" in topology:
        make = _FAMILIES[topology["type"]]
        return make(*topology["shape"], node_list=nodes, edge_list=edges)
    graph = nx.Graph(edges)
    graph.add_nodes_from(nodes)
    return graph


def has_tracks(graph: nx.Graph) -> bool:
    """Tell whether `graph` is one of the three families, with integer labels."""
    return graph.graph.get("family") in _FAMILIES and graph.graph.get("labels") == "int"


def largest_clique(graph: nx.Graph) -> int:
    """Return about how many fully coupled bits a chip without faults holds."""
    size, tile = graph.graph["rows"], graph.graph["tile"]
    by_family = {"pegasus": 12 * (size - 1), "zephyr": 2 * tile * (2 * size - 1)}
    return by_family.get(graph.graph["family"], tile * size)


def make_lattice(graph: nx.Graph) -> Lattice:
    """Describe a working graph for which `has_tracks` holds."""
    ideal = _without_faults(graph)
    places = {qubit: _place(ideal, qubit) for qubit in ideal}
    n_tracks = 1 + max(track for _, track, _ in places.values())
    # Segment 0 is a dead one, for places before a track's first qubit.
    n_segments = 2 + max(segment for _, _, segment in places.values())
    qubits = np.full((2, n_tracks, n_segments), -1)
    for qubit in graph:
        if qubit in places:
            direction, track, segment = places[qubit]
            qubits[direction, track, segment + 1] = qubit

    segment_at = np.zeros((2, n_tracks, n_tracks), dtype=np.int64)
    dead_crossings = np.ones_like(segment_at)
    for p, q in ideal.to_directed(as_view=True).edges:
        (direction, track, segment), (other, place, _) = places[p], places[q]
        if direction != other:
            segment_at[direction, track, place] = segment + 1
            dead_crossings[direction, track, place] = not graph.has_edge(p, q)
    # Near the rim some tracks do not cross; such places go with the one before.
    segment_at = np.maximum.accumulate(segment_at, axis=2)

    pairs = np.stack([qubits[..., :-1], qubits[..., 1:]], axis=-1)
    cuts = [
        min(pair) >= 0 and not graph.has_edge(*pair) for pair in pairs.reshape(-1, 2)
    ]
    cuts_before = np.zeros_like(qubits)
    cuts_before[..., 1:] = np.reshape(cuts, pairs.shape[:-1]).cumsum(axis=2)
    return Lattice(segment_at, qubits, cuts_before, dead_crossings)


def _without_faults(graph: nx.Graph) -> nx.Graph:
    family, rows, columns, tile = map(graph.graph.get, _SHAPE_KEYS)
    shape = {
        "chimera": (rows, columns, tile),
        "pegasus": (rows,),
        "zephyr": (rows, tile),
    }
    return _FAMILIES[family](*shape[family])


def _place(ideal: nx.Graph, qubit: Hashable) -> tuple[int, int, int]:
    """Return a qubit's direction, its track, and its segment along the track."""
    family, tile = ideal.graph["family"], ideal.graph["tile"]
    index = ideal.nodes[qubit][f"{family}_index"]
    if family == "pegasus":
        direction, block, offset, segment = index
        return direction, 12 * block + offset, segment
    if family == "zephyr":
        direction, block, offset, shift, segment = index
        return direction, 2 * (tile * block + offset) + shift, segment
    row, column, direction, offset = index
    block, segment = (row, column) if direction else (column, row)
    return direction, tile * block + offset, segment
