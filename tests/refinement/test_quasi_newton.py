import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import lsq_linear, rosen, rosen_der

from qhdopt.refinement._batched_bfgs import descend_in_unit_box


def ends_of(values, gradients, starts):
    ends, end_values, _ = descend_in_unit_box(values, gradients, starts, values(starts))
    assert_allclose(end_values, values(ends), atol=1e-12 * values(starts).max())
    return ends


@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
def test_follows_a_curved_valley_at_any_scale(scale):
    starts = np.random.default_rng(0).random((30, 3))
    ends = ends_of(
        lambda u: scale * rosen(4 * u.T - 2),
        lambda u: scale * 4 * rosen_der(4 * u.T - 2).T,
        starts,
    )
    assert_allclose(ends, 0.75, atol=1e-5)


def test_finds_the_active_walls():
    rng = np.random.default_rng(1)
    A, y = rng.normal(size=(30, 20)), 4 * rng.normal(size=30)
    ends = ends_of(
        lambda u: ((u @ A.T - y) ** 2).sum(axis=1),
        lambda u: 2 * (u @ A.T - y) @ A,
        rng.random((5, 20)),
    )
    assert_allclose(ends, [lsq_linear(A, y, (0, 1), "bvls").x] * 5, atol=1e-5)
