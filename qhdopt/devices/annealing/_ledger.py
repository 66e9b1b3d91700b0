"""All that has been submitted for a model, and all that has come back."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import dimod
import numpy as np
from dwave.embedding import unembed_sampleset
from numpy.typing import NDArray

from qhdopt.devices._journal import Chains, Job, digest_of
from qhdopt.devices._noise import coin_flips


class JobFailure(Exception):
    """The sampler's fault, as opposed to that of the user's code between jobs."""


@dataclass
class Ledger:
    """The jobs of a fit, and their answers as bits of its model."""

    bqm: dimod.BQM
    jobs: list[Job] = field(default_factory=list)
    answers: list[dimod.SampleSet] = field(default_factory=list)
    timing: Counter[str] = field(default_factory=Counter)
    answered: list[Job] = field(default_factory=list)

    def __setstate__(self, state: dict[str, Any]) -> None:
        if (plan := state.get("plan")) is not None:  # from an error of release 0.1.0
            name, chains, answers = plan.sampler_name, plan.embedding, state["answers"]
            ids, settled = state["problem_ids"], state["settled_ids"]
            jobs = [Job(name, chains, None, k, k not in settled) for k in ids]
            answered = [Job(name, chains)] * len(answers)
            state = vars(Ledger(plan.bqm, jobs, answers, state["timing"], answered))
        vars(self).update(state)

    @property
    def n_reads(self) -> int:
        return sum(int(answer.record.num_occurrences.sum()) for answer in self.answers)

    @property
    def problem_ids(self) -> list[str]:
        return [job.problem_id for job in self.jobs if job.problem_id is not None]

    @property
    def may_lack_id(self) -> bool:
        return any(j.is_open and j.label and not j.problem_id for j in self.jobs)

    @property
    def latest_chains(self) -> Chains | None:
        return next((job.chains for job in self.jobs[::-1] if job.chains), None)

    def enter(self, job: Job, answer: dimod.SampleSet, most: int | None = None) -> None:
        """Take in a job's answer, or its `most` lowest samples."""
        logical = to_logical(answer, self.bqm, job.chains)
        if not len(logical):
            raise JobFailure("the sampler returned no samples")
        if most is not None and len(logical) > most:  # an exact solver lists all states
            logical = logical.truncate(most)
        job.is_open = False
        self.answers.append(logical)
        self.answered.append(job)
        for name, microseconds in answer.info.get("timing", {}).items():
            if name.startswith("qpu_") and not name.endswith("_per_sample"):
                self.timing[name] += microseconds

    def bits(self) -> NDArray[np.int8]:
        """Return the bits of each read."""
        reads = [
            a.record.sample.repeat(a.record.num_occurrences, 0) for a in self.answers
        ]
        return np.vstack([np.empty((0, self.bqm.num_variables), np.int8), *reads])

    def energies_beside_noise(self, chains: Chains | None) -> tuple[Any, Any]:
        """Return the energy of each read, and of reads whose qubits are coin flips."""
        chains = chains or {bit: [bit] for bit in self.bqm.variables}
        qubits = [qubit for chain in chains.values() for qubit in chain]
        # They go through the vote too, which is not fair to a chain of even length.
        noise = dimod.SampleSet.from_samples(
            (coin_flips(len(qubits)), qubits), "BINARY", 0
        )
        return (
            self.bqm.energies((self.bits(), self.bqm.variables)),
            to_logical(noise, self.bqm, chains).record.energy,
        )

    def summary(self) -> dict[str, Any]:
        """Return the fitted attributes that describe the jobs."""
        sampleset = dimod.concatenate(self.answers)
        record = sampleset.record
        broken = np.average(record.chain_break_fraction, weights=record.num_occurrences)
        names = dict.fromkeys(job.sampler_name for job in self.answered)
        return {
            "device_name_": " and ".join(names),
            "sampleset_": sampleset,
            "embedding_": self.answered[-1].chains,
            "chain_break_fraction_": float(broken),
            "problem_ids_": self.problem_ids,
            "qpu_timing_": dict(self.timing),
        }


def to_logical(
    answer: dimod.SampleSet, bqm: dimod.BQM, chains: Chains | None
) -> dimod.SampleSet:
    """Return bits 0, 1, ... in order, by majority vote, with the model's energies."""
    answer = answer.change_vartype("BINARY", inplace=False)
    if chains is not None:
        answer = unembed_sampleset(answer, chains, bqm, chain_break_fraction=True)
    bits = list(bqm.variables)
    reads = answer.record.sample[:, [answer.variables.index(bit) for bit in bits]]
    return dimod.SampleSet.from_samples_bqm(
        (reads, bits),
        bqm,
        num_occurrences=answer.record.num_occurrences.astype(np.int64),
        # A sampler that embeds by itself reports them in the same way.
        chain_break_fraction=answer.data_vectors.get(
            "chain_break_fraction", np.zeros(len(reads))
        ),
    )


def digest(bqm: dimod.BQM) -> str:
    """Return a name for a model's terms, whatever their order and its constant."""
    order = range(bqm.num_variables)
    linear, (first, second, quadratic), _ = bqm.to_numpy_vectors(
        order, sort_indices=True
    )
    return digest_of(np.append(linear, quadratic), first, second)
