import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

from qhdopt import Problem

sympy = pytest.importorskip("sympy")
x, y = sympy.symbols("x y")


@pytest.mark.parametrize(
    ("expr", "value", "gradient"),
    [
        (x**2 * sympy.exp(y), 2.25 * np.exp(2), [-3 * np.exp(2), 2.25 * np.exp(2)]),
        (sympy.Integer(3), 3, [0, 0]),
        (2 * y, 4, [0, 2]),
        (abs(x) + sympy.Max(x, y, 1), 3.5, [-1, 1]),
        (sympy.floor(x) + sympy.gamma(y), -1, [0, 1 - np.euler_gamma]),
    ],
)
def test_values_and_gradients_survive_pickling(expr, value, gradient):
    problem = Problem.from_sympy(expr, [x, y], (-3, 3))
    problem([0, 1])
    problem = pickle.loads(pickle.dumps(problem))
    points = [[-1.5, 2]] * 3
    assert_allclose(problem(points), [value] * 3)
    assert_allclose(problem.gradient(points), [gradient] * 3, atol=1e-8)


@pytest.mark.parametrize(
    ("expr", "variables", "message"),
    [
        ("x**2", [x], "SymPy expression"),
        (x * y, [x], "contains y"),
        (sympy.Function("g")(x), [x], "has no formula"),
        (x, ["x"], "SymPy symbols"),
        (x, [x, x], "once"),
        (x, {x, y}, "not a set"),
    ],
)
def test_bad_formulas(expr, variables, message):
    with pytest.raises((TypeError, ValueError), match=message):
        Problem.from_sympy(expr, variables, (0, 1))
