"""Derived ranges are finite where they can be, and never cut off a feasible point."""

from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.optimize import LinearConstraint

from qhdopt import Problem, QuadraticConstraint, QuadraticProblem
from qhdopt.problems.constraints._ranges import derive_ranges
from qhdopt.problems.constraints._reading import read_polynomials
from qhdopt.structure import Structure, presolve

INF = np.inf
FREE, POSITIVE = (-INF, INF), (0, INF)


def derive(bounds, *constraints):
    box = np.array(bounds, float)
    return derive_ranges(box, read_polynomials(constraints, len(box)))


def assert_encloses(box, points, units=1.0):
    slack = 1e-9 * (abs(points) + units)
    assert ((box[:, 0] <= points + slack) & (points - slack <= box[:, 1])).all()


@pytest.mark.parametrize("seed", range(20))
def test_a_polytope_gets_the_box_of_its_vertices_in_any_units(seed):
    rng = np.random.default_rng(seed)
    A, width = rng.normal(size=(4, 3)), rng.uniform(1, 2, 4)
    faces, limits = np.vstack([A, -A]), np.append(width, width / 2)
    corners = [
        np.linalg.solve(faces[[*k]], limits[[*k]])
        for k in combinations(range(8), 3)
        if len({i % 4 for i in k}) == 3
    ]
    vertices = np.array([v for v in corners if (faces @ v <= limits + 1e-9).all()])
    units, sizes = 10.0 ** rng.integers(-4, 5, 3), 10.0 ** rng.integers(-9, 10, 4)
    rows = LinearConstraint(
        A * sizes[:, None] / units, -width / 2 * sizes, width * sizes
    )
    box = derive([FREE] * 3, rows) / units[:, None]
    assert_allclose(box.T, [vertices.min(axis=0), vertices.max(axis=0)], rtol=1e-6)


def test_random_rows_never_cut_off_the_points_that_they_were_fitted_to():
    rng, n_closed = np.random.default_rng(0), 0
    for _ in range(80):
        d = rng.integers(1, 5)
        units = 10.0 ** rng.integers(-3, 4, d)
        points = rng.normal(rng.normal(size=d), size=(rng.integers(1, 6), d)) * units
        bounds = np.column_stack([points.min(axis=0), points.max(axis=0)])
        bounds = np.where(rng.random((d, 2)) < 0.5, FREE, bounds)
        constraints = []
        for _ in range(rng.integers(1, 5)):
            Q = rng.normal(size=(d, d)) * (rng.random((d, d)) < rng.choice([0, 0.3, 1]))
            Q = (Q @ Q.T if rng.random() < 0.5 else Q) / np.outer(units, units)
            a = rng.normal(size=d) * (rng.random(d) < 0.7) / units
            values = np.einsum("ki,ij,kj->k", points, Q, points) / 2 + points @ a
            limits = np.where(rng.random(2) < 0.3, FREE, (values.min(), values.max()))
            constraints.append(QuadraticConstraint(Q, a, *limits))
        box = derive(bounds, *constraints)
        assert_encloses(box, points, 1e3 * units)
        assert_array_equal(box[np.isfinite(bounds)], bounds[np.isfinite(bounds)])
        n_closed += np.isinf(bounds).sum() - np.isinf(box).sum()
    assert n_closed > 50


@pytest.mark.parametrize("sign", [1, -1])
def test_a_tilted_ellipse_in_very_different_units(sign):
    shape, centre = np.array([[2, 1.5], [1.5, 3]]) * [[1e-6], [1e5]], [3e-6, -1e5]
    angles = np.linspace(0, 2 * np.pi, 10_000)
    rim = (shape @ [np.cos(angles), np.sin(angles)]).T + centre
    root = np.linalg.inv(shape)
    Q = 2 * sign * root.T @ root
    limit = sign - centre @ Q @ centre / 2
    ellipse = QuadraticConstraint(Q, -Q @ centre, *sorted([-sign * INF, limit]))
    box = derive([FREE] * 2, ellipse)
    assert_allclose(box.T, [rim.min(axis=0), rim.max(axis=0)], rtol=1e-6)


@pytest.mark.parametrize("seed", range(10))
def test_a_cylinder_is_not_taken_for_an_ellipsoid(seed):
    root = np.random.default_rng(seed).normal(size=(3, 4))
    assert np.isinf(derive([FREE] * 4, QuadraticConstraint(root.T @ root, ub=1))).all()


def test_a_huge_term_does_not_swallow_the_others():
    box = derive([(-1e18, INF), (-3, 0)], LinearConstraint([[1, 1]], ub=5))
    assert box[0, 1] == 8


def test_a_tiny_coefficient_is_not_taken_for_zero():
    rows = LinearConstraint([[1, -1e-12, 0], [0, 1, -1]], ub=[1, 0])
    assert derive([POSITIVE] * 3, rows)[0, 1] == INF


def test_a_long_chain():
    n = 300
    steps = sparse.eye_array(n) - sparse.eye_array(n, k=-1)
    box = derive([POSITIVE] * n, LinearConstraint(steps, ub=1))
    assert_array_equal(box[:, 1], np.arange(1, n + 1))


def test_many_ends_that_only_a_program_bounds_beside_one_that_nothing_does():
    pairs = sparse.kron(sparse.eye_array(400), [[2, -1], [-1, 2]])
    A = sparse.hstack([pairs, sparse.coo_array(([-1.0], ([0], [0])), shape=(800, 1))])
    loose = LinearConstraint(-abs(A.tocsr()[[0]]), ub=0)
    rows = LinearConstraint(sparse.hstack([pairs, sparse.coo_array((800, 1))]), ub=1)
    box = derive([POSITIVE] * 801, rows, loose)
    assert_array_equal(np.flatnonzero(np.isinf(box[:, 1])), [800])
    assert_encloses(box, np.ones(801))


def test_rounding_loses_no_integer_and_an_equality_fixes_a_variable():
    rows = LinearConstraint([[0.1, 0], [0, 3]], [-INF, 1], [30000000.2, 1])
    problem = Problem(sum, [POSITIVE, FREE], constraints=rows, integrality=[1, 0])
    assert_array_equal(problem.bounds, [(0, 300000002), (1 / 3, 1 / 3)])


def test_a_range_that_nothing_closes_stays_open():
    slab = LinearConstraint([[1, 1]], 0, 1)
    assert np.isinf(Problem(sum, [FREE] * 2, constraints=slab).bounds).all()


@pytest.mark.parametrize("sign", [1, -1])
def test_presolve_keeps_a_large_integer_that_a_row_misses_by_rounding(sign):
    row = LinearConstraint([1.1 * sign], ub=1.1e8)  # the quotient is just below 1e8
    problem = QuadraticProblem(0, 1, (-1e9, 1e9), constraints=row, integrality=True)
    smaller = presolve(problem, Structure(problem).quadratic).problem
    assert sign * 1e8 in smaller.bounds
