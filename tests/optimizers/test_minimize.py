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
        (lambda: minimize(bowl, [(0, 1)], shots=3), "n_shots"),
        (lambda: scipy_method(bowl, [0]), "bounds is required"),
        (lambda: scipy_method(bowl, [0], constraints={"type": "eq"}), "penalty"),
    ],
)
def test_mistakes(action, message):
    with pytest.raises(ValueError, match=message):
        action()
