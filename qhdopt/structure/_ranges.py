"""Ranges that are far wider than the constraints allow."""

import numpy as np

from qhdopt._validation import FloatArray
from qhdopt.problems import Problem, quiet_arithmetic, statement_of
from qhdopt.problems.constraints import propagate

_LOOSE = 100  # a box whose sides are all narrower than this is not shrunk
_N_PASSES = 3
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
