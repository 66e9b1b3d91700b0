"""Checks for two mistakes that would otherwise give a wrong answer in silence."""

import numpy as np

from qhdopt._validation import FloatArray, RowFunction, warn

_N_PROBES = 8
_STEP = 1e-6


def check_vectorized(
    evaluate: RowFunction, points: FloatArray, values: FloatArray
) -> None:
    """Refuse a function whose value at a point depends on the other points."""
    k = np.argmin(values)
    alone = evaluate(points[[k]])[0]
    finite = values[np.isfinite(values)]
    if not finite.size or abs(alone - values[k]) <= 1e-3 * abs(finite).max():
        return
    if evaluate(points[[k]])[0] == alone:  # else it is only noisy
        raise ValueError(
            f"fun is {alone:.6g} at x = {points[k].tolist()} alone, but "
            f"{values[k]:.6g} there among other points. With vectorized=True it gets "
            "shape (d, n): give every sum, mean or norm axis=0."
        )


def check_gradient(
    values: RowFunction, gradients: RowFunction, n_variables: int
) -> None:
    """Warn if, at most of a few points of the unit box, the slopes contradict f."""
    rng = np.random.default_rng(0)
    points = rng.uniform(_STEP, 1 - _STEP, (_N_PROBES, n_variables))
    steps = rng.uniform(-_STEP, _STEP, points.shape)
    after, before = values(points + steps), values(points - steps)
    usable = np.isfinite(after) & np.isfinite(before) & (after != before)
    actual = after[usable] - before[usable]
    claimed = 2 * (gradients(points[usable]) * steps[usable]).sum(axis=1)
    slack = 0.25 * (abs(actual) + abs(claimed)) + 1e-12 * abs(after[usable])
    if np.count_nonzero(abs(actual - claimed) > slack) > _N_PROBES // 2:
        warn(
            "gradient does not match the finite differences of fun, so the result may "
            "be far from a minimum. Correct it, or leave it out."
        )
