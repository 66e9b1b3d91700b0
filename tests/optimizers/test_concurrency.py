import multiprocessing
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import joblib
import pytest
from numpy.testing import assert_array_equal
from scipy import fft
from scipy.optimize import rosen
from sklearn.base import clone

from qhdopt import (
    QAA,
    MeanFieldQHD,
    Multistart,
    Problem,
    QHDSimulator,
    SemiclassicalQHD,
    paper,
)
from qhdopt._kernels.runtime._threads import available_threads
from qhdopt.datasets import load_function, make_box_qp
from qhdopt.encodings import HammingEncoding, UnaryEncoding

LEVY = load_function("levy", rescaled=True)


def fit(n_threads=2):
    qhd = paper.qhd(duration=0.3, n_threads=n_threads)
    return qhd.fit(LEVY).wave_function_


@pytest.fixture(scope="module")
def expected():
    return fit(1)


@pytest.mark.parametrize(
    ("estimator", "problem"),
    [
        (QHDSimulator(resolution=(256, 128), n_steps=50), LEVY),
        (QHDSimulator(resolution=(511, 255), boundary="dirichlet", n_steps=2), LEVY),
        (
            QHDSimulator(encoding=HammingEncoding(), n_steps=50),
            make_box_qp(5, random_state=0),
        ),
        (QAA(encoding=UnaryEncoding(), n_steps=50), LEVY),
        (SemiclassicalQHD(n_shots=100), make_box_qp(3000, random_state=0)),
        (
            MeanFieldQHD(resolution=256, n_renewals=1),
            Problem(rosen, [(-1, 2)] * 12, vectorized=True),
        ),
        (Multistart(), make_box_qp(300, random_state=0)),
    ],
    ids=[
        "grid",
        "scipy.fft",
        "subspace",
        "register",
        "trajectories",
        "mean field",
        "refinement",
    ],
)
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_one_seed_gives_one_result_whatever_the_threads(estimator, problem):
    def fit_and_count_helpers(n_threads):
        start, dst = threading.Thread.start, fft.dst
        with (
            mock.patch.object(
                threading.Thread, "start", side_effect=start, autospec=True
            ) as ours,
            mock.patch.object(fft, "dst", side_effect=dst) as scipys,
        ):
            fit = (
                clone(estimator)
                .set_params(n_threads=n_threads, random_state=5)
                .fit(problem)
            )
        workers = [call.kwargs["workers"] - 1 for call in scipys.call_args_list]
        return fit, ours.call_count + sum(workers)

    (alone, none), (together, some) = map(fit_and_count_helpers, [1, 3])
    assert none == 0 < some
    for name in {"samples_", "solutions_", "wave_function_"} & vars(alone).keys():
        assert_array_equal(getattr(together, name), getattr(alone, name))


def test_two_python_threads_at_once(expected):
    with ThreadPoolExecutor(2) as pool:
        for result in pool.map(fit, [2, 5]):
            assert_array_equal(result, expected)


@pytest.mark.slow
def test_joblib_workers_share_the_cores(expected):
    with joblib.Parallel(n_jobs=2) as parallel:
        task = joblib.delayed(paper.qhd(duration=0.3).fit)(LEVY)
        results = [fitted.wave_function_ for fitted in parallel([task, task])]
        (share,) = parallel([joblib.delayed(available_threads)()])
    assert_array_equal(results, [expected] * 2)
    assert share == max(1, joblib.cpu_count() // 2)


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_after_a_fork(expected):
    fit()
    context = multiprocessing.get_context("fork")
    results = context.Queue()
    child = context.Process(target=lambda: results.put(fit()))
    child.start()
    assert_array_equal(results.get(timeout=60), expected)
    child.join()


@pytest.mark.slow
def test_first_process_announces_compiling_and_later_ones_load(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    script = (
        "import qhdopt; qhdopt.QHDSimulator(resolution=16, verbose=True)"
        ".fit(qhdopt.datasets.load_function('camel3'))"
    )
    first, second = (
        subprocess.run(
            [sys.executable, "-c", script], capture_output=True, text=True, check=True
        ).stderr
        for _ in range(2)
    )
    assert first.count("compiling") == 1
    assert "compiling" not in second
