import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from programs import random_program
from scipy import optimize, sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint
from strategies import seeds

from qhdopt import Multistart, Problem, QuadraticConstraint

BOX = [(-2, 2), (-2, 2)]
POINTS = np.array([[0, 0], [2, 1], [-2, -1.5], [0.5, 0.5]])


def first(x):
    return x[0]


def margin(x, limit):
    return limit - x[0] - x[1]


def problem_with(*constraints, **options):
    return Problem(first, BOX, constraints=constraints, **options)


@pytest.mark.parametrize(
    "constraint",
    [
        LinearConstraint([1, 1], ub=1),
        LinearConstraint(sparse.csr_matrix([[1, 1]]), -np.inf, [1]),
        LinearConstraint([[1, 1], [0, 0]], ub=1),
        QuadraticConstraint(sparse.csr_array((2, 2)), [1, 1], ub=1),
        NonlinearConstraint(lambda x: x[0] + x[1], -np.inf, 1),
        NonlinearConstraint(
            lambda x: [-x[0] - x[1], -np.inf], [-1, -np.inf], [np.inf, 0]
        ),
        {"type": "ineq", "fun": margin, "args": (1,)},
        {"type": "INEQ", "fun": margin, "args": 1, "jac": None},
    ],
)
def test_each_form_gives_the_excess_in_its_own_units(constraint):
    problem = Problem(first, BOX, constraints=constraint)
    assert_array_equal(problem.violation(POINTS), [0, 2, 0, 0])
    assert problem.violation([2, 1]) == 2
    assert problem.violation(np.empty((0, 2))).shape == (0,)


def test_equalities_ranges_and_bounds():
    problem = problem_with({"type": "eq", "fun": margin, "args": [1]})
    assert_array_equal(problem.violation(POINTS), [1, 2, 4.5, 0])
    assert_array_equal(
        problem_with(Bounds(-1, [1, 0])).violation(POINTS), [0, 1, 1, 0.5]
    )


@given(seed=seeds, n_rows=st.integers(1, 6), density=st.sampled_from([0.2, 1]))
def test_violations_are_those_of_the_rows_as_written(seed, n_rows, density):
    program = random_program(seed, 3, 2, n_rows, density=density).scaled(1e3)
    for problem in program.problem(), program.black_box():
        fit = Multistart(n_shots=20, refine=False, random_state=0).fit(problem)
        expected = np.array([program.violation(x) for x in fit.solutions_])
        assert_allclose(fit.violations_, expected, atol=1e-9)
        assert_array_equal(fit.feasible_, expected <= 1e-6)
        best = np.lexsort((fit.values_, np.where(fit.feasible_, 0, expected)))[0]
        assert_allclose(fit.x_, fit.solutions_[best])


def test_an_undefined_row_is_infinitely_violated():
    problem = problem_with(NonlinearConstraint(lambda x: np.log(x[0]), -np.inf, 0))
    assert_allclose(problem.violation(POINTS), [0, np.log(2), np.inf, 0])


@pytest.mark.parametrize(
    "nothing",
    [None, [], LinearConstraint(np.empty((0, 2))), {"type": "eq", "fun": lambda x: []}],
)
def test_constraints_without_rows_are_none(nothing):
    problem = Problem(first, BOX, constraints=nothing)
    assert repr(problem) == "Problem(n_variables=2)"
    assert_array_equal(problem.violation(POINTS), 0)


def test_a_vectorized_problem_passes_batches_to_its_constraints():
    shapes = set()

    def rows(x):
        shapes.add(x.shape)
        return [x[0] + x[1], x[0] - x[1]]

    problem = problem_with(NonlinearConstraint(rows, -np.inf, 1), vectorized=True)
    assert_array_equal(problem.violation(POINTS), [0, 2, 0, 0])
    assert shapes == {(2, 1), (2, 3), (2, 4)}  # the first two are its checks
    with pytest.raises(
        ValueError, match=r"constraints\[0\] must return shape \(1, 3\)"
    ):
        problem_with(NonlinearConstraint(np.sum, 0, 1), vectorized=True)


def test_later_changes_to_the_arrays_do_not_reach_the_problem():
    constraint = LinearConstraint(np.ones((1, 2)), ub=np.ones(1))
    problem = problem_with(constraint)
    constraint.A[:] = 5
    assert problem.violation([2, 1]) == 2


def test_scipy_takes_a_quadratic_constraint_too():
    disc = QuadraticConstraint([[2, 1], [-1, 2]], ub=2)
    for method in "SLSQP", "COBYLA":
        result = optimize.minimize(np.sum, [0.1, 0], method=method, constraints=disc)
        assert_allclose(result.x, -1, atol=1e-3)


def test_pickles():
    constraints = (
        QuadraticConstraint(np.eye(2), ub=1),
        {"type": "eq", "fun": margin, "args": (1,)},
    )
    problem = problem_with(*constraints, integrality=[1, 0], variable_names=["a", "b"])
    restored = pickle.loads(pickle.dumps(problem))
    assert_array_equal(restored.violation(POINTS), [1, 2, 4.5, 0])
    assert repr(restored) == "Problem(n_variables=2, n_integers=1, n_constraints=2)"


def test_integer_ranges_are_rounded_inwards():
    bounds = [(-1.5, 2.5), (0.1 * 3 / 0.3, 3 - 1e-12), (0.2, 0.7), (0.5, 1.5)]
    problem = Problem(first, bounds, integrality=[1, 1, 0, 1])
    assert problem.bounds.tolist() == [[-1, 2], [1, 3], [0.2, 0.7], [1, 1]]


def test_differences_step_to_whole_numbers():
    problem = Problem(lambda x: x[0] ** 3 + x[1] ** 3, BOX, integrality=[1, 0])
    assert_allclose(problem.gradient([[1, 1], [2, 1]]), [[4, 3], [7, 3]], atol=1e-6)


def test_keep_feasible_is_not_dropped_in_silence():
    with pytest.warns(UserWarning, match="keep_feasible"):
        problem_with(LinearConstraint([1, 1], 0, 1, keep_feasible=True))


def named(constraint, names):
    constraint.names = names
    return constraint


@pytest.mark.parametrize(
    ("constraint", "message"),
    [
        (first, "write NonlinearConstraint"),
        ("x + y <= 1", "must be a LinearConstraint"),
        (LinearConstraint([1, 1, 1], 0, 1), "3 columns, but there are 2 variables"),
        (QuadraticConstraint(np.eye(3), ub=1), "3 columns"),
        (
            LinearConstraint([1, np.nan], 0, 1),
            "coefficients of constraints.0. must be finite",
        ),
        (
            LinearConstraint(np.eye(2), [0, 2], 1),
            r"lb = 2 and ub = 1 in constraints\[0\], row 1",
        ),
        (LinearConstraint([1, 1], np.nan, 1), "No value lies between"),
        (LinearConstraint([1, 1], np.inf, np.inf), "No value lies between"),
        (
            NonlinearConstraint(lambda x: x, [0, 0, 0], 1),
            "3 entries, but there are 2 rows",
        ),
        (NonlinearConstraint(lambda x: None, 0, 1), "must return real numbers"),
        (NonlinearConstraint(lambda x: [x, 1], 0, 1), "must return real numbers"),
        (NonlinearConstraint(margin, 0, 1), r"called as constraints\[0\]\(x\)"),
        ({"type": "ineq", "fun": lambda x: x[0] < 1}, "True or False"),
        ({"type": "<=", "fun": first}, "'eq', 'ineq'"),
        ({"type": "eq"}, "keys 'type' and 'fun'"),
        ({"type": "eq", "fun": first, "arg": 1}, "keys 'type' and 'fun'"),
        (named(LinearConstraint(np.eye(2), 0, 1), ["a"]), "2 rows, but 1 names"),
    ],
)
def test_bad_constraints(constraint, message):
    with pytest.raises((TypeError, ValueError), match=message):
        Problem(first, BOX, constraints=constraint)


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda: QuadraticConstraint(np.ones((2, 3))), "square"),
        (
            lambda: QuadraticConstraint(np.eye(2), [1, 2, 3]),
            r"a must have shape \(2,\)",
        ),
        (lambda: problem_with(integrality=[1, 0, 0]), "for each of the 2"),
        (lambda: problem_with(integrality=[2, 0]), "True or False"),
        (lambda: problem_with(variable_names="ab"), "a list of 2 names"),
        (lambda: problem_with(variable_names=["a", "a"]), "'a' 2 times"),
        (
            lambda: Problem(
                first, [(0.2, 0.8)], integrality=True, variable_names=["n"]
            ),
            "variable n holds no integer",
        ),
        (lambda: Problem(first, [(0, 1e17)], integrality=True), "floats skip"),
        (
            lambda: Multistart(refine="tnc").fit(problem_with(integrality=True)),
            "refine='tnc' cannot honour",
        ),
    ],
)
def test_other_mistakes(action, message):
    with pytest.raises((TypeError, ValueError), match=message):
        action()


class TestRelations:
    @pytest.fixture(autouse=True)
    def _symbols(self):
        self.sympy = pytest.importorskip("sympy")
        self.x, self.y = self.sympy.symbols("x y")

    def problem(self, constraints, bounds=(-2, 2)):
        return Problem.from_sympy(
            self.x, [self.x, self.y], bounds, constraints=constraints
        )

    def test_each_kind(self):
        sympy, x, y = self.sympy, self.x, self.y
        X, Y = POINTS.T
        for relation, excess in [
            (x + 2 * y <= 1 - x, 2 * X + 2 * Y - 1),
            ((x - y) ** 2 > 3 * x * y + sympy.pi, 3 * X * Y + np.pi - (X - Y) ** 2),
            (sympy.Eq(x * y, 2), abs(X * Y - 2)),
            (sympy.exp(x) < y**3, np.exp(X) - Y**3),
            ((x <= 1) & (y >= 0), np.maximum(X - 1, -Y)),
            (sympy.true, 0 * X),
        ]:
            assert_allclose(
                self.problem(relation).violation(POINTS), excess.clip(0), atol=1e-12
            )

    def test_polynomials_give_ranges(self):
        x, y = self.x, self.y
        problem = self.problem((x - 1) ** 2 + 4 * y**2 <= 4, (None, None))
        assert_allclose(problem.bounds, [[-1, 3], [-1, 1]])
        assert problem.variable_names == ("x", "y")

    def test_mistakes(self):
        sympy, x, y = self.sympy, self.x, self.y
        for relation, message in [
            (x == y, "sympy.Eq"),
            (sympy.Ne(x, y), "must be a relation"),
            (x + y, "must be a relation"),
            (sympy.false, "can never hold"),
            (x <= sympy.Symbol("z"), "The constraint x <= z contains z"),
        ]:
            with pytest.raises((TypeError, ValueError), match=message):
                self.problem([relation])
        with pytest.raises(TypeError, match="from_sympy"):
            problem_with(x <= 1)


@pytest.mark.parametrize("mix", [np.max, np.min, np.mean, np.linalg.norm])
def test_a_vectorized_constraint_that_mixes_points_is_refused(mix):
    rows = NonlinearConstraint(lambda x: [1e9 * x[0], x[0] + mix(x[1:])], 0, 1)
    with pytest.raises(ValueError, match=r"constraints\[0\], row 1 is .* axis=0"):
        Problem(lambda x: x[0], [(0, 1)] * 2, constraints=rows, vectorized=True)


@pytest.mark.parametrize("integrality", [None, [True, False]])
def test_a_wrong_jac_gets_a_warning(integrality):
    def build(sign):
        rows = NonlinearConstraint(
            lambda x: [1e9 * x[1], np.sqrt(x[1] - 0.1) + x[0] / 100],
            0,
            1,
            lambda x: [[0, 1e9], [0.01, sign / 2 / np.sqrt(x[1] - 0.1)]],
        )
        Problem(np.sum, [(0, 1)] * 2, constraints=rows, integrality=integrality)

    build(1)
    with pytest.warns(UserWarning, match=r"jac of constraints\[0\], row 1 does not"):
        build(-1)


@pytest.mark.parametrize(
    ("fun", "args"),
    [
        (lambda x, a, b: a - b * x.sum(), [1, 1]),
        (lambda x, *a: a[0] - a[1] * x.sum(), [1, 1]),
        (lambda x, a, b: a[0] - b @ x, [[1, 0], [1, 1]]),
        (lambda x, a: [a - x.sum(), 1], [1]),
        (lambda x: 1 - x.sum(), []),
        (lambda x, a: 1 - a @ x, [1, 1]),
        (lambda x, a, limit=1: limit - a @ x, [1, 1]),
        (lambda x, a: a[0] - x.sum(), [1]),
        (margin, [1]),
        (margin, 1),
    ],
)
def test_an_array_as_args_is_unpacked_unless_it_works_whole(fun, args):
    problem = problem_with({"type": "ineq", "fun": fun, "args": np.array(args)})
    assert_array_equal(problem.violation(POINTS), [0, 2, 0, 0])


def test_an_array_as_args_that_works_both_ways_gets_a_warning():
    constraint = {"type": "ineq", "fun": lambda x, a, b=0: a + b - x}
    with pytest.warns(UserWarning, match="one array, which SLSQP unpacks"):
        problem = problem_with({**constraint, "args": np.array([1, 3])})
    assert problem.violation([2, 1]) == 1


@pytest.mark.parametrize("fun", [lambda x, a: x[5], lambda x, a, b: x[5]])
def test_an_array_as_args_does_not_hide_the_functions_error(fun):
    with pytest.raises(IndexError):
        problem_with({"type": "eq", "fun": fun, "args": np.ones(2)}).violation([0, 0])
