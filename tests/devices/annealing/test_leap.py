"""The real DWaveSampler, against a loopback server."""

import json
import logging
import pickle
import traceback
from collections import Counter

import numpy as np
import pytest
from dwave.system import DWaveSampler, EmbeddingComposite
from fake_leap import TOKEN
from numpy.testing import assert_allclose
from sklearn.base import clone

from qhdopt import DWaveQHD, QuadraticProblem
from qhdopt.analysis import compare
from qhdopt.cli import main
from qhdopt.devices import DeviceError, DeviceInterrupt
from qhdopt.encodings import HammingEncoding
from qhdopt.schedules import AnnealerSchedule

QP = QuadraticProblem([[1, -2], [-2, -1]], [0.5, 1], [(0, 1), (-1, 2)])


@pytest.fixture
def qhd(leap):
    return DWaveQHD(sampler="qpu", random_state=0)


def n_reads(leap):
    return [job["params"]["num_reads"] for job in leap.jobs]


def test_a_thousand_reads(leap, qhd):
    plan = qhd.set_params(chain_strength=0.2).dry_run(QP)
    assert not leap.jobs
    qhd.fit(QP)

    assert n_reads(leap) == [500, 500] == list(plan.reads)
    assert plan.qpu_seconds == pytest.approx(leap.billed / 1e6, rel=0.01)
    schedule = leap.jobs[0]["params"]["anneal_schedule"]
    assert schedule == [[0, 0], [400, 0.3], [640, 0.6], [800, 1]]
    chains = qhd.embedding_
    assert (plan.n_logical_qubits, plan.n_physical_qubits) == (16, len(leap.reads[0]))
    assert plan.longest_chain == max(map(len, chains.values())) > 1
    for bits in np.random.default_rng(0).integers(2, size=(20, 16)):
        on_chip = {qubit: bits[k] for k in chains for qubit in chains[k]}
        point = [bits[:8].mean(), 3 * bits[8:].mean() - 1]
        assert leap.models[0].energy(on_chip) == pytest.approx(QP(point))

    votes = np.array(
        [
            [np.mean([read[q] for q in chains[k]]) for k in range(16)]
            for read in leap.reads
        ]
    )
    points = (votes >= 0.5).reshape(-1, 2, 8).mean(axis=2) * [1, 3] - [0, 1]
    assert Counter(map(tuple, qhd.samples_)) == Counter(map(tuple, points))
    assert qhd.chain_break_fraction_ == pytest.approx(np.mean(votes % 1 != 0))
    assert qhd.sampleset_.record.num_occurrences.sum() == 1000
    assert qhd.problem_ids_ == ["job-0", "job-1"]
    assert qhd.qpu_timing_ == {"qpu_access_time": leap.billed}
    assert qhd.device_name_ == "DWaveSampler on pegasus_288q_mock"
    assert qhd.fun_ == pytest.approx(-3)


@pytest.mark.parametrize(
    ("token", "status", "message"),
    [
        (None, "ONLINE", "no Leap API token"),
        ("DEV-wrong", "ONLINE", "rejected the API token"),
        (TOKEN, "OFFLINE", "is online"),
    ],
)
def test_cannot_connect(leap, qhd, monkeypatch, token, status, message):
    monkeypatch.setenv("DWAVE_API_TOKEN", token or "")
    leap.solver["status"] = status
    with pytest.raises(DeviceError, match=message) as caught:
        qhd.fit(QP)
    assert "DEV-" not in "".join(traceback.format_exception(caught.value))
    assert not hasattr(qhd, "samples_")


@pytest.mark.parametrize(
    ("points", "message"),
    [
        ([(t, t / 12) for t in range(13)], "between 2 and 12 points"),
        ([(0, 0), (3000, 1)], "maximum anneal time"),
        ([(0, 0), (0.1, 1)], "slope"),
        ([(0, 0), (5, 0.5)], "end at 1"),
        ([(1, 0), (5, 1)], "rise from 0"),
    ],
)
def test_schedule_is_checked_before_any_job(leap, qhd, points, message):
    with pytest.raises(ValueError, match=message):
        qhd.set_params(schedule=AnnealerSchedule(points)).fit(QP)
    assert not leap.jobs


def test_too_large_says_what_would_fit(leap, qhd):
    with pytest.raises(ValueError, match="or 4 with any"):
        qhd.fit(QuadraticProblem(np.ones((12, 12)), np.ones(12)))
    assert not leap.jobs


@pytest.mark.parametrize("by_ids", [False, True])
@pytest.mark.parametrize(
    ("fate", "message", "n_jobs"),
    [
        (f"Bad luck for {TOKEN}", r"Bad luck for \*\*\*", 3),
        ("Solver is offline", "offline", 3),
        ("CANCELLED", "Cancel", 3),
        ("PENDING", "timeout=1 s", 2),
    ],
)
def test_later_job_fails_and_resume_pays_once(leap, qhd, fate, message, n_jobs, by_ids):
    leap.fates[1] = fate
    with pytest.raises(DeviceError, match=message) as caught:
        qhd.set_params(timeout=1 if fate == "PENDING" else 60).fit(QP)
    error = pickle.loads(pickle.dumps(caught.value))
    assert error.samples.shape == (500, 2)
    assert error.problem_ids == ("job-0", "job-1")
    assert "resume(problem, ['job-0', 'job-1'])" in str(error)
    assert TOKEN.encode() not in pickle.dumps(error)
    assert caught.value.__context__.__context__ is None

    if fate == "PENDING":
        del leap.fates[1]
    qhd = clone(qhd).set_params(timeout=60)
    qhd.resume(QP, list(error.problem_ids) if by_ids else error)
    assert n_reads(leap) == [500] * n_jobs
    assert not Counter(map(tuple, error.samples)) - Counter(map(tuple, qhd.samples_))
    assert len(qhd.samples_) == 1000


def test_ctrl_c_keeps_the_shots_and_the_open_job(leap, qhd, press_ctrl_c):
    def interrupt_once():
        if len(leap.jobs) == 2:
            leap.on_poll = lambda: None
            press_ctrl_c()

    leap.fates[1], leap.on_poll = "PENDING", interrupt_once
    with pytest.raises(DeviceInterrupt) as caught:
        qhd.fit(QP)
    assert (len(caught.value.samples), len(caught.value.problem_ids)) == (500, 2)
    del leap.fates[1]
    assert len(qhd.resume(QP, caught.value).samples_) == 1000
    assert len(leap.jobs) == 2


def test_resume_refuses_the_jobs_of_another_problem(leap, qhd):
    leap.fates[1] = "CANCELLED"
    with pytest.raises(DeviceError) as caught:
        qhd.fit(QP)
    other = QuadraticProblem(QP.Q, -QP.b, QP.bounds)
    with pytest.raises(ValueError, match="another problem"):
        qhd.resume(other, caught.value)
    with pytest.raises(DeviceError, match="another model"):
        qhd.resume(other, ["job-0"])
    assert len(leap.jobs) == 2


def test_users_own_errors_lose_nothing(leap, qhd):
    with pytest.raises(ZeroDivisionError) as caught:
        qhd.fit(QP, callback=lambda state: 1 / 0)
    assert "job-0" in caught.value.__notes__[0]
    with pytest.raises(ZeroDivisionError) as caught:
        qhd.set_params(refine=lambda problem, x0: 1 / 0).fit(QP)
    assert "['job-1', 'job-2']" in caught.value.__notes__[0]
    assert (len(qhd.samples_), qhd.problem_ids_) == (1000, ["job-1", "job-2"])


@pytest.mark.parametrize("wrap", [lambda sampler: sampler, EmbeddingComposite])
def test_live_sampler_clones_and_pickles_without_its_token(leap, wrap, caplog):
    with DWaveSampler() as qpu:
        qhd = DWaveQHD(sampler=wrap(qpu), encoding=HammingEncoding(6))
        with caplog.at_level(logging.DEBUG):
            twin = clone(qhd).fit(QP)
    assert twin.sampler is qhd.sampler
    assert twin.encoding is not qhd.encoding
    assert n_reads(leap) == [500, 500]
    assert twin.problem_ids_ == ["job-0", "job-1"]
    stored = pickle.dumps(twin)
    assert TOKEN not in repr(twin) + caplog.text + repr(stored)
    restored = pickle.loads(stored)
    assert_allclose(restored.samples_, twin.samples_)
    with pytest.raises(ValueError, match=r"set_params\(sampler="):
        restored.fit(QP)


def test_compare_counts_the_billed_time(leap, qhd):
    pytest.importorskip("pandas")
    row = compare([qhd.set_params(refine=False)], [QP], verbose=False).iloc[0]
    assert row["clock"] == "qpu"
    assert row["time_per_shot"] == pytest.approx(leap.billed / 1e9, rel=0.2)


def test_compare_keeps_a_live_sampler_here_and_checks_before_paying(leap):
    pytest.importorskip("pandas")
    with DWaveSampler() as qpu:
        live = [DWaveQHD(sampler=qpu, n_shots=50)]
        assert "minimizer" in compare(live, [QP], radius=0.1).error[0]
        assert not leap.jobs
        assert compare(live, [QP], n_jobs=2).error.isna().all()


def test_command_reaches_the_qpu_only_by_its_flag(leap, capsys):
    command = ["solve", "hosaki", "--method", "dwave", "--shots", "40", "--json"]
    assert main(command) == 0
    assert json.loads(capsys.readouterr().out)["device"] == "rotor emulator"
    assert main([*command, "--qpu", "--dry-run"]) == 0
    assert "qpu_seconds" in json.loads(capsys.readouterr().out)
    assert main(["solve", "hosaki", "--qpu"]) == 2
    assert not leap.jobs
    assert main([*command, "--qpu"]) == 0
    assert n_reads(leap) == [40]
