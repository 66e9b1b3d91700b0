"""`result.minima`, against minima that are known, and against their definition."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize
from scipy.optimize import LinearConstraint, NonlinearConstraint
from strategies import in_ci, rate, seeds

from qhdopt import Multistart, QuadraticProblem, minimize

SQUARE = [(-5, 5)] * 2
# Himmelblau, "Applied Nonlinear Programming" (1972), in the order of x[0].
FOUR = [(-3.779310, -3.283186), (-2.805118, 3.131312), (3, 2), (3.584428, -1.848126)]


def himmelblau(x, constant=0.0):
    return (x[0] ** 2 + x[1] - 11) ** 2 + (x[0] + x[1] ** 2 - 7) ** 2 + constant


def points_of(result):
    """Return the listed points in order of x, after checking the list's own order."""
    values = [minimum.fun for minimum in result.minima]
    assert values == sorted(values)
    assert 0 < len(values) <= 20
    assert min(minimum.n_hits for minimum in result.minima) >= 1
    assert values[0] == result.fun
    assert_array_equal(result.minima[0].x, result.x)
    points = np.array([minimum.x for minimum in result.minima])
    return points[np.lexsort(points.round(2).T[::-1])]


def lists(result, expected, tolerance):
    found = points_of(result)
    return len(found) == len(expected) and abs(found - expected).max() < tolerance


@pytest.mark.parametrize(
    ("constant", "tolerance"),
    [(0, 1e-5), (-7, 1e-5), (1e6, 1e-4), (1e9, 2e-3), (-1e12, 3e-2)],
)
def test_himmelblaus_four_whatever_the_constant(constant, tolerance):
    def has_four(seed):
        result = minimize(himmelblau, SQUARE, args=constant, random_state=seed)
        return lists(result, FOUR, tolerance)

    assert rate(has_four, 6) >= 5 / 6


@pytest.mark.parametrize("constant", [0, 1e9])
def test_one_fit_lists_its_refined_shots(constant):
    many = Multistart(n_shots=200)
    result = minimize(himmelblau, SQUARE, many, 0, args=constant)
    assert lists(result, FOUR, 2e-3)
    assert 190 <= sum(minimum.n_hits for minimum in result.minima) <= 200
    assert minimize(himmelblau, SQUARE, many, refine=False).minima == []


def test_a_camel_has_six_minima_and_its_saddles_are_not_listed():
    def camel(x):
        u, v = x
        return (4 - 2.1 * u**2 + u**4 / 3) * u**2 + u * v + (4 * v**2 - 4) * v**2

    half = np.array([(-1.70361, 0.79608), (-1.60710, -0.56865), (-0.08984, 0.71266)])
    six, box = np.vstack([half, -half[::-1]]), [(-3, 3), (-2, 2)]

    def has_six(seed):  # x0 is a saddle
        return lists(minimize(camel, box, x0=[0, 0], random_state=seed), six, 1e-4)

    assert rate(has_six, 5) >= 0.8


@pytest.mark.parametrize(
    ("fun", "bounds"),
    [
        (optimize.rosen, [(-1e4, 1e4)] * 3),
        (lambda x: abs(x - 0.3).max(), [(-5, 5)] * 4),
        (lambda x: 1 + (x**4).sum(), [(-5, 4)] * 3),
        (lambda x: (np.round(x) ** 2).sum(), [(-5, 4)] * 3),
    ],
    ids=["valley", "kinks", "flat bottom", "steps"],
)
def test_abandoned_and_stalled_descents_are_not_listed(fun, bounds):
    def has_one(seed):
        return len(points_of(minimize(fun, bounds, random_state=seed))) == 1

    assert rate(has_one, 4) >= 0.75


@pytest.mark.parametrize("limits", [{}, {"max_evaluations": 4000, "patience": None}])
def test_each_entry_is_a_minimum_of_its_own(limits):
    def f(x):
        return np.sum(x**2 - 10 * np.cos(2 * np.pi * x))

    runs = [
        minimize(f, [(-5, 4)] * 3, random_state=s, **limits).minima for s in range(4)
    ]
    minima = max(runs, key=len)
    points = np.array([minimum.x for minimum in minima])
    assert len(np.unique(points.round(), axis=0)) == len(points) >= 3
    assert_allclose(2 * points + 20 * np.pi * np.sin(2 * np.pi * points), 0, atol=1e-2)
    assert (np.cos(2 * np.pi * points) > 0).all()
    assert [minimum.fun for minimum in minima] == list(map(f, points))


def test_a_descent_that_a_limit_cuts_short_is_not_listed():
    assert minimize(optimize.rosen, [(-9, 9)] * 6, max_evaluations=30).minima == []


@pytest.mark.parametrize("offset", [0, 1e9])
def test_a_concave_quadratic_has_a_minimum_at_each_corner(offset):
    problem = QuadraticProblem(-2 * np.eye(2), [0, 0], (-1, 1), offset=offset)
    result = minimize(problem, random_state=0, patience=3)
    assert_array_equal(points_of(result), list(product([-1, 1], repeat=2)))
    assert sum(minimum.n_hits for minimum in result.minima) == result.n_starts


@pytest.mark.parametrize("is_quadratic", [True, False])
def test_a_concave_function_on_a_simplex_has_one_at_each_vertex(is_quadratic):
    weights, row = np.array([1, 1.1, 1.2]), LinearConstraint(np.ones(3), 1, 1)
    result = (
        minimize(QuadraticProblem(-2 * np.diag(weights), np.zeros(3), constraints=row))
        if is_quadratic
        else minimize(
            lambda x: -weights @ x**2, [(0, 1)] * 3, constraints=row, random_state=0
        )
    )
    assert lists(result, np.eye(3)[::-1], 1e-6)


def test_equal_minima_on_a_curved_constraint():
    circle = NonlinearConstraint(lambda x: x @ x, 2, 2)
    result = minimize(np.prod, SQUARE, constraints=circle, random_state=0)
    assert lists(result, [(-1, 1), (1, -1)], 1e-4)


def test_nothing_infeasible_is_listed():
    row = LinearConstraint([1, 1], 20)
    assert minimize(himmelblau, SQUARE, constraints=row, patience=3).minima == []


@in_ci(10)
@given(seeds, st.sampled_from([1, 3]), st.booleans())
def test_no_step_improves_a_listed_point_of_a_lattice(seed, high, is_quadratic):
    rng = np.random.default_rng(seed)
    Q, b = rng.normal(size=(6, 6)), rng.normal(size=6)
    problem = QuadraticProblem(Q, b, (0, high), integrality=True)
    options = {"bounds": problem.bounds, "integrality": True, "patience": 10}
    result = (
        minimize(problem, random_state=seed, patience=3)
        if is_quadratic
        else minimize(problem.__call__, random_state=seed, **options)
    )
    points, steps = points_of(result), np.vstack([np.eye(6), -np.eye(6)])
    assert len(np.unique(points, axis=0)) == len(points)
    for x in points:
        assert problem((x + steps).clip(0, high)).min() >= problem(x) - 1e-12


def test_a_maximum_that_x0_lies_on_is_not_listed():
    row = LinearConstraint([1, 1], ub=3)
    problem = QuadraticProblem(-2 * np.eye(2), [0, 0], (-1, 2), constraints=row)
    vertices = [(-1, -1), (-1, 2), (1, 2), (2, -1), (2, 1)]
    for x in points_of(minimize(problem, x0=[0, 0], random_state=0)):
        assert tuple(x.round(6)) in vertices
