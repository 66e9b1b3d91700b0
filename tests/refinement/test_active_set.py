import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import linalg, sparse
from strategies import in_ci, seeds

from qhdopt import QuadraticProblem
from qhdopt.evaluation import view_of
from qhdopt.refinement._quadratic import BoxQuadraticSolver


def descend(Q, b, starts, n_threads=1):
    solver = BoxQuadraticSolver(view_of(QuadraticProblem(Q, b)), n_threads)
    ends = solver.descend(starts)
    assert ends.converged.all()
    return ends.points


def random_spectrum(rng, n, decades):
    basis = np.linalg.qr(rng.normal(size=(n, n)))[0]
    return basis, np.logspace(0, -decades, n)


@in_ci(60)
@given(
    n=st.integers(1, 40),
    decades=st.integers(0, 12),
    signs=st.sampled_from([(1,), (-1,), (1, 1, 1, -1), (1, 0)]),
    density=st.sampled_from([1, 0.1, 0]),
    scale=st.sampled_from([1e-200, 1, 1e200]),
    seed=seeds,
)
def test_ends_at_a_kkt_point_no_higher(n, decades, signs, density, scale, seed):
    rng = np.random.default_rng(seed)
    basis, spectrum = random_spectrum(rng, n, decades)
    Q = (
        basis
        * spectrum
        * rng.choice(signs, n)
        @ basis.T
        * (rng.random((n, n)) < density)
    )
    Q = Q + Q.T
    b, starts = -Q @ rng.uniform(-0.2, 1.2, n), rng.random((4, n))
    ends = descend(sparse.csr_array(scale * Q), scale * b, starts, 2)
    assert_allclose((ends - (ends @ Q + b)).clip(0, 1), ends, atol=1e-11)
    before, after = (((x @ Q / 2 + b) * x).sum(axis=1) for x in (starts, ends))
    assert (after <= before + 1e-12).all()


@pytest.mark.parametrize("convex", [True, False])
def test_ill_conditioned_interior_minimum(convex):
    rng = np.random.default_rng(0)
    basis, spectrum = random_spectrum(rng, 60, 9)
    Q = basis * spectrum @ basis.T
    Q = linalg.block_diag((Q + Q.T) / 2, 1 if convex else -1)
    target = rng.uniform(0.1, 0.9, 61)
    ends = descend(Q, -Q @ target, rng.random((3, 61)))
    assert_allclose(ends[:, :60], [target[:60]] * 3, atol=1e-6)


def test_face_too_large_to_factorise_and_too_slow_for_one_call():
    n = 4000
    Q = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n, n)).tocsr()
    target = np.random.default_rng(0).uniform(0.3, 0.7, n)
    ends = descend(Q, -Q @ target, np.zeros((1, n)))
    assert_allclose(ends[0], target, atol=1e-7)
