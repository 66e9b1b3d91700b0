"""Refinement: from each shot down to a nearby local minimum."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import optimize

from qhdopt._validation import FloatArray, as_float_array
from qhdopt.dynamics._quasi_newton import descend
from qhdopt.optimizers._monitor import Monitor
from qhdopt.problems import Problem
from qhdopt.problems._unit import UnitProblem

Refine: TypeAlias = bool | str | Callable[[Problem, FloatArray], Any]

_SCIPY_METHODS = ("tnc", "l-bfgs-b")
_NUMBERS_PER_BATCH = 2**15
_MOST_POLISHED_VARIABLES = 8
_HOPS_PER_VARIABLE, _HOP_ROUNDS = 24, 4
_HOP_LENGTHS = 0.01, 0.1


def check_refine(refine: Any) -> None:
    """Refuse a `refine` parameter that names no method."""
    is_method = isinstance(refine, str) and refine.lower() in _SCIPY_METHODS
    if not (is_method or isinstance(refine, bool | np.bool_) or callable(refine)):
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
    values = problem.values(points)
    if refine and problem.n_free:
        method, batch = _choose_method(problem, refine)
        defined = np.flatnonzero(np.isfinite(values))
        with monitor.progress(len(defined), "shot", "refining") as bar:
            for start in range(0, len(defined), batch):
                rows = defined[start : start + batch]
                _keep_better(problem, points, values, rows, method(points[rows]))
                bar.update(len(rows))
        if len(defined) and isinstance(refine, bool | np.bool_):
            best = np.argmin(values, keepdims=True)
            _keep_better(problem, points, values, best, _polish(problem, points[best]))
    return points[inverse], values[inverse]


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


def _polish(problem: UnitProblem, row: FloatArray) -> FloatArray:
    """Spend more on the best point, in ways that only few variables can afford."""
    if problem.n_free > _MOST_POLISHED_VARIABLES:
        return row
    return _simplex_search(problem, _hop(problem, row))


def _hop(problem: UnitProblem, row: FloatArray) -> FloatArray:
    """Try the wells next door, which may be too narrow for a grid to tell apart."""
    rng = np.random.default_rng(0)
    n_hops = _HOPS_PER_VARIABLE * problem.n_free
    lengths = np.geomspace(*_HOP_LENGTHS, n_hops)[:, None]
    for _ in range(_HOP_ROUNDS):
        hops = lengths * rng.uniform(-1.5, 1.5, (n_hops, problem.n_free))
        starts = np.vstack([row, (row + hops).clip(0, 1)])
        starts = starts[np.isfinite(problem.values(starts))]
        ends = descend(problem.values, problem.gradients, starts)
        row = ends[[np.argmin(problem.values(ends))]]
        if abs(row - ends[0]).max() < _HOP_LENGTHS[0] / 10:  # still in the same well
            break
    return row


def _simplex_search(problem: UnitProblem, row: FloatArray) -> FloatArray:
    """Finish without gradients, which fail at kinks."""
    inward = np.where(row < 0.5, 1e-4, -1e-4)
    with np.errstate(invalid="ignore"):
        result = optimize.minimize(
            lambda u: problem.values(u[None])[0],
            row[0],
            method="nelder-mead",
            bounds=optimize.Bounds(0, 1),
            options={
                "initial_simplex": np.vstack([row, row + np.diag(inward[0])]),
                "xatol": 1e-12,
                "fatol": np.inf,
            },
        )
    return np.atleast_2d(result.x)
