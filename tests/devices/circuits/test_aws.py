"""The real AwsDevice, against a loopback server."""

import json
import pickle
import time
from pathlib import Path

import boto3
import numpy as np
import pytest
from botocore.exceptions import EndpointConnectionError
from braket.aws import AwsDevice, AwsSession, DirectReservation
from fake_braket import DEVICE_ARN, OPENQASM, SV1_ARN, TASK_ARN, header, rigetti
from numpy.testing import assert_allclose
from sklearn.base import clone

from qhdopt import BraketQHD, Problem, QuadraticProblem, Zoom
from qhdopt.datasets import make_box_qp
from qhdopt.devices import DeviceError, DeviceInterrupt
from qhdopt.schedules import GeometricSchedule

QP = QuadraticProblem(np.diag([1, 3]), [-0.4, -2.4])  # least at grid indices (1, 3)


@pytest.fixture
def qhd(open_device):
    return BraketQHD(
        device=open_device(), resolution=4, s3_destination_folder=("bucket", "folder")
    )


def test_success_with_the_right_bit_order(aws, qhd):
    qhd.set_params(device=AwsDevice(DEVICE_ARN), n_shots=5000)
    fitted = clone(qhd).fit(QP)
    assert fitted.device is qhd.device
    assert (fitted.task_arn_, fitted.device_name_) == (TASK_ARN, "Loopback")
    source = json.loads(aws.tasks[0]["action"])["source"]
    assert "cnot" in source
    assert "zz" not in source
    assert "cphaseshift" not in source

    counts, *_ = np.histogram2d(*fitted.samples_.T, bins=4, range=[(0.1, 0.9)] * 2)
    exact = BraketQHD(resolution=4).fit(QP).probabilities_
    assert_allclose(counts / 5000, exact, atol=0.05)
    assert abs(exact - exact[::-1, ::-1].T).max() > 0.15
    assert b"dummy" not in pickle.dumps(fitted)


def test_coin_flips_get_a_warning_though_refinement_finds_the_minimum(aws, qhd):
    aws.flips_coins = True
    with pytest.warns(UserWarning, match="Loopback are no better than uniform"):
        assert_allclose(qhd.fit(QP).x_, [0.4, 0.8])


@pytest.mark.parametrize(
    ("task", "message"),
    [
        ({"status": "FAILED", "failureReason": "Bad qubit"}, "FAILED: Bad qubit"),
        ({"status": "CANCELLED"}, "CANCELLED"),
        ({"status": "QUEUED"}, "still QUEUED after timeout=0.1 s"),
    ],
)
def test_failures_name_the_task_and_the_reason(aws, qhd, task, message):
    aws.task = task
    with pytest.raises(DeviceError, match=f"{TASK_ARN}.*{message}") as caught:
        qhd.set_params(timeout=0.1).fit(QP)
    assert caught.value.task_arn == TASK_ARN


def test_a_fit_is_completed_from_its_task_after_ctrl_c(aws, qhd, press_ctrl_c):
    aws.task, aws.on_poll = {"status": "RUNNING"}, press_ctrl_c
    with pytest.raises(DeviceInterrupt) as caught:
        qhd.fit(QP)
    aws.task, aws.on_poll = {"status": "COMPLETED"}, lambda: None
    for task in caught.value, TASK_ARN:
        shots = clone(qhd).resume(QP, task).samples_
        assert np.isclose(shots, [0.4, 0.8]).all(axis=1).mean() > 0.5  # of 16 cells
    with pytest.raises(DeviceError, match="measured 4 qubits"):
        qhd.resume(make_box_qp(3), TASK_ARN)
    with pytest.raises(ValueError, match="set device"):
        BraketQHD().resume(QP, TASK_ARN)
    assert len(aws.tasks) == 1


@pytest.mark.parametrize(
    ("device", "parameters", "message"),
    [
        ({"deviceStatus": "OFFLINE"}, {}, "is OFFLINE"),
        ({"deviceStatus": "RETIRED"}, {}, "is RETIRED"),
        ({}, {"s3_destination_folder": "s3://bucket"}, "a pair of strings"),
        ({}, {"n_shots": 5}, "from 10 to 5000"),
        ({}, {"resolution": 32}, "10 qubits.*has 8 qubits"),
        ({"providerName": "IonQ"}, {"n_steps": 100}, "takes 2,000 gates"),
        ({}, {"n_steps": 10**6}, "5 MB"),
        ({}, {"device": DEVICE_ARN + "2"}, "could not be opened"),
    ],
)
def test_limits_are_checked_before_any_task(aws, qhd, device, parameters, message):
    aws.device |= device
    with pytest.raises((DeviceError, ValueError), match=message):
        qhd.set_params(**parameters).fit(QP)
    assert not aws.tasks


def test_a_device_without_circuits_or_one_that_declines(aws, qhd):
    aws.accepts = False
    with pytest.raises(DeviceError, match="did not accept"):
        qhd.fit(QP)
    del aws.capabilities["action"][OPENQASM]
    with pytest.raises(ValueError, match="does not run circuits"):
        qhd.set_params(device=DEVICE_ARN).fit(QP)


@pytest.fixture
def short(qhd):
    schedule = GeometricSchedule(0.3, start_ratio=0.02, end_ratio=0.005)
    return qhd.set_params(n_steps=2, schedule=schedule, n_shots=200, refine=False)


def test_a_paused_device_queues_the_task(aws, short):
    aws.device["deviceStatus"] = "PAUSED"
    with pytest.warns(UserWarning, match="PAUSED.*queue"):
        assert short.fit(QP).task_arn_ == TASK_ARN


def test_numpy_values_reach_the_service_as_plain_ones(aws, short):
    short.set_params(
        device=np.str_(DEVICE_ARN),
        n_shots=np.int64(100),
        n_steps=np.uint8(2),
        resolution=np.int32(4),
        timeout=np.float32(30),
        s3_destination_folder=np.array(["bucket", "folder"]),
    )
    assert short.fit(QP).samples_.shape == (100, 2)
    assert (aws.tasks[0]["shots"], aws.tasks[0]["outputS3Bucket"]) == (100, "bucket")


@pytest.mark.parametrize("fault", ["bad value", "no connection", "refused", "ctrl-c"])
def test_no_doubt_when_no_task_can_exist(aws, short, fault):
    def fail(**_):
        if fault == "ctrl-c":
            raise KeyboardInterrupt
        raise EndpointConnectionError(endpoint_url="loopback")

    events = short.device.aws_session.braket_client.meta.events
    if fault == "bad value":
        short.set_params(s3_destination_folder=("b", "folder"))  # too short a name
    elif fault == "refused":
        aws.accepts = False
    else:
        stage = "before-call" if fault == "ctrl-c" else "before-send"
        events.register_last(f"{stage}.braket.CreateQuantumTask", fail)
    with pytest.raises((DeviceError, DeviceInterrupt)) as caught:
        short.fit(QP)
    assert "No task was created" in str(caught.value)
    assert not aws.tasks


@pytest.mark.parametrize("fault", ["server error", "ctrl-c"])
def test_doubt_when_the_request_arrived(aws, short, fault, press_ctrl_c):
    if fault == "ctrl-c":
        aws.on_create = lambda: (press_ctrl_c(), time.sleep(0.05))
    else:
        aws.creation_status = 500
    with pytest.raises((DeviceError, DeviceInterrupt), match="may have been created"):
        short.fit(QP)
    assert clone(short).resume(QP).task_arn_ == TASK_ARN
    assert len(aws.tasks) == 1


def test_a_task_is_recorded_and_tagged_before_it_is_sent(aws, short, tmp_path):
    texts = []
    aws.on_create = lambda: texts.extend(map(Path.read_text, tmp_path.glob("jobs/*")))
    short.set_params(job_folder=tmp_path / "jobs").fit(QP)
    ((job,),) = (json.loads(text)["jobs"] for text in texts)
    assert (job["label"], job["problem_id"]) == (aws.tasks[0]["tags"]["qhdopt"], None)


def test_resume_tells_the_records_of_circuits_apart(aws, short):
    other = QuadraticProblem(np.diag([1, 3]), [-0.41, -2.4])
    arns = [short.fit(problem).task_arn_ for problem in (QP, other)]
    assert [short.resume(problem).task_arn_ for problem in (QP, other)] == arns
    with pytest.raises(ValueError, match="No jobs of this model"):
        short.resume(QuadraticProblem(np.diag([1, 3]), [-0.42, -2.4]))
    aws.accepts = False
    with pytest.raises(DeviceError):
        short.fit(QP)
    with pytest.raises(ValueError, match=f"created no task.*{TASK_ARN}"):
        short.resume(QP)


@pytest.mark.filterwarnings("ignore:.*no better than uniform")  # too few steps
def test_zoom_resumes_from_the_records(aws, short):
    first = Zoom(short, n_rounds=1).fit(QP)
    assert Zoom(short, n_rounds=2).resume(QP).jobs_[0] == first.jobs_[0]
    assert len(aws.tasks) == 2


@pytest.mark.filterwarnings("ignore:.*no better than uniform")
@pytest.mark.parametrize("has_arrived", [True, False])
def test_zoom_looks_for_a_task_in_doubt(aws, short, has_arrived):
    zoom, aws.creation_status = Zoom(short, n_rounds=1), 500
    with pytest.raises(DeviceError, match=r"resume\(problem, \['qhdopt ") as caught:
        zoom.fit(QP)
    aws.creation_status, aws.tasks = 201, aws.tasks if has_arrived else []
    assert zoom.resume(QP, caught.value).jobs_ == [TASK_ARN]
    assert len(aws.tasks) == 1


@pytest.mark.filterwarnings("ignore:.*no better than uniform")
def test_zoom_replaces_a_dead_task_that_is_on_record(aws, short):
    zoom, aws.task["status"] = Zoom(short, n_rounds=1), "FAILED"
    for begin in zoom.fit, zoom.resume:
        with pytest.raises(DeviceError, match="FAILED") as caught:
            begin(QP)
    aws.on_create = lambda: aws.task.update(status="COMPLETED")
    assert zoom.resume(QP, caught.value).jobs_ == [aws.arn_of(1)]


def test_a_task_in_doubt_without_a_record_is_named_by_its_tag(aws, short):
    aws.creation_status = 500
    with pytest.raises(DeviceError, match="look for the tag") as caught:
        short.set_params(job_folder=False).fit(QP)
    assert aws.tasks[0]["tags"]["qhdopt"] in str(caught.value)


def test_a_simulators_task_is_found_from_another_region(aws, short):
    def in_region(name):
        session = AwsSession(boto3.Session(region_name=name))
        return short.set_params(device=AwsDevice(SV1_ARN, session))

    aws.creation_status = 500
    with pytest.raises(DeviceError):
        in_region("eu-west-2").fit(QP)
    assert in_region("us-west-1").resume(QP).task_arn_ == aws.arn_of(0)
    assert "eu-west-2" in short.resume(QP, aws.arn_of(0)).task_arn_


def test_a_reservation_widens_the_limits_of_ionq(aws, short):
    aws.device["providerName"], aws.task = "IonQ", {"status": "CANCELLED"}
    slot = "arn:aws:braket:us-east-1:000000000000:reservation/0"
    with DirectReservation(short.device, slot):
        with pytest.raises(ValueError, match="takes 5,000 gates"):
            short.set_params(n_steps=110).fit(QP)
        with pytest.raises(DeviceError, match="CANCELLED"):
            short.set_params(n_steps=44, n_shots=5).fit(QP)
    assert json.loads(aws.tasks[0]["action"])["source"].count(";") > 2100


def test_ankaa_limits_the_compiled_gates(aws, short, open_device):
    aws.device |= {"providerName": "Rigetti", "deviceName": "Ankaa-3"}
    aws.capabilities, aws.task = rigetti(entangler="iswap"), {"status": "CANCELLED"}
    with pytest.raises(ValueError, match=r"12,804 gates.*20,000 compiled gates"):
        short.set_params(device=open_device(), n_steps=400).fit(QP)
    assert not aws.tasks


def test_max_gates_replaces_the_known_limit(aws, short):
    aws.device["providerName"], aws.task = "IonQ", {"status": "CANCELLED"}
    with pytest.raises(ValueError, match="max_gates is 50"):
        short.set_params(max_gates=50).fit(QP)
    with pytest.raises(DeviceError, match="CANCELLED"):
        short.set_params(n_steps=44, max_gates=3000).fit(QP)
    assert len(aws.tasks) == 1


def test_probabilities_become_shots_in_random_order(aws, short):
    aws.only_probabilities = True
    aws.report = lambda _: {"1101": 0.7, "1110": 0.3}  # the qubits are listed backwards
    first = short.set_params(random_state=0).fit(QP).samples_[:, 0]
    assert np.isclose(first, 0.6).sum() == 140
    assert np.count_nonzero(np.diff(first)) > 50  # 84 on average, and 1 if sorted

    aws.report = lambda _: dict.fromkeys(["1101", "1110", "1001"], 1 / 3)
    assert len(short.fit(QP).samples_) == 200  # rounding each share would give 201


@pytest.mark.filterwarnings("ignore:.*amazon-braket-schemas")
@pytest.mark.parametrize(
    "news", [{"paradigm": {}}, header("device_schema.new.new_device_capabilities")]
)
def test_unreadable_capabilities_advise_an_upgrade(aws, short, news):
    aws.capabilities |= news
    with pytest.raises(DeviceError, match="upgrade amazon-braket-sdk"):
        short.set_params(device=DEVICE_ARN).fit(QP)


def test_resume_refuses_another_circuit_on_as_many_qubits(aws, short):
    short.fit(QP)
    other = QuadraticProblem(np.diag([1, 3]), [-0.41, -2.4])
    for problem, change in [
        (other, {}),
        (QP, {"n_steps": 3}),
        (QP, {"order": 1}),
        (QP, {"schedule": None}),
        (make_box_qp(4, random_state=0), {"resolution": 2}),
    ]:
        with pytest.raises(DeviceError, match="another circuit") as caught:
            clone(short).set_params(**change).resume(problem, TASK_ARN)
        assert caught.value.task_arn == TASK_ARN


@pytest.mark.parametrize("scaling", ["linear", "clipped"])
def test_resume_accepts_its_circuit_in_other_gates(aws, short, scaling):
    short.set_params(scaling=scaling).fit(QP)
    aws.capabilities["action"][OPENQASM]["supportedOperations"] += ["zz", "cphaseshift"]
    aws.device["deviceStatus"] = "OFFLINE"
    short.device.refresh_metadata()
    assert clone(short).resume(QP, TASK_ARN).samples_.shape == (200, 2)


def test_resume_does_not_strand_the_shots_of_a_noisy_function(short):
    rng = np.random.default_rng(0)
    noisy = Problem(lambda x: QP(x) + 0.01 * rng.normal(), [(0, 1)] * 2)
    short.fit(noisy)
    for earlier in TASK_ARN, None:
        with pytest.warns(UserWarning, match="only the number of qubits"):
            assert clone(short).resume(noisy, earlier).task_arn_ == TASK_ARN


@pytest.mark.filterwarnings("ignore:.*no better than uniform")  # too few steps
def test_a_task_of_the_first_release_still_resumes(aws, short):
    source = """OPENQASM 3.0; bit[2] b; qubit[2] q; h q[0]; h q[1];
        rz(-9.497854464577621) q[0]; rz(-4.7489272322888105) q[1];
        zz(5.6987126787465705) q[0], q[1];
        h q[0]; cphaseshift(1.5707963267948966) q[1], q[0]; h q[1];
        rz(3.6853081749536454) q[0]; rz(-7.370616349907291) q[1];
        zz(-7.370616349907291) q[0], q[1];
        h q[1]; cphaseshift(-1.5707963267948966) q[1], q[0]; h q[0];
        b[0] = measure q[0]; b[1] = measure q[1];""".replace("; ", ";\n")
    action = header("ir.openqasm.program") | {"source": source}
    aws.tasks.append({"action": json.dumps(action), "shots": 50})
    short.set_params(n_steps=1, schedule=None)
    assert short.resume(QuadraticProblem([[3]], [-1]), TASK_ARN).samples_.shape == (
        50,
        1,
    )
