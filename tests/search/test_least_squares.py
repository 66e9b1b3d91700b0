import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from qhdopt import Problem, least_squares, minimize
from qhdopt.evaluation import ResidualEvaluator, View
from qhdopt.problems import SumOfSquares
from qhdopt.refinement import GaussNewton
from qhdopt.refinement._projection import Projection

T = np.linspace(0, 4, 60)
NOISE = np.random.default_rng(0).normal(size=T.size)
TRUTH, BOX = np.array([3.0, 1.3, 0.5]), [(-30, 30), (-10, 10), (-5, 5)]


def decay(t, height, speed, floor):
    return height * np.exp(-speed * t) + floor


Y = decay(T, *TRUTH) + 0.05 * NOISE
LOCAL = optimize.least_squares(lambda p: decay(T, *p) - Y, TRUTH, ftol=1e-14)


def residuals(p):
    return decay(T, *p) - Y


def jacobian(p):
    falling = np.exp(-p[1] * T)
    return np.column_stack([falling, -p[0] * T * falling, np.ones_like(T)])


def fit(function=residuals, bounds=BOX, **keywords):
    return least_squares(
        function, bounds, **{"random_state": 0, "patience": 4} | keywords
    )


def evaluator_of(function, bounds):
    return ResidualEvaluator(Problem(SumOfSquares(function, None), bounds))


def test_the_fields_are_scipys_and_give_its_covariance():
    result = least_squares(residuals, BOX, random_state=0)
    assert result.success
    assert "only once" not in result.message
    assert "bound" not in result.message
    for name in "x", "cost", "fun", "jac", "active_mask":
        assert_allclose(result[name], LOCAL[name], rtol=1e-5, atol=1e-6)
    assert result.optimality < 1e-5
    variance = 2 * result.cost / (len(T) - 3)
    covariance = variance * np.linalg.inv(result.jac.T @ result.jac)
    assert_allclose(covariance, optimize.curve_fit(decay, T, Y, TRUTH)[1], rtol=1e-3)
    assert result.minima[0].cost == pytest.approx(result.cost)


def test_nists_boxbod_gets_its_certified_values():
    days, demand = np.array([1, 2, 3, 5, 7, 10]), [109, 149, 149, 191, 213, 224]
    result = fit(
        lambda b: b[0] * (1 - np.exp(-b[1] * days)) - demand, [(-2e4, 2e4), (-100, 100)]
    )
    assert_allclose(result.x, [213.80940889, 0.54723748542], rtol=1e-6)
    assert 2 * result.cost == pytest.approx(1168.0088766)


def test_it_needs_far_fewer_calls_than_minimize():
    def two_decays(p):
        return decay(T, *p[:2], 0) + decay(T, *p[2:], 0) - data

    data = decay(T, 2, 3, 0) + decay(T, 1, 0.7, 0)
    box, calls = [(-30, 30)] * 4, []
    for seed in range(5):
        limits = {"target": 1e-9, "random_state": seed}
        ours = least_squares(two_decays, box, **limits)
        plain = minimize(lambda p: np.sum(two_decays(p) ** 2) / 2, box, **limits)
        calls.append((ours.nfev if ours.cost <= 1e-9 else np.inf, plain.nfev))
    ours, plain = np.median(calls, axis=0)
    assert ours < plain / 3


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (lambda p: p[0] * np.exp(-p[1] * T) + p[2], [1, 0, 1]),
        (lambda p: p[0] * (T + p[1]) / (T + 9 + p[2]), [1, 0, 0]),
        (lambda p: p[0] ** 2 + abs(p[1]) * T + p[2] ** 3 * T**2, [0, 0, 0]),
        (lambda p: np.polyval(p, T), [1, 1, 1]),
    ],
)
def test_linear_parameters_are_found(model, expected):
    projection = Projection(View(evaluator_of(lambda p: model(p) - Y, [(-5, 5)] * 3)))
    projection.probe(np.array([1.0, 0.7, -2.0]))
    assert projection.is_linear.tolist() == expected


def test_a_parameter_that_only_seemed_linear_is_given_up():
    def model(p):  # the square has no effect while p[1] is large
        return p[0] * T + p[0] ** 2 * np.exp(-(p[1] ** 4)) * np.cos(p[1] * T)

    evaluator = evaluator_of(lambda p: model(p) - model([2, 0.7]), [(0, 9)] * 2)
    solver = GaussNewton(View(evaluator))
    solver.projection.probe(np.array([1.0, 8.0]))
    assert solver.projection.is_linear[0]
    assert_allclose(solver.descend(np.array([[1.8, 0.6]])).points[0], [2, 0.7])


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_a_bound_at_zero_is_reported_in_any_units(unit):
    result = fit(lambda p: np.exp(-p[0] / unit * T) - 1.5, [(0, 10 * unit)])
    assert result.active_mask.tolist() == [-1]


def test_a_linear_model_gets_the_bounded_linear_solution():
    matrix, box = np.vander(T, 3), np.array([(0, 0.1), (-9, 9), (-9, 9)])
    result = fit(lambda p: matrix @ p - Y, box)
    assert_allclose(result.x, optimize.lsq_linear(matrix, Y, box.T, "bvls").x)
    assert result.active_mask.tolist() == [1, 0, 0]
    assert "lies on a bound of" in result.message


@pytest.mark.parametrize(("speeds", "side"), [((0, 1), 1), ((2, 9), -1)])
def test_a_curved_parameter_on_its_bound_is_reported(speeds, side):
    result = fit(bounds=[BOX[0], speeds, BOX[2]])
    assert result.active_mask.tolist() == [0, side, 0]
    assert "lies on a bound of" in result.message
    assert result.optimality < 1e-5


def test_a_minimum_that_was_reached_once_is_reported():
    result = fit(x0=TRUTH, max_evaluations=45)
    assert result.cost == pytest.approx(LOCAL.cost)
    assert "reached only once" in result.message


@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
def test_open_ranges_and_any_units(scale):
    result = fit(lambda p: decay(T, *p) - scale * Y, None, x0=[1, 1, 1])
    assert_allclose(result.x, LOCAL.x * [scale, 1, scale], rtol=1e-5)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_jac_and_args_are_used(form):
    result = fit(
        lambda p, y: decay(T, *p) - y, jac=lambda p, y: form(jacobian(p)), args=(Y,)
    )
    assert_allclose(result.x, LOCAL.x, rtol=1e-6)
    assert result.njev > 0
    assert (result.jac == jacobian(result.x)).all()


def test_a_wrong_jac_gets_a_warning():
    with pytest.warns(UserWarning, match="jac does not match"):
        fit(bounds=[(1, 5), (0.5, 2), (0, 1)], jac=lambda p: -jacobian(p))


@pytest.mark.parametrize(
    "constraint",
    [
        LinearConstraint([1, 0, 1], 3, 3),
        NonlinearConstraint(lambda p: p[0] * p[1], 0, 3),
    ],
)
def test_constraints_hold(constraint):
    expected = optimize.minimize(
        lambda p: np.sum(residuals(p) ** 2) / 2,
        TRUTH,
        constraints=constraint,
        tol=1e-12,
    )
    result = fit(constraints=constraint)
    assert result.maxcv < 1e-6
    assert result.cost == pytest.approx(expected.fun, rel=1e-5)


def test_integers_and_fixed_parameters():
    data = 2.5 * T**3 + 1
    result = fit(
        lambda p: p[0] * T ** p[1] + p[2] - data,
        [(0, 9), (1, 8), (1, 1)],
        integrality=[0, 1, 0],
    )
    assert_allclose(result.x, [2.5, 3, 1], rtol=1e-6)
    assert not result.active_mask.any()


@pytest.mark.parametrize("lacking", [np.nan, np.full(len(T), np.inf)])
def test_residuals_may_lack_a_value_in_places(lacking):
    def partly(p):
        return residuals(p) if p[1] > 0 and p[0] > 0.5 else lacking

    assert_allclose(fit(partly, patience=10).x, LOCAL.x, rtol=1e-5)


@pytest.mark.parametrize(
    "coarse",
    [
        lambda p: decay(np.float32(T), *np.float32(p)) - np.float32(Y),
        lambda p: decay(np.float32(T), *np.float32(p)) - Y,
        lambda p: decay(T, *p).round(6) - Y,
    ],
)
def test_residuals_with_few_digits(coarse):
    result = fit(coarse)
    assert_allclose(result.x, LOCAL.x, rtol=1e-3)
    assert_allclose(result.jac, LOCAL.jac, atol=2e-3)


@pytest.mark.parametrize("budget", [1, 2, 7, 20, 100])
def test_the_budget_includes_the_jacobian(budget):
    calls = []
    result = fit(
        lambda p: calls.append(p) or residuals(p), max_evaluations=budget, patience=None
    )
    assert result.nfev == len(calls) <= budget
    assert_allclose(result.fun, residuals(result.x))
    if budget > 6:
        assert_allclose(
            result.jac, jacobian(result.x), rtol=1e-3, atol=1e-4 * abs(result.jac).max()
        )


def test_workers_and_columns_do_not_change_the_result():
    alone = fit()
    with joblib.parallel_config("threading"):
        assert (fit(workers=2).x == alone.x).all()
    in_columns = fit(lambda p: decay(T[:, None], *p) - Y[:, None], vectorized=True)
    assert_allclose(in_columns.x, alone.x, rtol=1e-6)


def test_the_callback_gets_the_cost():
    costs = []
    result = fit(callback=lambda state: costs.append(state.cost) or len(costs) == 2)
    assert result.status == 4
    assert costs[-1] == pytest.approx(result.cost)


@pytest.mark.parametrize(
    ("function", "bounds", "message"),
    [
        (residuals, ([0, 0, 0], [9, 9, 9]), r"Bounds\(lb, ub\)"),
        (residuals, ([0, 0], [9, 9]), r"Bounds\(lb, ub\)"),
        (lambda p: residuals(p)[p[2] < T], BOX, "at every point"),
        (lambda p: residuals(p) + 1j, BOX, "complex"),
        (lambda p: None, BOX, "must return real numbers"),
        (lambda p: [], BOX, "at least one"),
        (lambda p: np.where(T == 0, np.nan, residuals(p)), BOX, r"indices \[0\]"),
    ],
)
def test_mistakes_are_named(function, bounds, message):
    with pytest.raises(ValueError, match=message):
        fit(function, bounds)


def test_scipys_bounds_object():
    assert_allclose(fit(bounds=Bounds(0, [9, 9, 9])).x, LOCAL.x, rtol=1e-5)
