"""Infinite bounds that the constraints do not close, which are called *open ends*.

In a file's model, `default_bounds` may close them. An epigraph variable, which only
stands for the objective, gets its range last, from the ranges of the others.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qhdopt._validation import FloatArray, warn
from qhdopt.problems._calling import quiet_arithmetic
from qhdopt.problems._problem import Problem, statement_of
from qhdopt.problems._variables import assume_ends, name_variables
from qhdopt.problems.constraints import ConstraintRows, row_ranges

_NEAR_END = 1e-6  # as a fraction of the range


class _Epigraphs(NamedTuple):
    """Variables that stand for a quadratic, as t does in: minimise t, q(x) <= t."""

    variables: NDArray[np.intp]
    rows: NDArray[np.intp]
    weights: FloatArray  # of each variable in its row
    limits: FloatArray  # the limit of each row that is active at an optimum


def is_open(problem: Problem) -> bool:
    """Tell whether some range has an infinite end."""
    return bool(np.isinf(problem.bounds).any())


def refuse_open_ends(problem: Problem, reason: str) -> None:
    """Raise an error that names the variables with an open end, if any have one."""
    if is_open(problem):
        which = np.flatnonzero(np.isinf(problem.bounds).any(axis=1))
        raise ValueError(
            f"The bounds of {name_variables(which, problem.variable_names)} are not "
            f"finite, and no constraint closes them. {reason}."
        )


def close_open_ends(
    problem: Problem, default_bounds: FloatArray | None, costs: FloatArray | None = None
) -> None:
    """Close the ends of epigraph variables, and the others if there is a default.

    `costs` has the objective's coefficient of each continuous variable that enters it
    only linearly, and 0 for the other variables.
    """
    if not is_open(problem):
        return
    box, rows, epigraphs = problem.bounds, statement_of(problem).rows, None
    is_assumed = np.isinf(box) & (default_bounds is not None)
    if rows is not None and costs is not None:
        epigraphs = _find_epigraphs(box, rows, costs)
        is_assumed[epigraphs.variables] = False
    if default_bounds is not None:
        box = assume_ends(box, is_assumed, default_bounds, problem.variable_names)
    if rows is not None and epigraphs is not None:
        box = _bound_epigraphs(box, rows, epigraphs)
    problem.__qhdopt_close__(box, is_assumed)


def _find_epigraphs(
    box: FloatArray, rows: ConstraintRows, costs: FloatArray
) -> _Epigraphs:
    """Find the open variables that have a cost, and only a linear term in one row."""
    d, polynomials = len(box), rows.polynomials
    columns = polynomials.matrix.tocsc()
    is_candidate = np.isinf(box).any(axis=1) & (np.diff(columns.indptr[: d + 1]) == 1)
    is_candidate[polynomials.pairs] = False
    variables = np.flatnonzero(is_candidate & (costs != 0))
    row, weights = (
        a[columns.indptr[variables]] for a in (columns.indices, columns.data)
    )
    is_pressed_down = (costs[variables] > 0) == (weights > 0)
    limits = np.where(is_pressed_down, rows.lower[row], rows.upper[row])
    is_quadratic = np.isin(row, columns.indices[columns.indptr[d] :])
    is_alone = np.bincount(row)[row] == 1
    keep = is_quadratic & is_alone & np.isfinite(limits)
    return _Epigraphs(variables[keep], row[keep], weights[keep], limits[keep])


def _bound_epigraphs(
    box: FloatArray, rows: ConstraintRows, epigraphs: _Epigraphs
) -> FloatArray:
    """Give each the range in which its row can be tight, as it is at an optimum."""
    variables, row, weights, limits = epigraphs
    if not variables.size:
        return box
    box, known = box.copy(), box[variables]
    box[variables] = 0.0
    with quiet_arithmetic():
        rest = row_ranges(box, rows.polynomials.take(row)).T
        tight = np.sort((limits[:, None] - rest) / weights[:, None])
    box[variables] = np.where(
        np.isinf(known), tight.clip(known[:, :1], known[:, 1:]), known
    )
    return box


def warn_if_on_assumed_bound(problem: Problem, x: ArrayLike) -> None:
    """Warn if a point lies on an end that `default_bounds` supplied."""
    is_assumed = statement_of(problem).assumed_ends
    if is_assumed is None:
        return
    box = problem.bounds
    distances = abs(np.asarray(x, float)[:, None] - box)
    is_near = distances <= _NEAR_END * np.diff(box)
    if (which := np.flatnonzero((is_assumed & is_near).any(axis=1))).size:
        warn(
            f"The answer has {name_variables(which, problem.variable_names)} on a "
            "bound that is not the model's, but came from default_bounds. A better "
            "point may lie beyond it, or the model may be unbounded. Widen "
            "default_bounds, or --default-bounds on the command line."
        )
