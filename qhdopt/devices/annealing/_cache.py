"""Embeddings on disk, one JSON file for each pair of source and working graph."""

import hashlib
import json
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from qhdopt._storage import write_atomically
from qhdopt.devices._journal import Chains, chains_from_json, chains_to_json
from qhdopt.devices.annealing._embedding import GraphPair

_FORMAT_VERSION = 1


def entry_path(folder: Path, graphs: GraphPair) -> Path:
    """Name the file by the graphs alone: a solver's name can outlive its graph."""
    digest = hashlib.sha256()
    for graph in graphs:
        nodes = sorted(map(str, graph))
        edges = sorted(sorted(map(str, edge)) for edge in graph.edges)
        digest.update(json.dumps([nodes, edges]).encode())
    return folder / f"{digest.hexdigest()[:32]}.json"


def load_chains(path: Path, graphs: GraphPair) -> Chains | None:
    """Return the stored embedding, or None if there is none that is valid."""
    chains = _read(path)
    is_valid = len(chains) == len(graphs.source) and not graphs.fault(chains)
    return chains if is_valid else None


def all_chains(folder: Path | None) -> Iterator[Chains]:
    """Yield every stored embedding, for whichever graphs."""
    yield from map(_read, folder.glob("*.json") if folder else ())


def save_chains(path: Path, chains: Chains) -> None:
    """Store an embedding."""
    entry = {"format_version": _FORMAT_VERSION, "chains": chains_to_json(chains)}
    write_atomically(path, json.dumps(entry))


def _read(path: Path) -> Chains:
    """Return a file's chains, or none if it is damaged."""
    with suppress(OSError, ValueError, TypeError, KeyError):
        entry = json.loads(path.read_text(encoding="utf-8"))
        if entry["format_version"] == _FORMAT_VERSION:
            chains = chains_from_json(entry["chains"])
            set().union(*chains.values())  # a label must be hashable
            return chains
    return {}
