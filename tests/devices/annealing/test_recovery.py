"""Paid jobs outlive a changing chip, a slow server, Ctrl-C and a killed process."""

import json
import shutil
import subprocess
import sys
import threading
import time
from collections import Counter

import pytest
from dwave.system import DWaveSampler
from fake_leap import TOKEN
from sklearn.base import clone

from qhdopt import DWaveQHD, QuadraticProblem, minimize
from qhdopt.cli import main
from qhdopt.devices import DeviceError, DeviceInterrupt
from qhdopt.encodings import HammingEncoding
from qhdopt.schedules import AnnealerSchedule

QP = QuadraticProblem([[1, -2], [-2, -1]], [0.5, 1], [(0, 1), (-1, 2)])


@pytest.fixture
def qhd(leap):
    slow = AnnealerSchedule([(0, 0), (1200, 1)])  # so that the reads take two jobs
    return DWaveQHD(
        sampler="qpu", encoding=HammingEncoding(4), schedule=slow, random_state=0
    )


@pytest.fixture
def jobs_folder(tmp_path):
    return tmp_path / "cache" / "qhdopt" / "jobs"


def fail_second_job(leap, qhd):
    leap.fates[1] = "The job failed."
    with pytest.raises(DeviceError) as caught:
        qhd.fit(QP)
    assert len(caught.value.samples) == 500
    return caught.value


def count(points):
    return Counter(map(tuple, points))


def lose_a_used_qubit(leap):
    leap.lose_qubit(next(iter(leap.models[0].variables)))


@pytest.mark.parametrize("change", [lose_a_used_qubit, lambda leap: leap.replace_qpu()])
@pytest.mark.parametrize("way", ["error", "ids", "record", "ids without a record"])
def test_missing_reads_are_embedded_afresh(leap, qhd, jobs_folder, change, way):
    error = fail_second_job(leap, qhd)
    change(leap)
    if way == "ids without a record":
        shutil.rmtree(jobs_folder)
    earlier = {"error": error, "record": None}.get(way, list(error.problem_ids))
    qhd = clone(qhd).resume(QP, earlier)

    assert [job["params"]["num_reads"] for job in leap.jobs] == [500] * 3
    assert leap.jobs[2]["solver"] != leap.jobs[0]["solver"]
    assert len(qhd.samples_) == 1000
    assert not count(error.samples) - count(qhd.samples_)
    qubits = set().union(*qhd.embedding_.values())
    assert qubits == set(leap.models[2].variables) != set(leap.models[0].variables)
    assert all(job["solver"]["name"] in qhd.device_name_ for job in leap.jobs)
    # Each job is decoded with its own chains, also once all are in the past.
    again = clone(qhd).resume(QP, qhd.problem_ids_)
    assert count(again.samples_) == count(qhd.samples_)
    assert len(leap.jobs) == 3


@pytest.mark.parametrize("by_ids", [False, True])
def test_resuming_twice_pays_once(leap, qhd, by_ids):
    error = fail_second_job(leap, qhd)
    earlier = list(error.problem_ids) if by_ids else error
    first, second = (clone(qhd).resume(QP, earlier) for _ in range(2))
    assert count(first.samples_) == count(second.samples_)
    assert len(leap.jobs) == 3


def test_a_failed_second_fit_does_not_hide_the_first(leap, qhd):
    fail_second_job(leap, qhd)
    leap.fates[2] = "CANCELLED"
    with pytest.raises(DeviceError):
        qhd.fit(QP)
    with pytest.raises(ValueError, match=r"had the jobs \['job-0', 'job-1'\]"):
        qhd.resume(QP)
    assert len(leap.jobs) == 3


def test_a_stuck_job_is_not_awaited_once_the_shots_suffice(leap, qhd):
    leap.fates[1] = "PENDING"
    with pytest.raises(DeviceError, match="n_shots=500 needs no more") as caught:
        qhd.set_params(timeout=1).fit(QP)
    assert len(qhd.set_params(n_shots=500).resume(QP, caught.value).samples_) == 500


def test_a_time_limit_keeps_the_shots_that_were_paid_for(leap, qhd):
    leap.on_submit = lambda: time.sleep(0.2)
    result = minimize(QP, method=qhd, time_limit=0.1)
    assert (result.fun, result.status, len(leap.jobs)) == (-3, 2, 1)
    assert "resume(problem, ['job-0'])" in result.message


def test_the_users_embedding_is_replaced_only_on_resuming(leap, qhd):
    error = fail_second_job(leap, qhd.set_params(embedding=qhd.dry_run(QP).embedding))
    lose_a_used_qubit(leap)
    with pytest.raises(ValueError, match="does not fit"):
        qhd.fit(QP)
    with pytest.warns(UserWarning, match="missing reads get another"):
        assert len(qhd.resume(QP, error).samples_) == 1000


def test_answers_come_back_while_the_qpu_is_offline(leap, qhd):
    error = fail_second_job(leap, qhd)
    leap.solver["status"] = "OFFLINE"
    with pytest.raises(DeviceError, match=r"is online.*n_shots=500") as caught:
        qhd.resume(QP, list(error.problem_ids))
    assert count(caught.value.samples) == count(error.samples)
    qhd.set_params(n_shots=500).resume(QP, list(error.problem_ids))
    assert count(qhd.samples_) == count(error.samples)
    assert len(leap.jobs) == 2


def test_a_live_sampler_of_a_chip_that_has_changed(leap, qhd):
    with DWaveSampler() as stale:
        error = fail_second_job(leap, qhd.set_params(sampler=stale))
        lose_a_used_qubit(leap)
        with pytest.raises(DeviceError, match="does not exist") as caught:
            qhd.resume(QP, error)
    assert len(qhd.set_params(sampler="qpu").resume(QP, caught.value).samples_) == 1000


def test_the_command_finishes_after_a_kill_before_the_id_came(leap, tmp_path, capsys):
    command = ["solve", "hosaki", "--method", "dwave", "--qpu", "--quiet", "--json"]
    assert main([*command, "--resume"]) == 2
    assert "No jobs of this model" in capsys.readouterr().err
    assert main([*command[:4], "--resume"]) == 2
    assert "--qpu" in capsys.readouterr().err

    leap.on_submit = lambda: len(leap.jobs) == 2 and (process.kill(), process.wait())
    with subprocess.Popen([sys.executable, "-m", "qhdopt", *command]) as process:
        assert process.wait() != 0
    (record,) = tmp_path.glob("cache/qhdopt/jobs/*")
    assert TOKEN not in record.read_text()
    jobs = json.loads(record.read_text())["jobs"]
    assert [job["problem_id"] for job in jobs] == ["job-0", None]

    for ids in [], ["job-0"], ["job-0", "job-1"]:
        assert main([*command, "--resume", *ids]) == 0
        assert json.loads(capsys.readouterr().out)["shots"] == 1000
    assert len(leap.jobs) == 2


def test_a_fit_that_is_still_running_is_not_taken_over(leap, qhd):
    def intrude(record):
        with pytest.raises(ValueError, match="still at work"):
            clone(qhd).resume(QP)
        clone(qhd).set_params(n_shots=40).fit(QP)  # and it is not called killed
        return True

    qhd.fit(QP, callback=intrude)
    assert [job["params"]["num_reads"] for job in leap.jobs] == [500, 40]


def test_a_request_that_is_still_on_its_way_is_awaited(leap, qhd):
    accept, is_let_in = leap._accept, threading.Event()
    leap._accept = lambda job: is_let_in.wait(20) and accept(job)
    with DWaveSampler() as sampler:
        qhd.set_params(sampler=sampler, n_shots=40, timeout=0.3)
        with pytest.raises(DeviceError, match="may have been sent"):
            qhd.fit(QP)
        threading.Timer(1.2, is_let_in.set).start()
        assert qhd.set_params(timeout=20).resume(QP).problem_ids_ == ["job-0"]
    assert len(leap.jobs) == 1


def test_one_job_completes_the_fit_of_a_sampler_without_num_reads(leap, qhd):
    class OneJob(DWaveSampler):  # as Leap's hybrid samplers are
        @property
        def parameters(self):
            return {"label": [], "anneal_schedule": []}

        def sample(self, model, **options):
            return super().sample(model, num_reads=20, **options)

    with OneJob() as sampler:
        qhd.set_params(sampler=sampler, n_shots=100).fit(QP)
        assert [len(clone(qhd).resume(QP).samples_) for _ in range(2)] == [20, 20]
    assert len(leap.jobs) == 1


def test_a_job_whose_solver_is_a_plain_name_is_read(leap, qhd):
    qhd.set_params(n_shots=40, job_folder=False).fit(QP)
    leap.jobs[0]["solver"] = "Older"
    assert qhd.resume(QP, ["job-0"]).device_name_ == "DWaveSampler on Older"


def test_the_command_says_how_to_resume(leap, capsys):
    leap.fates[1] = "CANCELLED"
    assert main(["solve", "hosaki", "--method", "dwave", "--qpu", "--quiet"]) == 2
    assert "--resume job-0 job-1" in capsys.readouterr().err


def test_a_job_that_never_arrived_is_sent_again(leap, qhd, jobs_folder):
    qhd.set_params(n_shots=40).fit(QP)
    (path,) = jobs_folder.iterdir()
    record = json.loads(path.read_text())
    record["jobs"][0] |= {"problem_id": None, "label": "qhdopt lost"}
    path.write_text(json.dumps(record))
    assert qhd.resume(QP).problem_ids_ == ["job-1"]


@pytest.mark.parametrize("text", ["{", '{"format_version": 2}', "[]"])
def test_an_unreadable_record_is_named_and_skipped(leap, qhd, jobs_folder, text):
    qhd.set_params(n_shots=40).fit(QP)
    next(jobs_folder.iterdir()).write_text(text)
    with pytest.raises(ValueError, match="paid for twice"):
        qhd.resume(QP)
    with pytest.warns(UserWarning, match="json is skipped"):
        assert qhd.resume(QP, ["job-0"]).problem_ids_ == ["job-0"]


def test_a_folder_that_cannot_be_written_warns_before_paying(leap, qhd, tmp_path):
    (tmp_path / "file").touch()
    qhd.set_params(n_shots=40, job_folder=tmp_path / "file" / "jobs")
    with pytest.warns(UserWarning, match="could not be recorded"):
        assert qhd.fit(QP).problem_ids_ == ["job-0"]


def test_ids_that_cannot_be_fetched(leap, qhd):
    with pytest.raises(DeviceError, match="job mistyped does not exist") as caught:
        qhd.resume(QP, ["mistyped", "job-7"])
    assert caught.value.problem_ids == ("job-7",)
    with pytest.raises(ValueError, match="cannot fetch"):
        DWaveQHD().resume(QP, ["job-0"])
    assert not leap.jobs


@pytest.fixture
def held_poll(leap):
    """Keep the second job's poll open, and yield whether it has been answered."""
    leap.fates[1], leap.holds_polls = "PENDING", True
    release = threading.Timer(20, leap.released.set)
    release.start()
    yield leap.released
    release.cancel()


def test_timeout_does_not_wait_for_a_held_poll(leap, qhd, held_poll):
    with pytest.raises(DeviceError, match="timeout=1 s") as caught:
        qhd.set_params(timeout=1).fit(QP)
    with pytest.raises(DeviceError, match=r"timeout=0\.2 s"):
        qhd.set_params(timeout=0.2).resume(QP, caught.value)
    assert not held_poll.is_set()


def test_a_second_ctrl_c_loses_nothing(leap, qhd, held_poll, press_ctrl_c):
    def interrupt_twice():
        if len(leap.jobs) == 2:
            leap.on_poll = lambda: None
            press_ctrl_c()
            threading.Timer(0.08, press_ctrl_c).start()

    leap.on_poll = interrupt_twice
    with pytest.raises(KeyboardInterrupt) as caught:
        qhd.fit(QP)
    assert isinstance(caught.value, DeviceInterrupt)
    assert caught.value.problem_ids == ("job-0", "job-1")
    assert not held_poll.is_set()
