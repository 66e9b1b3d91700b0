"""Gradients by finite differences that stay inside the box."""

import numpy as np

from qhdopt._validation import FloatArray, RowFunction
from qhdopt.problems._calling import quiet_arithmetic

# Central differences, as a share of the box: near the cube root of the rounding
# error, but on the short side because a box is usually much wider than a well.
_RELATIVE_STEP = 1e-6


def central_differences(
    points: FloatArray, bounds: FloatArray, probe: RowFunction, recall: RowFunction
) -> FloatArray:
    """Return the gradient at each row, one-sided at walls and where f is undefined.

    `probe` gives f beside the points, and `recall` gives f at the points themselves,
    which the caller may know already.
    """
    gradients = np.zeros_like(points)
    n = len(points)
    for k, (low, high) in enumerate(bounds):
        if low == high:
            continue
        step = max(_RELATIVE_STEP * (high - low), 4 * np.spacing(max(-low, high)))
        here = np.tile(points[:, k], 2)
        probes = np.tile(points, (2, 1))
        probes[:, k] = np.clip(here + np.repeat([step, -step], n), low, high)
        moved = probes[:, k] != here
        values = np.full(2 * n, np.inf)
        values[moved] = probe(probes if moved.all() else probes[moved])
        if (one_sided := np.isinf(values)).any():
            probes[one_sided, k] = here[one_sided]
            values[one_sided] = recall(probes[one_sided])
        with quiet_arithmetic():
            gradients[:, k] = (values[:n] - values[n:]) / (
                probes[:n, k] - probes[n:, k]
            )
    return gradients
