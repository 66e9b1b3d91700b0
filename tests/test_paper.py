"""Figures published by the paper's authors (quantum-hamiltonian-descent on GitHub)."""

import pytest

from qhdopt import paper
from qhdopt.datasets import load_function


def final_success(estimator, name):
    estimator.fit(load_function(name, rescaled=True))
    return estimator.history_.success_probability[-1]


@pytest.mark.parametrize(
    ("name", "published"), [("dropwave", 0.706483), ("styblinski_tang", 0.468931)]
)
def test_qhd(name, published):
    assert final_success(paper.qhd(), name) == pytest.approx(published, abs=1e-5)


def test_keywords_override_the_preset():
    qhd = paper.qhd(64, duration=2, refine=True)
    assert (qhd.resolution, qhd.n_steps, qhd.refine) == (64, 2000, True)
