"""Getting back the answers of an earlier fit's jobs."""

import copy
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import dimod
import numpy as np
from dwave.cloud.api import exceptions

from qhdopt._validation import warn
from qhdopt.devices._errors import ledger_of
from qhdopt.devices._journal import Chains, Job, JobJournal
from qhdopt.devices.annealing._jobs import Deadline
from qhdopt.devices.annealing._leap import LeapRecords, Report
from qhdopt.devices.annealing._ledger import JobFailure, Ledger, digest, to_logical

_POLL_INTERVAL = 0.5  # seconds
_LONGEST_REQUEST = 60.0  # seconds, after which Ocean gives one up


class Recovery:
    """The jobs that a fit takes over from an earlier one.

    Attributes
    ----------
    ledger : Ledger
        That of an error, of some ids or, if `earlier` is None, of the latest record.
    """

    def __init__(
        self, earlier: Any, bqm: dimod.BQM, journal: JobJournal, is_on_leap: bool
    ) -> None:
        self._older_ids: list[str] = []
        latest = None
        if isinstance(ledger := ledger_of(earlier), Ledger):
            self.ledger = _from_error(ledger, bqm, is_on_leap)
        elif earlier is None:
            _check_can_fetch(is_on_leap)
            latest, self._older_ids = journal.latest()
            self.ledger = Ledger(bqm, latest.jobs)
        elif ids := _as_ids(getattr(earlier, "problem_ids", earlier)):
            _check_can_fetch(is_on_leap)
            self.ledger = Ledger(bqm, journal.named(ids))
        else:
            self.ledger = Ledger(bqm)
        if not journal.take_over(latest or journal.fit_of(self.ledger.jobs)):
            raise ValueError(
                "Another process is still at work on these jobs, and the two would pay "
                "for the same reads. Wait for it to end, or stop it."
            )
        # Read again under the lock, since another resume may have just ended.
        self._spares = _other_jobs(self.ledger.jobs, journal)

    @property
    def has_open_jobs(self) -> bool:
        return any(job.is_open for job in self.ledger.jobs + self._spares)

    def fetch(
        self,
        records: LeapRecords,
        n_reads: int,
        timeout: float,
        guesses: Callable[[], Iterable[Chains | None]],
    ) -> Iterator[None]:
        """Fetch the open jobs, and yield after each answer.

        It waits only while `n_reads` are not complete. The chains of a job that has no
        record are looked for among the `guesses`.
        """
        ledger, n_own = self.ledger, len(self.ledger.jobs)
        for k, job in enumerate(ledger.jobs + self._spares):
            is_needed, deadline = ledger.n_reads < n_reads, Deadline(timeout)
            if not job.is_open or (k >= n_own and not is_needed):
                continue
            if k >= n_own:
                ledger.jobs.append(job)
            job.problem_id = job.problem_id or _look_up(job, ledger, records, deadline)
            if job.problem_id is None:
                continue
            try:
                report = _ask(job.problem_id, records, deadline, waits=is_needed)
                if report.answer is not None and job.chains is None:
                    job.chains = _identify(report.answer, ledger.bqm, guesses())
            except _WrongJob as fault:
                ledger.jobs.remove(job)  # so that the advice leaves it out
                raise JobFailure(f"job {job.problem_id} {fault}") from None
            job.is_open = not report.has_ended
            if report.answer is not None:
                job.sampler_name = (
                    job.sampler_name or f"DWaveSampler on {report.solver_name}"
                )
                ledger.enter(job, report.answer)
                yield

    def check_latest_was_meant(self) -> None:
        """Refuse to pay for all reads while the fit before the latest may have some."""
        if self._older_ids and not self.ledger.answers:
            raise ValueError(
                "The latest fit of this model finished no job. The one before it had "
                f"the jobs {self._older_ids}. Resume with those, or fit anew."
            )


class _WrongJob(Exception):
    """An id that no later call could use either."""


def _check_can_fetch(is_on_leap: bool) -> None:
    if not is_on_leap:
        raise ValueError(
            "This sampler cannot fetch earlier jobs. That needs sampler='qpu' or a "
            "DWaveSampler, bare or in one embedding composite."
        )


def _other_jobs(jobs: list[Job], journal: JobJournal) -> list[Job]:
    """Return the further jobs of the same fit, such as those of an earlier `resume`."""
    fit, names = journal.fit_of(jobs), set[str]().union(*(job.names for job in jobs))
    return [job for job in fit.jobs if not job.names & names] if fit else []


def _from_error(ledger: Ledger, bqm: dimod.BQM, is_on_leap: bool) -> Ledger:
    is_shifted = not math.isclose(ledger.bqm.offset, bqm.offset, abs_tol=1e-12)
    if is_shifted or digest(ledger.bqm) != digest(bqm):
        raise ValueError(
            "That error is from another problem or encoding. Resume with those of the "
            "fit that raised it."
        )
    ledger = copy.deepcopy(ledger)  # the error stays as it was
    for job in ledger.jobs:
        if job.is_open and not is_on_leap:
            job.is_open = False
            if job.problem_id:
                warn(
                    f"Job {job.problem_id} cannot be fetched through this sampler, so "
                    "its reads are submitted again."
                )
    return ledger


def _as_ids(problem_ids: Sequence[str] | str) -> list[str]:
    ids = [problem_ids] if isinstance(problem_ids, str) else problem_ids
    if not isinstance(ids, Sequence) or not all(isinstance(item, str) for item in ids):
        raise TypeError(
            f"Expected a DeviceError or a list of problem ids, got {ids!r}."
        )
    return list(dict.fromkeys(ids))


def _look_up(
    job: Job, ledger: Ledger, records: LeapRecords, deadline: Deadline
) -> str | None:
    """Return the id of a job that was sent without one coming back, if it arrived."""
    # If Leap cannot be asked, the error ends the fit: the job may well be there.
    ids, n_looks = list[str](), 0
    while job.label and not ids and (n_looks < 2 or job.age < _LONGEST_REQUEST):
        deadline.nap(_POLL_INTERVAL * bool(n_looks))  # it may be just arriving
        ids, n_looks = deadline.call(records.find, job.label), n_looks + 1
    ids = [each for each in ids if each not in ledger.problem_ids]
    job.is_open = bool(ids)
    return ids[0] if ids else None


def _ask(
    problem_id: str, records: LeapRecords, deadline: Deadline, waits: bool
) -> Report:
    while True:
        try:
            report = deadline.call(records.report, problem_id)
        except exceptions.ResourceNotFoundError:
            raise _WrongJob("does not exist, or is of another account") from None
        if report.has_ended or not waits:
            return report
        deadline.nap(_POLL_INTERVAL)


def _identify(
    answer: dimod.SampleSet,
    bqm: dimod.BQM,
    guesses: Iterable[Chains | None],
) -> Chains | None:
    """Return the chains under which the answer has the model's energies."""
    tolerance = 1e-6 * (bqm.maximum_energy_delta() + abs(bqm.offset))
    for chains in guesses:
        groups = chains or {bit: [bit] for bit in bqm.variables}
        qubits = set().union(*groups.values())
        if set(groups) != set(bqm.variables) or qubits != set(answer.variables):
            continue
        logical = to_logical(answer, bqm, chains).record
        intact = logical.chain_break_fraction == 0
        if not intact.any():
            warn("A job has no record, so it may be of another model.")
        differences = (logical.energy - answer.record.energy)[intact]
        for constant in 0, bqm.offset:  # Leap may leave it out
            if np.allclose(differences, constant, rtol=0, atol=tolerance):
                return chains
    raise _WrongJob(
        "is of another model, or its embedding is not known here. Use the problem and "
        "encoding of the first fit, and its job_folder or embedding"
    )
