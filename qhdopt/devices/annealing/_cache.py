"""Embeddings on disk, one JSON file for each pair of source and working graph."""

import hashlib
import json
import os
from pathlib import Path

import networkx as nx

from qhdopt._storage import write_atomically
from qhdopt.devices.annealing._embedding import Chains, find_fault

_FORMAT_VERSION = 1


def default_folder() -> Path:
    """Return the folder that is used unless the user names one."""
    base = os.environ.get("XDG_CACHE_HOME") or Path("~/.cache").expanduser()
    return Path(base, "qhdopt", "embeddings")


def entry_path(folder: Path, source: nx.Graph, target: nx.Graph) -> Path:
    """Name the file by the graphs alone: a solver's name can outlive its graph."""
    digest = hashlib.sha256()
    for graph in source, target:
        nodes = sorted(map(str, graph))
        edges = sorted(sorted(map(str, edge)) for edge in graph.edges)
        digest.update(json.dumps([nodes, edges]).encode())
    return folder / f"{digest.hexdigest()[:32]}.json"


def load_chains(path: Path, source: nx.Graph, target: nx.Graph) -> Chains | None:
    """Return the stored embedding, or None if there is none that is valid."""
    try:
        entry = json.loads(path.read_text(encoding="utf-8"))
        if entry["format_version"] != _FORMAT_VERSION:
            return None
        # JSON turns the labels that are tuples into lists.
        chains = {
            bit: [tuple(qubit) if isinstance(qubit, list) else qubit for qubit in chain]
            for bit, chain in enumerate(entry["chains"])
        }
        is_valid = len(chains) == len(source) and not find_fault(chains, source, target)
    except (OSError, ValueError, TypeError, KeyError):
        return None
    return chains if is_valid else None


def save_chains(path: Path, chains: Chains) -> None:
    """Store an embedding."""
    entry = {
        "format_version": _FORMAT_VERSION,
        "chains": [chains[bit] for bit in range(len(chains))],
    }
    write_atomically(path, json.dumps(entry, default=int))
