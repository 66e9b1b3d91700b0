from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from sklearn.exceptions import ConvergenceWarning
from strategies import seeds

from qhdopt import Multistart, Problem, QuadraticProblem, SemiclassicalQHD
from qhdopt.datasets import make_box_qp
from qhdopt.schedules import GeometricSchedule, NesterovSchedule

KINDS = ["indefinite", "convex", "concave"]


def minimum_over_all_faces(problem):
    low, high = problem.bounds.T
    best = np.inf
    for face in map(np.array, product(range(3), repeat=len(low))):
        x, free = np.where(face == 0, low, high), face == 2
        x[free] = 0
        slopes = (problem.Q @ x + problem.b)[free]
        x[free] = np.linalg.solve(problem.Q[np.ix_(free, free)], -slopes)
        best = min(best, problem(x.clip(low, high)))
    return best


def small_qp(seed, kind, decades):
    rng = np.random.default_rng(seed)
    A, scales = rng.normal(size=(6, 6)), 10 ** rng.uniform(-decades, decades, 6)
    Q = {"indefinite": A, "convex": A @ A.T, "concave": -A @ A.T}[kind]
    bounds = np.sort(rng.normal(size=(6, 2)))
    return QuadraticProblem(Q * np.outer(scales, scales), A[0] * scales, bounds)


@given(seeds, st.sampled_from(KINDS), st.floats(0, 3))
def test_refined_shots_reach_the_minimum_of_small_qps_on_any_scale(seed, kind, decades):
    problem = small_qp(seed, kind, decades)
    found = SemiclassicalQHD(random_state=0).fit(problem).fun_
    assert found == pytest.approx(minimum_over_all_faces(problem), rel=1e-7)


@pytest.mark.parametrize("decades", [0, 3])
@pytest.mark.parametrize("kind", KINDS)
def test_raw_shots_of_small_qps_beat_uniform_ones_on_any_scale(kind, decades):
    # The share of the box below the median shot, which is 0.5 for uniform shots. It
    # is averaged, because about one of these problems in a hundred has over 0.3.
    shares = []
    for seed in range(10):
        problem = small_qp(seed, kind, decades)
        ours = SemiclassicalQHD(refine=False, random_state=0).fit(problem).values_
        uniform = Multistart(refine=False, random_state=0).fit(problem).values_
        shares.append(np.mean(uniform < np.median(ours)))
    assert np.mean(shares) < 0.25


def test_finds_a_planted_minimum_among_300_variables():
    rng = np.random.default_rng(0)
    signs, weights = rng.choice([-1, 1], 300), np.triu(rng.random((300, 300)) < 0.02, 1)
    problem = QuadraticProblem(
        -2 * weights * np.outer(signs, signs), -signs / 50, (-1, 1)
    )
    qhd = SemiclassicalQHD(random_state=0).fit(problem)
    assert_array_equal(qhd.x_, signs)
    assert (np.sign(qhd.samples_) == signs).all(axis=1).mean() > 0.5


def test_history_has_the_mean_of_the_raw_shots():
    problem = make_box_qp(3000, random_state=0)
    qhd = SemiclassicalQHD(n_shots=100, random_state=0).fit(problem)
    raw = problem(qhd.samples_).mean()
    assert qhd.history_.expected_objective[-1] == pytest.approx(raw, rel=1e-4)


def test_any_function_runs_on_its_gradient():
    def ripples(x):
        return ((x - 1) ** 2 + 2 * np.sin(3 * (x - 1)) ** 2).sum(axis=0)

    problem = Problem(ripples, [(-5, 5)] * 10, vectorized=True)
    ours = SemiclassicalQHD(n_shots=64, random_state=0).fit(problem)
    multistart = Multistart(n_shots=64, random_state=0).fit(problem)
    assert ours.values_.mean() < multistart.values_.mean() / 4
    assert problem(ours.samples_).mean() < multistart.values_.mean() / 3


def test_time_limit_shortens_the_schedule_and_still_ends_it():
    qhd = SemiclassicalQHD(n_steps=10**6, time_limit=0.2, random_state=0)
    qhd.fit(problem := make_box_qp(500, random_state=0))
    assert qhd.n_steps_ < 10**6
    assert qhd.history_.time[-1] == pytest.approx(1.2e6)
    assert problem(qhd.samples_).mean() < 0  # uniform shots have 120


def test_own_schedule_sets_the_steps_or_gets_a_warning():
    problem = make_box_qp(10, random_state=0)
    qhd = SemiclassicalQHD(schedule=GeometricSchedule(120)).fit(problem)
    qhd.set_params(schedule__duration=99)
    assert (qhd.n_steps_, qhd.schedule_.duration) == (100, 120)
    with pytest.warns(ConvergenceWarning, match="at least 17"):
        SemiclassicalQHD(schedule=NesterovSchedule(), n_steps=5).fit(problem)
