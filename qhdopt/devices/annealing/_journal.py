"""A fit's jobs on disk, so that a new process can fetch and decode their answers."""

import json
import uuid
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path

import dimod

from qhdopt._storage import write_atomically
from qhdopt._validation import warn
from qhdopt.devices.annealing._cache import chains_from_json, chains_to_json
from qhdopt.devices.annealing._ledger import Job, digest

_FORMAT_VERSION = 1


class JobJournal:
    """The files of one model's fits, each named by the model and the time.

    A resumed fit writes a file of its own, which has the earlier jobs too.
    """

    def __init__(self, folder: Path | None, bqm: dimod.BQM) -> None:
        self.folder = folder
        self._model = digest(bqm) if folder else ""
        now, unique = datetime.now(UTC), uuid.uuid4().hex[:8]
        self._name = f"{self._model}-{now:%Y%m%dT%H%M%S.%f}-{unique}.json"

    def save(self, jobs: list[Job]) -> None:
        """Store the jobs, but for those that Leap is known not to have."""
        if self.folder is None:
            return
        entries = [
            {
                "label": job.label,
                "problem_id": job.problem_id,
                "sampler": job.sampler_name,
                "chains": job.chains and chains_to_json(job.chains),
            }
            for job in jobs
            if job.problem_id or job.is_open
        ]
        text = json.dumps({"format_version": _FORMAT_VERSION, "jobs": entries})
        try:
            write_atomically(self.folder / self._name, text)
        except OSError as error:
            self.folder = None
            warn(
                f"The jobs could not be recorded ({error}), so another process may be "
                "unable to resume them. Name another folder with job_folder."
            )

    def fits(self) -> Iterator[list[Job]]:
        """Yield the jobs of each earlier fit of this model, the latest first."""
        paths = self.folder.glob(f"{self._model}-*.json") if self.folder else ()
        for path in sorted(paths, reverse=True):
            try:
                jobs = _read(path)
            except (OSError, ValueError, TypeError, KeyError) as error:
                warn(f"The record of jobs {path} is skipped: {error}.")
            else:
                yield jobs


def _read(path: Path) -> list[Job]:
    record = json.loads(path.read_text(encoding="utf-8-sig"))
    if record["format_version"] != _FORMAT_VERSION:
        raise ValueError("it is of a later qhdopt, so upgrade to read it")
    return [
        Job(
            job["sampler"],
            job["chains"] and chains_from_json(job["chains"]),
            job["label"],
            job["problem_id"],
        )
        for job in record["jobs"]
    ]
