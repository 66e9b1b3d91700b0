from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from qhdopt import QuadraticProblem

dimod = pytest.importorskip("dimod")


def feasible_points(problem):
    """List the points of whole numbers in the box that meet the constraints."""
    points = np.array([*product(*(np.arange(a, b + 1) for a, b in problem.bounds))])
    return points[problem.violation(points) == 0]


@pytest.mark.parametrize("dtype", [np.float64, np.float32, object])
@pytest.mark.parametrize("vartype", ["BINARY", "SPIN"])
def test_a_bqm_has_exactly_its_own_samples_and_energies(vartype, dtype):
    labels = ("a", 1), 0, frozenset("b")
    linear = dict(zip(labels, [1, -2, 0], strict=True))
    model = dimod.BQM(
        linear, {labels[:2]: 3, labels[1:]: -0.5}, 4, vartype, dtype=dtype
    )
    problem = QuadraticProblem.from_dimod(model)
    assert problem.variable_names == tuple(model.variables)
    points = feasible_points(problem)
    assert_array_equal(points, [*product(sorted(model.vartype.value), repeat=3)])
    assert_allclose(problem(points), model.energies((points, problem.variable_names)))
    assert problem.integrality.all()


def test_a_cqm_agrees_with_dimods_exact_solver():
    i, s = dimod.Integer("i", lower_bound=-2, upper_bound=3), dimod.Spin("s")
    a, b = dimod.Binaries("ab")
    model = dimod.CQM()
    model.set_objective(i * i - 3 * i * s + a - 2)
    model.add_constraint(i + 2 * s + 1 <= 3, label="cap")
    model.add_constraint(i * a - s >= -1, label=("mixed", 2))
    model.add_discrete(a + b == 1, label="pick")
    problem = QuadraticProblem.from_dimod(model)
    exact = dimod.ExactCQMSolver().sample_cqm(model).filter(lambda row: row.is_feasible)
    expected = {
        tuple(row.sample[name] for name in problem.variable_names): row.energy
        for row in exact.data()
    }
    assert {tuple(x): problem(x) for x in feasible_points(problem)} == expected
    names = [rows.names for rows in problem.constraints]
    assert names == [["cap", "pick"], [("mixed", 2), "spin s"]]


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_dimods_default_bounds_mean_unbounded(dtype):
    model = dimod.Integer("i", dtype=dtype) - 2 * dimod.Real("r", dtype=dtype)
    assert_array_equal(QuadraticProblem.from_dimod(model).bounds, [(0, np.inf)] * 2)
    problem = QuadraticProblem.from_dimod(model, default_bounds=(-5, 5.5))
    assert_array_equal(problem.bounds, [(0, 5), (0, 5.5)])
    assert_array_equal(problem.integrality, [True, False])


def test_constraints_give_ranges_before_the_default_does():
    constrained = dimod.CQM.from_quadratic_model(dimod.Integer("i") + dimod.Real("r"))
    constrained.add_constraint(dimod.Integer("i") <= 7.5)
    problem = QuadraticProblem.from_dimod(constrained, default_bounds=(0, 1))
    assert_array_equal(problem.bounds, [(0, 7), (0, 1)])


def test_refusals():
    model = dimod.CQM()
    with pytest.raises(ValueError, match="no variables"):
        QuadraticProblem.from_dimod(model)
    model.add_constraint(dimod.Binary("a") <= 0, label="wish", weight=2)
    with pytest.raises(ValueError, match="'wish' is soft"):
        QuadraticProblem.from_dimod(model)
    with pytest.raises(TypeError, match="got dict"):
        QuadraticProblem.from_dimod({("a", "b"): 1})
