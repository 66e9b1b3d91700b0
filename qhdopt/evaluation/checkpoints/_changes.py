"""Telling from one call whether a function is the one that a checkpoint recorded.

A second value at a stored point cannot tell a change from noise. But noise also shows
between stored points that are close together, where the function itself hardly varies.
"""

from functools import partial
from pathlib import Path

import numpy as np
from scipy.spatial.distance import pdist

from qhdopt._validation import BatchFunction, FloatArray, warn
from qhdopt.evaluation.checkpoints._file import FIRST_CONSTRAINT, FUN, CheckpointFile
from qhdopt.problems import (
    Problem,
    SumOfSquares,
    cost_of,
    quiet_arithmetic,
    read_residuals,
    statement_of,
)

_N_AT_EACH_END = 250  # of the stored calls, since all pairs of them are compared
_CLOSE, _FEWEST_PAIRS = 1e-3, 5  # of the box's width
_NOISE_PER_GAP = 20  # times the median gap of close pairs, so about 19 deviations
_ROUNDING = 1e-6
# Near a minimum of 0, relative gaps are large without any noise.
_LARGEST_SHARE = 0.4
# Without close pairs, so much may be noise: of the values' range, and of the value.
_UNKNOWN_NOISE = 0.1, 0.2
_WORTH_A_WARNING = 0.1  # of that


def refusal(path: Path, difference: str) -> ValueError:
    """Return the error for a checkpoint of another problem."""
    return ValueError(
        f"The checkpoint {path} is of another problem: {difference}. It is left as it "
        "is. Choose another path, or delete the file to start afresh."
    )


def check_unchanged(file: CheckpointFile, problem: Problem, box: FloatArray) -> None:
    """Call f, and each constraint that has been recorded, once at a stored point."""
    objective, rows, *_ = statement_of(problem)
    if isinstance(fun := objective.fun, SumOfSquares):
        _check(file, FUN, "the cost", partial(_cost, file, fun), box, is_fit=True)
    else:
        _check(file, FUN, "fun", lambda X: problem(X)[:, None], box)
    for k, own in enumerate(rows.functions if rows else ()):
        _check(file, FIRST_CONSTRAINT + 2 * k, own.label.stem, own.values, box)


def _cost(file: CheckpointFile, fun: SumOfSquares, points: FloatArray) -> FloatArray:
    """Return the cost at one point, if the residuals are as many as they were."""
    stored = (record.numbers for record in file.records if record.source == FUN)
    with quiet_arithmetic():
        now = read_residuals(fun.residuals(points[0].copy()), points[0])
        # A lone NaN may stand for all.
        before = next((one for one in stored if np.isfinite(one).any()), now)
        if len(now) != len(before) and np.isfinite(now).any():
            raise refusal(file.path, f"it has {len(before)} residuals, not {len(now)}")
        return np.array([[cost_of(now)]])


def _check(
    file: CheckpointFile,
    source: int,
    name: str,
    function: BatchFunction,
    box: FloatArray,
    is_fit: bool = False,
) -> None:
    records = [record for record in file.records if record.source == source]
    if not records:
        return
    del records[_N_AT_EACH_END:-_N_AT_EACH_END]
    values = np.array([[cost_of(r.numbers)] if is_fit else r.numbers for r in records])
    if not (is_finite := np.isfinite(values).all(axis=1)).any():
        if np.isfinite(function(records[0].point[None])).all():
            raise refusal(file.path, f"{name} had no value anywhere, and now has")
        return
    points, values = np.array([r.point for r in records])[is_finite], values[is_finite]
    floors, shares, is_known = _noise(points / np.ptp(box, 1).clip(min=1e-300), values)
    # A low point shows an added constant best. At the lowest, a factor may not show.
    heights = values[:, 0] - values[:, 0].min()
    is_clear = heights >= min(100 * floors[0], heights.max() / 2)
    k = np.where(is_clear, heights, np.inf).argmin()
    before, now = values[k], function(points[[k]])[0]
    sizes = np.maximum(abs(before), abs(np.nan_to_num(now, posinf=0, neginf=0)))
    changes = abs(now - before) / np.maximum(floors + shares * sizes, 1e-300)
    row = np.nan_to_num(changes, nan=np.inf).argmax()
    difference = (
        f"{name} was {before[row]:.8g} at x = {points[k].tolist()}, and is now "
        f"{now[row]:.8g}"
    )
    if not changes[row] <= 1:
        raise refusal(file.path, f"{difference} (if that is noise, call again)")
    if not is_known and changes[row] > _WORTH_A_WARNING:
        warn(
            f"In {file.path}, {difference}. That is taken for noise. If the function "
            "has changed, start afresh with another checkpoint."
        )


def _noise(unit: FloatArray, values: FloatArray) -> tuple[FloatArray, FloatArray, bool]:
    """Bound each column's noise by an amount plus a share; tell if pairs showed it."""
    first, second = np.triu_indices(len(unit), 1)
    distances = pdist(unit, "chebyshev")
    closest = distances.argsort()[: max(len(unit) // 4, _FEWEST_PAIRS)]
    closest = closest[distances[closest] < _CLOSE]
    typical = np.median(values[:20] - values.min(axis=0), axis=0)
    if len(closest) < _FEWEST_PAIRS:
        amount, share = _UNKNOWN_NOISE
        ranges = np.minimum(np.ptp(values, axis=0), 4 * typical)
        shares = np.full(len(typical), share)
        if len(values) > _FEWEST_PAIRS:  # no noise is larger than all the variation
            shares *= (ranges / abs(values).max(axis=0).clip(min=1e-300)).clip(max=1)
        return amount * ranges, shares, False
    one, other = values[first[closest]], values[second[closest]]
    gaps, sizes = abs(one - other), np.maximum(abs(one), abs(other)).clip(min=1e-300)
    # Counts often tie, so their median gap may be 0.
    usual = np.maximum(np.median(gaps, axis=0), gaps.mean(axis=0) / 2)
    amounts = _NOISE_PER_GAP * usual + _ROUNDING * typical
    shares = _NOISE_PER_GAP * np.median(gaps / sizes, axis=0) + _ROUNDING
    return amounts, shares.clip(max=_LARGEST_SHARE), True
