"""Whatever goes wrong, no shot is paid for twice, and each one paid for comes back."""

import shutil
import warnings
from collections import Counter
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    rule,
    run_state_machine_as_test,
)
from sklearn.base import clone

from qhdopt import BraketQHD, DWaveQHD, QuadraticProblem
from qhdopt.devices import DeviceError, NothingToResumeError
from qhdopt.encodings import HammingEncoding
from qhdopt.schedules import AnnealerSchedule

pytestmark = pytest.mark.filterwarnings("ignore:.*no better than uniform")

QP = QuadraticProblem([[1, -2], [-2, -1]], [0.5, 1], [(0, 1), (-1, 2)])
FAULTS = [
    (what, when)
    for what in ("kill", 503, "lost")
    for when in ("before", "after")  # the service has acted on the request
]


class Service:
    """A device behind a line that fails at chosen requests.

    A kill is exact but for its speed: from that moment no request arrives, and whatever
    the fit still writes to disk is undone.
    """

    def __init__(self, fake, folder, monkeypatch):
        self.fake, self.folder, self.faults = fake, folder, {}
        self._respond, self._at_kill = type(fake).__call__, None
        monkeypatch.setattr(type(fake), "__call__", lambda _, *call: self._serve(*call))

    def attempt(self, call, **faults):
        """Return the fitted estimator, or None. Each kind of request has its faults."""
        self.faults = {kind: list(own) for kind, own in faults.items()}
        try:
            with suppress(DeviceError, NothingToResumeError):
                return call()
        finally:
            self.faults = {}
            if self._at_kill is not None:
                for path in self.folder.iterdir():
                    path.unlink()
                for path, text in self._at_kill.items():
                    path.write_text(text)
                self._at_kill = None

    def _serve(self, request, body):
        refusal = 401, {"error_code": 401, "error_msg": "Killed", "message": "Killed"}
        if self._at_kill is not None:
            return refusal
        planned = self.faults.get(self.kind_of(request))
        what, when = (planned.pop(0) if planned else None) or (None, "after")
        if what == "kill":
            paths = self.folder.glob("[!.]*")
            self._at_kill = {path: path.read_text() for path in paths}
        reply = self._respond(self.fake, request, body) if when == "after" else None
        failures = {"kill": refusal, 503: (503, {}), "lost": (None, None)}
        return failures.get(what, reply)

    def reset(self):
        vars(self.fake).update(vars(type(self.fake)()))
        shutil.rmtree(self.folder, ignore_errors=True)
        self.folder.mkdir()


class Leap(Service):
    def estimator(self):
        slow = AnnealerSchedule([(0, 0), (1200, 1)])  # so that the reads take two jobs
        options = {"job_folder": self.folder, "refine": False}
        return DWaveQHD(
            sampler="qpu", encoding=HammingEncoding(2), schedule=slow, **options
        )

    def kind_of(self, request):
        if request.command == "POST":
            return "submits"
        is_record = "label=" in request.path or request.path.startswith("/problems/job")
        return "fetches" if is_record else None

    def n_paid(self):
        return len(self.fake.reads)

    def check_all_came_back(self, fitted):
        chains = list(fitted.embedding_.values())
        intact = Counter(
            tuple(read[chain[0]] for chain in chains)
            for read in self.fake.reads
            if all(len({read[qubit] for qubit in chain}) == 1 for chain in chains)
        )
        record = fitted.sampleset_.record
        bits = record.sample.repeat(record.num_occurrences, 0)
        assert len(bits) == self.n_paid()
        assert not intact - Counter(map(tuple, bits))


class Braket(Service):
    device = None

    def estimator(self):
        from braket.aws import AwsDevice
        from fake_braket import DEVICE_ARN

        self.device = self.device or AwsDevice(DEVICE_ARN)
        places = {"job_folder": self.folder, "s3_destination_folder": ("bucket", "b")}
        return BraketQHD(
            device=self.device, resolution=2, n_steps=1, n_shots=20, **places
        )

    def kind_of(self, request):
        if request.path == "/quantum-task":
            return "submits"
        return None if request.path.startswith("/device") else "fetches"

    def n_paid(self):
        return sum(task["shots"] for task in self.fake.tasks)

    def check_all_came_back(self, fitted):
        assert fitted.task_arn_ == self.fake.arn_of(0)
        assert len(fitted.samples_) == self.n_paid()


@pytest.fixture(params=[("leap", Leap), ("aws", Braket)], ids=["leap", "braket"])
def service(request, tmp_path, monkeypatch):
    name, kind = request.param
    monkeypatch.setenv("AWS_MAX_ATTEMPTS", "1")
    service = kind(request.getfixturevalue(name), tmp_path / "jobs", monkeypatch)
    if kind is Leap:
        monkeypatch.setattr("qhdopt.devices.annealing._leap._PAUSES", [0.0] * 2)
        monkeypatch.setattr("qhdopt.devices.annealing._recovery._POLL_INTERVAL", 0.01)
    service.reset()
    return service


@pytest.mark.hypothesis
def test_any_sequence_of_faults_and_resumes(service):
    faults = st.lists(st.sampled_from([None, *FAULTS]), max_size=3)

    class Machine(RuleBasedStateMachine):
        def __init__(self):
            super().__init__()
            service.reset()
            self.qhd = service.estimator()

        def _attempt(self, method, **faults):
            fitted = service.attempt(
                lambda: getattr(clone(self.qhd), method)(QP), **faults
            )
            if fitted is not None:
                service.check_all_came_back(fitted)
            return fitted

        @initialize(submits=faults, fetches=faults)
        def fit(self, submits, fetches):
            self._attempt("fit", submits=submits, fetches=fetches)

        @rule(submits=faults, fetches=faults)
        def resume(self, submits, fetches):
            self._attempt("resume", submits=submits, fetches=fetches)

        @invariant()
        def pays_no_more_than_was_asked(self):
            assert service.n_paid() <= self.qhd.n_shots

        def teardown(self):
            assert self._attempt("resume") or not service.n_paid()
            self.pays_no_more_than_was_asked()

    n_examples = settings().max_examples // 3
    own = settings(max_examples=n_examples, stateful_step_count=4)
    run_state_machine_as_test(Machine, settings=own)


@pytest.mark.parametrize("n_failures", [1, 20])
def test_nothing_is_sent_while_a_job_is_in_doubt(service, n_failures):
    qhd = service.estimator()
    assert not service.attempt(lambda: qhd.fit(QP), submits=[("kill", "after")])
    paid, failures = service.n_paid(), [(503, "before")] * n_failures
    fitted = service.attempt(lambda: qhd.resume(QP), fetches=failures)
    if isinstance(service, Leap) and n_failures == 1:  # botocore's retries are off
        service.check_all_came_back(fitted)
    else:
        assert (fitted, service.n_paid()) == (None, paid)


def test_a_new_fit_names_what_a_killed_one_has_left(service):
    qhd = service.estimator()
    service.attempt(lambda: qhd.fit(QP), submits=[("kill", "after")])
    paid = service.n_paid()
    with warnings.catch_warnings(action="error"), pytest.raises(UserWarning) as caught:
        qhd.fit(QP)
    assert service.n_paid() == paid
    label = str(caught.value).split("resume(problem, ['")[1].split("'")[0]
    service.check_all_came_back(clone(qhd).resume(QP, [label]))
    assert np.isfinite(qhd.fit(QP).fun_)  # with no warning
