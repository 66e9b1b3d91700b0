"""Calling users' functions: their calling conventions, and what they may return."""

from collections.abc import Callable
from typing import Any

import numpy as np

from qhdopt._validation import FloatArray

# Central differences, as a share of the box: near the cube root of the rounding
# error, but on the short side because a box is usually much wider than a well.
_RELATIVE_STEP = 1e-6


def call_on_points(
    name: str,
    function: Callable[..., Any],
    points: FloatArray,
    shape: tuple[int, ...],
    vectorized: bool,
) -> FloatArray:
    """Return `function`, whose result has `shape`, at each row of `points`."""
    # NaN and infinity get one warning from the fit, not one from each call.
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        if vectorized:
            result = function(points.T.copy())
            return _check_result(name, result, (*shape, len(points)), points[0]).T
        results = np.empty((len(points), *shape))
        for k, point in enumerate(points.copy()):
            result = function(point)
            if shape or not isinstance(result, float):
                result = _check_result(name, result, shape, points[k])
            results[k] = result
        return results


def _check_result(
    name: str, result: Any, shape: tuple[int, ...], point: FloatArray
) -> FloatArray:
    try:
        array = np.asarray(result)
        if result is None or array.dtype.kind not in "biufO":
            raise TypeError
        array = array.astype(np.float64)
    except (TypeError, ValueError):
        kind = "complex values" if isinstance(result, complex) else f"{result!r:.80}"
        if getattr(getattr(result, "dtype", None), "kind", "") == "c":
            kind = "complex values"
        raise ValueError(
            f"{name} must return real numbers, but returned {kind} at "
            f"x = {point.tolist()}."
        ) from None
    if array.shape != shape and array.squeeze().shape != tuple(
        n for n in shape if n != 1
    ):
        expected = f"shape {shape}" if shape else "one number"
        raise ValueError(
            f"{name} must return {expected}, but returned shape {array.shape} at "
            f"x = {point.tolist()}. It gets one point of shape (d,), or n points as "
            "an array of shape (d, n) if vectorized=True."
        )
    return array.reshape(shape)


def finite_differences(
    evaluate: Callable[[FloatArray], FloatArray], points: FloatArray, bounds: FloatArray
) -> FloatArray:
    """Return central differences, one-sided at walls and where f is undefined."""
    gradients = np.zeros_like(points)
    n = len(points)
    for k, (low, high) in enumerate(bounds):
        if low == high:
            continue
        step = max(_RELATIVE_STEP * (high - low), 4 * np.spacing(max(-low, high)))
        here = np.tile(points[:, k], 2)
        probes = np.tile(points, (2, 1))
        probes[:, k] = np.clip(here + np.repeat([step, -step], n), low, high)
        values = evaluate(probes)
        if (undefined := np.isinf(values)).any():
            probes[undefined, k] = here[undefined]
            values[undefined] = evaluate(probes[undefined])
        with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
            gradients[:, k] = (values[:n] - values[n:]) / (
                probes[:n, k] - probes[n:, k]
            )
    return gradients
