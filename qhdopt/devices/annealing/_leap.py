"""Connections to Leap: to a QPU, and to the answers that Leap keeps."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple
from urllib.parse import quote

import dimod
from dwave.cloud import Client, api, exceptions
from dwave.cloud.coders import decode_qp_numpy
from dwave.system import DWaveSampler

from qhdopt.devices._errors import DeviceError
from qhdopt.devices.annealing._composites import take_apart

_CLOSING_SECONDS = 0.2
_PAUSES = 0.05, 0.2, 0.5, 2.0  # seconds before each retry
_PASSING_FAULTS = (
    api.exceptions.InternalServerError,
    api.exceptions.ResourceLimitsExceededError,
)


class Report(NamedTuple):
    """What Leap says of a job. One that has ended without an answer is dead."""

    has_ended: bool
    answer: dimod.SampleSet | None
    solver_name: str


class LeapRecords:
    """Leap's record of jobs. It needs no solver, which may have changed or gone."""

    def __init__(self, sampler: Any) -> None:
        if isinstance(sampler, str):
            self._client = _connect(Client.from_config)
            self._client.close()  # its configuration is all that a QPU's jobs need
        else:
            self._client = take_apart(sampler).entry.client

    def find(self, label: str) -> list[str]:
        """Return the ids of the jobs that have a label."""
        jobs = self._get("", label=label)
        return [job["id"] for job in jobs if job.get("label") == label]

    def explain(self, error: BaseException) -> str:
        """Return the cause of a failure, without the token."""
        return explain(error, self._client)

    def report(self, problem_id: str) -> Report:
        """Ask after a job."""
        message = self._get(f"{quote(problem_id, safe='')}/")
        solver, status = message["solver"], message["status"]
        name = solver if isinstance(solver, str) else solver["name"]  # an older form
        if status != "COMPLETED" or not message.get("answer"):
            return Report(status in ("FAILED", "CANCELLED"), None, name)
        if message["answer"]["format"] == "qp":
            return Report(True, _decode(message), name)
        # A hybrid solver's answer, which only the solver can read.
        answer = self._client.retrieve_answer(problem_id).sampleset
        answer.resolve()
        return Report(True, answer, name)

    def _get(self, path: str, **query: str) -> Any:
        # Ocean's decoder takes the plain JSON, and not the models of this API.
        kind = "problem" if path else "problems"
        with api.Problems.from_config(self._client.config) as problems:
            problems.session.set_accept(
                media_type=f"application/vnd.dwave.sapi.{kind}+json",
                accept_version="~=3.0",
                ask_version="3.0.0",
            )
            # The session itself retries only where it cannot connect.
            for pause in _PAUSES:
                with suppress(*_PASSING_FAULTS):
                    return problems.session.get(path, params=query).json()
                time.sleep(pause)
            return problems.session.get(path, params=query).json()


@contextmanager
def open_qpu() -> Iterator[DWaveSampler]:
    """Yield the QPU that Ocean's configuration chooses."""
    qpu = _connect(DWaveSampler)
    try:
        yield qpu
    finally:
        # Closing waits for the open poll, which Leap holds for up to 30 s.
        closing = threading.Thread(target=qpu.client.close, args=[False], daemon=True)
        closing.start()
        closing.join(_CLOSING_SECONDS)


def explain(error: BaseException, client: Any) -> str:
    """Return the cause of a failure, without the token of the client, if any."""
    text = f"{type(error).__name__}: {error}"
    token = getattr(getattr(client, "config", None), "token", None)
    return text.replace(token, "***") if token else text


def _connect(make: Callable[[], Any]) -> Any:
    """Reach Leap. Ocean's own messages are left out, as they might quote the token."""
    setup = "Run 'dwave setup', or set DWAVE_API_TOKEN."
    try:
        return make()
    except exceptions.SolverAuthenticationError:
        message = f"Leap rejected the API token. {setup}"
    except (exceptions.SolverNotFoundError, exceptions.SolverOfflineError):
        message = (
            "No QPU that matches your Ocean configuration is online. See which are "
            "with 'dwave solvers --list', or try again later."
        )
    except Exception as error:
        message = (
            f"There is no Leap API token. {setup}"
            if isinstance(error, ValueError) and "token" in str(error).lower()
            else f"Leap could not be reached ({type(error).__name__}). Check the "
            "network and your Ocean configuration with 'dwave ping'."
        )
    raise DeviceError(message)


def _decode(message: dict[str, Any]) -> dimod.SampleSet:
    result = decode_qp_numpy(message)
    qubits = result["active_variables"]
    return dimod.SampleSet.from_samples(
        (result["solutions"][:, qubits], qubits.tolist()),
        "SPIN" if message["type"] == "ising" else "BINARY",
        result["energies"],
        info={"timing": result["timing"]},
        num_occurrences=result["num_occurrences"],
    )
