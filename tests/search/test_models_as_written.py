"""Models as people write them: open ranges, big-M, integers on equalities, float32."""

import signal
import threading
import time
from itertools import combinations, permutations

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint, rosen
from spin_graphs import planted_lattice
from strategies import rate

from qhdopt import QHDSimulator, QuadraticConstraint, QuadraticProblem, minimize

INF = np.inf


def linear(costs, bounds, *constraints, **options):
    zero = np.zeros((len(costs),) * 2)
    return QuadraticProblem(zero, costs, bounds, constraints=constraints, **options)


def share_right(minimum, *arguments, tolerance=1e-6, n_seeds=4, **options):
    def is_right(seed):
        result = minimize(*arguments, random_state=seed, **options)
        return result.success and result.fun == pytest.approx(minimum, tolerance, 1e-9)

    return rate(is_right, n_seeds)


def diet():
    return linear([2, 3], (0, INF), LinearConstraint([[1, 1], [1, 3]], [4, 6]))


def test_a_diet_needs_no_upper_bounds():
    result = minimize(diet(), random_state=0)
    assert (result.success, result.fun) == (True, pytest.approx(9))
    assert result.x == pytest.approx([3, 1])


def test_an_estimator_names_the_open_ranges():
    with pytest.raises(
        ValueError, match=r"variables 0 and 1 are not finite.*needs a box"
    ):
        QHDSimulator().fit(diet())


@pytest.mark.parametrize("far", [1e-3, 3.0, 1e4, 1e9])
def test_the_working_box_never_limits_the_answer(far):
    result = minimize(
        lambda x: ((x / far - [1, -2]) ** 2).sum(), x0=[0, 0], random_state=0
    )
    assert result.success
    assert result.x == pytest.approx([far, -2 * far], rel=1e-4)


def test_a_function_on_open_ranges_needs_a_start():
    with pytest.raises(ValueError, match="Give finite bounds, or x0"):
        minimize(rosen, [(None, None)] * 2)
    assert share_right(0, rosen, [(None, None)] * 2, x0=[-1.2, 1]) == 1


@pytest.mark.parametrize(
    ("problem", "x0"),
    [
        (linear([-1], [(0, INF)]), None),
        (linear([-1], [(0, INF)], integrality=True), None),
        (linear([-1, 0], (0, INF), LinearConstraint([1, -1], ub=3)), None),
        (QuadraticProblem([[0, 1], [1, 0]], [0, 0], (-INF, INF)), None),
        (lambda x: x[0] + x[1] ** 2, [0, 1]),
        (lambda x: -np.exp(x[0]), [0]),
    ],
)
def test_a_problem_without_a_minimum_says_so(problem, x0):
    result = minimize(problem, x0=x0, random_state=0)
    assert (result.success, result.status) == (False, 8)
    assert "seems unbounded" in result.message


def test_contradictory_rows_over_open_ranges_are_infeasible():
    rows = LinearConstraint([[1, -1], [1, -1]], [1, -INF], [INF, 0])
    assert minimize(linear([1, 1], (-INF, INF), rows), random_state=0).status == 7


def test_an_objective_variable_does_not_hide_a_cut():
    cut, minimum = planted_lattice(12, seed=0)
    n = cut.n_variables
    Q = np.pad(cut.Q.toarray() if hasattr(cut.Q, "toarray") else cut.Q, (0, 1))
    row = QuadraticConstraint(Q, np.append(cut.b, -1), ub=-cut.offset)
    problem = linear(
        np.eye(n + 1)[n],
        np.vstack([cut.bounds, [-1e4, 1e4]]),
        row,
        integrality=np.arange(n + 1) < n,
    )
    result = minimize(problem, random_state=0)
    assert result.fun == result.x[-1] == pytest.approx(minimum)
    assert cut(result.x[:-1]) == pytest.approx(minimum)
    assert all(len(one.x) == n + 1 for one in result.minima)


def sequencing(lengths, weights, releases, M):
    """Return jobs on one machine, with an either-or pair of rows for each two."""
    n, pairs = len(lengths), list(combinations(range(len(lengths)), 2))
    A, limits = np.zeros((2 * len(pairs), n + len(pairs))), []
    for k, (i, j) in enumerate(pairs):
        A[2 * k, [i, j, n + k]], A[2 * k + 1, [j, i, n + k]] = [1, -1, M], [1, -1, -M]
        limits += [M - lengths[i], -lengths[j]]
    return linear(
        np.pad(weights, (0, len(pairs))),
        [(release, 100) for release in releases] + [(0, 1)] * len(pairs),
        LinearConstraint(A, ub=limits),
        integrality=np.arange(n + len(pairs)) >= n,
    )


def best_order(lengths, weights, releases):
    orders = np.array(list(permutations(range(len(lengths)))))
    now = cost = 0
    for job in orders.T:
        start = np.maximum(now, np.take(releases, job))
        now, cost = start + np.take(lengths, job), cost + np.take(weights, job) * start
    return cost.min()


@pytest.mark.parametrize("M", [1e3, 1e6, 1e9, 1e12])
def test_the_size_of_a_big_m_does_not_matter(M):
    lengths, weights = [6, 3, 9, 9, 1, 2, 2, 2], [6, 4, 5, 3, 9, 7, 6, 2]
    jobs = lengths, weights, [1, 10, 3, 10, 9, 0, 5, 6]
    assert best_order(*jobs) == 377
    assert share_right(377, sequencing(*jobs, M), n_seeds=1) == 1


def test_ctrl_c_stops_branch_and_bound_at_once():
    rng = np.random.default_rng(0)
    A = rng.integers(1, 1000, (10, 100))
    rows = LinearConstraint(A, ub=A.sum(axis=1) // 4)
    costs = -A.mean(axis=0) - rng.integers(500, size=100)
    problem, pressed = linear(costs, (0, 1), rows, integrality=True), []

    def press_during_highs():
        while not any(one.name == "HiGHS" for one in threading.enumerate()):
            time.sleep(0.001)
        pressed.append(next(o for o in threading.enumerate() if o.name == "HiGHS"))
        signal.raise_signal(signal.SIGINT)

    threading.Thread(target=press_during_highs, daemon=True).start()
    with pytest.raises(KeyboardInterrupt) as caught:
        minimize(problem, random_state=0, patience=None, time_limit=100)
    assert pressed[0].is_alive()  # the search did not wait for it
    assert problem.violation(caught.value.result.x) == 0
    pressed[0].join()


def on_equality(weights, total, high):
    """Return all points of three integers from 0 to `high` that meet an equality."""
    first, second = np.indices((high + 1, high + 1)).reshape(2, -1)
    third, rest = np.divmod(
        total - weights[0] * first - weights[1] * second, weights[2]
    )
    is_met = (rest == 0) & (third >= 0) & (third <= high)
    return np.column_stack([first, second, third])[is_met]


INTEGER_CASES = {
    "concave": (lambda x: np.sqrt(x + 1) @ [3, 5, 7], [17, 29, 43], 10007, 92.27),
    "linear": (lambda x: x.sum(axis=-1), [199, 349, 499], 100003, 247),
    "convex": (
        lambda x: ((x - [40, 10, 25]) ** 2).sum(axis=-1),
        [17, 29, 43],
        10007,
        21290,
    ),
}


@pytest.mark.parametrize("is_function", [False, True])
@pytest.mark.parametrize("name", INTEGER_CASES)
def test_integers_on_an_equality(name, is_function):
    f, weights, total, listed = INTEGER_CASES[name]
    minimum = f(on_equality(weights, total, 1000)).min()
    assert minimum == pytest.approx(listed, abs=0.005)
    row = LinearConstraint(weights, total, total)
    if is_function:
        row = NonlinearConstraint(lambda x: x @ weights, total, total)
    options = {"constraints": row, "integrality": True}
    options |= {"target": minimum + 1e-9}
    assert share_right(minimum, f, [(0, 1000)] * 3, **options) == 1


def test_a_quadratic_of_integers_on_an_equality():
    centre, row = np.array([40, 10, 25]), LinearConstraint([17, 29, 43], 10007, 10007)
    options = {"offset": centre @ centre, "constraints": row, "integrality": True}
    problem = QuadraticProblem(2 * np.eye(3), -2 * centre, (0, 1000), **options)
    assert share_right(21290, problem, target=21290) == 1


def test_integers_in_a_narrow_valley():
    Q = 200 * np.outer([3, -7], [3, -7]) + np.diag([2, 0])
    options = {"offset": 70000**2, "integrality": True}
    problem = QuadraticProblem(Q, [-140000, 0], (0, 1e6), **options)
    assert share_right(0, problem, target=0) == 1
    assert (
        share_right(0, problem.__call__, [(0, 1e6)] * 2, integrality=True, target=0)
        == 1
    )


COARSE = {
    "float32": lambda x: np.float32(x @ x),
    "float32 throughout": lambda x: (x.astype(np.float32) ** 2).sum(),
    "printed": lambda x: float(f"{x @ x:.8g}"),
    "a float32 term": lambda x: float(np.float32(x[1:] @ x[1:])) + x[0] ** 2,
}


@pytest.mark.parametrize("name", COARSE)
@pytest.mark.parametrize(("d", "kind"), [(2, np.float64), (6, np.float32)])
@pytest.mark.slow
def test_an_equality_with_seven_digits(name, d, kind):
    arguments = -(d**0.5), lambda x: kind(x.sum()), [(-2, 2)] * d
    row = NonlinearConstraint(COARSE[name], 1, 1)
    assert share_right(*arguments, constraints=row, tolerance=1e-5) == 1


def test_an_objective_with_seven_digits():
    def f(x):
        return ((x - np.linspace(0, 1, 6)).astype(np.float32) ** 2).sum()

    row = LinearConstraint(np.ones(6), 1, 1)
    assert share_right(64 / 75, f, [(0, 1)] * 6, constraints=row, tolerance=1e-5) == 1


def test_a_descent_follows_a_valley_in_float32():
    def f(x):
        return rosen(x.astype(np.float32)) + np.float32(1)

    options = {"max_evaluations": 1500, "target": 1.001}
    assert share_right(1, f, [(-2, 2)] * 6, tolerance=1e-3, **options) >= 0.75


def test_a_row_that_lacks_the_digits_says_so():
    row = NonlinearConstraint(lambda x: np.float32(x @ x), 1000.3, 1000.3)
    result = minimize(np.sum, [(-50, 50)] * 2, constraints=row, random_state=0)
    assert result.success
    assert result.fun == pytest.approx(-(2000.6**0.5), rel=1e-5)
    assert 1e-6 < result.maxcv < 1e-3
    assert "constraints[0] has too few digits to be met to 1e-06" in result.message


@pytest.mark.parametrize(
    "row",
    [lambda x: np.floor(10 * x[0]) / 10, lambda x: np.float32(x[0] ** 2 + 0.551)],
)
def test_a_row_that_truly_cannot_be_met_is_not_excused(row):
    constraint = NonlinearConstraint(row, 0.55, 0.55)
    assert (
        minimize(np.sum, [(-2, 2)], constraints=constraint, random_state=0).status == 7
    )


@pytest.mark.parametrize("factor", [1e-200, 1e200])
def test_a_row_in_extreme_units(factor):
    row = LinearConstraint(factor * np.ones(2), lb=factor)
    problem = QuadraticProblem(2 * np.eye(2), [0, 0], (-5, 5), constraints=row)
    assert share_right(0.5, problem) == 1
    assert share_right(0.5, lambda x: x @ x, [(-5, 5)] * 2, constraints=row) == 1


def test_scouts_find_a_lower_basin_beyond_the_working_box():
    def f(x):
        return min(x @ x, ((x - 150) ** 2).sum() / 100 - 1)

    assert share_right(-1, f, x0=[0.5, 0.5]) >= 0.75


def test_a_function_with_all_its_digits_pays_nothing_for_the_check():
    # One value, one forward gradient, and two steps along an exact parabola.
    result = minimize(
        lambda x: 80 + (x - 1) @ (x - 1),
        [(-5, 5)] * 20,
        target=80 + 1e-6,
        random_state=0,
    )
    assert result.nfev < 2 * 20
