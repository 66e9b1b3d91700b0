"""The scales of an objective, from its gradients at a few fixed points."""

from typing import NamedTuple

import numpy as np

from qhdopt.evaluation import View

_N_PROBES = 64
_SHIFT = 1e-3
_POWER_ITERATIONS = 3


class Scales(NamedTuple):
    """Sizes on the unit box, in the units of f."""

    gradient: float  # the root mean square of a component of the gradient
    curvature: float  # a high value of the Hessian's largest eigenvalue


def probe_landscape(problem: View) -> Scales:
    """Estimate the scales. One problem always gives the same ones."""
    rng = np.random.default_rng(0)
    points = rng.uniform(_SHIFT, 1 - _SHIFT, (_N_PROBES, problem.n_free))
    points = points[np.isfinite(problem.values(points))]
    gradients = problem.gradients(points)
    if not gradients.any():
        return Scales(0.0, 0.0)
    unit = abs(gradients).max()  # squares of very large or small numbers would not fit
    change = rng.normal(size=points.shape)
    for _ in range(_POWER_ITERATIONS):
        lengths = np.linalg.norm(change, axis=1, keepdims=True)
        shifts = _SHIFT * change / np.maximum(lengths, 1e-300)
        change = (problem.gradients(points + shifts) - gradients) / unit
    curvature = np.quantile(np.linalg.norm(change, axis=1), 0.97) / _SHIFT
    return Scales(unit * np.sqrt(np.mean((gradients / unit) ** 2)), unit * curvature)
