"""From a QUBO to the jobs that sample it, and from their answers back to bits."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dimod
import networkx as nx
import numpy as np
from dwave.embedding import EmbeddedStructure, unembed_sampleset
from scipy import sparse

from qhdopt._validation import warn
from qhdopt.devices._reporting import Reporter
from qhdopt.devices.annealing._cache import entry_path, load_chains, save_chains
from qhdopt.devices.annealing._embedding import Chains, find_chains, find_fault
from qhdopt.devices.annealing._lattice import working_graph
from qhdopt.devices.annealing._samplers import Annealer
from qhdopt.encodings import QUBO

_CHAIN_FACTOR = 1.1  # the paper's, times the largest coefficient of the QUBO


@dataclass(frozen=True, repr=False)
class Plan:
    """What a fit would submit. `DWaveQHD.dry_run` describes the attributes."""

    sampler_name: str
    bqm: dimod.BQM
    embedded_bqm: dimod.BQM
    embedding: Chains | None
    chain_strength: Any
    reads: tuple[int, ...]
    qpu_seconds: float

    @property
    def n_logical_qubits(self) -> int:
        return int(self.bqm.num_variables)

    @property
    def n_physical_qubits(self) -> int:
        return int(self.embedded_bqm.num_variables)

    @property
    def longest_chain(self) -> int:
        return max(map(len, (self.embedding or {}).values()), default=1)

    @property
    def n_jobs(self) -> int:
        return len(self.reads)

    def __repr__(self) -> str:
        return (
            f"sampler          {self.sampler_name}\n"
            f"logical qubits   {self.n_logical_qubits}, with "
            f"{self.bqm.num_interactions} couplings\n"
            f"physical qubits  {self.n_physical_qubits}\n"
            f"longest chain    {self.longest_chain}\n"
            f"jobs             {self.n_jobs}, for {sum(self.reads)} reads\n"
            f"QPU time         {self.qpu_seconds:.3g} s"
        )


def to_bqm(qubo: QUBO) -> dimod.BQM:
    """Return a model of bits, so that no convention for spins can go wrong."""
    pairs = sparse.triu(qubo.matrix, 1, format="coo")
    return dimod.BQM.from_numpy_vectors(
        qubo.matrix.diagonal(),
        (pairs.row, pairs.col, pairs.data),
        qubo.offset,
        "BINARY",
    )


def embed(
    bqm: dimod.BQM,
    annealer: Annealer,
    given: Mapping[Any, Any] | None,
    *,
    n_bits: int,
    cache: Path | None,
    time_limit: float,
    reporter: Reporter,
) -> EmbeddedStructure | None:
    """Return the user's embedding, or a cached or new one, if one is needed."""
    if not annealer.is_structured:
        if given is not None:
            raise ValueError(
                f"An embedding was given, but the {annealer.name} has no graph of "
                "qubits. Pass embedding=None, or a structured sampler."
            )
        return None
    source, target = nx.empty_graph(bqm.num_variables), working_graph(annealer.sampler)
    source.add_edges_from(bqm.quadratic)
    if given is not None:
        if fault := find_fault(given, source, target):
            raise ValueError(
                f"The embedding does not fit {annealer.name}: {fault}. It must map "
                f"each bit from 0 to {len(source) - 1} to a chain; embedding=None "
                "finds one."
            )
        return EmbeddedStructure(target.edges, {bit: given[bit] for bit in source})

    path = cache and entry_path(cache, source, target)
    if not (chains := path and load_chains(path, source, target)):
        chains = find_chains(source, target, n_bits, time_limit, reporter)
        try:
            if path:
                save_chains(path, chains)
        except OSError as error:
            warn(
                f"The embedding could not be cached ({error}). Name another "
                "folder with embedding_cache."
            )
    return EmbeddedStructure(target.edges, chains)


def make_plan(
    bqm: dimod.BQM,
    annealer: Annealer,
    embedding: EmbeddedStructure | None,
    chain_strength: Any,
    n_reads: int,
) -> Plan:
    """Build the model on the chip, and split the reads into jobs."""
    embedded, chains, strength = bqm, None, None
    if embedding is not None:
        linear, (_, _, quadratic), _ = bqm.to_numpy_vectors()
        largest = float(abs(np.append(linear, quadratic)).max()) or 1.0
        strength = _CHAIN_FACTOR * largest if chain_strength is None else chain_strength
        strength = strength(bqm, embedding) if callable(strength) else float(strength)
        embedded = embedding.embed_bqm(bqm, strength, smear_vartype=dimod.SPIN)
        chains = {bit: list(chain) for bit, chain in embedding.items()}
    reads = split_reads(n_reads, annealer.reads_per_job(embedded, n_reads))
    seconds = sum(annealer.microseconds(embedded, n) for n in reads) / 1e6
    return Plan(annealer.name, bqm, embedded, chains, strength, reads, seconds)


def split_reads(n_reads: int, most: int) -> tuple[int, ...]:
    """Share reads evenly among the fewest jobs of at most `most`."""
    n_jobs = math.ceil(n_reads / most)
    return tuple((n_reads + k) // n_jobs for k in reversed(range(n_jobs)))


def to_logical(answer: dimod.SampleSet, plan: Plan) -> dimod.SampleSet:
    """Return bits 0, 1, ... in order, by majority vote, with the model's energies."""
    answer = answer.change_vartype("BINARY", inplace=False)
    broken = np.zeros(len(answer))
    if plan.embedding is not None:
        answer = unembed_sampleset(
            answer, plan.embedding, plan.bqm, chain_break_fraction=True
        )
        broken = answer.record.chain_break_fraction
    bits = list(plan.bqm.variables)
    rows = answer.record.sample[:, [answer.variables.index(bit) for bit in bits]]
    return dimod.SampleSet.from_samples_bqm(
        (rows, bits),
        plan.bqm,
        num_occurrences=answer.record.num_occurrences,
        chain_break_fraction=broken,
    )
