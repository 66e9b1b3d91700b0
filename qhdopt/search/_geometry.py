"""Axes and distances in the box. Lengths are fractions of the box's width."""

from collections.abc import Callable

import numpy as np

from qhdopt._validation import FloatArray
from qhdopt.evaluation import Evaluator, View
from qhdopt.problems import AS_GOOD_AS_ZERO
from qhdopt.problems.constraints import shrink_loose_ranges

_MANY_DECADES = 1e3


def views_of(own: View) -> list[View]:
    """Return `own`, preceded by a logarithmic view if a range spans many decades."""
    problem = own.source
    smaller, larger = np.sort(abs(problem.bounds)).T
    has_one_sign = np.sign(problem.bounds).prod(axis=1) > 0
    is_wide = has_one_sign & (larger / _MANY_DECADES >= smaller)
    if problem.log_scale is not None or not is_wide.any():
        return [own]
    return [
        View(own.evaluator.lend(bounds=problem.bounds, log_scale=is_wide)),
        own,
    ]


def tight_view(evaluator: Evaluator) -> View:
    """Return the problem with loose bounds shrunk to what its constraints allow."""
    problem, feasibility = evaluator.problem, evaluator.feasibility
    if feasibility is None:
        return View(evaluator.lend())
    box = shrink_loose_ranges(problem.bounds, feasibility.rows)
    if problem.integrality is not None:
        outwards = np.column_stack([np.floor(box[:, 0]), np.ceil(box[:, 1])])
        box = np.where(problem.integrality[:, None], outwards, box)
    return View(evaluator.lend(bounds=box if np.diff(box).any() else problem.bounds))


def coordinate_sizes(view: View, point: FloatArray) -> FloatArray:
    """Return each coordinate's distance from zero, up to 1; on a log axis, 1."""
    sizes = np.minimum(abs(point) / view.widths, 1.0)
    sizes[abs(point) < AS_GOOD_AS_ZERO * np.minimum(view.widths, 1.0)] = 0.0
    return np.where(view.is_log, 1.0, sizes)


def nearness_test(
    view: View, centre: FloatArray, share: float
) -> Callable[[FloatArray], bool]:
    """Return a function that tells whether all of some points are near `centre`.

    Near is within `share` of each coordinate's own size. In a very wide box, a share of
    the box itself would take in many minima.
    """
    sizes = coordinate_sizes(view, centre)
    floor = AS_GOOD_AS_ZERO * np.minimum(view.widths, 1.0)
    radii = share * np.maximum(sizes.clip(min=1e-3 * sizes.max()) * view.widths, floor)
    return lambda points: bool((abs(points - centre) <= radii).all())
