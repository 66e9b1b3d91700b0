"""Choosing an embedding: the user's, a composite's, a stored one or a new one."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import dimod
import minorminer
import networkx as nx
from dwave.embedding import EmbeddedStructure

from qhdopt._validation import warn
from qhdopt.devices._journal import Chains
from qhdopt.devices.annealing._cache import entry_path, load_chains, save_chains
from qhdopt.devices.annealing._embedding import GraphPair
from qhdopt.devices.annealing._lattice import working_graph
from qhdopt.devices.annealing._samplers import Annealer
from qhdopt.evaluation import Monitor


class ChainSearch(NamedTuple):
    """The settings for finding an embedding."""

    given: Mapping[Any, Any] | None
    cache: Path | None
    time_limit: float
    n_bits: int  # of a variable, for the message of a failure
    monitor: Monitor

    def embed(
        self, bqm: dimod.BQM, annealer: Annealer, earlier: Chains | None
    ) -> EmbeddedStructure | None:
        """Return an embedding, if one is needed. A resumed fit has an `earlier` one."""
        stack = annealer.stack
        if self.given is not None and (stack.chip is None or stack.embeds_itself):
            raise ValueError(
                f"An embedding was given, but the {annealer.name} has no graph of "
                "qubits. Pass embedding=None, or a structured sampler."
            )
        if stack.chip is None:
            return None
        source, target = nx.empty_graph(bqm.num_variables), working_graph(stack.chip)
        source.add_edges_from(bqm.quadratic)
        if fixed := getattr(stack.embedder, "embedding", None):
            # Its chains are the nodes of a smaller graph, which the bits must fit.
            smaller = GraphPair(source, working_graph(stack.embedder))
            outer = self._choose(smaller, annealer, None)
            chains = {k: [q for node in outer[k] for q in fixed[node]] for k in source}
        else:
            chains = self._choose(GraphPair(source, target), annealer, earlier)
        return EmbeddedStructure(target.edges, chains)

    def _choose(
        self, graphs: GraphPair, annealer: Annealer, earlier: Chains | None
    ) -> Chains:
        if self.given is not None:
            if not (fault := graphs.fault(self.given)):
                return {bit: self.given[bit] for bit in graphs.source}
            misfit = f"The embedding does not fit {annealer.name}: {fault}."
            if earlier is None:
                raise ValueError(
                    f"{misfit} It must map each bit from 0 to {len(graphs.source) - 1} "
                    "to a chain; embedding=None finds one."
                )
            warn(f"{misfit} The missing reads get another.")
        if earlier is not None and not graphs.fault(earlier):
            return earlier
        if _has_own_search(embedder := annealer.stack.embedder):
            return _ask_composite(embedder, graphs)
        return self._load_or_find(graphs)

    def _load_or_find(self, graphs: GraphPair) -> Chains:
        path = self.cache and entry_path(self.cache, graphs)
        if chains := path and load_chains(path, graphs):
            return chains
        chains = graphs.find_chains(self.n_bits, self.time_limit, self.monitor)
        try:
            if path:
                save_chains(path, chains)
        except OSError as error:
            warn(
                f"The embedding could not be cached ({error}). Name another folder "
                "with embedding_cache."
            )
        return chains


def _has_own_search(embedder: Any) -> bool:
    if embedder is None or getattr(embedder, "embedding", None):
        return False
    is_default = embedder.find_embedding is minorminer.find_embedding
    return bool(embedder.embedding_parameters) or not is_default


def _ask_composite(embedder: Any, graphs: GraphPair) -> Chains:
    source, target = graphs
    edges = [*source.edges, *((bit, bit) for bit in source)]
    chains = embedder.find_embedding(
        edges, list(target.edges), **embedder.embedding_parameters
    )
    if fault := graphs.fault(chains):
        raise ValueError(
            f"The composite's find_embedding found no embedding: {fault}. Pass the "
            "sampler that it wraps, and qhdopt looks for one."
        )
    return {bit: chains[bit] for bit in source}
