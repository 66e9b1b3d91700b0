"""Workers as people use them, and as they fail."""

import multiprocessing
import os
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from qhdopt import minimize

BOX = [(-4, 4)] * 3
OPTIONS = {"max_evaluations": 80, "random_state": 0}


def make_bowl():
    # A nested function is pickled by value, so workers need not import this file.
    return lambda x: ((x - 1) ** 2).sum() + np.sin(5 * x).sum()


def test_a_generator_that_workers_copy_gets_a_warning():
    rng, bowl = np.random.default_rng(0), make_bowl()
    with pytest.warns(UserWarning, match="random generator.*same draws"):
        minimize(lambda x: bowl(x) + rng.normal(), BOX, workers=2, **OPTIONS)


def test_f_may_write_to_its_large_array_and_hold_an_unused_generator():
    bowl = make_bowl()

    def f(x, scratch, _):
        scratch[:3] = x
        return bowl(scratch[:3])

    children = set(multiprocessing.active_children())
    arguments = np.zeros(2**19), np.random.default_rng(0)
    result = minimize(f, BOX, args=arguments, workers=2, **OPTIONS)
    assert_array_equal(result.x, minimize(bowl, BOX, **OPTIONS).x)
    assert set(multiprocessing.active_children()) <= children


@pytest.mark.filterwarnings("ignore:.*multi-threaded:DeprecationWarning")
def test_any_map_will_do():
    expected, sizes = minimize(make_bowl(), BOX, **OPTIONS), []

    def own_map(function, items):
        sizes.append(len(items))
        return [function(item) for item in items]

    with (
        multiprocessing.get_context("spawn").Pool(2) as pool,
        ThreadPoolExecutor(2) as threads,
    ):
        for mapper in map, own_map, pool.map, threads.map:
            result = minimize(make_bowl(), BOX, workers=mapper, **OPTIONS)
            assert_array_equal(result.x, expected.x)
    assert max(sizes) > 2


def test_a_worker_that_dies_costs_only_its_own_point(tmp_path):
    bowl, parent = make_bowl(), os.getpid()

    def f(x):
        with (tmp_path / "log").open("a") as log:
            log.write(".")
        if os.getpid() != parent:
            try:
                (tmp_path / "first").mkdir()
            except FileExistsError:
                time.sleep(0.5 * (not (tmp_path / "waited").exists()))  # so, in flight
                (tmp_path / "waited").touch()
            else:
                os._exit(1)
        return bowl(x)

    result, expected = (
        minimize(f, BOX, workers=2, **OPTIONS),
        minimize(bowl, BOX, **OPTIONS),
    )
    assert_array_equal(result.x, expected.x)
    assert (tmp_path / "log").stat().st_size == expected.nfev + 1


@pytest.mark.filterwarnings("ignore:fun is NaN")
def test_a_point_that_always_kills_its_worker_counts_as_nan():
    bowl = make_bowl()

    def f(x):
        return bowl(x) if x.any() else os._exit(1)  # the centre is in the first batch

    with pytest.warns(UserWarning, match="died twice"):
        assert minimize(f, BOX, workers=2, **OPTIONS).fun < 1


def test_a_result_that_cannot_be_sent_back_is_explained():
    with pytest.raises(RuntimeError, match=r"send back its result.*\n.*generator"):
        minimize(lambda x: [(v for v in x)], BOX, workers=2, **OPTIONS)
