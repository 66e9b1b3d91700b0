import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse
from strategies import seeds

from qhdopt.dynamics._quadratic_ensemble import QuadraticEnsemble
from qhdopt.dynamics._trajectories import step_table
from qhdopt.schedules import GeometricSchedule
from qhdopt.structure._forms import QuadraticForm


def numpy_twin(Q, b, generators, table):
    linear = b + Q @ np.full(len(b), 0.5)
    Q = sparse.csr_array(Q - sparse.diags_array(Q.diagonal().clip(max=0)))
    masses = np.maximum(sparse.linalg.norm(Q, axis=1), 0.01 * abs(linear))
    x, v = np.zeros((2, len(b), len(generators)))
    for damping, force, pull, noise, _ in table:
        for i in range(len(b)):
            generators = generators * np.uint32(1664525) + np.uint32(1013904223)
            kick = noise * np.sqrt(3) * generators.view(np.int32) / 2**31
            row = slice(*Q.indptr[i : i + 2])
            slope = Q.data[row] @ x[Q.indices[row]] + linear[i]
            v[i] = damping * v[i] - force * slope / masses[i] - pull * x[i] + kick
            x[i] += v[i]
            v[i] *= abs(x[i]) < 0.5
            x[i] = x[i].clip(-0.5, 0.5)
    return x.T + 0.5


@example(n=4200, density=0.001, n_shots=3, seed=0)
@given(
    n=st.integers(1, 25),
    density=st.sampled_from([0, 0.1, 1]),
    n_shots=st.integers(1, 70),
    seed=seeds,
)
def test_kernel_equals_its_numpy_twin(n, density, n_shots, seed):
    rng = np.random.default_rng(seed)
    count = int(density * n * n)
    places = rng.integers(n, size=(2, count))
    Q = sparse.coo_array((rng.normal(size=count), places), shape=(n, n)).tocsr()
    Q, b = Q + Q.T, rng.normal(size=n)
    ensemble = QuadraticEnsemble(QuadraticForm(Q, b, 3.0), n_shots, rng, 2)
    table = step_table(GeometricSchedule(2), 4, 0.9, 1.0)
    generators = ensemble._generators.view(np.uint32).ravel()[:n_shots]
    expected = numpy_twin(Q, b, generators, table)

    ensemble.evolve(table)
    x = ensemble.points()
    assert np.isclose(x, expected, atol=1e-4).mean() > 0.999
    exact = ((x @ Q / 2 + b) * x).sum(axis=1).mean() + 3
    assert ensemble.expected_objective() == pytest.approx(exact, rel=1e-4, abs=1e-4)


def test_follows_the_damped_oscillator_of_the_schedule():
    # a = exp(-t / 5) and a b = 1 give x'' + x' / 5 + x = 0.
    schedule = GeometricSchedule(10, start_ratio=1, end_ratio=np.exp(-4))
    form = QuadraticForm(np.array([[7.0]]), np.array([-7 * 0.6]), 0.0)
    ensemble = QuadraticEnsemble(form, 1, np.random.default_rng(0), 1)
    ensemble.evolve(step_table(schedule, 5000, 0, 0))
    w = np.sqrt(0.99)
    exact = 0.6 - 0.1 * np.exp(-1) * (np.cos(10 * w) + 0.1 / w * np.sin(10 * w))
    assert_allclose(ensemble.points(), exact, atol=2e-4)
