import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize

from qhdopt import (
    NAGD,
    MeanFieldQHD,
    Problem,
    QHDSimulator,
    QuadraticProblem,
    SemiclassicalQHD,
    minimize,
    scipy_method,
)
from qhdopt.datasets import make_box_qp


def bowl(x, centre=0.25):
    return ((x - centre) ** 2).sum(axis=0)


@pytest.mark.parametrize(
    ("problem", "searching", "alone"),
    [
        (Problem(bowl, [(0, 1)] * 2), QHDSimulator, QHDSimulator),
        (Problem(bowl, [(0, 1)] + [(0, 0)] * 9), QHDSimulator, QHDSimulator),
        (Problem(bowl, [(0, 0)] * 2), QHDSimulator, QHDSimulator),
        (Problem(bowl, [(0, 1)] * 5, vectorized=True), MeanFieldQHD, SemiclassicalQHD),
        (make_box_qp(2), SemiclassicalQHD, SemiclassicalQHD),
    ],
)
def test_auto_goes_by_size_and_structure(problem, searching, alone):
    result = minimize(problem, random_state=0)
    assert type(result.estimator) is searching
    assert result.success
    assert result.fun == pytest.approx(problem(result.x))
    with warnings.catch_warnings(action="ignore"):  # that it is only one fit
        one_fit = minimize(problem, random_state=0, n_shots=7)
    assert_array_equal(one_fit.x, alone(n_shots=7, random_state=0).fit(problem).x_)


@pytest.mark.filterwarnings("ignore:.*in place of the search")
@pytest.mark.parametrize("method", ["auto", "qhd", "meanfield"])
def test_any_parameter_of_an_estimator_reaches_it(method):
    result = minimize(bowl, [(0, 1)], method, order=1, resolution=16)
    assert (result.estimator.order, len(result.estimator.grid_[0])) == (1, 16)


def test_x0_is_the_first_point_and_one_pair_bounds_all_its_variables():
    calls = []
    result = minimize(lambda x: calls.append(x) or bowl(x), (0, 1), x0=[0.9, 0.8, 0.7])
    assert_array_equal(calls[0], [0.9, 0.8, 0.7])
    assert_allclose(result.x, 0.25, atol=1e-7)


def test_counts_evaluations_and_leaves_a_given_estimator_alone():
    calls, nagd = [], NAGD(n_shots=3)
    result = minimize(lambda x: calls.append(1) or bowl(x), [(0, 1)], nagd, n_steps=5)
    assert result.nfev == len(calls)
    assert (nagd.n_steps, hasattr(nagd, "x_")) == (200, False)


def test_a_wrong_gradient_gets_a_warning():
    with pytest.warns(UserWarning, match="gradient does not match"):
        minimize(bowl, [(0, 1)] * 5, gradient=lambda x: 0.5 - 2 * x, patience=1)


def test_noise_is_not_taken_for_a_mistake():
    rng = np.random.default_rng(0)

    def noisy(x):
        return bowl(x) + rng.normal(0, 0.01, x.shape[1])

    result = minimize(noisy, [(0, 1)], "qhd", vectorized=True, refine=False)
    assert result.x == pytest.approx(0.25, abs=0.2)


def test_as_a_scipy_method():
    seen = []
    result = optimize.minimize(
        lambda x, centre: (bowl(x, centre), 2 * (x - centre)),
        [9, 9],
        args=(0.5,),
        jac=True,
        bounds=optimize.Bounds(0, 1),
        method=scipy_method,
        tol=1e-6,
        callback=lambda intermediate_result: seen.append(intermediate_result.fun),
        options={"method": "qhd", "n_shots": 10, "disp": False},
    )
    assert_allclose(result.x, 0.5, atol=1e-7)
    assert seen == [result.fun]


def run_scipy(**arguments):
    return optimize.minimize(
        optimize.rosen,
        [-1.2, 1],
        bounds=[(-2, 2)] * 2,
        method=scipy_method,
        **arguments,
    )


def test_scipy_method_takes_the_usual_options():
    assert run_scipy(options={"maxiter": 1000}, tol=1e-9).fun < 1e-9
    assert (
        run_scipy(options={"maxiter": 2}).nit,
        run_scipy(options={"maxiter": 2}).status,
    ) == (2, 3)
    for name in "maxfev", "maxfun":
        assert run_scipy(options={name: 50}).nfev == 50


def test_scipy_method_gives_a_fitted_simulator():
    assert run_scipy().estimator.probabilities_.sum() == pytest.approx(1)


def test_a_callback_of_scipys_may_raise_stop_iteration():
    seen = []

    def stop_at_second(xk):
        seen.append(xk)
        if len(seen) == 2:
            raise StopIteration

    result = run_scipy(callback=stop_at_second)
    assert (result.success, result.status, result.nit) == (False, 99, 2)
    assert_array_equal(result.x, seen[-1])


def test_as_a_method_of_lmfit():
    lmfit = pytest.importorskip("lmfit")
    t = np.linspace(0, 10, 50)
    fit = lmfit.Minimizer(
        lambda p: np.sin(p["w"] * t) - np.sin(3.7 * t), lmfit.create_params(w=1.0)
    ).scalar_minimize(method=scipy_method, bounds=[(0, 5)])
    assert fit.params["w"].value == pytest.approx(3.7)


def test_scipy_method_is_no_worse_than_its_start():
    def needle(x):
        return x[0] - 5 * np.exp(-(((x[0] - 0.7) / 1e-5) ** 2))

    result = optimize.minimize(needle, [0.7], bounds=[(0, 1)], method=scipy_method)
    assert result.fun <= -4.3


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda: minimize(bowl), "bounds is required"),
        (lambda: minimize(make_box_qp(2), [(0, 1)] * 2), "its own bounds"),
        (lambda: minimize(bowl, [(0, 1)], "bfgs"), "'semiclassical'"),
        (lambda: minimize(bowl, [(0, 1)], shots=3), "Use n_shots"),
        (lambda: minimize(bowl, [(0, 1)], maxfev=3), "Use max_evaluations"),
        (lambda: minimize(bowl, [(0, 1)], max_evals=3), "Did you mean max_evaluations"),
        (lambda: minimize(bowl, [(0, 1)], constraint=()), "Did you mean constraints"),
        (lambda: minimize(bowl, [(0, 1)], maximize=True), "Minimise -f"),
        (lambda: minimize(bowl, [(0, 1)], popsize=9), "takes bounds, .* constraints"),
        (lambda: minimize("model.lp"), "load_problem"),
        (
            lambda: minimize(
                bowl, [(0, 1)] * 3, constraints=optimize.LinearConstraint([1, 1], 1)
            ),
            r"constraints\[0\] has 2 columns",
        ),
        (lambda: QuadraticProblem(None, [1, 2]), "pass zeros"),
        (lambda: minimize(bowl, [(0, 1)], max_evaluations=0), "at least 1"),
        (
            lambda: minimize(bowl, [(0, 1)], time_limit=-1),
            "time_limit must be positive",
        ),
        (lambda: minimize(bowl, [(0, 1)], patience=None), "would never end"),
        (lambda: minimize(bowl, [(0, 1)], patience="long"), "unless it is 'auto'"),
        (
            lambda: minimize(bowl, [(0, 1)], "qhd", patience=3),
            "one fit of QHDSimulator",
        ),
        (lambda: minimize(bowl, [(0, 1)], workers=0), "-1 for all"),
        (lambda: minimize(bowl, [(0, 1)], x0=[2]), "x0 must be one point"),
        (
            lambda: minimize(bowl, [(0, 1)], args=(1, 2)),
            r"fun\(x, args\[0\], args\[1\]\)",
        ),
        (lambda: minimize(lambda x: np.nan, [(0, 1)]), "NaN or infinite at all"),
        (lambda: minimize(bowl, [1.3, 0.7, 0.8]), "not SciPy's x0"),
        (lambda: minimize(bowl, [0, 0]), "not SciPy's x0"),
        (lambda: minimize(lambda x, y: x, [(0, 1)] * 2), r"called as fun\(x\)"),
        (lambda: minimize(bowl, [(0, 1)], "qhd", refine=abs), r"refine\(problem, x0\)"),
        (
            lambda: minimize(lambda x: x[0] - x.sum(), [(0, 1)], vectorized=True),
            "axis=0",
        ),
        (lambda: minimize(make_box_qp(2), integrality=True), "its own bounds"),
    ],
)
def test_mistakes(action, message):
    with pytest.raises((TypeError, ValueError), match=message):
        action()


def test_a_model_of_dimod_is_sent_to_its_converter():
    with pytest.raises(TypeError, match="from_dimod"):
        minimize(pytest.importorskip("dimod").BQM({"a": 1}, {}, 0, "SPIN"))


def test_an_infeasible_result_names_its_worst_rows_in_order():
    rows = optimize.LinearConstraint(np.eye(5), lb=[2, 5, 4, 3, 0])
    rows.names = list("abcde")
    result = minimize(QuadraticProblem(np.eye(5), -np.ones(5), constraints=rows))
    assert result.message.endswith(
        "is 4, in b. That point also violates by 3 in c; 2 in d; and less in 1 more."
    )


def test_progress_is_in_the_sense_of_the_model(capsys):
    problem = QuadraticProblem([[0]], [-22])
    problem.sense = "maximize"
    minimize(problem, verbose=True)
    assert "highest value = 22" in capsys.readouterr().err
