import math
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.model_selection import GridSearchCV

from qhdopt import Multistart, Problem, QHDSimulator
from qhdopt.analysis import success_probability, time_to_solution
from qhdopt.datasets import load_function
from qhdopt.schedules import GeometricSchedule

RAMP = Problem(lambda x: x[1], [(4, 4), (0, 90)], minimizer=[4, 0])


@given(st.floats(1e-6, 1))
def test_time_to_solution_is_the_fewest_shots_that_suffice(p):
    n = time_to_solution(p, 1)
    assert (1 - p) ** n <= 0.01 + 1e-9
    assert (1 - p) ** (n - 1) > 0.01 - 1e-9


@pytest.mark.parametrize(
    ("p", "shots"), [(0, math.inf), (5e-324, math.inf), (0.9, 2), (0.99, 1), (1, 1)]
)
def test_time_to_solution_at_the_edges(p, shots):
    assert time_to_solution(p, 3) == 3 * shots


def test_exact_where_there_is_a_wave_function():
    uniform = QHDSimulator(resolution=8).fit(RAMP, lambda state: True)  # 10, 20, ... 80
    by_distance = success_probability(uniform, RAMP, radius=0.25)
    assert by_distance.low == by_distance.high == by_distance == pytest.approx(2 / 8)
    assert success_probability(uniform, RAMP, gap=35) == pytest.approx(3 / 8)
    assert success_probability(uniform, RAMP, refined=True) == 1


def test_interval_where_there_are_shots():
    fit = Multistart(n_shots=50, random_state=0).fit(RAMP)
    assert success_probability(fit, RAMP) == np.mean(fit.samples_[:, 1] < 9)
    p = pickle.loads(pickle.dumps(success_probability(fit, RAMP, refined=True)))
    assert (p, p.low, p.high) == pytest.approx((1, 0.025 ** (1 / 50), 1))


@pytest.mark.parametrize(
    ("problem", "options", "message"),
    [
        (RAMP, {"radius": 1, "gap": 1}, "not both"),
        (RAMP, {"confidence": 95}, "between 0 and 1"),
        (Problem(np.sum, [(0, 1)] * 2), {}, "needs its minimum"),
        (
            Problem(np.sum, [(0, 1)] * 2, minimum=0),
            {"radius": 1},
            "needs its minimizer",
        ),
        (Problem(np.sum, [(0, 1)]), {}, "problem of the fit"),
    ],
)
def test_mistakes(problem, options, message):
    with pytest.raises(ValueError, match=message):
        success_probability(Multistart(n_shots=2).fit(RAMP), problem, **options)
    with pytest.raises(ValueError, match="between 0 and 1"):
        time_to_solution(50, 1)


def test_grid_search_over_problems():
    problems = [load_function("camel3"), load_function("hosaki")]
    search = GridSearchCV(
        QHDSimulator(resolution=32, schedule=GeometricSchedule(), refine=False),
        {"schedule__duration": [0.1, 30, 3]},
        scoring=success_probability,
        cv=[([k], [k]) for k in range(2)],
        refit=False,
    )
    assert search.fit(problems).best_params_ == {"schedule__duration": 30}
    with pytest.raises(TypeError, match="refit=False"):
        search.set_params(refit=True).fit(problems)
    with pytest.raises(ValueError, match="while schedule is None"):
        QHDSimulator().set_params(schedule__duration=5)
