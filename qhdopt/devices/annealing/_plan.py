"""From a QUBO to the jobs that sample it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import dimod
import numpy as np
from dwave.embedding import EmbeddedStructure
from scipy import sparse

from qhdopt._validation import check_positive
from qhdopt.devices._journal import Chains
from qhdopt.devices.annealing._samplers import Annealer
from qhdopt.encodings import QUBO, Penalty

_MOST_SHOWN = 10
_CHAIN_FACTOR = 1.1  # the paper's, times the largest coefficient of the QUBO


@dataclass(frozen=True, repr=False)
class AnnealPlan:
    """What a fit would submit. `DWaveQHD.dry_run` describes the attributes."""

    sampler_name: str
    bqm: dimod.BQM
    embedded_bqm: dimod.BQM
    embedding: Chains | None
    chain_strength: Any
    reads: tuple[int, ...]
    qpu_seconds: float
    penalties: tuple[Penalty, ...] = ()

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

    @property
    def n_slack_bits(self) -> int:
        return sum(penalty.n_slack_bits for penalty in self.penalties)

    def __repr__(self) -> str:
        lines = [
            f"sampler          {self.sampler_name}",
            f"logical qubits   {self.n_logical_qubits}, with "
            f"{self.bqm.num_interactions} couplings",
            f"physical qubits  {self.n_physical_qubits}",
            f"longest chain    {self.longest_chain}",
            f"jobs             {self.n_jobs}, for {sum(self.reads)} reads",
            f"QPU time         {self.qpu_seconds:.3g} s",
        ]
        if self.penalties:
            lines.append(f"slack bits       {self.n_slack_bits} of the logical qubits")
        for name, weight, n_bits, is_exact in self.penalties[:_MOST_SHOWN]:
            doubt = "" if is_exact else "; rounded, so it holds only roughly"
            lines.append(
                f"penalty          {weight:.3g} on {name}, slack bits: {n_bits}{doubt}"
            )
        if (n_hidden := len(self.penalties) - _MOST_SHOWN) > 0:
            lines.append(f"                 and {n_hidden} more, in .penalties")
        return "\n".join(lines)


Plan = AnnealPlan  # its name in older pickles


def to_bqm(qubo: QUBO) -> dimod.BQM:
    """Return a model of bits, so that no convention for spins can go wrong."""
    pairs = sparse.triu(qubo.matrix, 1, format="coo")
    return dimod.BQM.from_numpy_vectors(
        qubo.matrix.diagonal(),
        (pairs.row, pairs.col, pairs.data),
        qubo.offset,
        "BINARY",
    )


def make_plan(
    bqm: dimod.BQM,
    penalties: tuple[Penalty, ...],
    annealer: Annealer,
    embedding: EmbeddedStructure | None,
    chain_strength: Any,
    n_reads: int,
) -> AnnealPlan:
    """Build the model on the chip, and share the reads evenly among the jobs."""
    embedded, chains, strength = bqm, None, None
    if embedding is not None or annealer.uses_chain_strength:
        strength = _chain_strength(chain_strength, bqm, embedding)
    if embedding is not None:
        embedded = embedding.embed_bqm(bqm, strength, smear_vartype=dimod.SPIN)
        chains = {bit: list(chain) for bit, chain in embedding.items()}
    n_jobs = math.ceil(n_reads / annealer.reads_per_job(embedded, n_reads))
    reads = tuple((n_reads + k) // n_jobs for k in reversed(range(n_jobs)))
    seconds = sum(annealer.microseconds(embedded, n) for n in reads) / 1e6
    return AnnealPlan(
        annealer.name, bqm, embedded, chains, strength, reads, seconds, penalties
    )


def _chain_strength(
    choice: Any, bqm: dimod.BQM, embedding: EmbeddedStructure | None
) -> float | dict[int, float]:
    if choice is None:
        linear, (_, _, quadratic), _ = bqm.to_numpy_vectors()
        return _CHAIN_FACTOR * (float(abs(np.append(linear, quadratic)).max()) or 1.0)
    if callable(choice):
        choice = choice(bqm, embedding or {bit: (bit,) for bit in bqm.variables})
    if not isinstance(choice, Mapping):
        return check_positive("chain_strength", choice, allow_zero=True)
    try:
        return {
            k: check_positive(f"chain_strength[{k}]", choice[k]) for k in bqm.variables
        }
    except KeyError as missing:
        raise ValueError(
            f"chain_strength has no entry for bit {missing}. Give one for each bit "
            f"from 0 to {bqm.num_variables - 1}, or one number for all."
        ) from None
