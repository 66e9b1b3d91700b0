import subprocess
import sys

import joblib
import numpy as np
import pytest
from scipy import optimize
from scipy.optimize import rosen

from qhdopt import NAGD, Multistart, Problem, QHDSimulator, SemiclassicalQHD, minimize
from qhdopt.analysis import compare, time_to_solution
from qhdopt.analysis._trials import load_trial
from qhdopt.datasets import load_function, make_box_qp

pandas = pytest.importorskip("pandas")
VALUES = ["problem", "optimizer", "best_value", "success_probability", "success_low"]


def slsqp(problem, x0):
    return optimize.minimize(problem, x0, method="slsqp", bounds=problem.bounds)


def sweep(**options):
    optimizers = {
        "qhd": QHDSimulator(resolution=32, refine=False, random_state=0),
        "semiclassical": SemiclassicalQHD(n_shots=32, random_state=0),
    }
    wave = Problem(lambda x: np.sin(7 * x[0]) * x[0], [(0, 3)], vectorized=True)
    problems = [load_function("hosaki"), make_box_qp(2, random_state=0), wave]
    return compare(optimizers, problems, verbose=False, **options)


def test_table():
    problem = load_function("hosaki")
    qhd = QHDSimulator(refine=False, random_state=0)
    table = compare([qhd, NAGD(), NAGD(n_shots=9), slsqp], [problem])
    assert list(table.optimizer) == ["QHDSimulator", "NAGD", "NAGD (2)", "slsqp"]
    assert not hasattr(qhd, "x_")
    row = table.iloc[0]
    exact = qhd.fit(problem).history_.success_probability[-1]
    assert row.success_probability == row.success_low == pytest.approx(exact)
    assert row.best_value == qhd.fun_
    assert row.time_to_solution == time_to_solution(exact, row.time_per_shot)
    assert table.best_value.iloc[3] == pytest.approx(problem.minimum)
    assert table.error.isna().all()


def test_without_a_known_minimum_the_best_of_all_is_the_target():
    problem = Problem(lambda x: x[0], [(0, 1)], vectorized=True)
    blind = Multistart(refine=False, random_state=0)
    table = compare(
        {"blind": blind, "local": Multistart()}, {"ramp": problem}, gap=0.25
    )
    assert list(table.success_probability) == pytest.approx([0.25, 1], abs=0.04)


def test_a_failing_pair_gets_a_row_and_is_not_cached(tmp_path):
    broken = Problem(lambda x: 1 / 0, [(0, 1)])
    optimizers = [Multistart(n_shots=5), NAGD(n_steps=-1)]
    table = compare(optimizers, [broken, load_function("levy")], cache=tmp_path)
    assert list(table.error.isna()) == [False, False, True, False]
    assert "ZeroDivisionError" in table.error[0]
    assert len(list(tmp_path.iterdir())) == 1


def test_cache_serves_only_what_is_unchanged(tmp_path):
    first = sweep(cache=tmp_path)
    pandas.testing.assert_frame_equal(sweep(cache=tmp_path), first)
    assert not (
        sweep(cache=tmp_path, gap=0.5).time_per_shot == first.time_per_shot
    ).any()
    for path in tmp_path.iterdir():
        path.write_text('{"format_version": 1, "val')
    pandas.testing.assert_frame_equal(sweep(cache=tmp_path)[VALUES], first[VALUES])


def test_version_1_of_the_cache_opens(tmp_path):
    path = tmp_path / "entry.json"
    path.write_text(
        '{"format_version": 1, "values": [1.5, Infinity], "time_per_shot": 0.25,'
        ' "clock": "wall", "success": null}'
    )
    assert load_trial(path) == ([1.5, np.inf], 0.25, "wall", None)


KILLABLE = """
import os, signal, sys
from qhdopt import Multistart, datasets
from qhdopt.analysis import compare

def solve(problem, x0):
    if problem.name == os.environ.get("DIE_AT"):
        os.kill(os.getpid(), signal.SIGTERM)
    print(problem.name, flush=True)
    return x0

problems = [datasets.load_function(name) for name in ("levy", "easom", "ackley")]
table = compare([Multistart(refine=solve, n_shots=1)], problems, cache=sys.argv[1])
print(table.best_value.count())
"""


def test_a_killed_sweep_resumes(tmp_path, monkeypatch):
    outputs = []
    for victim in "ackley", "nobody":
        monkeypatch.setenv("DIE_AT", victim)
        command = [sys.executable, "-c", KILLABLE, str(tmp_path)]
        outputs.append(
            subprocess.run(command, capture_output=True, text=True).stdout.split()
        )
    assert outputs == [["levy", "easom"], ["ackley", "3"]]


@pytest.mark.filterwarnings(
    "ignore:::distributed", "ignore:::tornado", "ignore:`apply_async` is deprecated"
)
@pytest.mark.unshifted
@pytest.mark.slow
def test_dask_cluster_gives_the_serial_values():
    distributed = pytest.importorskip("distributed")
    loopback = {"host": "127.0.0.1", "dashboard_address": None}
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, **loopback
        ) as cluster,
        distributed.Client(cluster) as client,
        joblib.parallel_config(backend="dask"),
    ):
        table = sweep()
        search = {"bounds": [(-2, 2)] * 5, "random_state": 0, "max_evaluations": 40}
        together = minimize(rosen, workers=-1, **search)
        counts = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert sum(counts.values()) >= len(table) + 10
    assert together.fun == minimize(rosen, **search).fun
    assert table.error.isna().all()
    pandas.testing.assert_frame_equal(table[VALUES], sweep()[VALUES])


@pytest.mark.parametrize(
    ("optimizers", "problems", "message"),
    [
        (load_function("levy"), [NAGD()], "An optimizer must be|instance of Problem"),
        ([NAGD], [], "such as QHDSimulator"),
        (["newton"], [], "'tnc'"),
        ([NAGD()], ["levy"], "instance of Problem"),
    ],
)
def test_mistakes(optimizers, problems, message):
    with pytest.raises(TypeError, match=message):
        compare(optimizers, problems)


def test_one_estimator_and_one_problem_need_no_list():
    qhd, problem = NAGD(n_shots=8, random_state=0), load_function("hosaki")
    alone, listed = compare(qhd, problem), compare([qhd], [problem])
    pandas.testing.assert_frame_equal(alone[VALUES], listed[VALUES])
