import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qhdopt.refinement._lattice import reduce_basis


@given(st.integers(0, 2**32), st.integers(2, 8))
def test_a_reduced_basis_spans_the_lattice_and_is_nearly_orthogonal(seed, n):
    rng = np.random.default_rng(seed)
    metric = np.vstack([1e4 * rng.integers(1, 500, n), np.eye(n)])
    basis, _ = reduce_basis(metric)
    assert (basis == basis.round()).all()
    assert abs(np.linalg.det(basis)) == pytest.approx(1)
    # The conditions of Lenstra, Lenstra and Lovász, from a fresh factorisation.
    R = np.linalg.qr(metric @ basis.T, "r")
    assert (abs(np.triu(R, 1)) <= 0.501 * abs(R.diagonal())[:, None]).all()
    assert (R.diagonal()[1:] ** 2 >= 0.73 * R.diagonal()[:-1] ** 2).all()
