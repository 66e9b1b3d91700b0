"""A search that is cut short goes on from its checkpoint, and pays nothing twice."""

import errno
import io
import json
import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import joblib
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy import sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint, rosen, rosen_der
from strategies import rate

from qhdopt import Problem, QuadraticProblem, least_squares, minimize
from qhdopt.cli import main
from qhdopt.datasets import make_box_qp

BOX = [(-4, 4)] * 3
TIMES = np.linspace(0, 3, 12)


class Cut(BaseException):
    pass


class Calls:
    """Logs the calls of some functions, and raises `Cut` in place of the n-th."""

    def __init__(self, n=None):
        self.log, self._n = [], n

    def __call__(self, function):
        def logged(x):
            if len(self.log) == self._n:
                raise Cut
            self.log.append((function, x.tobytes()))
            return function(x)

        return logged


def ripples(x):
    return np.sum((x - 1) ** 2 + 3 * np.sin(3 * (x - 1)) ** 2, axis=0)


def ball(x):
    return np.sum(x**2, axis=0)


def ball_jac(x):
    return sparse.csr_array(2 * x[None])


def decay(p):
    return p[0] * np.exp(-p[1] * TIMES) + p[2] - np.cos(TIMES)


def decay_jac(p):
    shape = np.exp(-p[1] * TIMES)
    return np.column_stack([shape, -p[0] * TIMES * shape, TIMES**0])


def single_decay(p):
    return decay(p).astype(np.float32)


def holed(x):
    return np.nan if x[0] < -1 else ripples(x)


CASES = {
    "plain": lambda c, **k: minimize(c(ripples), BOX, **k),
    "holes": lambda c, **k: minimize(c(holed), [(-4, None)] * 3, x0=[0, 3, 0], **k),
    "vectorized": lambda c, **k: minimize(c(ripples), BOX, vectorized=True, **k),
    "gradient": lambda c, **k: minimize(c(rosen), BOX, gradient=c(rosen_der), **k),
    "integers": lambda c, **k: minimize(c(ripples), BOX, integrality=[1, 0, 0], **k),
    "constraint": lambda c, **k: minimize(
        c(ripples), BOX, constraints=NonlinearConstraint(c(ball), 0, 2), **k
    ),
    "sparse jac": lambda c, **k: minimize(
        c(ripples),
        BOX,
        constraints=NonlinearConstraint(c(ball), 2, 2, c(ball_jac)),
        **k,
    ),
    "fit": lambda c, **k: least_squares(c(decay), BOX, **k),
    "fit with jac": lambda c, **k: least_squares(c(decay), BOX, jac=c(decay_jac), **k),
    "fit in float32": lambda c, **k: least_squares(c(single_decay), BOX, **k),
    "one fit": lambda c, **k: minimize(c(ripples), BOX, "sgd", n_shots=2, **k),
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "runs" / "search.ckpt"


def assert_same(result, expected):
    assert_array_equal(result.x, expected.x)
    for key in "nfev", "njev", "nit", "message":
        assert result[key] == expected[key]


def read(path):
    """Read a plain function's checkpoint as the manual says."""
    with path.open("rb") as file:
        header = json.loads(file.readline())
        table = np.fromfile(file).reshape(-1, len(header["bounds"]) + 3)
    return header, table[:, 2:-1], table[:, -1]


@pytest.mark.parametrize("name", CASES)
def test_a_resumed_search_is_the_uninterrupted_one(name, path):
    options = {"max_evaluations": 200, "random_state": 1}
    expected = CASES[name](whole := Calls(), **options)
    n_calls, log = len(whole.log), []
    for n in n_calls // 4, n_calls // 3:
        with pytest.raises(Cut):
            CASES[name](calls := Calls(n), checkpoint=path, **options)
        log += calls.log
    for _ in range(2):  # the second has nothing left to do
        assert_same(CASES[name](calls := Calls(), checkpoint=path, **options), expected)
        log += calls.log
    # Each resume checks f and the constraint, which is also called to count its rows.
    n_checks = 3 if name in ("constraint", "sparse jac") else 1
    assert len(log) <= n_calls + 3 * n_checks
    assert len(calls.log) == n_checks


def test_numpy_reads_each_call_as_soon_as_it_has_ended(path):
    points = []

    def f(x):
        assert len(read(path)[1]) == len(points)
        points.append(x.copy())
        return ripples(x)

    minimize(f, BOX, checkpoint=path, max_evaluations=60)
    header, stored, values = read(path)
    assert header["format_version"] == 1
    assert_array_equal(stored, points)
    assert_array_equal(values, list(map(ripples, points)))


def test_a_larger_budget_goes_on_with_the_first_seed(path):
    minimize(ripples, BOX, checkpoint=path, max_evaluations=70)
    result = minimize(
        (calls := Calls())(ripples), BOX, checkpoint=path, max_evaluations=150
    )
    seed = read(path)[0]["seed"]
    assert_same(result, minimize(ripples, BOX, random_state=seed, max_evaluations=150))
    assert len(calls.log) == 150 - 70 + 1


@pytest.mark.parametrize("name", ["plain", "constraint", "fit"])
def test_a_search_that_takes_another_way_still_uses_every_point(name, path):
    def run(budget, seed, calls):
        options = {"max_evaluations": budget, "random_state": seed, "patience": None}
        return CASES[name](calls, checkpoint=path, **options)

    key = "cost" if name == "fit" else "fun"
    first, smaller = run(200, 0, Calls()), run(5, 1, Calls())
    assert smaller[key] == pytest.approx(first[key], abs=1e-9)
    assert smaller.method == "the checkpoint"
    second = run(300, 2, calls := Calls())
    assert second[key] <= first[key] + 1e-9
    assert 50 < sum(function is not ball for function, _ in calls.log) <= 110
    assert_same(run(300, 2, calls := Calls()), second)  # and it retraces that way
    assert len(calls.log) <= 3


def test_retracing_leaves_time_to_go_on(path):
    first = minimize(rosen, BOX, checkpoint=path, max_evaluations=5000, patience=None)
    options = {"checkpoint": path, "patience": None, "time_limit": 2}
    result = minimize(rosen, BOX, **options, callback=lambda _: time.sleep(0.05))
    assert result.nfev > first.nfev


@given(data=st.data())
def test_a_file_cut_off_anywhere_resumes(tmp_path_factory, data):
    path = tmp_path_factory.mktemp("cut") / "search.ckpt"
    options = {"max_evaluations": 20, "random_state": 0, "checkpoint": path}
    expected, whole = minimize(ripples, BOX, **options), path.read_bytes()
    size = data.draw(st.integers(0, len(whole)))
    zeros = data.draw(st.integers(0, 200)) * (
        b"\n" in whole[:size]
    )  # as a crash leaves
    path.write_bytes(whole[:size] + bytes(zeros))
    assert_same(minimize(ripples, BOX, **options), expected)
    assert path.read_bytes() == whole


def test_damage_in_the_middle_costs_only_its_own_calls(path):
    options = {"max_evaluations": 50, "random_state": 0, "checkpoint": path}
    minimize(ripples, BOX, **options)
    whole = path.read_bytes()
    path.write_bytes(whole[:-1000] + b"?" + whole[-999:])
    with pytest.warns(UserWarning, match="48 damaged bytes"):
        minimize((calls := Calls())(ripples), BOX, **options)
    assert len(calls.log) <= 2


SCRIPT = """
import os, sys, time
import numpy as np
from qhdopt import minimize

def f(x):
    with open(sys.argv[2], "a") as log:
        log.write(".")
    time.sleep(0.003)
    return np.sum((x - 1) ** 2 + 3 * np.sin(3 * (x - 1)) ** 2, axis=0)

result = minimize(
    f, [(-4, 4)] * 3, random_state=0, max_evaluations=300, checkpoint=sys.argv[1],
    workers=int(sys.argv[3]),
)
print(result.x.tolist())
"""


@pytest.mark.unshifted
@pytest.mark.parametrize("workers", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_sigkill_at_random_moments_repeats_only_the_calls_in_flight(path, workers):
    expected = minimize(ripples, BOX, random_state=0, max_evaluations=300)
    (log := path.parent.with_name("log")).touch()
    command = [sys.executable, "-c", SCRIPT, path, log, str(workers)]
    moments = np.sort(np.random.default_rng().choice(range(5, 250), 2))
    for moment in moments:
        with subprocess.Popen(command) as process:
            while log.stat().st_size < moment and process.poll() is None:
                time.sleep(0.002)
            process.kill()
        assert process.returncode == -signal.SIGKILL
        with path.open("ab") as file:
            file.write(path.read_bytes()[-48:-11])  # most of a record
    printed = subprocess.run(command, capture_output=True, check=True).stdout
    assert json.loads(printed) == expected.x.tolist()
    assert log.stat().st_size <= expected.nfev + len(moments) * (workers + 1)


def test_each_call_of_a_worker_is_kept(path):
    options = {"max_evaluations": 150, "random_state": 1}
    with joblib.parallel_config("threading"), pytest.raises(Cut):
        minimize(
            (first := Calls(77))(ripples), BOX, checkpoint=path, workers=2, **options
        )
    result = minimize((second := Calls())(ripples), BOX, checkpoint=path, **options)
    assert_same(result, minimize(ripples, BOX, **options))
    assert len(first.log + second.log) == result.nfev + 1


def test_it_is_synced_during_a_long_call_and_leaves_no_thread(path, monkeypatch):
    synced, sizes = threading.Event(), []
    monkeypatch.setattr(
        os, "fsync", lambda _: (sizes.append(path.stat().st_size), synced.set())
    )

    def f(x):
        size = path.stat().st_size
        while size not in sizes:
            assert synced.wait(10)
            synced.clear()
        return ripples(x)

    threads = set(threading.enumerate())
    assert minimize(f, BOX, checkpoint=path, max_evaluations=2).nfev == 2
    assert set(threading.enumerate()) <= threads


def test_a_full_disk_gives_a_clear_error_and_the_best_point(path, monkeypatch):
    class Small(io.FileIO):
        def write(self, data):
            if (room := 2000 - path.stat().st_size) <= 0:
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
            return super().write(data[:room])

    options = {"max_evaluations": 100, "random_state": 0}
    with monkeypatch.context() as patch:
        patch.setattr(Path, "open", lambda self, *_, **__: Small(self, "a+"))
        with pytest.raises(OSError, match=r"No space left.*Make room") as caught:
            minimize((calls := Calls())(ripples), BOX, checkpoint=path, **options)
    values = [ripples(np.frombuffer(x)) for _, x in calls.log]
    assert (caught.value.result.fun, caught.value.result.nfev) == (
        min(values),
        len(values),
    )
    assert_same(
        minimize(ripples, BOX, checkpoint=path, **options),
        minimize(ripples, BOX, **options),
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"bounds": [(-4, 5)] * 3}, "bounds differ"),
        ({"bounds": BOX * 2}, "bounds differ"),
        ({"integrality": True}, "integer variables differ"),
        ({"constraints": ()}, "constraints' functions differ"),
        ({"constraints": NonlinearConstraint(rosen, 0, 9)}, r"constraints\[0\] was"),
        ({"fun_or_problem": lambda x: ripples(x) + 0.5}, "fun was .* is now"),
        ({"fun_or_problem": lambda x: 2 * ripples(x)}, "fun was"),
        ({"fun_or_problem": lambda x: np.nan}, "fun was"),
    ],
)
def test_another_problem_is_refused_and_overwrites_nothing(path, change, message):
    options = {"fun_or_problem": ripples, "bounds": BOX, "max_evaluations": 150}
    options |= {"constraints": NonlinearConstraint(ball, 0, 9), "checkpoint": path}
    minimize(**options, random_state=0)
    path.write_bytes(stored := path.read_bytes() + b"half")
    with pytest.raises(ValueError, match=message):
        minimize(**options | change)
    assert path.read_bytes() == stored


def test_a_checkpoint_without_calls_serves_any_problem(path):
    with pytest.raises(Cut):
        minimize(Calls(0)(ripples), BOX, checkpoint=path)
    minimize(ripples, BOX[:2], checkpoint=path, max_evaluations=5)
    assert read(path)[1].shape == (5, 2)


def test_another_number_of_residuals_is_refused_even_at_the_same_cost(path):
    least_squares(decay, BOX, checkpoint=path, max_evaluations=20)
    with pytest.raises(ValueError, match=r"checkpoint .* has 12 residuals, not 13"):
        least_squares(lambda p: np.append(decay(p), 0), BOX, checkpoint=path)


@pytest.mark.parametrize("workers", [1, lambda task, shares: map(task, shares)])
def test_a_result_that_is_refused_is_not_kept(path, workers):
    def faulty(p):
        calls.append(p)
        return decay(p)[len(calls) > 2 :]

    calls, options = [], {"checkpoint": path, "max_evaluations": 30, "random_state": 0}
    with pytest.raises(ValueError, match="returned 11 numbers"):
        least_squares(faulty, BOX, workers=workers, **options)
    assert len(least_squares(decay, BOX, **options).fun) == 12


@pytest.mark.filterwarnings("ignore:.*taken for noise")
@pytest.mark.parametrize("budget", [25, 250])
@pytest.mark.parametrize(("added", "factor"), [(0.1, 0), (0, 0.03)])
def test_noise_is_not_taken_for_a_change(tmp_path, budget, added, factor):
    def is_told_apart(seed):
        rng = np.random.default_rng(seed)

        def f(x):
            return ripples(x) * (1 + factor * rng.normal()) + added * rng.normal()

        options = {"max_evaluations": budget, "checkpoint": tmp_path / str(seed)}
        first = minimize(f, BOX, random_state=seed, **options)
        assert_same(minimize(f, BOX, **options), first)
        try:
            minimize(lambda x: f(x) + 30, BOX, **options)
        except ValueError:
            return True
        return False

    assert rate(is_told_apart, 4) >= 0.75


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,y\n1,2\n", "is no checkpoint"),
        ('{"format": "qhdopt checkpoint", "format_version": 2}\n', "later qhdopt"),
        ('{"format": "qhdopt checkpoint", ?\n', "cannot be read"),
    ],
)
def test_another_file_is_left_alone(tmp_path, text, message):
    (path := tmp_path / "data").write_text(text)
    with pytest.raises(ValueError, match=message):
        minimize(lambda x: 1 / 0, BOX, checkpoint=path)
    assert path.read_text() == text


def test_a_change_shows_beside_a_large_constant_and_after_only_failures(tmp_path):
    options = {"max_evaluations": 15, "random_state": 0, "checkpoint": tmp_path / "a"}
    minimize(lambda x: ripples(x) + 1e4, BOX, **options)
    with pytest.raises(ValueError, match="fun was"):
        minimize(lambda x: ripples(x) + 1e4 + 100, BOX, **options)
    options["checkpoint"] = tmp_path / "b"
    with pytest.raises(ValueError, match="NaN or infinite at all"):
        minimize(lambda x: np.nan, BOX, **options)
    with pytest.raises(ValueError, match="no value anywhere, and now has"):
        minimize(ripples, BOX, **options)


def test_a_path_that_cannot_be_used_is_refused_before_any_call(tmp_path):
    (tmp_path / "file").touch()
    for path, kind in (
        (tmp_path, ValueError),
        (tmp_path / "file/a", OSError),
        (True, TypeError),
    ):
        with pytest.raises(kind, match="checkpoint"):
            minimize(lambda x: 1 / 0, BOX, checkpoint=path)


def test_a_checkpoint_in_use_is_refused(path):
    with pytest.raises(ValueError, match="in use by another search"):
        minimize(
            lambda x: minimize(ripples, BOX, checkpoint=path), BOX, checkpoint=path
        )
    assert minimize(ripples, BOX, checkpoint=path, max_evaluations=9).nfev == 9


def test_a_wrong_jac_of_a_constraint_is_still_noticed(path):
    rows = NonlinearConstraint(ball, 0, 2, lambda x: -x)
    with pytest.warns(UserWarning, match="does not match"):
        minimize(ripples, BOX, constraints=rows, checkpoint=path, max_evaluations=9)


def test_a_model_starts_from_its_minima(path):
    box = make_box_qp(12, random_state=0)
    rows = LinearConstraint(np.ones(12), 5, 5)
    problem = QuadraticProblem(box.Q - 3 * np.eye(12), box.b, constraints=rows)
    first = minimize(problem, checkpoint=path, patience=1)
    again = minimize(problem, checkpoint=path, max_evaluations=1)
    assert (again.fun, again.method) == (pytest.approx(first.fun), "the checkpoint")
    values = [one.fun for one in minimize(problem, checkpoint=path, patience=0).minima]
    assert all(np.isclose(values, one.fun).any() for one in first.minima[:3])
    with pytest.raises(ValueError, match="another problem"):
        minimize(QuadraticProblem(box.Q, box.b, constraints=rows), checkpoint=path)
    with pytest.raises(ValueError, match="another kind"):
        minimize(Problem(rosen, problem.bounds), checkpoint=path)
    with pytest.raises(ValueError, match="one fit cannot"):
        minimize(problem, method="semiclassical", checkpoint=path)


def test_the_command_keeps_a_checkpoint(path, capsys):
    command = ["solve", "hosaki", "--checkpoint", str(path), "--json", "--quiet"]
    answers = []
    for _ in range(2):
        assert main([*command, "--patience", "1"]) == 0
        answers.append((json.loads(capsys.readouterr().out)["x"], path.read_bytes()))
    assert answers[0] == answers[1]
    assert main([*command, "--output", str(path)]) == 2
