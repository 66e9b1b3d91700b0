"""Nonlinear models: their plan, the estimators, and Pyomo with the real command."""

import os
import pickle
import signal
import sysconfig
import tracemalloc

import numpy as np
import pytest
from nl_files import BEST_PROFIT, as_problem, environ, plants, ripples, write
from scipy import sparse
from scipy.optimize import NonlinearConstraint
from strategies import rate

import qhdopt
from qhdopt import Problem, minimize
from qhdopt.cli import main
from qhdopt.evaluation import row_gradients, view_of
from qhdopt.refinement import _ipopt
from qhdopt.search.rounds._cuts import Cuts, Pieces

pyo = environ()


def test_the_lowest_of_several_minima_is_found_and_listed():
    problem = pickle.loads(pickle.dumps(as_problem(ripples())))
    result = minimize(problem, random_state=0)
    assert (result.success, result.fun) == (True, pytest.approx(-1.1))
    assert len(result.minima) == 5
    assert minimize(problem, random_state=0).nfev == result.nfev


def test_an_objective_variable_is_removed_and_restored():
    problem = as_problem(plants())

    def is_right(seed):
        result = minimize(problem, random_state=seed, target=1e-6 - BEST_PROFIT)
        profit = result.x[problem.variable_names.index("profit")]
        return result.maxcv < 1e-6 and profit == pytest.approx(BEST_PROFIT)

    assert rate(is_right, 4) == 1


def test_a_defined_variable_may_be_a_factor():
    m = pyo.ConcreteModel()
    m.x, m.y, m.t = pyo.Var(bounds=(0, 3)), pyo.Var(bounds=(0, 9)), pyo.Var()
    m.defines = pyo.Constraint(expr=m.t == pyo.exp(m.x))
    m.product = pyo.Constraint(expr=m.t * m.y >= np.e)
    m.f = pyo.Objective(expr=m.x + m.y)
    assert minimize(as_problem(m), random_state=0).fun == pytest.approx(2)


def test_more_equalities_than_variables(capfd):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 3)), pyo.Var(bounds=(0, 3))
    m.same = pyo.Constraint(
        [1, 2, 3], rule=lambda m, k: pyo.exp(m.x - m.y**2) ** k == 1
    )
    m.f = pyo.Objective(expr=pyo.sin(m.x + m.y))
    problem = as_problem(m)

    def is_right(seed):
        return minimize(problem, random_state=seed, target=1e-6 - 1).success

    assert rate(is_right, 4) == 1
    assert capfd.readouterr() == ("", "")


def test_concave_costs_end_at_the_best_vertex():
    m, weights = pyo.ConcreteModel(), np.random.default_rng(0).uniform(1, 2, (2, 12))
    m.x = pyo.Var(range(12), bounds=(0, 10))
    m.is_open = pyo.Var(range(12), domain=pyo.Binary)
    m.link = pyo.Constraint(range(12), rule=lambda m, k: m.x[k] <= 10 * m.is_open[k])
    m.demand = pyo.Constraint(expr=sum(m.x.values()) == 20)
    costs = zip(*weights, m.x.values(), m.is_open.values(), strict=True)
    m.f = pyo.Objective(expr=sum(a * (x + 1e-8) ** 0.5 + b * y for a, b, x, y in costs))
    best = np.sort(weights[0] * 10**0.5 + weights[1])[:2].sum() + 0.01
    problem = as_problem(m)

    def is_right(seed):
        return minimize(problem, random_state=seed, target=best, patience=20).success

    assert rate(is_right, 4) == 1


def test_a_tangent_that_is_there_is_not_added_again():
    view = view_of(as_problem(ripples()))
    cuts, counts = Cuts(view, Pieces(view)), []
    for unit in 0.3, 0.3, 0.6:
        cuts.add_at(view, view.to_user(np.full(view.n_free, unit)))
        counts.append(len(cuts.model(view, False)[1]))
    assert counts[0] == counts[1] < counts[2]


@pytest.mark.parametrize(
    "name", ["QHDSimulator", "MeanFieldQHD", "SemiclassicalQHD", "Multistart"]
)
def test_estimators_take_a_model(name):
    problem = as_problem(ripples())
    fit = getattr(qhdopt, name)(n_shots=40, random_state=0).fit(problem)
    assert (fit.fun_ < -1.03, np.hypot(*fit.x_)) == (True, pytest.approx(1))


def test_a_large_sparse_model():
    m, n = pyo.ConcreteModel(), 2000
    m.x = pyo.Var(range(n))
    m.f = pyo.Objective(expr=sum(pyo.exp(x) for x in m.x.values()))
    m.g = pyo.Constraint(
        range(0, n, 2), rule=lambda m, k: pyo.atan(m.x[k] + m.x[k + 1]) >= 1
    )
    result = minimize(as_problem(m), random_state=0, patience=2)
    assert result.fun == pytest.approx(n * np.exp(np.tan(1) / 2))


def test_a_users_sparse_jacobian_stays_sparse():
    n = 5000
    rows = NonlinearConstraint(np.exp, 0, 2, lambda x: sparse.diags_array(np.exp(x)))
    tracemalloc.start()
    try:
        view = view_of(Problem(np.sum, [(0, 1)] * n, constraints=rows))
        assert view.distances(np.ones((1, n)))[0] > 0
        slopes = row_gradients(view, np.ones((1, n)), np.ones((1, n)))
        assert tracemalloc.get_traced_memory()[1] < n * n
    finally:
        tracemalloc.stop()
    assert slopes == pytest.approx(np.e)


@pytest.fixture
def solver(monkeypatch):
    monkeypatch.setenv("PATH", sysconfig.get_path("scripts"), prepend=os.pathsep)
    return pyo.SolverFactory("asl:qhdopt", options={"seed": 0})


def test_pyomo_gets_a_minimum(solver):
    assert ".".join(map(str, solver.version()[:3])) == qhdopt.__version__
    results = solver.solve(m := ripples())
    assert pyo.check_optimal_termination(results)
    assert [m.x(), m.y()] == pytest.approx([-1, 0], abs=1e-4)
    assert "not proved to be the global optimum" in results.solver.message


def test_pyomo_gets_a_maximum_with_integers(solver):
    results = solver.solve(m := plants(), options={"target": BEST_PROFIT - 1e-6})
    assert "target was reached" in results.solver.message
    assert m.profit() == pytest.approx(BEST_PROFIT)
    assert sorted(y() for y in m.is_open.values()) == [0] * 7 + [1] * 3


def test_pyomo_is_told_that_nothing_feasible_is_no_proof(solver):
    m = ripples()
    m.far = pyo.Constraint(expr=pyo.exp(m.x) >= 4)
    results = solver.solve(m, options={"patience": 5}, load_solutions=False)
    assert results.solver.termination_condition == "infeasible"
    assert "not a proof" in results.solver.message


def test_pyomo_is_told_of_an_unbounded_model(solver):
    m = ripples()
    m.z = pyo.Var(within=pyo.NonNegativeReals)
    m.f.expr -= m.z - pyo.log(1 + m.z)
    results = solver.solve(m, load_solutions=False)
    assert results.solver.termination_condition == "unbounded"


def test_pyomo_gets_the_best_point_at_a_limit(solver):
    results = solver.solve(
        m := ripples(), options={"time_limit": 1, "patience": "none"}
    )
    assert results.solver.termination_condition == "maxIterations"
    assert m.x() ** 2 + m.y() ** 2 == pytest.approx(1)


def test_ctrl_c_inside_ipopt_still_writes_the_best_point(tmp_path, monkeypatch, capfd):
    watch, n_iterations = _ipopt._watch_class(), iter(range(10**9))
    evaluate = watch.eval_buffer

    def pressing(*arguments):
        if next(n_iterations) == 200:
            signal.raise_signal(signal.SIGINT)
        return evaluate(*arguments)

    monkeypatch.setattr(watch, "eval_buffer", pressing)
    monkeypatch.setenv("qhdopt_options", "patience none seed=1")
    path = write(ripples(), tmp_path)
    assert main([str(path.with_suffix("")), "-AMPL", "time_limit=60"]) == 0
    *_, x, y, last = path.with_suffix(".sol").read_text().splitlines()
    assert (last, np.hypot(float(x), float(y))) == ("objno 0 401", pytest.approx(1))
    assert next(n_iterations) <= 202
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("timelimit=3", "no option 'timelimit'. Use time_limit"),
        ("seed=x", "whole number"),
    ],
)
def test_a_bad_option_is_a_failure(tmp_path, capsys, setting, message):
    path = write(ripples(), tmp_path)
    assert main([str(path), "-AMPL", setting]) == 2
    assert message in capsys.readouterr().err
    assert path.with_suffix(".sol").read_text().endswith("objno 0 500\n")
