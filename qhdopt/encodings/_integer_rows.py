"""A linear constraint on bits, rewritten with small integer coefficients.

An annealer resolves few digits, and a penalty can be exact only if no violation is
arbitrarily small. So the coefficients are scaled and rounded. The *scale* is what the
largest coefficient becomes. Scales are tried from small to large, until the rounded
constraint separates the feasible points of the grid from the others. A dynamic program
over the rounded sums checks that.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from qhdopt._validation import FloatArray

_LARGEST_SCALE = 4096
_FALLBACK_SCALE = 16  # used if no rounding is exact
_MOST_WORK = 5e6  # table entries that one check may touch
_INTEGER_TOLERANCE = 1e-9


class IntegerRow(NamedTuple):
    """``lower <= coefficients @ bits <= upper``, all in integers."""

    coefficients: FloatArray
    lower: int
    upper: int
    can_be_below: bool  # whether any point of the grid breaks that limit
    can_be_above: bool
    is_exact: bool  # whether exactly the feasible points of the grid satisfy it


class _Sums(NamedTuple):
    """The values that a rounded row takes, and the range of the true row at each."""

    values: FloatArray
    lowest: FloatArray
    highest: FloatArray


def round_row(
    coefficients: FloatArray,
    choices: Sequence[FloatArray],
    lower: float,
    upper: float,
) -> IntegerRow:
    """Round a constraint whose limits already include its tolerance.

    The bits come in consecutive groups, and each of `choices` lists the legal settings
    of one group. If no point of the grid is feasible, the nearest points satisfy the
    result.
    """
    largest = abs(coefficients).max()
    exact_scale = _least_exact_scale(coefficients / largest)
    for scale in _scales_to_try(exact_scale):
        rounded = np.rint(coefficients * scale / largest)
        if (sums := _tabulate(rounded, coefficients, choices)) is None:
            break
        inside = (lower <= sums.lowest) & (sums.highest <= upper)
        touches = (lower <= sums.highest) & (sums.lowest <= upper)
        if not touches.any():
            break
        places = np.flatnonzero(touches)
        if inside[places[0] : places[-1] + 1].all():
            return _row(rounded, choices, *sums.values[places[[0, -1]]], is_exact=True)

    unit = largest / (exact_scale or _FALLBACK_SCALE)
    low, high = np.ceil(lower / unit), np.floor(upper / unit)
    has_room = low <= high
    if not has_room:
        low = high = np.rint((lower + upper) / 2 / unit)
    rounded = np.rint(coefficients / unit)
    return _row(rounded, choices, low, high, is_exact=bool(exact_scale and has_room))


def _least_exact_scale(ratios: FloatArray) -> int | None:
    """Return the least scale that makes all `ratios` integers, if there is one."""
    scales = np.arange(1, _LARGEST_SCALE + 1)
    for ratio in np.unique(abs(ratios)):
        scaled = ratio * scales
        scales = scales[abs(scaled - np.rint(scaled)) < _INTEGER_TOLERANCE]
    return int(scales[0]) if len(scales) else None


def _scales_to_try(exact_scale: int | None) -> Iterator[int]:
    scale = 1
    while scale < (exact_scale or _LARGEST_SCALE):
        yield scale
        scale = math.ceil(1.2 * scale)
    yield exact_scale or _LARGEST_SCALE


def _contributions(
    coefficients: FloatArray, choices: Sequence[FloatArray]
) -> list[FloatArray]:
    """Return what each group of bits can add to the row."""
    ends = np.cumsum([each.shape[1] for each in choices])
    return list(map(np.matmul, choices, np.split(coefficients, ends[:-1])))


def _tabulate(
    rounded: FloatArray, coefficients: FloatArray, choices: Sequence[FloatArray]
) -> _Sums | None:
    """Find the sums by adding one group of bits at a time; None if that is too slow."""
    contributions = _contributions(rounded, choices)
    n_values = 1 + sum(map(np.ptp, contributions))
    if n_values * sum(map(len, contributions)) > _MOST_WORK:
        return None
    least, lowest, highest = 0.0, np.zeros(1), np.zeros(1)
    unrounded = _contributions(coefficients, choices)
    for integers, exact in zip(contributions, unrounded, strict=True):
        least += integers.min()
        shifts = (integers - integers.min()).astype(int)
        low, high = np.outer([np.inf, -np.inf], np.ones(len(lowest) + shifts.max()))
        for shift, value in zip(shifts, exact, strict=True):
            part = slice(shift, shift + len(lowest))
            np.minimum(low[part], lowest + value, out=low[part])
            np.maximum(high[part], highest + value, out=high[part])
        lowest, highest = low, high
    reached = np.flatnonzero(lowest < np.inf)
    return _Sums(least + reached.astype(float), lowest[reached], highest[reached])


def _row(
    rounded: FloatArray,
    choices: Sequence[FloatArray],
    lower: float,
    upper: float,
    *,
    is_exact: bool,
) -> IntegerRow:
    """Return the row, with its limits clipped to the values that it can take."""
    contributions = _contributions(rounded, choices)
    least, most = sum(map(np.min, contributions)), sum(map(np.max, contributions))
    is_exact = is_exact and lower <= most and least <= upper
    lower, upper = np.clip([lower, upper], least, most)
    return IntegerRow(
        rounded, int(lower), int(upper), least < lower, upper < most, bool(is_exact)
    )
