"""Minor embedding: a chain of qubits for each bit of a model."""

import math
import time
from collections.abc import Mapping
from typing import Any

import minorminer
import networkx as nx
from dwave.embedding import diagnose_embedding
from minorminer import busclique

from qhdopt.devices._reporting import Reporter
from qhdopt.devices.annealing._band_layout import band_order, lay_out_band
from qhdopt.devices.annealing._lattice import has_tracks, largest_clique, make_lattice

Chains = dict[int, list[Any]]

_DENSE_SHARE = 0.5  # of all pairs of bits; from here on a clique wastes little
_HEAVY_DEGREE = 10  # minorminer does well below it, and badly on long bands above
_USABLE_SHARE = 0.62  # of a chip's qubits, by the band layout
_LAYOUT_SHARE = 0.9  # of the time limit


def find_chains(
    source: nx.Graph, target: nx.Graph, word: int, time_limit: float, reporter: Reporter
) -> Chains:
    """Embed `source`, whose nodes are 0, 1, ..., with `word` bits for each variable."""
    n_bits, n_couplings = len(source), source.number_of_edges()
    if n_bits > len(target) or n_couplings > target.number_of_edges():
        raise _too_large(source, target, word, "")
    if all(bit in target for bit in source) and all(
        target.has_edge(*pair) for pair in source.edges
    ):
        return {bit: [bit] for bit in source}

    deadline = time.monotonic() + time_limit
    fits_clique = has_tracks(target) and n_bits <= largest_clique(target)
    is_heavy = 2 * n_couplings >= _HEAVY_DEGREE * n_bits
    chains: Chains = {}
    if fits_clique and is_heavy and nx.density(source) >= _DENSE_SHARE:
        chains = _clique_chains(source, target, reporter)
    elif has_tracks(target) and is_heavy:
        if not fits_clique and _band_qubits(source, target) > len(target):
            raise _too_large(source, target, word, "")
        share = _LAYOUT_SHARE / 10 if fits_clique else _LAYOUT_SHARE
        chains = _band_chains(source, target, share * time_limit, reporter)
    if not chains and fits_clique and is_heavy:
        chains = _clique_chains(source, target, reporter)
    if not chains:
        reporter.say("embedding with minorminer")
        seconds = max(deadline - time.monotonic(), 0.01)
        chains = minorminer.find_embedding(
            source, target, timeout=seconds, random_seed=0
        )
    if not chains and fits_clique and not is_heavy:
        chains = _clique_chains(source, target, reporter)
    if not chains:
        raise _too_large(
            source, target, word, f" within embedding_timeout={time_limit:g} s"
        )
    return {bit: list(chains[bit]) for bit in source}


def find_fault(
    chains: Mapping[Any, Any], source: nx.Graph, target: nx.Graph
) -> str | None:
    """Say why `chains` is no embedding of `source` in `target`, if it is none."""
    for kind, *details in diagnose_embedding(chains, source, target):
        return str(kind(*details))
    return None


def _clique_chains(source: nx.Graph, target: nx.Graph, reporter: Reporter) -> Chains:
    reporter.say("embedding as a clique")
    return busclique.find_clique_embedding(
        list(source), target, seed=0, use_cache=False
    )


def _band_chains(
    source: nx.Graph, target: nx.Graph, seconds: float, reporter: Reporter
) -> Chains:
    adjacency = nx.to_scipy_sparse_array(source, range(len(source)))
    chains = lay_out_band(adjacency, make_lattice(target), seconds, reporter)
    return dict(enumerate(chains or []))


def _band_qubits(source: nx.Graph, target: nx.Graph) -> float:
    """Estimate a band layout's qubits: two runs a bit, each as long as the band."""
    _, width = band_order(nx.to_scipy_sparse_array(source, range(len(source))))
    tile = target.graph["tile"]
    reach = {"pegasus": 12, "zephyr": 4 * tile}.get(target.graph["family"], tile)
    return 2 * len(source) * (1 + width / reach)


def _too_large(source: nx.Graph, target: nx.Graph, word: int, limit: str) -> ValueError:
    n_variables = len(source) // word
    if has_tracks(target):
        n_dense = largest_clique(target) // word
        share = min(1, _USABLE_SHARE * len(target) / _band_qubits(source, target))
        n_alike = max(n_dense, math.floor(share * n_variables))
        capacity = (
            f"About {min(n_alike, n_variables - 1)} variables with this pattern of "
            f"couplings would fit, or {n_dense} with any"
        )
    else:
        capacity = f"At most {len(target) // word} variables would fit"
    return ValueError(
        f"No embedding was found{limit} for {n_variables} variables of {word} bits "
        f"({source.number_of_edges():,} couplings) in {len(target):,} qubits. "
        f"{capacity}. Use fewer bits for a variable, or SemiclassicalQHD."
    )
