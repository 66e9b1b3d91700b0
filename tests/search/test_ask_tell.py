"""The search, driven from outside."""

import pickle
import threading

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy.optimize import LinearConstraint, NonlinearConstraint
from strategies import rate, seeds

from qhdopt import AskTell, Problem, minimize
from qhdopt.interfaces import _ask_tell
from qhdopt.search import PausedSearch

BOX = [(-4, 4)] * 2


def ripples(x):
    return np.sum((x - 1) ** 2 + np.sin(3 * (x - 1)) ** 2, axis=-1)


def bowl(x):
    return np.sum((x - 1.234) ** 2, axis=-1)


def drive(search, f, n_batches, size):
    for _ in range(n_batches):
        points = search.ask(size)
        search.tell(points, f(points))
    return search.result()


@pytest.mark.unshifted
@pytest.mark.parametrize(
    ("domain", "n_calls"),
    [
        ({}, 200),
        ({"constraints": NonlinearConstraint(lambda x: x @ x, 1, 1)}, 60),
        ({"integrality": [1, 0]}, 40),
        ({"bounds": [(1e-3, 1e3)] * 2, "log_scale": True}, 40),
    ],
)
def test_one_at_a_time_it_asks_for_the_points_of_minimize(domain, n_calls):
    domain, expected = {"bounds": BOX} | domain, []
    problem = Problem(lambda x: expected.append(x.copy()) or ripples(x), **domain)
    result = minimize(problem, random_state=3, max_evaluations=n_calls, patience=None)
    search, threads = AskTell(**domain, random_state=3), set(threading.enumerate())
    for k, x in enumerate(expected):
        assert_array_equal(search.ask(), [x])
        if k % 7 == 0:
            search = pickle.loads(pickle.dumps(search))
        search.tell(x, ripples(x))
    assert set(threading.enumerate()) <= threads
    own = search.result()
    assert own.keys() == result.keys()
    assert (own.fun, own.nfev, own.maxcv) == (result.fun, result.nfev, result.maxcv)


@settings(max_examples=settings().max_examples // 3)
@given(seeds, st.sampled_from([None, [1, 0], [1, 1]]), st.data())
def test_any_order_of_calls_gives_new_points_and_the_best_told(seed, integers, data):
    search = AskTell([(-20, 20)] * 2, integrality=integers, random_state=seed)
    rng, seen, pending, told = np.random.default_rng(seed), set(), [], []
    for n_asked, n_told, n_own in data.draw(
        st.lists(st.tuples(*[st.integers(0, 5)] * 3), min_size=4, max_size=8)
    ):
        twin, points = pickle.loads(pickle.dumps(search)), search.ask(n_asked)
        assert_array_equal(twin.ask(n_asked), points)
        assert points.shape == (n_asked, 2)
        assert len(set(map(tuple, points)) - seen) == n_asked
        assert (abs(points) <= 20).all()
        assert not (points % 1 * (integers or 0)).any()
        pending = list(rng.permutation([*pending, *points]))
        batch = np.vstack([*pending[:n_told], rng.integers(-20, 20, (n_own, 2))])
        values = np.where(rng.random(len(batch)) < 0.2, np.nan, ripples(batch))
        search.tell(batch, values)
        del pending[:n_told]
        seen |= set(map(tuple, [*points, *batch]))
        told += values.tolist()
        if np.isfinite(told).any():
            result = search.result()
            assert (result.fun, result.nfev) == (np.nanmin(told), len(told))
            assert ripples(result.x) == result.fun


def test_batches_converge():
    def is_solved(seed):
        return drive(AskTell(BOX, random_state=seed), ripples, 15, 8).fun < 1e-6

    assert rate(is_solved, 4) >= 0.75


def test_batches_honour_constraints_and_integers():
    def is_solved(seed):
        rows = LinearConstraint([1, 1], ub=1.5)
        search = AskTell(BOX, constraints=rows, integrality=[1, 0], random_state=seed)
        return np.allclose(drive(search, bowl, 25, 4).x, [1, 0.5], atol=0.01)

    assert rate(is_solved, 3) > 0.6


def test_it_starts_from_earlier_data():
    def needle(x):
        return -np.exp(-100 * np.sum((x - 2.7) ** 2, axis=-1))

    search, earlier = AskTell(BOX, random_state=0), np.array([[2.75, 2.62], [0, 0]])
    search.tell(earlier, needle(earlier))
    assert search.result().fun == needle(earlier[0])
    assert drive(search, needle, 70, 1).fun < -0.99


@pytest.mark.parametrize("fate", ["rounded", "lost"])
def test_points_that_do_not_come_back_as_they_were_do_not_stall_it(fate):
    search = AskTell(BOX, random_state=0)
    for k in range(50):
        points = search.ask(1 + (fate == "lost" and k % 5 == 0))[-1:]
        points = points.round(3) if fate == "rounded" else points
        search.tell(points, bowl(points))
    result = search.result()
    assert bowl(result.x) == result.fun < 1e-5
    assert len(search._told.pending) <= 1


def test_a_pickle_of_other_code_goes_on_from_its_points(monkeypatch):
    first = drive(search := AskTell(BOX, random_state=0), ripples, 3, 4)
    pending, stored = search.ask(2), pickle.dumps(search)
    monkeypatch.setattr(_ask_tell, "_identify_code", lambda: "later")
    search = pickle.loads(stored)
    assert (search.result().fun, search.result().nfev) == (first.fun, 12)
    assert not np.isin(search.ask(4), pending).all(axis=1).any()


def test_the_search_is_loaded_once_between_two_tells(monkeypatch):
    loads, load = [], PausedSearch._copy
    monkeypatch.setattr(PausedSearch, "_copy", lambda *a: loads.append(a) or load(*a))
    search = AskTell(BOX, random_state=0)
    for n_tells in range(3):
        points = np.vstack([search.ask() for _ in range(6)])
        assert len(loads) == n_tells + 1
        search.tell(points, bowl(points))


def test_a_small_lattice_runs_out_with_a_warning():
    search = AskTell([(0, 2)] * 2, integrality=True, random_state=0)
    points = search.ask(9)
    assert len(np.unique(points, axis=0)) == 9
    search.tell(points, bowl(points))
    with pytest.warns(UserWarning, match="asked for again"):
        assert search.ask(2).shape == (2, 2)
    assert_array_equal(search.result().x, [1, 1])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s: s.tell([[0, 0], [1, 1]], [1]), r"row of 2 .* shape \(2, 2\)"),
        (lambda s: s.tell([0, np.nan], 1), "X must be finite"),
        (lambda s: s.tell([[0, 0], [1, 1]], [1, -np.inf]), "tell NaN"),
        (lambda s: s.tell([0, 0], "high"), "real numbers"),
        (lambda s: s.ask(-1), "n must be"),
        (lambda s: s.ask(10**12), "n must be at most"),
        (lambda s: s.result(), "No point has a value"),
        (lambda s: AskTell([(0, None)]), "finite bounds"),
    ],
)
def test_a_mistake_is_named_and_changes_nothing(call, message):
    with pytest.raises(ValueError, match=message):
        call(search := AskTell(BOX))
    assert repr(search) == "<AskTell of 2 variables: 0 told, 0 pending>"


def test_points_outside_the_box_cannot_be_the_answer():
    search = AskTell(BOX)
    with pytest.warns(UserWarning, match=r"1 of the points, such as \[9.0, 0.0\]"):
        search.tell([[9, 0], [4.001, 0], [0, 0]], [-1, 1, None])
    assert_array_equal(search.result().x, [4, 0])
