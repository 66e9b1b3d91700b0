"""A Gaussian process of the whole box, which tells where to look next."""

import numpy as np
from scipy.spatial.distance import cdist

from qhdopt._kernels.runtime import one_blas_thread
from qhdopt._validation import FloatArray

_MOST_POINTS = 150  # a fit takes time with the cube of their number
_SPACING = 0.03  # of the points that it keeps, times the box's diagonal
_LENGTHS = 0.08, 0.25, 0.8  # times the diagonal; the likeliest is taken
_NOISE = 0.03  # of the variance of the ranks, so that it smooths over ripples


class GlobalSurrogate:
    """How low f may be: the mean of a Gaussian process, less some of its deviation.

    It is fitted to ranks, which a few huge values cannot dominate. Of each cluster of
    points, such as a descent leaves, it keeps the best.

    Parameters
    ----------
    unit : ndarray of shape (n, d)
        Points of the unit box.
    values : ndarray of shape (n,)
        f there, or infinity.
    optimism : float
        How many standard deviations to subtract.
    """

    def __init__(self, unit: FloatArray, values: FloatArray, optimism: float) -> None:
        from scipy.stats import rankdata
        from sklearn.gaussian_process import GaussianProcessRegressor, kernels

        self._optimism, diagonal = optimism, np.sqrt(unit.shape[1])
        kept = _spread_out(unit, values, _SPACING * diagonal)
        fits = (
            GaussianProcessRegressor(
                kernels.Matern(length * diagonal, nu=2.5),
                alpha=_NOISE,
                optimizer=None,
                normalize_y=True,
            ).fit(unit[kept], rankdata(values[kept]))
            for length in _LENGTHS
        )
        with one_blas_thread():
            self._process = max(fits, key=lambda fit: fit.log_marginal_likelihood())

    def __call__(self, unit: FloatArray) -> FloatArray:
        """Return its value at each point, in ranks."""
        with one_blas_thread():
            means, deviations = self._process.predict(unit, return_std=True)
        return means - self._optimism * deviations


def _spread_out(unit: FloatArray, values: FloatArray, spacing: float) -> list[int]:
    """Choose points that are each the best within `spacing`, widening it if need be."""
    left, kept = values.argsort(kind="stable"), list[int]()
    while left.size and len(kept) <= _MOST_POINTS:
        kept.append(int(left[0]))
        left = left[cdist(unit[left[:1]], unit[left])[0] > spacing]
    return _spread_out(unit, values, 1.5 * spacing) if left.size else kept
