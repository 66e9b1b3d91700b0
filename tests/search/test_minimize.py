import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

from qhdopt import NAGD, Problem, QHDSimulator, SemiclassicalQHD, minimize, scipy_method
from qhdopt.datasets import make_box_qp


def bowl(x, centre=0.25):
    return ((x - centre) ** 2).sum(axis=0)


@pytest.mark.parametrize(
    ("problem", "kind"),
    [
        (Problem(bowl, [(0, 1)] * 2), QHDSimulator),
        (Problem(bowl, [(0, 1)] + [(0, 0)] * 9), QHDSimulator),
        (Problem(bowl, [(0, 1)] * 5, vectorized=True), SemiclassicalQHD),
        (make_box_qp(2), SemiclassicalQHD),
    ],
)
def test_auto_goes_by_size_and_structure(problem, kind):
    result = minimize(problem, random_state=0)
    assert type(result.estimator) is kind
    assert result.success
    assert result.fun == pytest.approx(problem(result.x))


def test_counts_evaluations_and_leaves_a_given_estimator_alone():
    calls, nagd = [], NAGD(n_shots=3)
    result = minimize(lambda x: calls.append(1) or bowl(x), [(0, 1)], nagd, n_steps=5)
    assert result.nfev == len(calls)
    assert (nagd.n_steps, hasattr(nagd, "x_")) == (200, False)


def test_a_wrong_gradient_gets_a_warning():
    with pytest.warns(UserWarning, match="gradient does not match"):
        minimize(bowl, [(0, 1)] * 5, gradient=lambda x: 0.5 - 2 * x, n_shots=2)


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
        options={"n_shots": 10, "disp": False},
    )
    assert_allclose(result.x, 0.5, atol=1e-7)
    assert seen == [result.fun]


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
        (lambda: minimize(bowl, [0, 0]), "not SciPy's x0"),
        (lambda: minimize(lambda x, y: x, [(0, 1)] * 2), r"called as fun\(x\)"),
        (lambda: minimize(bowl, [(0, 1)], refine=abs), r"refine\(problem, x0\)"),
        (
            lambda: minimize(lambda x: x[0] - x.sum(), [(0, 1)], vectorized=True),
            "axis=0",
        ),
        (lambda: scipy_method(bowl, [0]), "bounds is required"),
        (lambda: scipy_method(bowl, [0], constraints={"type": "eq"}), "penalty"),
    ],
)
def test_mistakes(action, message):
    with pytest.raises((TypeError, ValueError), match=message):
        action()
