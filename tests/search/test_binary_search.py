"""Quadratics of binary variables, against enumeration and planted optima."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from spin_graphs import planted_lattice
from strategies import rate, seeds

from qhdopt import QuadraticProblem, minimize
from qhdopt.dynamics import reheat
from qhdopt.refinement._spin_descent import descend_by_flips
from qhdopt.structure._spin_graphs import join_agreeing, simplify


def random_graph(rng, n, is_whole):
    """Weights of +-1 make the ties in which a careless simplification goes wrong."""
    weights = rng.choice([-1.0, 1.0], (n, n)) if is_whole else rng.normal(size=(n, n))
    upper = np.triu(weights * (rng.random((n, n)) < rng.uniform(0.1, 0.7)), 1)
    return sparse.csr_array(upper + upper.T)


def all_spins(n):
    return np.array(list(product([-1, 1], repeat=n)), np.int8).reshape(2**n, n)


def energies(J, spins):
    return ((spins @ J) * spins).sum(axis=1) / 2


graphs = st.builds(
    random_graph, seeds.map(np.random.default_rng), st.integers(1, 10), st.booleans()
)


@given(graphs)
def test_simplifying_keeps_the_least_energy(J):
    core = simplify(J)
    spins = all_spins(core.couplings.shape[0])
    expanded = energies(J, core.expand(spins))
    assert expanded.min() == pytest.approx(energies(J, all_spins(J.shape[0])).min())
    assert np.ptp(expanded - energies(core.couplings, spins)) < 1e-12
    assert (core.project(core.expand(spins)) == spins).all()


@given(graphs, seeds, st.integers(1, 5))
def test_joining_is_as_good_as_every_parent(J, seed, n_parents):
    parents = np.random.default_rng(seed).choice(all_spins(J.shape[0]), n_parents)
    joined = join_agreeing(J, parents)
    children = joined.expand(all_spins(joined.couplings.shape[0]))
    assert energies(J, children).min() <= energies(J, parents).min() + 1e-12


@given(graphs, seeds)
def test_descent_ends_where_no_one_or_two_flips_gain(J, seed):
    every = all_spins(J.shape[0])
    starts = np.random.default_rng(seed).choice(every, 3)
    ends, found = descend_by_flips(J, starts)
    assert found == pytest.approx(energies(J, ends))
    for end, energy in zip(ends, found, strict=True):
        near = every[(every != end).sum(axis=1) <= 2]
        assert energies(J, near).min() >= energy - 1e-9


@given(seeds, st.integers(1, 11), st.booleans(), st.sampled_from([1e-150, 1, 1e150]))
def test_small_problems_agree_with_enumeration(seed, n, is_whole, scale):
    rng = np.random.default_rng(seed)
    Q = random_graph(rng, n, is_whole).toarray() + np.diag(rng.integers(-2, 3, n))
    low = rng.integers(-2, 3, n)
    bounds = np.transpose([low, low + (rng.random(n) < 0.9)])
    b = rng.integers(-2, 3, n)
    problem = QuadraticProblem(scale * Q, scale * b, bounds, integrality=True)
    result = minimize(problem, random_state=seed)
    least = problem(np.array(list(product(*bounds)))).min()
    assert result.fun / scale == pytest.approx(least / scale)
    assert problem(result.x) == pytest.approx(result.fun)


def test_the_planted_cut_of_a_large_lattice():
    problem, minimum = planted_lattice(40, seed=0)

    def finds_it(seed):
        result = minimize(problem, random_state=seed, patience=2, target=minimum + 1e-6)
        return result.fun == pytest.approx(minimum)

    assert rate(finds_it, 5) >= 0.8


def test_a_seed_fixes_the_result_and_limits_hold():
    problem, _ = planted_lattice(20, seed=1)
    one, other = (
        minimize(
            problem, random_state=3, max_evaluations=300, patience=None, n_threads=n
        )
        for n in (1, 2)
    )
    assert (one.nfev, one.status) == (300, 1)
    assert (one.x == other.x).all()
    again = minimize(problem, x0=one.x, max_evaluations=2)
    assert again.fun <= one.fun


def test_a_longer_time_limit_buys_longer_runs(monkeypatch):
    from qhdopt.search.rounds._anneals import Anneals
    from qhdopt.search.rounds._spin_hops import SpinHops
    from qhdopt.search.rounds._spin_rounds import step_work

    clock, lengths = [0.0], []

    def anneal(couplings, n_steps, rng, heat):
        lengths.append(n_steps)
        clock[0] += 1e-9 * n_steps * step_work(couplings) + 1e-3
        return rng.choice(np.int8([-1, 1]), (32, couplings.shape[0]))

    monkeypatch.setattr(Anneals, "anneals", (anneal, anneal))
    monkeypatch.setattr(SpinHops, "run", lambda *_: None)
    monkeypatch.setattr("qhdopt.evaluation._budget.perf_counter", lambda: clock[0])
    problem, longest = planted_lattice(10, 2)[0], []
    for seconds in 0.3, 3:
        spent = []
        for seed in range(5):
            clock[0] = 0.0
            minimize(problem, time_limit=seconds, patience=None, random_state=seed)
            spent.append(clock[0])
        assert spent == pytest.approx([seconds] * 5, rel=0.05)
        longest.append(max(lengths))
    assert longest[1] > 5 * longest[0]


def test_idle_rounds_count_as_calls_so_that_an_early_optimum_raises_no_doubt():
    Q = np.random.default_rng(0).normal(size=(20, 20))
    problem = QuadraticProblem(Q, np.zeros(20), integrality=True)
    result = minimize(
        problem, patience=None, time_limit=60, callback=lambda s: s.nit == 12
    )
    assert (
        result.history.nfev[-1] > 2 * result.history.nfev[result.history.fun.argmin()]
    )


def test_a_shallow_reheat_keeps_more_of_its_start_than_a_deep_one():
    rng = np.random.default_rng(0)
    upper = np.triu(rng.random((500, 500)) < 0.02, 1)
    J = sparse.csr_array(upper + upper.T, dtype=float)
    starts, _ = descend_by_flips(J, rng.choice(np.int8([-1, 1]), (32, 500)))
    shallow, deep = (
        abs((reheat(J, starts, 200, depth, rng) * starts).mean(axis=1)).mean()
        for depth in (0.1, 1.0)
    )
    assert shallow > 0.5 > 0.25 > deep
