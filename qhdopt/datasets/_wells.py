"""Double wells along random directions, which have exponentially many minima."""

import math

import numpy as np

from qhdopt._validation import (
    FloatArray,
    RandomState,
    check_integer,
    check_positive,
    make_generator,
)
from qhdopt.problems import Problem

# The deeper well is at _DEEPER, and _HEIGHT lifts its value to 0.
_TILT, _DEEPER, _HEIGHT = 1 / 32, -0.722242350222327, 0.295648678894007
_MOST_VARIABLES = 5000  # the rotation is dense


def make_rotated_wells(
    n_variables: int, random_state: RandomState = None, *, offset: float = 0.0
) -> Problem:
    r"""Return Leng, Zheng and Wu's sum of double wells, in rotated coordinates.

    It has 2^d local minima. The least is 0, and the next is about 0.088.

    Parameters
    ----------
    n_variables : int
        The dimension d, at most 5,000.
    random_state : int, Generator or RandomState, optional
        The seed of the rotation and of the shift.
    offset : float, default=0.0
        Each rotated coordinate is shifted at random by up to this much. Without a
        shift, one descent from the centre of the box finds the minimum.

    Returns
    -------
    Problem
        Vectorised, with its gradient, `minimum` and `minimizer`. The box is
        :math:`[-\sqrt d, \sqrt d]^d`, widened by the factor ``1 + offset``.

    See Also
    --------
    make_box_qp : Random nonconvex quadratics.

    Notes
    -----
    With a uniformly random rotation U and the shift s,

    .. math::

        F(x) = \sum_k w\big((U x - s)_k\big), \qquad
        w(y) = y^4 - (y - 1/32)^2 + 0.2956\ldots

    References
    ----------
    Leng, Zheng and Wu, arXiv:2311.00811 (2023).

    Examples
    --------
    >>> wells = make_rotated_wells(10, random_state=0, offset=0.5)
    >>> abs(wells(wells.minimizer)) < 1e-12
    True
    """
    d, rng = check_integer("n_variables", n_variables), make_generator(random_state)
    if d > _MOST_VARIABLES:
        raise ValueError(f"n_variables must be at most {_MOST_VARIABLES:,}; got {d:,}.")
    offset = check_positive("offset", offset, allow_zero=True)
    rotation, triangle = np.linalg.qr(rng.normal(size=(d, d)))
    rotation *= np.sign(triangle.diagonal())
    wells = _Wells(rotation, offset * rng.uniform(-1, 1, d))
    reach = math.sqrt(d) * (1 + offset)
    return Problem(
        wells,
        [(-reach, reach)] * d,
        gradient=wells.gradient,
        vectorized=True,
        name=f"rotated-wells-{d}",
        minimum=0.0,
        minimizer=(wells.shift + _DEEPER) @ rotation,
    )


class _Wells:
    """F, for points of shape (d, n)."""

    def __init__(self, rotation: FloatArray, shift: FloatArray) -> None:
        self.rotation, self.shift = rotation, shift

    def __call__(self, x: FloatArray) -> FloatArray:
        y = self.rotation @ x - self.shift[:, None]
        return ((y**2) ** 2 - (y - _TILT) ** 2 + _HEIGHT).sum(axis=0)

    def gradient(self, x: FloatArray) -> FloatArray:
        y = self.rotation @ x - self.shift[:, None]
        return self.rotation.T @ (4 * y * y**2 - 2 * (y - _TILT))
