"""Gradients by finite differences that stay inside the box.

A step is a small fraction of the coordinate itself. A fraction of the box would be far
too long where the box is much wider than the features of f, or spans many decades.
Close to zero, a relative step may be too short for f to change, and is then lengthened.
An integer variable steps to the integers beside it.
"""

from typing import NamedTuple

import numpy as np

from qhdopt._validation import BatchFunction, Flags, FloatArray
from qhdopt.problems._calling import quiet_arithmetic

_CLOSE_TO_ZERO = 1e-3  # of the box's width
AS_GOOD_AS_ZERO = 1e-6  # of the width or of 1, whichever is less
_GROWTH = 1e4, 1e4, np.inf  # the factors by which too short a step is lengthened
_ROUNDING = np.finfo(float).eps
_NUMBERS_PER_BATCH = 2**15


class Scheme(NamedTuple):
    """A way to take differences."""

    is_central: bool
    step: float  # as a fraction of the coordinate


# The steps are near the cube root and the square root of the rounding error. Forward
# differences take half the calls, and give fewer digits.
CENTRAL, FORWARD = Scheme(True, 1e-6), Scheme(False, 1e-8)


def finite_differences(
    points: FloatArray,
    bounds: FloatArray,
    probe: BatchFunction,
    recall: BatchFunction,
    scheme: Scheme = CENTRAL,
    integrality: Flags | None = None,
) -> FloatArray:
    """Return the gradient at each row, one-sided at bounds and where f is undefined.

    `probe` gives f beside the points, and `recall` gives f at the points themselves,
    which the caller may know already.
    """
    low, high = bounds.T
    free = (low < high).nonzero()[0]
    gradients = np.zeros_like(points)
    per_batch = max(1, _NUMBERS_PER_BATCH // points.size)
    with quiet_arithmetic():
        for start in range(0, len(free), per_batch):
            axes = free[start : start + per_batch]
            stencil = _Stencil(points, axes, bounds[axes], probe, recall, scheme)
            is_integer = False if integrality is None else integrality[axes]
            gradients[:, axes] = stencil.derivatives(is_integer)
    return gradients


class _Stencil:
    """Differences at some points along some axes, as arrays of shape (points, axes)."""

    def __init__(
        self,
        points: FloatArray,
        axes: np.ndarray,
        bounds: FloatArray,
        probe: BatchFunction,
        recall: BatchFunction,
        scheme: Scheme,
    ) -> None:
        self._points, self._axes, self._here = points, axes, points[:, axes]
        self._low, self._high = bounds.T
        self._probe, self._recall, self._scheme = probe, recall, scheme

    def derivatives(self, is_integer: Flags | bool) -> FloatArray:
        widths = self._high - self._low
        scales = np.minimum(abs(self._here), widths)
        # Where a range includes zero, a coordinate is often tiny by mere chance.
        has_zero = (self._low <= 0) & (self._high >= 0)
        scales = np.maximum(scales, has_zero * AS_GOOD_AS_ZERO * np.minimum(widths, 1))
        steps = self._scheme.step * scales
        derivatives, too_short = self._differences(np.where(is_integer, 1.0, steps))
        too_short &= np.where(is_integer, False, scales < _CLOSE_TO_ZERO * widths)
        for growth in _GROWTH:
            too_short &= scales < widths
            if not too_short.any():
                break
            scales = np.minimum(growth * scales, widths)
            longer, remains = self._differences(too_short * self._scheme.step * scales)
            derivatives[too_short] = longer[too_short]
            too_short &= remains
        return derivatives

    def _differences(self, steps: FloatArray) -> tuple[FloatArray, np.ndarray]:
        """Return the quotients, and which steps change f too little beside rounding."""
        here = self._here
        steps = np.maximum(steps, 4 * np.spacing(abs(here))) * (steps > 0)
        if self._scheme.is_central:
            ends = np.array([here + steps, here - steps])
        else:
            ends = np.array(
                [here + np.where(here + steps > self._high, -steps, steps), here]
            )
        ends = np.minimum(np.maximum(ends, self._low), self._high)
        values = self._values_at(ends)
        one_sided = np.isinf(values) & (steps > 0)
        if one_sided.any():
            np.copyto(ends, here, where=one_sided)
            rows = one_sided.any(axis=(0, 2))
            centres = np.empty((len(here), 1))
            centres[rows, 0] = self._recall(self._points[rows])
            np.copyto(values, centres, where=one_sided)
        change = values[0] - values[1]
        n_digits = 6 if self._scheme.is_central else 4  # needed above f's rounding
        too_short = abs(change) <= 10**n_digits * _ROUNDING * abs(values[0])
        return change / (ends[0] - ends[1]), too_short

    def _values_at(self, ends: FloatArray) -> FloatArray:
        """Return f with one coordinate moved to each of `ends`, or +inf if unmoved."""
        moved = ends != self._here
        _, rows, columns = moved.nonzero()
        probes = self._points.take(rows, axis=0)
        probes[np.arange(len(rows)), self._axes[columns]] = ends[moved]
        values = np.full(ends.shape, np.inf)
        values[moved] = self._probe(probes)
        return values
