from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from sklearn.exceptions import ConvergenceWarning
from strategies import seeds

from qhdopt import NAGD, Problem, QuadraticProblem, SemiclassicalQHD
from qhdopt.datasets import make_box_qp
from qhdopt.schedules import GeometricSchedule, NesterovSchedule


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


@given(seeds, st.sampled_from(["indefinite", "convex", "concave"]), st.floats(0, 3))
def test_finds_the_minimum_of_small_qps_on_any_scale(seed, kind, decades):
    rng = np.random.default_rng(seed)
    A, scales = rng.normal(size=(6, 6)), 10 ** rng.uniform(-decades, decades, 6)
    Q = {"indefinite": A, "convex": A @ A.T, "concave": -A @ A.T}[kind]
    bounds = np.sort(rng.normal(size=(6, 2)))
    problem = QuadraticProblem(Q * np.outer(scales, scales), A[0] * scales, bounds)
    found = SemiclassicalQHD(random_state=0).fit(problem).fun_
    assert found == pytest.approx(minimum_over_all_faces(problem), rel=1e-7)


def test_finds_a_planted_minimum_among_300_variables():
    rng = np.random.default_rng(0)
    signs, weights = rng.choice([-1, 1], 300), np.triu(rng.random((300, 300)) < 0.02, 1)
    problem = QuadraticProblem(
        -2 * weights * np.outer(signs, signs), -signs / 50, (-1, 1)
    )
    assert_array_equal(SemiclassicalQHD(random_state=0).fit(problem).x_, signs)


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
    multistart = NAGD(n_shots=64, n_steps=1, random_state=0).fit(problem)
    assert ours.values_.mean() < multistart.values_.mean() / 4


def test_time_limit_shortens_the_schedule_and_still_ends_it():
    qhd = SemiclassicalQHD(n_steps=10**6, time_limit=0.2, random_state=0)
    qhd.fit(make_box_qp(500, random_state=0))
    assert qhd.n_steps_ < 10**6
    assert qhd.history_.time[-1] == pytest.approx(1.2e6)
    assert qhd.fun_ < 0


def test_own_schedule_sets_the_steps_or_gets_a_warning():
    problem = make_box_qp(10, random_state=0)
    qhd = SemiclassicalQHD(schedule=GeometricSchedule(120)).fit(problem)
    qhd.set_params(schedule__duration=99)
    assert (qhd.n_steps_, qhd.schedule_.duration) == (100, 120)
    with pytest.warns(ConvergenceWarning, match="at least 17"):
        SemiclassicalQHD(schedule=NesterovSchedule(), n_steps=5).fit(problem)
