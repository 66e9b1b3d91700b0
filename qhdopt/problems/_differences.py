"""Derivatives of f or of rows, by finite differences that stay inside the box.

A step is a small fraction of the coordinate itself. A fraction of the box would be far
too long where the box is much wider than the features of f, or spans many decades.
Close to zero, a relative step may be too short for f to change, and is then lengthened.
An integer variable steps to the integers beside it.
"""

import math
from typing import NamedTuple

import numpy as np

from qhdopt._validation import BatchFunction, Flags, FloatArray, Indices
from qhdopt.problems._calling import quiet_arithmetic

_CLOSE_TO_ZERO = 1e-3  # of the box's width
AS_GOOD_AS_ZERO = 1e-6  # of the width or of 1, whichever is less
_GROWTH = 1e4, 1e4, np.inf  # the factors by which too short a step is lengthened
ROUNDING = float(np.finfo(float).eps)
_NUMBERS_PER_BATCH = 2**15


class Scheme(NamedTuple):
    """A way to take differences."""

    is_central: bool
    step: float  # as a fraction of the coordinate
    floors: FloatArray | float = 0.0  # a smaller coordinate counts as this large
    rounding: float = ROUNDING  # of the function, relative to its value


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
    shape: tuple[int, ...] = (),
) -> FloatArray:
    """Return derivatives of shape (*shape, n, d), for a function of that `shape`.

    They are one-sided at bounds and where the function is undefined. `probe` gives the
    function beside the points, and `recall` gives it at the points themselves, which
    the caller may know already.
    """
    low, high = bounds.T
    free, widths = (low < high).nonzero()[0], high - low
    widths[np.isinf(widths)] = max(1.0, abs(points).max())
    # Where a range includes zero, a coordinate is often tiny by mere chance.
    floors = ((low <= 0) & (high >= 0)) * AS_GOOD_AS_ZERO * np.minimum(widths, 1)
    scales = np.maximum(np.minimum(abs(points), widths), floors.clip(min=scheme.floors))
    derivatives = np.zeros((math.prod(shape), *points.shape))
    per_batch = max(1, _NUMBERS_PER_BATCH // points.size)
    with quiet_arithmetic():
        for start in range(0, len(free), per_batch):
            axes = free[start : start + per_batch]
            stencil = _Stencil(points, axes, bounds[axes], probe, recall, scheme, shape)
            is_integer = False if integrality is None else integrality[axes]
            derivatives[..., axes] = stencil.derivatives(
                scales[:, axes], widths[axes], is_integer
            )
    return derivatives.reshape(*shape, *points.shape)


class _Stencil:
    """Differences along some axes, as arrays of shape (outputs, points, axes)."""

    def __init__(
        self,
        points: FloatArray,
        axes: Indices,
        bounds: FloatArray,
        probe: BatchFunction,
        recall: BatchFunction,
        scheme: Scheme,
        shape: tuple[int, ...],
    ) -> None:
        self._points, self._axes, self._here = points, axes, points[:, axes]
        self._low, self._high = bounds.T
        self._probe, self._recall, self._scheme = probe, recall, scheme
        self._n_outputs = math.prod(shape)

    def derivatives(
        self, scales: FloatArray, widths: FloatArray, is_integer: Flags | bool
    ) -> FloatArray:
        step = self._scheme.step
        quotients, too_short = self._quotients(np.where(is_integer, 1.0, step * scales))
        too_short &= np.where(is_integer, False, scales < _CLOSE_TO_ZERO * widths)
        for growth in _GROWTH:
            too_short &= scales < widths
            if not too_short.any():
                break
            scales = np.minimum(growth * scales, widths)
            longer, remains = self._quotients(too_short * step * scales)
            np.copyto(quotients, longer, where=too_short)
            too_short &= remains
        return quotients

    def _quotients(self, steps: FloatArray) -> tuple[FloatArray, Flags]:
        """Return the quotients, and which steps change too little beside rounding."""
        here, is_central = self._here, self._scheme.is_central
        steps = np.maximum(steps, 4 * np.spacing(abs(here))) * (steps > 0)
        if is_central:
            ends, values = self._values_at(np.array([here + steps, here - steps]))
        else:
            steps = np.where(here + steps > self._high, -steps, steps)
            ends, values = self._values_at(np.array([here + steps, here]))
            if (is_lost := ~np.isfinite(values[:, 0]).all(axis=0) & (steps != 0)).any():
                ends[1], values[:, 1] = self._values_at(here - is_lost * steps)
        if (one_sided := ~np.isfinite(values) & (steps != 0)).any():
            needed = one_sided.any(axis=(0, 1, 3))
            centres = np.empty((self._n_outputs, 1, len(here), 1))
            centres[:, 0, needed, 0] = self._recall(self._points[needed]).T
            ends = np.where(one_sided, here, ends)
            np.copyto(values, centres, where=one_sided)
        change = values[:, 0] - values[:, 1]
        kept = 3 / 8 if is_central else 1 / 4  # the share of f's digits that is needed
        least = self._scheme.rounding ** (1 - kept)
        too_short = abs(change) <= least * abs(values[:, 0])
        return change / (ends[..., 0, :, :] - ends[..., 1, :, :]), too_short.all(axis=0)

    def _values_at(self, ends: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Clip `ends`, and move one coordinate to each; give +inf where none moves."""
        ends = np.minimum(np.maximum(ends, self._low), self._high)
        *_, owners, columns = places = (ends != self._here).nonzero()
        probes = self._points.take(owners, axis=0)
        probes[np.arange(len(owners)), self._axes[columns]] = ends[places]
        values = np.full((self._n_outputs, *ends.shape), np.inf)
        values[:, *places] = self._probe(probes).T
        return ends, values
