"""The records of jobs, when two processes meet at them."""

from pathlib import Path

import pytest

from qhdopt.devices._journal import Job, JobJournal

JOBS = [Job(problem_id="first"), Job(problem_id="second")]


def test_taking_over_keeps_a_job_that_came_just_before_the_lock(tmp_path):
    fit, resume = (JobJournal(tmp_path, "model") for _ in range(2))
    fit.save(JOBS[:1])
    seen, _ = resume.latest()
    fit.save(JOBS)
    fit.close()
    assert resume.take_over(seen)
    resume.close()
    assert resume.latest()[0].jobs == JOBS


def test_a_killed_fit_is_named_though_its_record_is_read_only(tmp_path, monkeypatch):
    def read_only(path, mode="r", *arguments, **options):
        if mode != "r":
            raise PermissionError(path)
        return open_file(path, mode, *arguments, **options)

    killed, open_file = JobJournal(tmp_path, "model"), Path.open
    killed.save(JOBS)
    with monkeypatch.context() as patch:
        patch.setattr(Path, "open", read_only)
        with pytest.warns(UserWarning, match="was killed"):
            JobJournal(tmp_path, "model").warn_if_killed()
    killed.close()
