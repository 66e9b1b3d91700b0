import multiprocessing
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import joblib
import pytest
from numpy.testing import assert_array_equal

from qhdopt import paper
from qhdopt.datasets import load_function
from qhdopt.dynamics._threads import available_threads

LEVY = load_function("levy", rescaled=True)


def fit(n_threads=2):
    qhd = paper.qhd(duration=0.3, n_threads=n_threads)
    return qhd.fit(LEVY).wave_function_


@pytest.fixture(scope="module")
def expected():
    return fit(1)


def test_two_python_threads_at_once(expected):
    with ThreadPoolExecutor(2) as pool:
        for result in pool.map(fit, [2, 5]):
            assert_array_equal(result, expected)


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
