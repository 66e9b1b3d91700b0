"""The minimum of a quadratic in a ball, and in a ball and a box at once."""

import numpy as np

from qhdopt._validation import FloatArray

_MOST_ITERATIONS, _SLACK = 20, 1.02
_LEAST_RADIUS = 0.2  # that is left for the variables that are not at a bound


def step_in_box(
    gradient: FloatArray,
    hessian: FloatArray,
    axes: FloatArray,
    centre: FloatArray,
    bounds: FloatArray,
) -> FloatArray:
    """Return a low point ``centre + axes @ s`` in the box, with s in the unit ball.

    The quadratic is a function of s. A variable that leaves the box is held at its
    bound, and the rest are solved for again.
    """
    point = centre + axes @ _step_in_ball(gradient, hessian, 1.0)
    is_held = np.zeros(len(centre), bool)
    while ((inside := point.clip(*bounds.T)) != point).any():
        is_held |= inside != point
        if is_held.all() or not np.isfinite(point).all():
            break
        basis, triangle = np.linalg.qr(axes[is_held].T, mode="complete")
        across, along = np.hsplit(basis, [n_held := int(is_held.sum())])
        to_walls = across @ np.linalg.solve(
            triangle[:n_held].T, (inside - centre)[is_held]
        )
        rest = _step_in_ball(
            along.T @ (gradient + hessian @ to_walls),
            along.T @ hessian @ along,
            np.sqrt(max(1 - to_walls @ to_walls, _LEAST_RADIUS**2)),
        )
        point = np.where(is_held, inside, centre + axes @ (to_walls + along @ rest))
    return np.where(np.isfinite(inside), inside, centre)


def _step_in_ball(
    gradient: FloatArray, hessian: FloatArray, radius: float
) -> FloatArray:
    """Shift the Hessian until the Newton step fits (Moré and Sorensen, 1983)."""
    curvatures, directions = np.linalg.eigh(hessian)
    slopes = directions.T @ gradient
    if not slopes.any():
        return np.zeros(len(slopes))
    size = abs(curvatures).max() + abs(slopes).max() / radius
    shifted = (curvatures - min(curvatures[0], 0.0)) / size + 1e-12
    slopes /= size
    for _ in range(_MOST_ITERATIONS):
        step = slopes / shifted
        if (length := np.sqrt(step @ step)) <= _SLACK * radius:
            break
        shifted += (length / radius - 1) * length**2 / (step @ (step / shifted))
    return -directions @ step
