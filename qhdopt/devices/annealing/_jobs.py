"""Running a plan's jobs, so that nothing that was paid for is lost."""

import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import dimod
import numpy as np
from dwave.cloud import exceptions
from numpy.typing import NDArray

from qhdopt.devices.annealing._plan import Plan, split_reads, to_logical
from qhdopt.devices.annealing._samplers import Annealer

_POLL_INTERVAL = 0.02
_ID_GRACE = 0.7  # seconds to wait, after Ctrl-C, for the id of a job just sent
_DEAD_JOB = (
    exceptions.SolverFailureError,
    exceptions.SolverOfflineError,
    exceptions.CanceledFutureError,
)


class JobFailure(Exception):
    """The sampler's fault, as opposed to that of the user's code between jobs."""


@dataclass
class Ledger:
    """All that has been submitted for a plan, and all that has come back."""

    plan: Plan
    problem_ids: list[str] = field(default_factory=list)
    settled_ids: set[str] = field(default_factory=set)  # answered, or dead for good
    answers: list[dimod.SampleSet] = field(default_factory=list)
    timing: Counter[str] = field(default_factory=Counter)
    may_lack_id: bool = False

    @property
    def n_reads(self) -> int:
        return sum(int(answer.record.num_occurrences.sum()) for answer in self.answers)

    def bits(self) -> NDArray[np.int8]:
        """Return a row for each read."""
        rows = [
            a.record.sample.repeat(a.record.num_occurrences, 0) for a in self.answers
        ]
        return np.vstack([np.empty((0, self.plan.n_logical_qubits), np.int8), *rows])

    def summary(self) -> dict[str, Any]:
        """Return the fitted attributes that describe the jobs."""
        sampleset = dimod.concatenate(self.answers)
        record = sampleset.record
        broken = np.average(record.chain_break_fraction, weights=record.num_occurrences)
        return {
            "device_name_": self.plan.sampler_name,
            "sampleset_": sampleset,
            "embedding_": self.plan.embedding,
            "chain_break_fraction_": float(broken),
            "problem_ids_": self.problem_ids,
            "qpu_timing_": dict(self.timing),
        }


def run_plan(
    annealer: Annealer, ledger: Ledger, timeout: float, rng: np.random.Generator
) -> Iterator[None]:
    """Fetch the open jobs, then submit the reads still missing; yield after each.

    One job is open at a time, so that a failure stops the spending.
    """
    try:
        yield from _fetch_open_jobs(annealer, ledger, timeout)
        yield from _submit_missing_reads(annealer, ledger, timeout, rng)
    except JobFailure:
        raise
    except Exception as error:
        cause = annealer.explain(error)
    else:
        return
    # Raised out here, it keeps no link to Ocean's error, which might quote the token.
    raise JobFailure(cause)


def _fetch_open_jobs(
    annealer: Annealer, ledger: Ledger, timeout: float
) -> Iterator[None]:
    plan = ledger.plan
    for problem_id in ledger.problem_ids:
        if problem_id not in ledger.settled_ids:
            answer = annealer.fetch(problem_id)
            try:
                _wait(answer, timeout)
            except _DEAD_JOB:
                ledger.settled_ids.add(problem_id)
                continue
            _check_origin(answer, plan, problem_id)
            _enter(answer, ledger, len(answer), problem_id)
            yield


def _submit_missing_reads(
    annealer: Annealer, ledger: Ledger, timeout: float, rng: np.random.Generator
) -> Iterator[None]:
    plan = ledger.plan
    for n_reads in split_reads(
        max(0, sum(plan.reads) - ledger.n_reads), max(plan.reads)
    ):
        ledger.may_lack_id = annealer.is_qpu
        answer = annealer.submit(plan.embedded_bqm, n_reads, int(rng.integers(2**31)))
        is_dead = False
        try:
            _wait(answer, timeout)
        except _DEAD_JOB:
            is_dead = True
            raise
        finally:
            new_id = _note_id(answer, ledger.problem_ids)
            ledger.may_lack_id &= new_id is None and not is_dead
            if new_id is not None and is_dead:
                ledger.settled_ids.add(new_id)
        ledger.may_lack_id = False
        _enter(answer, ledger, n_reads, new_id)
        yield


def _wait(answer: dimod.SampleSet, timeout: float) -> None:
    deadline = time.monotonic() + timeout
    while not answer.done():
        if time.monotonic() > deadline:
            raise JobFailure(f"there was no answer within timeout={timeout:g} s")
        time.sleep(_POLL_INTERVAL)
    answer.resolve()


def _note_id(answer: dimod.SampleSet, problem_ids: list[str]) -> str | None:
    problem_id = None
    with suppress(Exception):  # whatever goes wrong here, the job's own error matters
        problem_id = answer.wait_id(timeout=_ID_GRACE)
        if problem_id is None and answer.done():
            problem_id = answer.info.get("problem_id")
    if problem_id is not None:
        problem_ids.append(problem_id)
    return problem_id


def _enter(
    answer: dimod.SampleSet, ledger: Ledger, n_reads: int, problem_id: str | None
) -> None:
    logical = to_logical(answer, ledger.plan)
    if not len(logical):
        raise JobFailure("the sampler returned no samples")
    if len(logical) > n_reads:  # an exact solver lists every state
        logical = logical.truncate(n_reads)
    ledger.answers.append(logical)
    if problem_id is not None:
        ledger.settled_ids.add(problem_id)
    timing = answer.info.get("timing", {})
    ledger.timing.update({name: timing[name] for name in timing if _is_total(name)})


def _is_total(name: str) -> bool:
    return name.startswith("qpu_") and not name.endswith("_per_sample")


def _check_origin(answer: dimod.SampleSet, plan: Plan, problem_id: str) -> None:
    """Refuse an answer to another model; Leap may leave out the constant term."""
    model = plan.embedded_bqm
    if set(answer.variables) == set(model.variables):
        differences = model.energies(answer) - answer.record.energy
        tolerance = 1e-6 * (model.maximum_energy_delta() + abs(model.offset))
        if any(
            np.allclose(differences, c, rtol=0, atol=tolerance)
            for c in (0, model.offset)
        ):
            return
    raise JobFailure(
        f"job {problem_id} is of another model. Resume with the problem, encoding, "
        "chain strength and embedding of the first fit"
    )


def as_ids(problem_ids: Sequence[str] | str) -> list[str]:
    """Return each id once."""
    ids = [problem_ids] if isinstance(problem_ids, str) else problem_ids
    if not isinstance(ids, Sequence) or not all(isinstance(item, str) for item in ids):
        raise TypeError(
            f"Expected a DeviceError or a list of problem ids, got {ids!r}."
        )
    return list(dict.fromkeys(ids))
