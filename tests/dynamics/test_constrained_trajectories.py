import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from programs import random_program
from scipy.optimize import LinearConstraint, NonlinearConstraint
from strategies import seeds

from qhdopt import Multistart, Problem, QuadraticProblem, SemiclassicalQHD
from qhdopt.dynamics._program_ensemble import _LANE_SETTINGS, ProgramEnsemble
from qhdopt.dynamics._trajectories import step_table
from qhdopt.evaluation import view_of
from qhdopt.evaluation._derivatives import row_gradients
from qhdopt.schedules import GeometricSchedule


def as_matrix(rows, width):
    matrix = np.zeros((len(rows.starts) - 1, width))
    for i, (start, stop) in enumerate(zip(rows.starts, rows.starts[1:], strict=False)):
        columns = rows.columns[start:stop] if rows.columns.size else slice(stop - start)
        matrix[i, columns] = rows.entries[start:stop]
    return matrix


def numpy_twin(ensemble, table):
    field, constraints = ensemble._field, ensemble._constraints
    n, (first, second) = len(field.linear), constraints.pairs.T
    Q, C = as_matrix(field.Q, n), as_matrix(constraints.by_row, n + len(first))
    generators = ensemble._generators.view(np.uint32).ravel()
    weight, heat, rate, pace = (
        np.resize(vector, len(generators)) for vector in _LANE_SETTINGS
    )
    x, v = np.zeros((2, n, len(generators)))
    multipliers = np.zeros((len(C), len(generators)))
    for damping, force, pull, noise, progress in table:
        z = C @ np.vstack([x, x[first] * x[second]]) + multipliers
        excess = z - z.clip(constraints.lower[:, None], constraints.upper[:, None])
        multipliers += (1 - progress**3) * rate * (excess - multipliers)
        pushes = C.T @ excess
        np.add.at(pushes, first, pushes[n:] * x[second])
        np.add.at(pushes, second, pushes[n:] * x[first])
        for i, intervals in enumerate(constraints.intervals):
            generators = generators * np.uint32(1664525) + np.uint32(1013904223)
            kick = noise * heat * np.sqrt(3) * generators.view(np.int32) / 2**31
            slope = (
                weight * (Q[i] @ x + field.linear[i]) + pushes[i]
            ) * field.mobility[i]
            count = (x[i] + 0.5) * intervals
            slope += weight * progress * (count - count.round()) / max(intervals, 1)
            v[i] = damping * v[i] - pace * (force * slope + pull * weight * x[i]) + kick
            x[i] += v[i]
            v[i] *= abs(x[i]) < 0.5
            x[i] = x[i].clip(-0.5, 0.5)
    return x.T + 0.5


def ensemble_of(program, seed=0):
    unit = view_of(program.problem())
    rows, rng = unit.program.rows, np.random.default_rng(seed)
    return unit, ProgramEnsemble(unit, unit.form, rows, 64, rng, 2)


@given(
    seed=seeds,
    d=st.integers(1, 12),
    n_integers=st.integers(0, 3),
    n_rows=st.integers(0, 7),
    density=st.sampled_from([0.1, 1]),
)
def test_kernel_equals_its_numpy_twin(seed, d, n_integers, n_rows, density):
    _, ensemble = ensemble_of(
        random_program(seed, d, n_integers, n_rows, density=density), seed
    )
    table = step_table(GeometricSchedule(2), 4, 0.9, 0.3)
    expected = numpy_twin(ensemble, table)
    ensemble.evolve(table)
    assert np.isclose(ensemble.points(), expected, atol=1e-4).mean() > 0.99


@given(seed=seeds)
def test_the_kernels_rows_are_the_users_around_the_centre(seed):
    program = random_program(seed, 5, 0, 4)
    program.bounds[2] = program.bounds[2].mean()
    unit, ensemble = ensemble_of(program)
    rows, (first, second) = ensemble._constraints, ensemble._constraints.pairs.T
    x = np.random.default_rng(seed).uniform(-0.5, 0.5, (4, 20))
    values = as_matrix(rows.by_row, 4 + len(first)) @ np.vstack(
        [x, x[first] * x[second]]
    )
    ours = abs(values - values.clip(rows.lower[:, None], rows.upper[:, None]))
    values = np.transpose([program.rows(point) for point in unit.to_user(x.T + 0.5)])
    theirs = abs(values - values.clip(program.lower[:, None], program.upper[:, None]))
    factors = (ours.sum(axis=1) / (theirs.sum(axis=1) + 1e-300))[:, None]
    assert_array_equal(ours > 1e-5, theirs * factors > 1e-5)
    assert_array_equal(ours.any(axis=1), theirs.any(axis=1))
    assert_allclose(ours, factors * theirs, atol=1e-5)


@given(seed=seeds, is_compiled=st.booleans())
def test_gradients_of_weighted_rows(seed, is_compiled):
    program, rng = random_program(seed, 4), np.random.default_rng(seed)
    unit = view_of(program.problem() if is_compiled else program.black_box())
    points, weights = rng.random((5, 4)), rng.normal(size=(5, 3))
    expected = [
        w @ (program.H @ x + program.A)
        for x, w in zip(unit.to_user(points), weights, strict=True)
    ]
    assert_allclose(
        row_gradients(unit, points, weights), expected * unit.widths, atol=1e-4
    )


@pytest.mark.parametrize("is_compiled", [True, False])
def test_multipliers_bring_raw_shots_onto_the_constraint(is_compiled):
    # A spring alone would leave them well outside, towards the target.
    target = np.array([1.0, 0.8, 0.6])
    problem = QuadraticProblem(
        np.eye(3), -target, constraints=LinearConstraint(np.ones(3), ub=1.2)
    )
    if not is_compiled:
        row = NonlinearConstraint(lambda x: x.sum(axis=0), -np.inf, 1.2)
        problem = Problem(
            lambda x: ((x.T - target) ** 2).sum(axis=1),
            [(0, 1)] * 3,
            vectorized=True,
            constraints=row,
        )
    fit = SemiclassicalQHD(n_shots=64, refine=False, random_state=0).fit(problem)
    assert_allclose(np.median(fit.samples_, axis=0), [0.6, 0.4, 0.2], atol=0.03)


def test_shots_beat_random_starts_on_a_colouring():
    # Three colours for a random graph that has a colouring with no clash.
    rng, n = np.random.default_rng(0), 40
    hidden = rng.integers(3, size=n)
    edges = (rng.random((n, n)) < 0.2) & (hidden[:, None] < hidden)
    one_each = LinearConstraint(np.kron(np.eye(n), np.ones(3)), 1, 1)
    problem = QuadraticProblem(
        2 * np.kron(edges, np.eye(3)),
        np.zeros(3 * n),
        constraints=one_each,
        integrality=True,
    )
    qhd, control = (
        kind(n_shots=64, random_state=0).fit(problem)
        for kind in (SemiclassicalQHD, Multistart)
    )
    assert qhd.feasible_.all()
    assert qhd.fun_ == 0
    assert qhd.values_.mean() < 0.7 * control.values_.mean()


def test_threads_and_the_units_of_a_row_change_no_shot():
    program = random_program(0, 20, 5, 6)
    qhd = SemiclassicalQHD(n_shots=200, refine=False, random_state=0)
    expected = qhd.set_params(n_threads=1).fit(program.problem()).samples_
    for same in program.scaled(2.0**20), program.repeated():
        assert_array_equal(
            qhd.set_params(n_threads=3).fit(same.problem()).samples_, expected
        )
