"""Refinement: from each shot down to a nearby local minimum."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import optimize
from sklearn.exceptions import ConvergenceWarning

from qhdopt._validation import FloatArray, as_float_array, check_callable, warn
from qhdopt.dynamics._active_set import QuadraticDescent
from qhdopt.dynamics._quasi_newton import descend
from qhdopt.optimizers._monitor import Monitor
from qhdopt.optimizers._polishing import polish
from qhdopt.problems import Problem
from qhdopt.problems._structure import QuadraticForm, try_quadratic_form
from qhdopt.problems._unit import UnitProblem

Refine: TypeAlias = bool | str | Callable[[Problem, FloatArray], Any]

_SCIPY_METHODS = ("tnc", "l-bfgs-b")
_NUMBERS_PER_BATCH = 2**15
_NUMBERS_PER_COMPILED_BATCH = 2**18
_BATCHES_UNDER_TIME_LIMIT = 16


def check_refine(refine: Any) -> None:
    """Refuse a `refine` parameter that names no method."""
    is_method = isinstance(refine, str) and refine.lower() in _SCIPY_METHODS
    if callable(refine):
        check_callable("refine", refine, "problem", "x0")
    elif not (is_method or isinstance(refine, bool | np.bool_)):
        raise ValueError(
            "refine must be True, False, 'tnc', 'l-bfgs-b' or a function "
            f"refine(problem, x0) that returns a point; got {refine!r}."
        )


def refine_shots(
    problem: UnitProblem,
    shots: FloatArray,
    refine: Refine,
    monitor: Monitor,
    n_threads: int,
) -> tuple[FloatArray, FloatArray]:
    """Return each shot after refinement, and f there. None gets worse."""
    points, inverse = _distinct_rows(shots)
    if not (refine and problem.n_free):
        return points[inverse], problem.values(points)[inverse]
    is_default = isinstance(refine, bool | np.bool_)
    if is_default and (form := try_quadratic_form(problem)) is not None:
        values = _refine_quadratic(problem, form, points, monitor, n_threads)
    else:
        values = problem.values(points)
        method, batch = _choose_method(problem, refine)
        best_first = np.argsort(values, kind="stable")[: np.isfinite(values).sum()]
        for rows in _batches(best_first, batch, monitor):
            _keep_better(problem, points, values, rows, method(points[rows]))
        if is_default and len(best_first) and monitor.seconds() < monitor.time_limit:
            best = np.argmin(values, keepdims=True)
            _keep_better(problem, points, values, best, polish(problem, points[best]))
    return points[inverse], values[inverse]


def _refine_quadratic(
    problem: UnitProblem,
    form: QuadraticForm,
    points: FloatArray,
    monitor: Monitor,
    n_threads: int,
) -> FloatArray:
    """Move `points` to KKT points in place, and return f there."""
    descent = QuadraticDescent(form.Q, form.b, n_threads)
    order = np.arange(len(points))
    if monitor.time_limit < np.inf:
        order = np.argsort(problem.values(points), kind="stable")
    batch = max(n_threads, _NUMBERS_PER_COMPILED_BATCH // problem.n_free)
    for rows in _batches(order, batch, monitor):
        points[rows] = descent(points[rows])
    if not descent.converged:
        warn(
            "Refinement stopped short of a KKT point, because Q is very "
            "ill-conditioned. Rescaling the variables may help.",
            ConvergenceWarning,
        )
    return problem.values(points)


def _batches(
    rows: NDArray[np.intp], size: int, monitor: Monitor
) -> Iterator[NDArray[np.intp]]:
    """Hand out `rows` in batches, with progress, until the time is up."""
    if monitor.time_limit < np.inf:
        size = min(size, 1 + len(rows) // _BATCHES_UNDER_TIME_LIMIT)
    with monitor.progress(len(rows), "shot", "refining") as bar:
        for start in range(0, len(rows), size):
            yield (batch := rows[start : start + size])
            bar.update(len(batch))
            if monitor.seconds() > monitor.time_limit:
                return


def _distinct_rows(rows: FloatArray) -> tuple[FloatArray, NDArray[np.intp]]:
    """Do what ``np.unique(axis=0)`` does, by hashing: it is slow on long rows."""
    firsts: dict[bytes, int] = {}
    labels = [firsts.setdefault(row.tobytes(), k) for k, row in enumerate(rows)]
    kept, inverse = np.unique(labels, return_inverse=True)
    return rows[kept], inverse


def _keep_better(
    problem: UnitProblem,
    points: FloatArray,
    values: FloatArray,
    rows: NDArray[np.intp],
    candidates: FloatArray,
) -> None:
    candidates = np.where(np.isnan(candidates), points[rows], candidates.clip(0, 1))
    new_values = problem.values(candidates)
    better = new_values <= values[rows]
    points[rows[better]], values[rows[better]] = candidates[better], new_values[better]


def _choose_method(
    problem: UnitProblem, refine: Refine
) -> tuple[Callable[[FloatArray], FloatArray], int]:
    """Return a function that refines rows of points, and how many to give it."""
    if isinstance(refine, str):
        return partial(_refine_with_scipy, problem, refine), 1
    if callable(refine):
        return partial(_refine_with_callable, problem, refine), 1
    batch = max(1, _NUMBERS_PER_BATCH // problem.n_free)
    return partial(descend, problem.values, problem.gradients), batch


def _refine_with_scipy(
    problem: UnitProblem, method: str, row: FloatArray
) -> FloatArray:
    with np.errstate(invalid="ignore"):
        result = optimize.minimize(
            lambda u: problem.values(np.nan_to_num(u[None]))[0],
            row[0],
            jac=lambda u: problem.gradients(np.nan_to_num(u[None]))[0],
            method=method,
            bounds=optimize.Bounds(0, 1),
        )
    return np.atleast_2d(result.x)


def _refine_with_callable(
    problem: UnitProblem, refine: Callable[..., Any], row: FloatArray
) -> FloatArray:
    start = problem.to_user(row[0])
    result = refine(problem.source, start)
    point = np.atleast_1d(
        as_float_array("refine's result", getattr(result, "x", result))
    )
    if result is None or point.shape != start.shape:
        raise ValueError(
            f"refine must return a point of shape {start.shape} or an OptimizeResult; "
            f"got {result!r}."
        )
    return problem.from_user(point[None])
