import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from programs import random_program
from scipy import optimize
from scipy.optimize import LinearConstraint, NonlinearConstraint
from sklearn.exceptions import ConvergenceWarning
from strategies import in_ci, rate, seeds

from qhdopt import (
    Multistart,
    Problem,
    QuadraticConstraint,
    QuadraticProblem,
    SemiclassicalQHD,
    minimize,
    scipy_method,
)
from qhdopt.evaluation import Ends
from qhdopt.evaluation._budget import LimitReached
from qhdopt.evaluation._evaluator import Evaluator
from qhdopt.search._context import Context
from qhdopt.search.rounds._branch_and_bound import BranchAndBound

SQUARE = [(-2, 2), (-2, 2)]


def bowl(x):
    return (x[0] - 1) ** 2 + (x[1] - 1) ** 2


def solve(program, is_compiled, **options):
    problem = program.problem() if is_compiled else program.black_box()
    return minimize(problem, random_state=0, patience=12, **options)


@in_ci(15)
@given(
    seed=seeds,
    n_continuous=st.integers(0, 2),
    n_integers=st.integers(1, 3),
    is_compiled=st.booleans(),
)
def test_mixed_integer_problems_agree_with_enumeration(
    seed, n_continuous, n_integers, is_compiled
):
    program = random_program(seed, n_continuous, n_integers, 2, is_convex=True)
    result = solve(program, is_compiled)
    assert result.success
    assert result.maxcv == pytest.approx(program.violation(result.x), abs=1e-12)
    assert result.fun == pytest.approx(program.minimum_by_enumeration(), abs=1e-4)


@in_ci(12)
@given(seed=seeds, d=st.integers(1, 6), is_compiled=st.booleans())
def test_convex_problems_agree_with_slsqp(seed, d, is_compiled):
    program = random_program(seed, d, is_convex=True)
    result = solve(program, is_compiled)
    assert result.maxcv <= 1e-6
    assert result.fun == pytest.approx(program.convex_minimum(program.bounds), abs=1e-5)


@in_ci(10)
@given(seed=seeds, n_integers=st.integers(0, 2), is_compiled=st.booleans())
def test_scaling_or_repeating_a_row_changes_nothing(seed, n_integers, is_compiled):
    program = random_program(seed, 3, n_integers, 2, is_convex=not is_compiled)
    expected = solve(program, is_compiled)
    for same in program.scaled(1e6), program.scaled(1e-6), program.repeated():
        result = solve(same, is_compiled)
        assert result.success
        assert max(result.maxcv, program.violation(result.x)) <= 1e-6
        assert result.fun == pytest.approx(expected.fun, abs=1e-6)
        assert_allclose(result.x, expected.x, atol=1e-4)


def test_the_exact_minimum_beats_rough_points_within_the_tolerance():
    result = minimize(
        bowl,
        SQUARE,
        constraints=NonlinearConstraint(np.sum, -np.inf, 1),
        random_state=0,
    )
    assert_allclose(result.x, 0.5, atol=1e-5)
    assert result.maxcv <= 1e-9
    assert result.history.fun[-1] == result.fun
    assert (np.diff(result.history.fun) <= 0).all()


def test_concave_qp_of_floudas_and_pardalos():
    budget = LinearConstraint([20, 12, 11, 7, 4], ub=40)
    problem = QuadraticProblem(
        -100 * np.eye(5), [42, 44, 45, 47, 47.5], constraints=budget
    )
    result = minimize(problem, random_state=0)
    assert_allclose([*result.x, result.fun], [1, 1, 0, 1, 0, -17], atol=1e-8)
    assert 0 < result.n_hits < result.n_starts


def test_pressure_vessel():
    def cost(x):
        shell, head, radius, length = x * [0.0625, 0.0625, 1, 1]
        walls = 0.6224 * shell * radius * length + 1.7781 * head * radius**2
        return walls + shell**2 * (3.1661 * length + 19.84 * radius)

    constraints = [
        LinearConstraint([[0.0625, 0, -0.0193, 0], [0, 0.0625, -0.00954, 0]], 0),
        {
            "type": "ineq",
            "fun": lambda x: np.pi * x[2] ** 2 * (x[3] + 4 / 3 * x[2]) - 1296000,
        },
    ]
    box = [(1, 99), (1, 99), (10, 200), (10, 200)]
    problem = Problem(cost, box, constraints=constraints, integrality=[1, 1, 0, 0])

    def solves(seed):
        result = minimize(problem, target=6059.7144, random_state=seed)
        return np.allclose([*result.x[:2], result.fun], [13, 7, 6059.7143], atol=0.01)

    assert rate(solves, 4) >= 0.75


def test_gear_train():
    def error(x):
        return (1 / 6.931 - x[0] * x[1] / (x[2] * x[3])) ** 2

    problem = Problem(error, [(12, 60)] * 4, integrality=True, vectorized=True)

    def solves(seed):
        result = minimize(problem, target=2.71e-12, random_state=seed)
        return sorted(result.x) == [16, 19, 43, 49]

    assert rate(solves, 4) >= 0.75


def test_a_small_lattice_is_exhausted_and_then_left():
    table = np.random.default_rng(0).random((6, 5, 4))
    result = minimize(
        lambda x: table[*x.astype(int)],
        [(0, 5), (0, 4), (0, 3)],
        integrality=True,
        random_state=0,
    )
    assert (result.fun, result.nfev) == (table.min(), table.size)


def test_products_with_a_common_factor():
    # Once x[0] is fixed, the rows x[0] (A y) = limits are linear in the other four.
    rng = np.random.default_rng(0)
    A, hidden = rng.integers(-20, 21, (4, 4)), rng.integers(-4, 5, 4)
    rows = [
        QuadraticConstraint(
            2 * np.outer(np.eye(5)[0], [0, *a]), None, 2 * a @ hidden, 2 * a @ hidden
        )
        for a in A
    ]
    box = [(1, 3)] + [(-4, 4)] * 4
    problem = QuadraticProblem(
        np.zeros((5, 5)), np.zeros(5), box, constraints=rows, integrality=True
    )
    context = Context(Evaluator(problem), rng)
    ends = np.array([[1] + [0] * 4, [2] + [4] * 4], float)
    context.archive.add(Ends(ends, problem(ends), np.ones(2, bool)))
    highs, found = BranchAndBound(context), []
    for _ in range(12):
        found += highs.propose().tolist()
    assert [2, *hidden] in found


def test_loose_bounds_and_none():
    rows = LinearConstraint([[1, 1, 0], [1, 0, -1], [0, 0, 1]], ub=[1, 0, 0.25])
    for high in 1e9, None:
        problem = QuadraticProblem(
            -np.diag([40, 1, 0]), [0, 0, 0], (0, high), constraints=rows
        )
        assert_allclose(
            minimize(problem, random_state=0).x, [0.25, 0.75, 0.25], atol=1e-8
        )
    disc = QuadraticConstraint(np.eye(2), ub=1)
    assert_allclose(minimize(np.sum, constraints=disc, random_state=0).x, -1, atol=1e-6)


@pytest.mark.parametrize("method", ["auto", "semiclassical", "qhd", "meanfield"])
@pytest.mark.parametrize("has_gradient", [False, True])
def test_nothing_is_called_with_a_fractional_integer(method, has_gradient):
    def checked(function):
        def call(x):
            assert_array_equal(x[0], np.round(x[0]).clip(-3, 4))
            return function(x)

        return call

    options = {"max_evaluations": 3000} if method == "auto" else {"n_shots": 20}
    result = minimize(
        checked(lambda x: (x[0] - 1.4) ** 2 + (x[1] - 1) ** 2),
        [(-3.5, 4.5), (-2, 2)],
        method,
        0,
        x0=[0.3, 0],
        integrality=[True, False],
        constraints=NonlinearConstraint(checked(lambda x: x[0] + x[1]), -np.inf, 1.5),
        gradient=checked(lambda x: 2 * (x.T - [1.4, 1]).T) if has_gradient else None,
        vectorized=True,
        **options,
    )
    assert_allclose(result.x, [1, 0.5], atol=1e-6)


@pytest.mark.parametrize("is_compiled", [True, False])
def test_contradictory_rows(is_compiled):
    rows = LinearConstraint([[1, 1], [1, 0], [1, 1]], [1, -9, -np.inf], [np.inf, 9, 0])
    rows.names = ["demand", "slack", "supply"]
    problem = QuadraticProblem(np.eye(2), [1, 0], SQUARE, constraints=rows)
    problem = problem if is_compiled else Problem(bowl, SQUARE, constraints=rows)
    result = minimize(problem, random_state=0)
    assert (result.success, result.status, len(result.history.fun)) == (False, 7, 0)
    assert result.maxcv == pytest.approx(0.5, abs=1e-3)
    assert (result.maxcv, result.fun) == (
        problem.violation(result.x),
        problem(result.x),
    )
    assert result.message.endswith(("in demand.", "in supply."))
    with pytest.warns(ConvergenceWarning, match="No solution is feasible"):
        SemiclassicalQHD(n_shots=4, n_steps=20).fit(problem)


@pytest.mark.parametrize(
    ("options", "violation", "words"),
    [
        (
            {
                "constraints": [
                    {"type": "ineq", "fun": bowl},
                    LinearConstraint([[1, 0], [0, 0]], [-5, 2]),
                ]
            },
            2,
            "constraints[1], row 1",
        ),
        (
            {"constraints": LinearConstraint([2, 2], 1, 1), "integrality": True},
            1,
            "constraints[0]",
        ),
        (
            {"constraints": {"type": "eq", "fun": lambda x: np.nan}},
            np.inf,
            "constraints[0] is NaN",
        ),
    ],
)
def test_other_infeasible_problems(options, violation, words):
    for problem in (
        Problem(bowl, SQUARE, **options),
        QuadraticProblem(np.eye(2), [0, 1], SQUARE, **options),
    ):
        result = minimize(problem, random_state=0, patience=8)
        assert (result.success, result.maxcv) == (False, violation)
        assert words in result.message


def test_a_row_that_is_undefined_in_places():
    row = NonlinearConstraint(lambda x: np.sqrt(-x[0]) + np.log(x[1]), 1, np.inf)
    result = minimize(
        lambda x: x[1] - x[0], SQUARE, constraints=row, random_state=0, patience=12
    )
    # With s^2 = -x[0] and x[1] = exp(1 - s), the minimum has 2 s = exp(1 - s).
    s = optimize.brentq(lambda s: 2 * s - np.exp(1 - s), 0, 1)
    assert_allclose(result.x, [-s * s, 2 * s], atol=1e-5)


def test_a_constant_f_asks_for_a_feasible_point():
    circle = NonlinearConstraint(bowl, 1, 1)
    result = minimize(
        lambda x: 0.0, SQUARE, constraints=circle, random_state=0, patience=3
    )
    assert result.success
    assert bowl(result.x) == pytest.approx(1)


def test_only_a_feasible_point_reaches_the_target():
    result = minimize(
        bowl,
        SQUARE,
        constraints=LinearConstraint([1, 1], ub=1),
        x0=[1, 1],
        target=0.6,
        random_state=0,
    )
    assert result.message.startswith("The target was reached")
    assert 0.5 - 1e-6 <= result.fun <= 0.6


@pytest.mark.parametrize("is_compiled", [True, False])
def test_limits_and_seeds(is_compiled):
    program = random_program(3, 6, 2)
    for budget in 1, 40:
        assert solve(program, is_compiled, max_evaluations=budget).nfev <= budget
    assert solve(program, is_compiled, time_limit=1e-9).status == 2
    assert (
        solve(program, is_compiled, callback=lambda state: state.nit == 2).status == 4
    )
    one, three = (solve(program, is_compiled, n_threads=n) for n in (1, 3))
    assert_array_equal([*one.x, one.nfev], [*three.x, three.nfev])


def test_constraints_are_called_about_as_often_as_f():
    calls = []

    def row(x):
        calls.append(x)
        return np.prod(np.sin(x)) - 2  # never met, and no sum over the variables

    result = minimize(
        np.sum,
        [(0, 9)] * 8,
        constraints={"type": "ineq", "fun": row},
        max_evaluations=4000,
        random_state=0,
    )
    assert len(calls) < 2 * result.nfev


def test_an_interrupt_in_a_constraint_keeps_the_best_feasible_point():
    feasible = []

    def row(x):
        if len(feasible) == 20:
            raise KeyboardInterrupt
        if x.sum() <= 1:
            feasible.append(x)
        return x.sum()

    with pytest.raises(KeyboardInterrupt) as caught:
        minimize(
            bowl,
            SQUARE,
            constraints=NonlinearConstraint(row, -np.inf, 1),
            random_state=0,
        )
    assert caught.value.result.maxcv <= 1e-6
    assert caught.value.result.fun == bowl(caught.value.result.x)


def test_from_scipy():
    # Problem 71 of Hock and Schittkowski.
    constraints = [
        {"type": "ineq", "fun": lambda x: np.prod(x) - 25},
        {
            "type": "eq",
            "fun": lambda x, total: x @ x - total,
            "jac": lambda x, total: 2 * x,
            "args": (40,),
        },
    ]
    result = optimize.minimize(
        lambda x: x[0] * x[3] * x[:3].sum() + x[2],
        [1, 5, 5, 1],
        method=scipy_method,
        bounds=[(1, 5)] * 4,
        constraints=constraints,
        options={"random_state": 0, "maxiter": 3},
    )
    assert result.fun == pytest.approx(17.0140173, abs=1e-6)
    whole = {"integrality": True, "random_state": 0}
    result = optimize.minimize(
        bowl,
        [0, 0],
        method=scipy_method,
        bounds=[(0, None)] * 2,
        constraints=LinearConstraint([1, 2], ub=1.9),
        options=whole,
    )
    assert result.x.tolist() == [1, 0]


@pytest.mark.parametrize("fine", [1e7, 1e9])
def test_a_huge_cost_does_not_hide_the_others(fine):
    rng = np.random.default_rng(1)
    weights = rng.integers(20, 100, 40)
    values, capacity = weights + rng.integers(0, 10, 40), weights.sum() // 2
    best = np.zeros(capacity + 1)  # for each capacity, by dynamic programming
    for weight, value in zip(weights, values, strict=True):
        best[weight:] = np.maximum(best[weight:], best[:-weight] + value)
    problem = QuadraticProblem(
        np.zeros((41, 41)),
        np.append(-values, fine),
        constraints=LinearConstraint(np.append(weights, -50), ub=capacity),
        integrality=True,
    )
    assert minimize(problem, random_state=0).fun == -best[-1]


@pytest.mark.parametrize(
    ("is_compiled", "total", "integrality"),
    [(True, None, True), (True, 9, True), (True, 9, [1, 1, 0]), (False, 9, True)],
)
def test_refinement_crosses_wide_integer_ranges(is_compiled, total, integrality):
    domain = {
        "bounds": [(-1e9, 1e9)] * 3,
        "constraints": total and LinearConstraint([1, 1, 1], total, total),
        "integrality": integrality,
    }
    problem = Problem(lambda x: x @ x, **domain)
    if is_compiled:
        problem = QuadraticProblem(2 * np.eye(3), np.zeros(3), **domain)
    fitted = Multistart(n_shots=1, random_state=0).fit(problem)
    assert_allclose(fitted.x_, (total or 0) / 3, atol=1e-6)


def test_a_target_that_only_the_tolerance_allows_is_reached():
    problem = Problem(lambda x: x[0], [(0, 2)], constraints=LinearConstraint([1], 1))
    evaluator = Evaluator(problem, target=1 - 1e-7)
    evaluator.values(np.array([[1.0]]))
    with pytest.raises(LimitReached, match="target"):
        evaluator.values(np.array([[1 - 5e-7], [1.5]]))
    assert evaluator.best_value == 1 - 5e-7


def test_minus_infinity_at_an_infeasible_point_is_no_minimum():
    with pytest.warns(UserWarning, match="NaN or infinite"):
        result = minimize(
            lambda x: np.log(x[0]) + x[1],
            [(0, 3), (0, 3)],
            x0=[0, 0],
            constraints=LinearConstraint([1, 0], 1),
            random_state=0,
            patience=3,
        )
    assert_allclose(result.x, [1, 0], atol=1e-6)


@pytest.mark.parametrize(
    ("problem", "name"),
    [
        (Problem(bowl, SQUARE), "quasi-Newton"),
        (Problem(bowl, SQUARE, constraints=LinearConstraint([1, 1], ub=3)), "SLSQP"),
        (Problem(bowl, [(-99, 99)] * 2, integrality=True), "steps and swaps"),
        (QuadraticProblem(np.eye(2), [0, 0], [(-99, 99)] * 2, integrality=True), "x0"),
    ],
)
def test_a_descent_that_beats_one_fit_is_named_as_in_a_search(problem, name):
    one_random_point = Multistart(n_shots=1, refine=False)
    result = minimize(problem, method=one_random_point, x0=[2, -2], random_state=0)
    assert result.fun == pytest.approx(0, abs=1e-10)
    assert result.method == name
