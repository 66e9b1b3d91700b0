"""Waiting for jobs, so that nothing that was paid for is lost."""

import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import suppress

import dimod
from dwave.cloud import exceptions

from qhdopt._validation import T
from qhdopt.devices._journal import Job

# Older pickles look for Ledger here.
from qhdopt.devices.annealing._ledger import JobFailure, Ledger  # noqa: F401

_NAP = 0.02  # seconds between two looks at a job
_ID_GRACE = 0.7  # seconds to wait, after Ctrl-C, for the id of a job just sent
_DEAD_JOB = (
    exceptions.SolverFailureError,
    exceptions.SolverOfflineError,
    exceptions.CanceledFutureError,
)


class Deadline:
    """The time allowed for one job."""

    def __init__(self, timeout: float) -> None:
        self._timeout, self._end = timeout, time.monotonic() + timeout

    def nap(self, seconds: float) -> None:
        """Sleep, or raise `JobFailure` if the time is up."""
        if (left := self._end - time.monotonic()) < 0:
            raise JobFailure(f"there was no answer within timeout={self._timeout:g} s")
        time.sleep(min(seconds, left))

    def wait_until(self, is_done: Callable[[], bool]) -> None:
        """Wait in naps, since Ctrl-C cannot end a wait inside Ocean."""
        while not is_done():
            self.nap(_NAP)

    def call(self, request: Callable[[str], T], argument: str) -> T:
        """Run a request in the background, so a slow server cannot hold up Ctrl-C."""
        future: Future[T] = Future()

        def work() -> None:
            try:
                future.set_result(request(argument))
            except Exception as error:
                future.set_exception(error)

        # A daemon thread: an executor's would keep Python from exiting.
        threading.Thread(target=work, daemon=True).start()
        self.wait_until(future.done)
        return future.result()


def as_failures(
    steps: Iterator[None], name: str, explain: Callable[[Exception], str]
) -> Iterator[None]:
    """Turn whatever goes wrong in `steps` into a `JobFailure` of `name`."""
    try:
        yield from steps
    except Exception as error:
        cause = str(error) if isinstance(error, JobFailure) else explain(error)
    else:
        return
    # Raised out here, it keeps no link to Ocean's error, which might quote the token.
    raise JobFailure(f"{name} failed: {cause.rstrip('.')}.")


def follow(
    answer: dimod.SampleSet, job: Job, deadline: Deadline, save: Callable[[], None]
) -> None:
    """Wait for an answer. The job's id is saved as soon as it is known."""

    def has_id(seconds: float = 0) -> bool:
        with suppress(Exception):  # whatever goes wrong, the job's own error matters
            job.problem_id = job.problem_id or answer.wait_id(timeout=seconds)
            if job.problem_id is None and answer.done():
                job.problem_id = answer.info.get("problem_id")
        return job.problem_id is not None

    try:
        deadline.wait_until(lambda: has_id() or answer.done())
        save()
        deadline.wait_until(answer.done)
        answer.resolve()
    except _DEAD_JOB:
        job.is_open = False
        raise
    finally:
        if not (has_id(0 if answer.done() else _ID_GRACE) or answer.done()):
            job.stamp()  # the request is still on its way
        save()
