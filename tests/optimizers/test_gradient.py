import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import j1

from qhdopt import NAGD, SGD, Problem, QuadraticProblem


def test_nagd_follows_the_solution_of_its_differential_equation():
    # x'' + 3x'/t + x = 0 has the solution 2 x(0) J1(t) / t, at t = k sqrt(step).
    states = []
    nagd = NAGD(step_size=1e-5, n_steps=2000, n_shots=5, refine=False, random_state=0)
    nagd.fit(QuadraticProblem([[1]], [0], (-3, 3)), states.append)
    t = np.array([state.time for state in states[1:]]) / np.sqrt(1e-5)
    shrinkage = [state.points[0, 0] / states[0].points[0, 0] for state in states[1:]]
    assert_allclose(shrinkage, 2 * j1(t) / t, atol=5e-3)


def test_sgd_reaches_the_stationary_variance_in_the_users_units():
    step, noise, curvature = 0.05, 0.7, np.array([1.0, 4.0])
    problem = QuadraticProblem(np.diag(curvature), [0, 0], [(-5, 5), (-1, 2)])
    sgd = SGD(
        step_size=step, gradient_noise=noise, n_shots=5000, refine=False, random_state=0
    )
    exact = step * noise**2 / (curvature * (2 - step * curvature))
    assert_allclose(sgd.fit(problem).samples_.var(axis=0), exact, rtol=0.08)


@pytest.mark.parametrize("kind", [NAGD, SGD])
def test_minimum_on_the_edge_of_an_undefined_region(kind):
    problem = Problem(lambda x: np.sqrt(x[0]), [(-1, 1)], vectorized=True)
    with pytest.warns(UserWarning, match="NaN"):
        fit = kind(n_shots=50, random_state=0).fit(problem)
    assert fit.fun_ < 1e-4
    assert np.median(fit.samples_[fit.samples_ >= 0]) < 0.15  # uniform shots have 0.5
