"""The real AwsDevice, against a loopback server."""

import _thread
import json
import pickle

import numpy as np
import pytest
from braket.aws import AwsDevice
from fake_braket import DEVICE_ARN, OPENQASM, TASK_ARN
from numpy.testing import assert_allclose
from sklearn.base import clone

from qhdopt import BraketQHD, QuadraticProblem
from qhdopt.datasets import make_box_qp
from qhdopt.devices import DeviceError, DeviceInterrupt

QP = QuadraticProblem(np.diag([1, 3]), [-0.4, -2.4])  # least at grid indices (1, 3)


@pytest.fixture
def qhd(aws):
    return BraketQHD(
        device=DEVICE_ARN, resolution=4, s3_destination_folder=("bucket", "folder")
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


def test_a_fit_is_completed_from_its_task_after_ctrl_c(aws, qhd):
    aws.task, aws.on_poll = {"status": "RUNNING"}, _thread.interrupt_main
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
        qhd.fit(QP)
