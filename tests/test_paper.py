"""Figures published by the paper's authors (quantum-hamiltonian-descent on GitHub)."""

import pytest

from qhdopt import QuadraticProblem, paper
from qhdopt.datasets import load_function


def final_success(estimator, name):
    estimator.fit(load_function(name, rescaled=True))
    return estimator.history_.success_probability[-1]


@pytest.mark.parametrize(
    ("name", "published"), [("dropwave", 0.706483), ("styblinski_tang", 0.468931)]
)
def test_qhd(name, published):
    assert final_success(paper.qhd(), name) == pytest.approx(published, abs=1e-5)


@pytest.mark.parametrize(("name", "published"), [("shubert", 0.3807), ("levy", 0.0918)])
def test_qaa(name, published):
    assert final_success(paper.qaa(), name) == pytest.approx(published, abs=5e-4)


def test_sim_presets_on_a_small_qp():
    problem = QuadraticProblem([[-1, 0.8], [0.8, 0.5]], [-0.3, 0.2])
    for preset in paper.sim_qhd(random_state=0), paper.sim_qaa(random_state=0):
        preset.fit(problem)
        assert preset.history_.time[-1] == 1
        assert preset.history_.expected_objective[-1] < -0.7
        assert preset.fun_ == pytest.approx(-0.8)


def test_qaa_needs_a_power_of_two():
    with pytest.raises(ValueError, match="power of two"):
        paper.qaa(100)


def test_keywords_override_the_preset():
    qhd = paper.qhd(64, duration=2, refine=True)
    assert (qhd.resolution, qhd.n_steps, qhd.refine) == (64, 2000, True)
