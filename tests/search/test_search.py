"""What the search finds with its defaults, and at what cost."""

from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.spatial.distance import pdist, squareform
from strategies import rate

from qhdopt import QuadraticProblem, minimize
from qhdopt.datasets import FUNCTION_NAMES, load_function, make_box_qp


@pytest.mark.parametrize("d", [1, 2, 3, 4, 5, 20])
@pytest.mark.parametrize(("centre", "floor"), [(0, 0), (0.7, 0), (0, 3), (5, -100)])
def test_a_bowl_is_cheap(d, centre, floor):
    result = minimize(
        lambda x: floor + ((x - centre) ** 2).sum(), [(-5, 5)] * d, random_state=0
    )
    assert result.fun == pytest.approx(floor, rel=1e-14, abs=1e-16)
    assert result.nfev < 1000 * d


@pytest.mark.slow
def test_the_papers_functions_in_few_calls():
    solved, calls = [], []
    for seed, name in product(range(2), FUNCTION_NAMES):
        problem = load_function(name)
        # The box moves, such that a minimum at its centre ends up away from it.
        is_central = abs(problem.minimizer - problem.bounds.mean(axis=1)).max() < 1.1
        shift = is_central * np.ptp(problem.bounds, axis=1) * [0.13, -0.08]
        box = problem.bounds + shift[:, None]
        result = minimize(problem.__call__, box, random_state=seed)
        solved.append(result.fun < problem.minimum + 1e-6)
        calls.append(result.nfev)
    assert np.mean(solved) > 0.9
    assert np.median(calls) < 4500


def test_shekel():
    centres = np.array([[4] * 4, [1] * 4, [8] * 4, [6] * 4, [3, 7, 3, 7]])
    widths = np.array([0.1, 0.2, 0.2, 0.4, 0.4])

    def shekel(x):
        return -np.sum(1 / (((x - centres) ** 2).sum(axis=1) + widths))

    def solves(seed):
        result = minimize(shekel, [(0, 10)] * 4, random_state=seed)
        return result.fun == pytest.approx(-10.1532, abs=1e-4) and result.nfev < 9000

    assert rate(solves, 5) >= 0.8


def test_rastrigin_is_solved_by_mean_field_qhd():
    shift = np.linspace(-2, 3, 20)

    def rastrigin(x):
        return np.sum((x - shift) ** 2 + 10 - 10 * np.cos(2 * np.pi * (x - shift)))

    def solves(seed):
        result = minimize(
            rastrigin, [(-5.12, 5.12)] * 20, random_state=seed, target=1e-6
        )
        return (
            result.success and result.method == "MeanFieldQHD" and result.nfev < 10_000
        )

    assert rate(solves, 5) >= 0.8


@pytest.mark.slow
def test_rotated_ripples():
    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(8, 8)))[0]

    def schaffer(x):
        radii = np.hypot(*(rotation @ (x - 1)).reshape(2, -1))
        return np.sum(np.sqrt(radii) * (1 + np.sin(50 * radii**0.2) ** 2))

    def solves(seed):
        limits = {"target": 1e-2, "max_evaluations": 40_000, "patience": None}
        return (
            minimize(schaffer, [(-5, 5)] * 8, random_state=seed, **limits).status == 0
        )

    assert rate(solves, 5) >= 0.6


def test_lennard_jones_cluster_of_13_atoms():
    def energy(x):
        sixth = pdist(x.reshape(-1, 3)) ** -6
        return 4 * np.sum(sixth**2 - sixth)

    def gradient(x):
        atoms, r = x.reshape(-1, 3), pdist(x.reshape(-1, 3))
        pulls = squareform(24 * r**-8 - 48 * r**-14)
        return (pulls.sum(axis=1)[:, None] * atoms - pulls @ atoms).ravel()

    published = -44.326801  # Wales and Doye, 1997

    def solves(seed):
        options = {"gradient": gradient, "target": published + 1e-6}
        result = minimize(energy, [(-2, 2)] * 39, random_state=seed, **options)
        return result.fun == pytest.approx(published, abs=2e-6) and result.njev > 0

    assert rate(solves, 3) >= 2 / 3


def test_many_variables():
    weights = np.geomspace(1, 100, 400)
    result = minimize(
        lambda x: weights @ (x - 1) ** 2,
        [(-5, 5)] * 400,
        gradient=lambda x: 2 * weights * (x - 1),
        random_state=0,
        patience=3,
    )
    assert result.fun < 1e-10


@pytest.mark.parametrize("factor", [2.0**-400, 2.0**400])
def test_the_units_of_f_do_not_matter(factor):
    levy = load_function("levy")
    plain, scaled = (
        minimize(lambda x, k: k * (levy(x) + 1), levy.bounds, args=k, random_state=0)
        for k in (1, factor)
    )
    assert_array_equal(scaled.x, plain.x)
    assert scaled.nfev == plain.nfev


def test_a_box_qp_stops_once_its_best_value_keeps_coming_back():
    easy = minimize(make_box_qp(20, random_state=0), random_state=0)
    assert easy.nit == 1
    assert easy.n_starts >= easy.n_hits >= 8

    # A large spin glass gives hardly any value twice, whatever constant is added.
    Q = np.random.default_rng(0).normal(size=(300, 300))
    Q = Q + Q.T - 2 * np.diag(np.diag(Q))
    hard = minimize(QuadraticProblem(Q, [0] * 300, (-1, 1), offset=1e9), random_state=0)
    assert hard.n_starts > easy.n_starts
    assert hard.estimator.fun_ == hard.fun


def test_a_budget_of_calls_bounds_the_shots_of_a_box_qp():
    result = minimize(
        make_box_qp(20, random_state=0), max_evaluations=2000, patience=None
    )
    assert result.n_starts <= result.nfev == 2000
