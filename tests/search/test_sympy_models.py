"""SymPy problems with constraints get the plan of a nonlinear model."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from strategies import rate

from qhdopt import Problem, minimize
from qhdopt.problems import _taped, on_tape

sympy = pytest.importorskip("sympy")
pytest.importorskip("casadi")
x, y, n = sympy.symbols("x y n")


def on_a_curve(f=x + y, **keywords):
    """x + y is least at (1, 1), where x exp(y - 1) >= 1 just holds."""
    rows = [x * sympy.exp(y - 1) >= 1, x - y <= 3, x * y <= 20]
    return Problem.from_sympy(f, [x, y], (0.1, 5), constraints=rows, **keywords)


@pytest.mark.parametrize("name", sorted(_taped._SMOOTH - {"Pow"}))
def test_the_model_has_the_values_of_the_formulas(name):
    inner = x * y / 30 + int(name == "acosh")
    f = getattr(sympy, name)(inner) * sympy.pi + y**x / sympy.sqrt(x) - (x - 2) ** 2
    problem, points = on_a_curve(f), np.random.default_rng(0).uniform(0.1, 5, (20, 2))
    model = on_tape(problem)
    assert_allclose(model(points), problem(points))
    assert_allclose(model.gradient(points), problem.gradient(points))
    assert_allclose(model.violation(points), problem.violation(points), atol=1e-12)


def test_ipopt_finishes():
    result = minimize(on_a_curve(), random_state=0)
    assert (result.method, result.fun) == ("Ipopt", pytest.approx(2))
    assert_allclose(result.minima[0].x, [1, 1], atol=1e-5)


@pytest.mark.parametrize(
    "f", [x + y + abs(x - 1), x + y + (sympy.gamma(x) - 1) ** 2], ids=["kink", "gamma"]
)
def test_other_formulas_are_searched_as_functions(f):
    assert on_tape(problem := on_a_curve(f)) is None
    assert minimize(problem, random_state=0).fun == pytest.approx(2, abs=1e-4)


def test_without_casadi_the_answer_is_the_same(monkeypatch):
    monkeypatch.setattr(_taped, "find_spec", lambda name: None)
    result = minimize(on_a_curve(), random_state=0)
    assert result.method != "Ipopt"
    assert result.fun == pytest.approx(2)


def test_a_budget_of_calls_counts_them_all():
    result = minimize(on_a_curve(), random_state=0, max_evaluations=300, patience=None)
    assert (result.nfev, result.method != "Ipopt") == (300, True)


def test_minima_are_listed_after_the_time_limit():
    result = minimize(on_a_curve(), random_state=0, time_limit=1, patience=None)
    assert result.minima[0].fun == pytest.approx(2)


def test_integers_and_an_open_range():
    # n units in parallel each take x of a load of 50, at a cost of 30 + x^2.5.
    problem = Problem.from_sympy(
        n * (30 + x**2.5),
        [x, n],
        [(0, None), (1, 100)],
        constraints=[n * x >= 50],
        integrality=[False, True],
    )
    best = min(k * (30 + (50 / k) ** 2.5) for k in range(1, 101))
    found = rate(
        lambda seed: (
            minimize(problem, random_state=seed, patience=10).fun == pytest.approx(best)
        ),
        3,
    )
    assert found == 1
