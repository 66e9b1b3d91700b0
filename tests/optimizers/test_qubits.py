"""QAA and the relaxed QHD against dense matrices on the whole register."""

import tracemalloc
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from oracles import evolve_densely, on_axis
from strategies import in_ci, quadratics, schedules

from qhdopt import QAA, Problem, QHDSimulator, QuadraticProblem, paper
from qhdopt.datasets import load_function
from qhdopt.encodings import HammingEncoding, Radix2Encoding, UnaryEncoding
from qhdopt.schedules import AnnealerSchedule, LinearSchedule

X, Z = np.array([[0.0, 1], [1, 0]]), np.diag([1.0, -1])
QP = QuadraticProblem([[1, -2], [-2, -1]], [0.5, 1], [(0, 1), (-1, 2)])


def dense_operators(h, J, offset):
    """Return the sum of X, and the diagonal of the Ising Hamiltonian."""
    n = len(h)
    z = [np.diag(on_axis(Z, k, n)) for k in range(n)]
    pairs = sum(J[j, k] * z[j] * z[k] for j in range(n) for k in range(n))
    return sum(on_axis(X, k, n) for k in range(n)), h @ z + pairs + offset


def leak_from_hamming_subspace(ising, r, a, b):
    words = np.array(list(product([0, 1], repeat=len(ising.h))))
    weights = words.reshape(len(words), -1, r).sum(axis=2)
    same = (weights[:, None] == weights[None]).all(axis=2)
    projector = same / same.sum(axis=1)
    sum_x, diagonal = dense_operators(*ising)
    image = (-a * sum_x + b * np.diag(diagonal)) @ projector
    return np.linalg.norm(image - projector @ image) / np.linalg.norm(image)


@given(quadratics(2), st.integers(1, 4), schedules, st.floats(0, 1))
def test_hamming_subspace_is_invariant(problem, r, schedule, share):
    ising = HammingEncoding(r).to_ising(problem)
    weights = schedule(share * schedule.duration)
    assert leak_from_hamming_subspace(ising, r, *weights) < 1e-13


def test_one_perturbed_field_breaks_the_invariance():
    ising = HammingEncoding(3).to_ising(QP)
    ising.h[1] += 1e-3
    assert leak_from_hamming_subspace(ising, 3, 1, 1) > 1e-5


@given(quadratics(3), st.integers(1, 5), schedules, st.sampled_from([1, 2]))
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_register_and_subspace_agree_and_keep_the_norm(problem, r, schedule, order):
    shared = {"encoding": HammingEncoding(r), "schedule": schedule, "order": order}
    fits = [
        kind(n_steps=60, scaling=None, refine=False, **shared).fit(problem)
        for kind in (QAA, QHDSimulator)
    ]
    assert_allclose(fits[0].probabilities_, fits[1].probabilities_, atol=1e-11)
    assert_allclose([np.linalg.norm(fit.wave_function_) for fit in fits], 1, atol=1e-11)


@pytest.mark.parametrize(("dtype", "drift"), [("float64", 1e-11), ("float32", 2e-3)])
@pytest.mark.parametrize(
    "estimator",
    [QAA(encoding=Radix2Encoding(5)), QHDSimulator(encoding=HammingEncoding(26))],
)
@pytest.mark.slow
def test_norm_is_preserved_over_a_long_run_on_two_threads(estimator, dtype, drift):
    estimator.set_params(dtype=dtype, n_steps=4000, n_threads=2, refine=False)
    estimator.set_params(schedule=LinearSchedule(50)).fit(
        QuadraticProblem(np.eye(3), [-1, 0, 1])
    )
    assert np.linalg.norm(estimator.wave_function_) == pytest.approx(1, abs=drift)


@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize(
    "encoding", [HammingEncoding(2), Radix2Encoding(3), Radix2Encoding(3, form="index")]
)
def test_default_steps_converge_to_the_dense_solution(encoding, dtype):
    schedule = LinearSchedule(3)
    sum_x, diagonal = dense_operators(*encoding.to_ising(QP))
    start = np.full(len(diagonal), len(diagonal) ** -0.5)
    exact = evolve_densely(-sum_x, diagonal, schedule, start, 100)
    qaa = QAA(encoding=encoding, schedule=schedule, scaling=None, dtype=dtype).fit(QP)
    assert np.linalg.norm(qaa.wave_function_.ravel() - exact) < 1e-3


@in_ci(5)
@given(st.integers(2, 9))
def test_relaxed_qhd_has_the_papers_hamiltonian(r):
    j = np.arange(r)
    adjacency = np.diag(np.sqrt((j + 1) * (r - j) / r), 1)
    kinetic = -(r**2) / 2 * (adjacency + adjacency.T)
    anneal = AnnealerSchedule([(0, 0), (1e-3, 1)])
    start = np.linalg.eigh(kinetic)[1][:, 0]
    exact = evolve_densely(kinetic, np.cos(np.arange(r + 1)), anneal.to_qhd(r), start)
    for schedule in anneal, anneal.to_qhd(r):
        qhd = QHDSimulator(encoding=HammingEncoding(r), schedule=schedule, scaling=None)
        qhd.fit(Problem(np.cos, [(0, r)]))
        assert_allclose(qhd.probabilities_, abs(exact) ** 2, atol=1e-4)


def test_unary_reports_the_share_of_illegal_shots():
    qaa = QAA(encoding=UnaryEncoding(3))
    assert qaa.fit(QP, lambda state: True).illegal_fraction_ == pytest.approx(3 / 4)
    assert qaa.fit(QP).illegal_fraction_ < 0.01
    assert qaa.probabilities_.shape == (4, 4)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("preset", [paper.sim_qaa, paper.sim_qhd])
def test_peak_memory_is_six_states(preset):
    problem = QuadraticProblem(np.eye(5), -np.ones(5))
    estimator = preset(n_steps=2, refine=False).fit(problem)
    tracemalloc.start()
    estimator.fit(problem)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak <= 6 * estimator.wave_function_.nbytes


@pytest.mark.parametrize(
    ("estimator", "message"),
    [
        (QHDSimulator(encoding=UnaryEncoding()), "QAA simulates any"),
        (QHDSimulator(encoding=HammingEncoding(), resolution=8), "resolution=None"),
        (QHDSimulator(encoding=HammingEncoding(), max_memory=5e3), r"Encoding\(6\)"),
        (QAA(encoding=HammingEncoding(20)), "13 bits a variable"),
        (QAA(encoding="hamming"), "instance of Encoding"),
    ],
)
def test_mistakes(estimator, message):
    with pytest.raises((TypeError, ValueError), match=message):
        estimator.fit(load_function("levy"))
