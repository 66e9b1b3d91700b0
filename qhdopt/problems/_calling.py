"""Calling users' functions: their calling conventions, and what they may return."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from qhdopt._validation import FloatArray, check_callable

LOWEST_VALUE = -1e200  # stands for -inf on an open range; differences of it are finite


def with_arguments(
    name: str, function: Any, args: tuple[Any, ...]
) -> Callable[..., Any]:
    """Check that `function` takes x and `args`, and return it as a function of x."""
    check_callable(name, function, "x", *(f"args[{k}]" for k in range(len(args))))
    return partial(_call_with, function, args) if args else function


def _call_with(function: Any, args: tuple[Any, ...], x: FloatArray) -> Any:
    return function(x, *args)


def nan_on_overflow(function: Any, shape: tuple[int, ...], x: FloatArray) -> Any:
    """Call `function`. On an open range, the user has not chosen so far a point."""
    try:
        return function(x)
    except OverflowError:  # where NumPy would give infinity, `math` raises this
        return np.full((*shape, *x.shape[1:]), np.nan)


def quiet_arithmetic() -> np.errstate:
    """Silence NumPy's warnings of NaN and infinity; a fit gives one of its own."""
    return np.errstate(invalid="ignore", divide="ignore", over="ignore")


def call_on_points(
    name: str,
    function: Callable[..., Any],
    points: FloatArray,
    shape: tuple[int, ...],
    vectorized: bool,
) -> FloatArray:
    """Return `function`, whose result has `shape`, at each of `points`."""
    with quiet_arithmetic():
        if vectorized:
            result = function(points.T.copy())
            return check_result(name, result, (*shape, len(points)), points[0]).T
        results = np.empty((len(points), *shape))
        for k, point in enumerate(points.copy()):
            result = function(point)
            if shape or not isinstance(result, float):
                result = check_result(name, result, shape, points[k])
            results[k] = result
        return results


def check_result(
    name: str, result: Any, shape: tuple[int, ...], point: FloatArray
) -> FloatArray:
    """Return what a function gave at `point` as real numbers of the right shape."""
    try:
        array = np.asarray(result)
        if result is None or array.dtype.kind not in "biufO":
            raise TypeError
        array = array.astype(np.float64)
        if isinstance(result, np.ma.MaskedArray):  # masked entries count as undefined
            array[np.ma.getmaskarray(result)] = np.nan
    except (TypeError, ValueError):
        kind = getattr(getattr(result, "dtype", None), "kind", "")
        is_complex = isinstance(result, complex) or kind == "c"
        found = "complex values" if is_complex else f"{result!r:.80}"
        raise ValueError(
            f"{name} must return real numbers, but returned {found} at "
            f"x = {point.tolist()}."
        ) from None
    if array.shape != shape and array.squeeze().shape != _squeezed(shape):
        expected = f"shape {shape}" if shape else "one number"
        hint = " For residuals, use least_squares." if name == "fun" else ""
        raise ValueError(
            f"{name} must return {expected}, but returned shape {array.shape} at "
            f"x = {point.tolist()}. It gets one point of shape (d,), or n points as "
            f"an array of shape (d, n) if vectorized=True.{hint}"
        )
    return array.reshape(shape)


def _squeezed(shape: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(n for n in shape if n != 1)


def mark_undefined(
    values: FloatArray, points: FloatArray, bounds: FloatArray
) -> FloatArray:
    """Replace NaN by +inf in place. Refuse -inf, unless a range is open."""
    if not np.isfinite(values).all():
        if np.isinf(bounds).any():
            values[np.isneginf(values)] = LOWEST_VALUE
        for k in np.flatnonzero(np.isneginf(values))[:1]:
            raise ValueError(
                f"fun is -inf at x = {points[k].tolist()}, so it has no minimum. "
                "Choose bounds that leave this point out."
            )
        values[np.isnan(values)] = np.inf
    return values
