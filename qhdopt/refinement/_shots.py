"""Refinement: from each shot down to a nearby local minimum."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from sklearn.exceptions import ConvergenceWarning

from qhdopt._validation import FloatArray, check_callable, warn
from qhdopt.evaluation import Monitor, View, try_quadratic_form
from qhdopt.problems import ALL_FEATURES, Problem
from qhdopt.refinement._cma import refine_with_cma
from qhdopt.refinement._constrained import ConstrainedDescent
from qhdopt.refinement._external import (
    SCIPY_METHODS,
    call_refiner,
    refine_quadratic_with_scipy,
    refine_with_callable,
    refine_with_scipy,
)
from qhdopt.refinement._polishing import polish
from qhdopt.refinement._quadratic import QuadraticDescent
from qhdopt.refinement._quasi_newton import descend
from qhdopt.structure import QuadraticForm

Refine: TypeAlias = bool | str | Callable[[Problem, FloatArray], Any]
Solver: TypeAlias = Callable[[View, FloatArray], FloatArray]  # of one row

_NUMBERS_PER_BATCH = 2**15
_NUMBERS_PER_COMPILED_BATCH = 2**18
_BATCHES_UNDER_TIME_LIMIT = 16


def check_refine(refine: Any) -> None:
    """Refuse a `refine` parameter that names no method."""
    is_method = isinstance(refine, str) and refine.lower() in (*SCIPY_METHODS, "cma")
    if callable(refine):
        check_callable("refine", refine, "problem", "x0")
    elif not (is_method or isinstance(refine, bool | np.bool_)):
        raise ValueError(
            "refine must be True, False, 'tnc', 'l-bfgs-b', 'cma' or a function "
            f"refine(problem, x0) that returns a point; got {refine!r}."
        )


def check_can_refine(refine: Refine, features: set[str]) -> None:
    """Refuse a named method that knows only a box, for a problem that has more."""
    if isinstance(refine, str) and (unknown := features & ALL_FEATURES):
        raise ValueError(
            f"This problem has {' and '.join(sorted(unknown))}, which "
            f"refine={refine!r} cannot honour. Use refine=True."
        )


def refine_shots(
    problem: View,
    shots: FloatArray,
    refine: Refine,
    rng: np.random.Generator,
    monitor: Monitor,
    n_threads: int,
) -> tuple[FloatArray, FloatArray]:
    """Return each shot after refinement, in the user's coordinates, and f there.

    No shot gets worse. A feasible point counts as better than any infeasible one.
    """
    if refine and problem.n_free and not problem.is_plain:
        points, inverse = _distinct_rows(problem.to_user(shots))
        values = _refine_constrained(problem, points, refine, monitor, n_threads)
        return points[inverse], values[inverse]
    points, inverse = _distinct_rows(shots)
    if refine and problem.n_free:
        values = _refine_in_box(problem, points, refine, rng, monitor, n_threads)
    else:
        values = problem.values(points)
    return problem.to_user(points)[inverse], values[inverse]


def _refine_constrained(
    problem: View,
    points: FloatArray,
    refine: Refine,
    monitor: Monitor,
    n_threads: int,
) -> FloatArray:
    """Move the user's `points` to feasible local minima in place; return f there."""
    values = problem.evaluator.values(points)
    shortfalls = problem.judge(points).shortfalls(values)

    def offer(rows: NDArray[np.intp], ends: FloatArray) -> None:
        new_values = problem.evaluator.values(ends)
        new = problem.judge(ends).shortfalls(new_values)
        old = shortfalls[rows]
        # A shot whose f is lower only thanks to the feasibility tolerance is kept too.
        wins = (new < old) | ((new == old) & (new_values <= values[rows]))
        kept = rows[wins]
        points[kept], values[kept] = ends[wins], new_values[wins]
        shortfalls[kept] = new[wins]

    best_first = np.lexsort((values, shortfalls))[: np.isfinite(values).sum()]
    if callable(refine):
        for row in _batches(best_first, 1, monitor):
            offer(row, call_refiner(refine, problem, points[row[0]])[None])
        return values
    descent = ConstrainedDescent(
        problem, n_threads, lambda: monitor.seconds() > monitor.time_limit
    )
    for rows in _batches(best_first, descent.batch_size, monitor):
        offer(rows, descent(points[rows]))
    if (
        problem.has_integers
        and len(best_first)
        and monitor.seconds() < monitor.time_limit
    ):
        best = np.lexsort((values, shortfalls))[:1]
        offer(best, descent.descend_thoroughly(points[best[0]])[None])
    return values


def _refine_in_box(
    problem: View,
    points: FloatArray,
    refine: Refine,
    rng: np.random.Generator,
    monitor: Monitor,
    n_threads: int,
) -> FloatArray:
    """Move `points` of the unit box to local minima in place, and return f there."""
    is_default = isinstance(refine, bool | np.bool_)
    if is_default and (form := try_quadratic_form(problem)) is not None:
        values = _refine_quadratic(problem, form, points, monitor, n_threads)
    else:
        values = problem.values(points)
        best_first = np.argsort(values, kind="stable")[: np.isfinite(values).sum()]
        size = max(1, _NUMBERS_PER_BATCH // problem.n_free) if is_default else 1
        solver = None if is_default else _named_solver(problem, refine, rng)
        for rows in _batches(best_first, size, monitor):
            if solver is None:
                points[rows], values[rows] = descend(
                    problem.values, problem.gradients, points[rows], values[rows]
                )
            else:
                _improve(problem, points, values, rows, solver)
        if is_default and len(best_first) and monitor.seconds() < monitor.time_limit:
            _improve(problem, points, values, np.argmin(values, keepdims=True), polish)
    return values


def _refine_quadratic(
    problem: View,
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
    """Do what ``np.unique(axis=0)`` does, by hashing: faster on long rows."""
    firsts: dict[bytes, int] = {}
    labels = [firsts.setdefault(row.tobytes(), k) for k, row in enumerate(rows)]
    kept, inverse = np.unique(labels, return_inverse=True)
    return rows[kept], inverse


def _named_solver(problem: View, refine: Refine, rng: np.random.Generator) -> Solver:
    if callable(refine):
        return partial(refine_with_callable, refine)
    if str(refine).lower() == "cma":
        return partial(refine_with_cma, rng)
    is_unlimited = problem.evaluator.evaluations_left == np.inf
    if is_unlimited and (form := try_quadratic_form(problem)) is not None:
        return partial(refine_quadratic_with_scipy, str(refine), form)
    return partial(refine_with_scipy, str(refine))


def _improve(
    problem: View,
    points: FloatArray,
    values: FloatArray,
    row: NDArray[np.intp],
    solver: Solver,
) -> None:
    """Replace one row by where `solver` takes it, unless that is worse."""
    problem.remember(points[row], values[row])
    end = solver(problem, points[row])
    end = np.where(np.isnan(end), points[row], end.clip(0, 1))
    if (value := problem.values(end)) <= values[row]:
        points[row], values[row] = end, value
