"""Minor embedding: a chain of qubits for each bit of a model."""

import math
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import minorminer
import networkx as nx
from dwave.embedding import diagnose_embedding
from minorminer import busclique

from qhdopt.devices._journal import Chains
from qhdopt.devices.annealing._band_layout import band_order, lay_out_band
from qhdopt.devices.annealing._lattice import has_tracks, largest_clique, make_lattice
from qhdopt.evaluation import Monitor

_Embedder = Callable[[float, Monitor], Chains]

_DENSE_SHARE = 0.5  # of all pairs of bits; from here on a clique wastes little
_HEAVY_DEGREE = 10  # minorminer does well below it, and badly on long bands above
_USABLE_SHARE = 0.62  # of a chip's qubits, by the band layout
_HOPELESS_SHARE = 0.8


class GraphPair(NamedTuple):
    """The graph of a model, whose nodes are 0, 1, ..., and the one that it must fit."""

    source: nx.Graph
    target: nx.Graph

    def fault(self, chains: Mapping[Any, Any]) -> str | None:
        """Say why `chains` is no embedding, if it is none."""
        for kind, *details in diagnose_embedding(chains, self.source, self.target):
            return str(kind(*details))
        return None

    def find_chains(self, n_bits: int, time_limit: float, monitor: Monitor) -> Chains:
        """Embed a model that has `n_bits` for each variable."""
        source, target = self
        n_nodes, n_couplings = len(source), source.number_of_edges()
        if n_nodes > len(target) or n_couplings > target.number_of_edges():
            raise self._too_large(n_bits, "")
        if all(bit in target for bit in source) and all(
            target.has_edge(*pair) for pair in source.edges
        ):
            return {bit: [bit] for bit in source}

        deadline = time.monotonic() + time_limit
        for method, share in self._methods():
            seconds = max(share * (deadline - time.monotonic()), 0.01)
            if chains := method(seconds, monitor):
                return {bit: list(chains[bit]) for bit in source}
        timed_out = time.monotonic() > deadline
        limit = f" within embedding_timeout={time_limit:g} s" if timed_out else ""
        raise self._too_large(n_bits, limit)

    def _methods(self) -> Sequence[tuple[_Embedder, float]]:
        """Return the methods worth trying, each with its share of the time left."""
        source, target = self
        general = [(self._by_minorminer, 1.0)]
        if not has_tracks(target):
            return general
        n_couplings = source.number_of_edges()
        clique = [(self._as_clique, 1.0)] * (len(source) <= largest_clique(target))
        if 2 * n_couplings < _HEAVY_DEGREE * len(source):
            return general + clique
        # On models past this size minorminer fails, and overruns its time limit.
        others = clique + (general if n_couplings <= len(target) else [])
        is_dense = clique and nx.density(source) >= _DENSE_SHARE
        if is_dense or self._band_qubits() > _HOPELESS_SHARE * len(target):
            return others
        return [(self._as_band, 0.1 if clique else 0.5 if others else 1.0), *others]

    def _by_minorminer(self, seconds: float, monitor: Monitor) -> Chains:
        monitor.say("embedding with minorminer")
        return minorminer.find_embedding(*self, timeout=seconds, random_seed=0)

    def _as_clique(self, seconds: float, monitor: Monitor) -> Chains:
        monitor.say("embedding as a clique")
        return busclique.find_clique_embedding(
            list(self.source), self.target, seed=0, use_cache=False
        )

    def _as_band(self, seconds: float, monitor: Monitor) -> Chains:
        adjacency = nx.to_scipy_sparse_array(self.source, range(len(self.source)))
        chains = lay_out_band(adjacency, make_lattice(self.target), seconds, monitor)
        return dict(enumerate(chains or []))

    def _band_qubits(self) -> float:
        """Estimate a band layout's qubits: two runs a bit, each as long as the band."""
        source, target = self
        _, width = band_order(nx.to_scipy_sparse_array(source, range(len(source))))
        tile = target.graph["tile"]
        reach = {"pegasus": 12, "zephyr": 4 * tile}.get(target.graph["family"], tile)
        return 2 * len(source) * (1 + width / reach)

    def _too_large(self, n_bits: int, limit: str) -> ValueError:
        source, target = self
        n_variables = len(source) // n_bits
        if has_tracks(target):
            n_dense = largest_clique(target) // n_bits
            share = min(1, _USABLE_SHARE * len(target) / self._band_qubits())
            n_alike = max(n_dense, math.floor(share * n_variables))
            capacity = (
                f"About {min(n_alike, n_variables - 1)} variables with this pattern "
                f"of couplings would fit, or {n_dense} with any"
            )
        else:
            capacity = f"At most {len(target) // n_bits} variables would fit"
        return ValueError(
            f"No embedding was found{limit} for {n_variables} variables of {n_bits} "
            f"bits ({source.number_of_edges():,} couplings) in {len(target):,} qubits. "
            f"{capacity}. Use fewer bits for a variable, or SemiclassicalQHD."
        )
