"""An objective that is half the sum of squares of some residuals."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from qhdopt._validation import FloatArray
from qhdopt.problems._calling import check_result


class SumOfSquares(NamedTuple):
    """The cost of a fit as a function of x, which keeps the functions beneath."""

    residuals: Callable[[FloatArray], Any]
    jacobian: Callable[[FloatArray], Any] | None

    def __call__(self, x: FloatArray) -> float:
        return cost_of(read_residuals(self.residuals(x), x))


def read_residuals(result: Any, point: FloatArray) -> FloatArray:
    """Return what the user's function gave as a flat array of real numbers."""
    try:
        shape = np.shape(result)
    except ValueError:  # parts of unequal lengths
        shape = ()
    return check_result("residuals", result, shape, point).ravel()


def cost_of(residuals: FloatArray) -> float:
    """Return half the sum of squares, as SciPy defines the cost."""
    return float(np.einsum("i,i", residuals, residuals)) / 2
