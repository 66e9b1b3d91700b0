"""Creating a task on AWS, waiting for it and reading its shots."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime, timedelta
from typing import Any

import numpy as np
from botocore import exceptions
from braket.aws import AwsDevice, AwsQuantumTask, AwsSession
from braket.circuits import Circuit
from numpy.typing import NDArray

from qhdopt.devices._errors import (
    DeviceError,
    DeviceInterrupt,
    NothingToResumeError,
    add_to_message,
    advise,
)
from qhdopt.devices._journal import Job, JobJournal, new_label

_LONGEST_POLL_INTERVAL = 1.0  # seconds
_TAG = "qhdopt"
_CLOCK_ERROR = timedelta(days=1)  # allows for a wrong clock on this machine
_NEVER_CONNECTED = (
    exceptions.EndpointConnectionError,
    exceptions.ConnectTimeoutError,
    exceptions.ProxyConnectionError,
)


class _Attempts:
    """The requests to create a task, of which botocore may send several."""

    def __init__(self) -> None:
        self._n_in_doubt = 0

    @contextmanager
    def watching(self, client: Any) -> Iterator[None]:
        hooks: dict[str, Any] = {
            "before-send.braket.CreateQuantumTask": self._on_send,
            "response-received.braket.CreateQuantumTask": self._on_response,
        }
        for event, hook in hooks.items():
            client.meta.events.register(event, hook)
        try:
            yield
        finally:
            for event, hook in hooks.items():
                client.meta.events.unregister(event, hook)

    @property
    def may_have_arrived(self) -> bool:
        return self._n_in_doubt > 0

    def _on_send(self, **_: Any) -> None:
        self._n_in_doubt += 1

    def _on_response(self, response_dict: Any, exception: Any, **_: Any) -> None:
        was_refused = response_dict and 400 <= response_dict["status_code"] < 500
        if was_refused or isinstance(exception, _NEVER_CONNECTED):
            self._n_in_doubt -= 1


def create_task(
    device: AwsDevice,
    circuit: Circuit,
    n_shots: int,
    folder: tuple[str, str] | None,
    journal: JobJournal,
) -> str:
    """Record and tag a task, submit it, and return its ARN."""
    attempts, session = _Attempts(), device.aws_session
    job = Job(device.arn, label=new_label())
    job.stamp(region=session.region)
    journal.save([job])
    failure: DeviceError | DeviceInterrupt
    try:
        with attempts.watching(session.braket_client):
            task = device.run(circuit, folder, shots=n_shots, tags={_TAG: job.label})
            job.problem_id = str(task.id)
        return job.problem_id
    except (exceptions.BotoCoreError, exceptions.ClientError) as error:
        failure = DeviceError(f"{device.name} did not accept the task: {error}.")
    except KeyboardInterrupt:
        failure = DeviceInterrupt()
    finally:
        job.is_open = attempts.may_have_arrived
        journal.save([job])
    doubt = "A task may have been created"
    if not job.is_open:
        add_to_message(failure, "No task was created.")
    elif journal.folder:
        advise(failure, job.label, f"{doubt}. To look for it,")
    else:
        add_to_message(failure, f"{doubt}: look for the tag {job.label!r} in Braket.")
    raise failure


def find_task(device: AwsDevice, journal: JobJournal, name: str | None) -> str:
    """Return the ARN of the task that has a `name`, or else of the latest on record."""
    latest, older = (None, []) if name else journal.latest()
    jobs = latest.jobs if latest else journal.named([str(name)])
    is_over = journal.take_over(latest or journal.fit_of(jobs))
    for job in jobs:
        if arn := job.problem_id or _search(device, job):
            return arn
    if not is_over:
        raise DeviceError("Another process is still sending this task. Resume later.")
    other = f", or resume {older}, which is of the fit before it" if older else ""
    raise NothingToResumeError(
        f"That fit created no task, and paid nothing. Fit anew{other}."
    )


def fetch_result(device: AwsDevice, arn: str, timeout: float) -> Any:
    """Wait for a task, and return the SDK's result."""
    failure: DeviceError | DeviceInterrupt
    is_dead = False
    try:
        region = "".join(arn.split(":")[3:4])
        task = AwsQuantumTask(arn, aws_session=_session(device, region))
        state = _wait(task, timeout)
        if state == "COMPLETED":
            if (result := task.result()) is None:
                raise ValueError("it has no result")
            return result
        if state in task.TERMINAL_STATES:
            reason = task.metadata().get("failureReason", "no reason was given")
            failure = DeviceError(f"Task {arn} ended as {state}: {reason}")
            is_dead = True
        else:
            failure = DeviceError(
                f"Task {arn} is still {state} after timeout={timeout:g} s, and goes on."
            )
    except KeyboardInterrupt:
        failure = DeviceInterrupt(f"Task {arn} goes on.")
    except Exception as error:
        failure = DeviceError(f"Task {arn} could not be read: {error}.")
    failure.task_arn = arn
    if not is_dead:
        advise(failure, arn, "To finish without paying again,")
    raise failure


def read_shots(
    result: Any, arn: str, n_qubits: int, rng: np.random.Generator
) -> NDArray[np.int8]:
    """Return the bits of each shot, with qubit 0 first."""
    measured = list(getattr(result, "measured_qubits", None) or ())
    if sorted(measured) != list(range(n_qubits)):
        raise other_circuit_error(
            arn,
            f"it measured {len(measured)} qubits, and this problem and resolution have "
            f"{n_qubits}",
        )
    strings = result.measurements
    if not result.measurements_copied_from_device:
        strings = _expand(
            result.measurement_probabilities, result.task_metadata.shots, rng
        )
    return np.asarray(strings, dtype=np.int8)[:, np.argsort(measured)]


def other_circuit_error(arn: str, difference: str) -> DeviceError:
    """Return the error for a task that belongs to another fit."""
    error = DeviceError(
        f"Task {arn} is of another circuit: {difference}. Resume it with the problem, "
        "resolution, schedule, n_steps, scaling and order of the fit that created it."
    )
    error.task_arn = arn
    return error


def _session(device: AwsDevice, region: str) -> AwsSession:
    """Return a session in a task's region, which for a simulator may be any."""
    session = device.aws_session
    return session if region in ("", session.region) else session.copy_session(region)


def _search(device: AwsDevice, job: Job) -> str | None:
    """Return the ARN of a task that was sent without one coming back, if it arrived."""
    assert job.place is not None
    since = datetime.fromisoformat(job.place["time"]) - _CLOCK_ERROR
    filters = [
        {"name": "deviceArn", "operator": "EQUAL", "values": [job.sampler_name]},
        {
            "name": "createdAt",
            "operator": "GT",
            "values": [f"{since:%Y-%m-%dT%H:%M:%SZ}"],
        },
    ]
    try:
        client = _session(device, job.place["region"]).braket_client
        for page in client.get_paginator("search_quantum_tasks").paginate(
            filters=filters
        ):
            for task in page["quantumTasks"]:
                if task.get("tags", {}).get(_TAG) == job.label:
                    return str(task["quantumTaskArn"])
    except (exceptions.BotoCoreError, exceptions.ClientError) as error:
        raise DeviceError(
            f"Braket could not be asked for the task tagged {job.label!r}: {error}. It "
            "may exist, so resume again later."
        ) from None
    return None


def _wait(task: AwsQuantumTask, timeout: float) -> str:
    deadline, pause = time.monotonic() + timeout, 0.01
    while (state := task.metadata()["status"]) not in task.TERMINAL_STATES:
        if time.monotonic() > deadline:
            break
        time.sleep(pause)
        pause = min(2 * pause, _LONGEST_POLL_INTERVAL)
    return str(state)


def _expand(
    shares: dict[str, float], n_shots: int, rng: np.random.Generator
) -> NDArray[np.int8]:
    """Return `n_shots` strings in random order, each within one of its mean count.

    The SDK's own strings are sorted, and rounding changes their number.
    """
    strings = np.array([list(map(int, bits)) for bits in shares], dtype=np.int8)
    ends = np.cumsum(list(shares.values()))
    marks = (rng.permutation(n_shots) + rng.random()) / n_shots * ends[-1]
    return strings[ends[:-1].searchsorted(marks, side="right")]
