"""How large the variables are, where their bounds are infinite or far too wide."""

import numpy as np

from qhdopt._validation import Flags, FloatArray
from qhdopt.problems import Problem, quiet_arithmetic, statement_of
from qhdopt.problems.constraints import ConstraintRows, propagate

_LOOSE = 100  # a box whose sides are all narrower than this is not shrunk
_N_PASSES = 3  # `propagate` soon stops if it makes no infinite end finite
_N_GUESSES = 8  # each carries the known sizes one row further
_ROUNDING = 1e-10


def tight_box(problem: Problem) -> FloatArray:
    """Narrow each range that the rows confine to under a tenth of its width.

    Models often have a bound such as 1e6 that stands for none, and solvers that scale
    by the box would be misled by it.
    """
    bounds, rows = problem.bounds, statement_of(problem).rows
    widths, box = bounds[:, 1] - bounds[:, 0], bounds.copy()
    if rows is None or widths.max() < _LOOSE or not rows.polynomials.matrix.nnz:
        return bounds
    m = rows.polynomials.n_rows
    with quiet_arithmetic():
        for _ in range(_N_PASSES):
            propagate(box, rows.polynomials, rows.lower[:m], rows.upper[:m])
    narrower = box[:, 1] - box[:, 0]
    # Ends that nearly meet may be the work of rounding, or of contradictory rows.
    is_sound = (narrower > _ROUNDING * abs(box).max(axis=1)) | ~box.any(axis=1)
    is_sound &= (bounds[:, 0] <= box[:, 0]) & (box[:, 1] <= bounds[:, 1])
    box = np.where((is_sound & (10 * narrower < widths))[:, None], box, bounds)
    if problem.integrality is not None:
        outwards = np.column_stack([np.floor(box[:, 0]), np.ceil(box[:, 1])])
        box = np.where(problem.integrality[:, None], outwards, box)
    return box if np.diff(box).any() else bounds


def typical_sizes(
    rows: ConstraintRows, box: FloatArray, is_integer: Flags
) -> FloatArray:
    """Guess each variable's size where `box` is infinite; NaN if nothing shows it.

    A term is taken to be as large as its row's limit, or as the row's other terms.
    """
    d, pairs, m = len(box), rows.polynomials.pairs, rows.polynomials.n_rows
    entries, sizes = rows.polynomials.matrix.tocoo(), abs(box).max(axis=1)
    row, column, weights = entries.row, entries.col, abs(entries.data)
    limits = abs(np.array([rows.lower[:m], rows.upper[:m]]))
    limits = limits.min(axis=0, where=limits > 0, initial=np.inf)
    limits[np.isinf(limits)], sizes[np.isinf(sizes)] = 0.0, np.nan
    # A big M says nothing of the other terms. What is left of the limit does.
    is_switch = np.pad(is_integer & (sizes == 1), (0, pairs.shape[1]))[column]
    switches = np.zeros(m)
    np.maximum.at(switches, row[is_switch], weights[is_switch])
    limits = np.minimum(limits, abs(limits - switches))
    first, second = np.hstack([[np.arange(d), np.full(d, d)], pairs])[:, column]
    with quiet_arithmetic():
        for _ in range(_N_GUESSES):
            factors = np.append(sizes, 1.0)[[first, second]]
            totals = limits.copy()
            np.fmax.at(totals, row, weights * factors.prod(axis=0) * ~is_switch)
            wanted = np.log(totals[row] / weights)
            logs = np.where(np.isnan(factors), wanted / 2, np.log(factors))
            guesses, owners = (wanted - logs[::-1]).ravel(), np.append(first, second)
            is_known = np.isfinite(guesses)
            sums = np.bincount(owners[is_known], guesses[is_known], d + 1)
            means = np.exp(sums / np.bincount(owners[is_known], minlength=d + 1))[:d]
            if not (is_new := np.isnan(sizes) & ~np.isnan(means)).any():
                break
            sizes[is_new] = means[is_new]
    return sizes
