"""Paid jobs on disk, written before they are sent, so that any process can fetch them.

A fit marks its file as running, and locks it. A mark without a lock shows a kill.
"""

import hashlib
import json
import math
import uuid
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import IO, Any, NamedTuple, TypeAlias

import numpy as np

from qhdopt._storage import try_lock, write_atomically
from qhdopt._validation import FloatArray, warn
from qhdopt.devices._errors import NothingToResumeError

Chains: TypeAlias = dict[int, list[Any]]  # the qubits that stand for each bit

_FORMAT_VERSION = 1
_DIGITS = 9  # of a model that must agree; the rest may differ between machines
_UNREADABLE = OSError, ValueError, TypeError, KeyError


@dataclass
class Job:
    """One submission. Each has its own chains, since a chip can change between two."""

    sampler_name: str = ""
    chains: Chains | None = None  # None if its answer has the model's own bits
    label: str | None = None  # the service finds the job by it, if the id never arrived
    problem_id: str | None = None  # or a task's ARN
    is_open: bool = True  # neither answered nor dead for good
    place: dict[str, str] | None = None  # its region and time, if a search needs them

    @property
    def names(self) -> set[str]:
        return {name for name in (self.label, self.problem_id) if name}

    @property
    def age(self) -> float:
        """The seconds since the time of `place`, or infinity."""
        if self.place is None:
            return math.inf
        since = datetime.fromisoformat(self.place["time"])
        return (datetime.now(UTC) - since).total_seconds()

    def stamp(self, **place: str) -> None:
        """Note the time, and any other parts of `place`."""
        self.place = place | {"time": datetime.now(UTC).isoformat()}


class RecordedFit(NamedTuple):
    """One file."""

    path: Path
    jobs: list[Job]
    is_running: bool  # or was killed


class JobJournal:
    """The files of one model's fits, each named by the model and the time.

    A resumed fit writes a file of its own, which has the earlier jobs too.

    Attributes
    ----------
    model : str
        How the names of the files begin.
    """

    def __init__(self, folder: Path | None, model: str) -> None:
        self.folder, self.model = folder, model
        now, unique = datetime.now(UTC), uuid.uuid4().hex[:8]
        self._name = f"{model}-{now:%Y%m%dT%H%M%S.%f}-{unique}.json"
        self._held: dict[Path, IO[bytes]] = {}

    def save(self, jobs: list[Job]) -> None:
        """Store the jobs, but for those that the service is known not to have."""
        if self.folder is None:
            return
        try:
            self._write(path := self.folder / self._name, jobs, is_running=True)
            self._hold(path)
        except OSError as error:
            self.folder = None
            warn(
                f"The jobs could not be recorded ({error}), so another process may be "
                "unable to resume them. Name another folder with job_folder."
            )

    def close(self) -> None:
        """Note that the fit has ended, be it with an error, and unlock the files."""
        for path in list(self._held):
            # A file that was taken over may have grown just before it was locked.
            with suppress(*_UNREADABLE):
                self._write(path, _read(path).jobs, is_running=False)
            self._release(path)

    def fits(self, must_read_latest: bool = False) -> Iterator[RecordedFit]:
        """Yield the earlier fits of this model, the latest first."""
        paths = self.folder.glob(f"{self.model}*-*.json") if self.folder else ()
        for path in sorted(paths, key=lambda p: p.name.split("-")[1:], reverse=True):
            try:
                fit = _read(path)
            except _UNREADABLE as error:
                if must_read_latest:
                    raise ValueError(
                        f"The record of jobs {path} cannot be read ({error}), so its "
                        "jobs might be paid for twice. Name them, or delete the file."
                    ) from None
                warn(f"The record of jobs {path} is skipped: {error}.")
            else:
                must_read_latest = False
                yield fit

    def latest(self) -> tuple[RecordedFit, list[str]]:
        """Return the latest fit, and the names of an earlier one's jobs."""
        fits = self.fits(must_read_latest=True)
        if (latest := next(fits, None)) is None:
            raise NothingToResumeError(
                f"No jobs of this model are recorded in {self.folder}. Use the "
                "problem, parameters and job_folder of the first fit, or name its jobs."
            )
        older = (fit for fit in fits if fit.jobs and not _shares(fit, latest.jobs))
        return latest, next((_names(fit.jobs) for fit in older), [])

    def named(self, names: list[str]) -> list[Job]:
        """Return the jobs that have some ids or labels, with whatever is recorded."""
        jobs = [job for fit in self.fits() for job in fit.jobs]
        return [
            next((job for job in jobs if name in job.names), Job(problem_id=name))
            for name in names
        ]

    def fit_of(self, jobs: list[Job]) -> RecordedFit | None:
        """Return the latest fit that has any of some jobs."""
        fits = self.fits() if jobs else ()
        return next((fit for fit in fits if _shares(fit, jobs)), None)

    def take_over(self, fit: RecordedFit | None) -> bool:
        """Lock a fit's file until `close`; return False if another fit has it."""
        return fit is None or self._hold(fit.path)

    def warn_if_killed(self) -> None:
        """Say so, if a new fit is about to pay for what a killed one has left."""
        fit = next(self.fits(), None)
        if fit and fit.is_running and fit.jobs and self._hold(fit.path):
            self._release(fit.path)
            names = _names(fit.jobs)
            warn(
                f"A fit of this model was killed, and left the jobs {names}. This fit "
                "pays anew. To get their shots without paying again, call "
                f"resume(problem, {names})."
            )

    def _hold(self, path: Path) -> bool:
        with suppress(OSError):  # a file that is read-only goes without a lock
            if not try_lock(file := path.open("r+b")):
                file.close()
                return False
            self._held[path] = file
        return True

    def _release(self, path: Path) -> None:
        if file := self._held.pop(path, None):
            file.close()

    def _write(self, path: Path, jobs: list[Job], is_running: bool) -> None:
        entries = [
            {
                "label": job.label,
                "problem_id": job.problem_id,
                "sampler": job.sampler_name,
                "chains": job.chains and chains_to_json(job.chains),
                "place": job.place,
            }
            for job in jobs
            if job.problem_id or job.is_open
        ]
        record = {"format_version": _FORMAT_VERSION, "is_running": is_running}
        self._release(path)  # Windows cannot replace an open file
        write_atomically(path, json.dumps(record | {"jobs": entries}), syncs=True)


def new_label() -> str:
    """Return a name that no other job has."""
    return f"qhdopt {uuid.uuid4().hex}"


def digest_of(terms: FloatArray, *indices: Any) -> str:
    """Return a name for a model's coefficients, and the indices that place them."""
    largest = abs(terms).max(initial=0) or 1.0
    rounded = np.append(terms / largest, np.log(largest)).round(_DIGITS) + 0.0
    parts = np.concatenate([rounded, *indices]).astype("<f8")
    return hashlib.sha256(parts.tobytes()).hexdigest()[:32]


def chains_to_json(chains: Chains) -> list[list[Any]]:
    """Return the chains in the order of their bits, without NumPy's integers."""
    return json.loads(json.dumps([chains[k] for k in range(len(chains))], default=int))


def chains_from_json(chains: list[list[Any]]) -> Chains:
    """Invert `chains_to_json`, which turns the labels that are tuples into lists."""
    return {
        bit: [tuple(q) if isinstance(q, list) else q for q in chain]
        for bit, chain in enumerate(chains)
    }


def _names(jobs: list[Job]) -> list[str]:
    return [job.problem_id or str(job.label) for job in jobs]


def _shares(fit: RecordedFit, jobs: list[Job]) -> bool:
    return any(own.names & other.names for own in fit.jobs for other in jobs)


def _read(path: Path) -> RecordedFit:
    record = json.loads(path.read_text(encoding="utf-8-sig"))
    if record["format_version"] != _FORMAT_VERSION:
        raise ValueError("it is of a later qhdopt, so upgrade to read it")
    jobs = [
        Job(
            job["sampler"],
            job["chains"] and chains_from_json(job["chains"]),
            job["label"],
            job["problem_id"],
            place=job.get("place"),
        )
        for job in record["jobs"]
    ]
    lacks_id = any(job.problem_id is None for job in jobs)  # stands in for a mark
    return RecordedFit(path, jobs, record.get("is_running", lacks_id))
