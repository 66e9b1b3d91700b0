import pickle
from collections import Counter

import numpy as np
import pytest
from numpy.testing import assert_allclose

from qhdopt import Problem
from qhdopt.datasets import FUNCTION_CATEGORIES, FUNCTION_NAMES, load_function


@pytest.mark.parametrize("name", FUNCTION_NAMES)
def test_gradient_minimum_and_rescaling(name):
    problem = load_function(name)
    low, high = problem.bounds[0]
    unit = np.random.default_rng(0).random((20_000, 2))
    points = low + (high - low) * unit
    assert problem(points).min() >= problem(problem.minimizer) == problem.minimum
    assert_allclose(problem.gradient(problem.minimizer), 0, atol=1e-9)
    assert np.isfinite(problem.gradient([[low, low], [high, low], [0, 0]])).all()

    numerical = Problem(problem, problem.bounds).gradient(points[:50])
    assert_allclose(problem.gradient(points[:50]), numerical, rtol=1e-5, atol=1e-6)

    rescaled = pickle.loads(pickle.dumps(load_function(name, rescaled=True)))
    assert_allclose(rescaled(unit) * (high - low), problem(points) - problem.minimum)
    assert_allclose(rescaled.gradient(unit), problem.gradient(points))
    assert rescaled(rescaled.minimizer) == pytest.approx(rescaled.minimum, abs=1e-12)


@pytest.mark.parametrize(
    ("name", "published"),
    [("holder", -19.2085), ("hosaki", -2.3458), ("michalewicz", -1.8013)],
)
def test_textbook_minima(name, published):
    assert load_function(name).minimum == pytest.approx(published, abs=1e-4)


def test_categories_have_the_sizes_in_the_paper():
    assert sorted(Counter(FUNCTION_CATEGORIES.values()).values()) == [3, 4, 5, 5, 5]


def test_unknown_name_gets_a_suggestion():
    with pytest.raises(ValueError, match="Did you mean 'rastrigin'"):
        load_function("Rastrigen")
