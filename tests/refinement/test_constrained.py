from itertools import combinations, product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from programs import random_program
from scipy import optimize, sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint
from strategies import in_ci, seeds

from qhdopt import Multistart, Problem, QuadraticConstraint, QuadraticProblem
from qhdopt.evaluation import view_of
from qhdopt.refinement import _program
from qhdopt.refinement._constrained import ConstrainedSolver

densities = st.sampled_from([0.15, 1])
# An unlucky start of a nonconvex problem may end infeasible.
pytestmark = pytest.mark.filterwarnings("ignore:No solution is feasible")


def refined(problem, n_shots=6, **options):
    return Multistart(n_shots=n_shots, random_state=0, **options).fit(problem)


@given(seed=seeds, d=st.integers(1, 25), n_rows=st.integers(1, 12), density=densities)
def test_the_compiled_solver_ends_at_kkt_points(seed, d, n_rows, density):
    program = random_program(seed, d, 0, min(n_rows, d), density=density)
    fit = refined(program.problem())
    assert fit.feasible_.all() or program.H.any()
    for x in fit.solutions_[fit.feasible_]:
        assert program.violation(x) < 1e-9
        assert program.kkt_error(x) < 1e-5


@in_ci(10)
@given(seed=seeds, d=st.integers(1, 6), n_rows=st.integers(1, 4))
def test_slsqp_ends_at_kkt_points(seed, d, n_rows):
    program = random_program(seed, d, 0, n_rows, is_convex=True)
    fit = refined(program.black_box(), 3)
    assert fit.feasible_.all()
    assert max(map(program.kkt_error, fit.solutions_)) < 1e-3


@given(seed=seeds, d=st.integers(1, 12), n_rows=st.integers(1, 8), density=densities)
def test_every_start_of_a_convex_problem_ends_at_its_minimum(seed, d, n_rows, density):
    program = random_program(seed, d, 0, n_rows, is_convex=True, density=density)
    fit = refined(program.problem())
    assert fit.feasible_.all()
    assert_allclose(fit.values_, program.convex_minimum(program.bounds), atol=1e-5)


@given(seed=seeds, decades=st.sampled_from([0, 1]), wall=st.sampled_from([1, 1e4]))
def test_degenerate_and_badly_scaled_linear_programs_agree_with_highs(
    seed, decades, wall
):
    rng = np.random.default_rng(seed)
    d, m = rng.integers(2, 30, 2)
    A = rng.normal(size=(m, d)) * 10 ** rng.uniform(-decades, decades, (m, d))
    A *= rng.random((m, d)) < 0.5
    limits = A @ (rng.random(d) * (rng.random(d) < 0.7)) + (rng.random(m) < 0.5)
    costs, bounds = rng.normal(size=d), [(0, rng.choice([1, wall])) for _ in range(d)]
    problem = QuadraticProblem(
        np.zeros((d, d)), costs, bounds, constraints=LinearConstraint(A, ub=limits)
    )
    fit = refined(problem, 2)
    assert fit.feasible_.all()
    assert_allclose(
        fit.values_, optimize.linprog(costs, A, limits, bounds=bounds).fun, 1e-6, 1e-6
    )


def neighbours(program, x):
    integers = np.flatnonzero(program.is_integer)
    for which in [*combinations(integers, 1), *combinations(integers, 2)]:
        for steps in product([-1, 1], repeat=len(which)):
            y = x.copy()
            y[list(which)] += steps
            if (y == y.clip(*program.bounds.T)).all():
                yield y


@given(
    seed=seeds,
    d=st.integers(1, 9),
    n_rows=st.integers(0, 3),
    density=densities,
    is_compiled=st.booleans(),
)
def test_no_step_or_swap_improves_an_end(seed, d, n_rows, density, is_compiled):
    program = random_program(seed, 0, d, n_rows, density=density)
    program = program._replace(lower=program.lower - 1)  # equalities have no neighbours
    fit = refined(
        program.problem() if is_compiled or not n_rows else program.black_box()
    )
    assert_array_equal(fit.solutions_, fit.solutions_.round())
    for x in fit.solutions_[fit.feasible_]:
        allowed = [y for y in neighbours(program, x) if program.violation(y) == 0]
        assert min(map(program.f, [x, *allowed])) > program.f(x) - 1e-9


@in_ci(10)
@given(seed=seeds, is_compiled=st.booleans())
def test_no_neighbour_is_better_once_its_continuous_variables_are_solved(
    seed, is_compiled
):
    program = random_program(seed, 3, 3, 2, is_convex=True)
    fit = refined(program.problem() if is_compiled else program.black_box(), 3)
    for x in fit.solutions_[fit.feasible_]:
        for y in [x, *neighbours(program, x)]:
            bounds = np.where(program.is_integer[:, None], y[:, None], program.bounds)
            assert program.convex_minimum(bounds) > program.f(x) - 1e-5


def test_assignments_are_repaired_from_any_start():
    k = 6
    sums = np.vstack([np.kron(np.eye(k), np.ones(k)), np.kron(np.ones(k), np.eye(k))])
    Q = np.random.default_rng(0).random((k * k, k * k))
    problem = QuadraticProblem(
        Q, np.zeros(k * k), constraints=LinearConstraint(sums, 1, 1), integrality=True
    )
    assert_array_equal(refined(problem, 50).solutions_ @ sums.T, 1)


def test_a_switched_off_variable_is_exactly_zero():
    switch = LinearConstraint([1, -7.3], ub=0)
    problem = QuadraticProblem(
        [[1, 0], [0, 0]],
        [-1, 1],
        [(0, 10), (0, 1)],
        constraints=switch,
        integrality=[0, 1],
    )
    assert_array_equal(refined(problem).solutions_, 0)


def test_leaves_a_zero_at_which_a_row_has_no_derivative():
    # The smallest disc, centred on the axis at c, that holds the points -1 and 5.
    discs = [
        QuadraticConstraint(np.diag([-2, 2]), [0, -2 * p], ub=-p * p) for p in (-1, 5)
    ]
    problem = QuadraticProblem(
        np.zeros((2, 2)), [1, 0], [(0, 1e4), (-1e4, 1e4)], constraints=discs
    )
    assert_allclose(refined(problem).solutions_, [[3, 2]] * 6, atol=1e-7)


def projection_on_simplex(point):
    level = optimize.brentq(lambda t: (point - t).clip(0).sum() - 1, -9, 9, xtol=1e-15)
    return (point - level).clip(0)


@pytest.mark.parametrize("is_compiled", [True, False])
def test_a_large_sparse_problem(is_compiled):
    # Each block is projected on a simplex. Its faces are too large to factorise at
    # once.
    point = np.random.default_rng(0).normal(0, 0.03, (10, 40))
    sums = LinearConstraint(sparse.kron(sparse.eye_array(10), np.ones((1, 40))), 1, 1)
    flat = point.ravel()
    problem = QuadraticProblem(sparse.eye_array(400), -flat, constraints=sums)
    if not is_compiled:
        problem = Problem(
            lambda x: x @ (x / 2 - flat),
            [(0, 1)] * 400,
            gradient=lambda x: x - flat,
            constraints=sums,
        )
    expected = np.ravel([projection_on_simplex(block) for block in point])
    assert_allclose(refined(problem, 1).x_, expected, atol=1e-6)


@pytest.mark.parametrize("has_jac", [True, False])
def test_rows_with_their_own_jacobian_on_a_logarithmic_axis(has_jac):
    jac = (lambda x: sparse.csr_array([[x[1], x[0]]])) if has_jac else "2-point"
    row = NonlinearConstraint(np.prod, 1, np.inf, jac)
    problem = Problem(
        lambda x: x[0] + 4 * x[1], [(1e-3, 1e3)] * 2, log_scale=True, constraints=row
    )
    assert_allclose(refined(problem).x_, [2, 0.5], atol=1e-5)


def test_threads_change_nothing():
    problem = random_program(0, 30, 10, 8).problem()
    one, three = (refined(problem, 100, n_threads=n).solutions_ for n in (1, 3))
    assert_array_equal(one, three)


@pytest.mark.parametrize(
    ("kernel", "sizes"),
    [
        ("descend_to_kkt", (8, 0)),
        ("descend_integers", (0, 8)),
    ],
)
def test_a_kernel_goes_on_where_it_paused(kernel, sizes, monkeypatch):
    unit = view_of(random_program(1, *sizes).problem())
    starts = unit.to_user(np.random.default_rng(0).random((3, 8)))
    expected = ConstrainedSolver(unit).descend(starts).points
    original, pauses = getattr(_program, kernel), []

    def hurried(points, *state):
        pauses.append(len(points))
        return original(points, *state[:-1], 1.0)

    monkeypatch.setattr(_program, kernel, hurried)
    assert_array_equal(ConstrainedSolver(unit).descend(starts).points, expected)
    assert len(pauses) > 10


def test_an_own_refiner_is_judged_by_feasibility_first():
    problem = Problem(
        np.sum,
        [(0, 9)] * 2,
        constraints=LinearConstraint([1, 1], 4),
        integrality=[1, 0],
    )
    fit = refined(problem, 30, refine=lambda problem, x0: [1.2, 3.5])
    assert fit.feasible_.all()
    assert [1, 3.5] in fit.solutions_.tolist()
    worse = refined(problem, 30, refine=lambda problem, x0: [0, 0])
    assert_array_equal(worse.solutions_, worse.samples_)
