"""Refinement: from each shot down to a nearby local minimum."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from qhdopt._validation import FloatArray, Indices
from qhdopt.evaluation import Ends, Monitor, View
from qhdopt.refinement._choice import Refine, choose_solver
from qhdopt.refinement._solver import LocalSolver

_BATCHES_UNDER_TIME_LIMIT = 16
_DEEP_WORK = 2e9  # for the integer moves of all shots together, and again for the best


def refine_shots(
    view: View,
    shots: FloatArray,
    refine: Refine,
    rng: np.random.Generator,
    monitor: Monitor,
    n_threads: int,
) -> Ends:
    """Return each shot after refinement, in the user's coordinates.

    No shot gets worse. A feasible point counts as better than any infeasible one.
    """
    points, inverse = _distinct(view.to_user(shots))
    values = view.evaluator.values(points)
    best = Ends(points, values, np.full(len(points), not view.n_free))
    if refine and view.n_free and (values < np.inf).any():
        solver = choose_solver(view, refine, rng)(view, n_threads, monitor.is_late)
        _refine(view, best, solver, monitor)
    return Ends._make(part[inverse] for part in best)


def _refine(view: View, best: Ends, solver: LocalSolver, monitor: Monitor) -> None:
    """Move the points of `best` to local minima in place, the lowest first."""
    points, values, converged = best
    evaluator, shortfalls = view.evaluator, view.judge(points).shortfalls(values)

    def offer(which: Indices, ends: Ends) -> None:
        new, old = view.judge(ends.points).shortfalls(ends.values), shortfalls[which]
        rise = ends.values - values[which]
        is_level = rise <= evaluator.resolution(values[which], solver.accuracy)
        converged[which] = ends.converged & (is_level | (new < old))
        # A shot whose f is lower only thanks to the feasibility tolerance is kept too.
        wins = (new < old) | ((new == old) & (rise <= 0))
        points[which[wins]], values[which[wins]] = ends.points[wins], ends.values[wins]
        shortfalls[which[wins]] = new[wins]

    def deepen(which: Indices, work: float) -> float:
        before = evaluator.work
        evaluator.remember(points[which], values[which])
        if (ends := solver.deepen(points[which[0]], work)) is not None:
            offer(which, ends)
        return evaluator.work - before

    order = np.lexsort((values, shortfalls))[: np.isfinite(values).sum()]
    work = _DEEP_WORK if view.has_integers else 0.0
    for batch in _batches(order, solver.batch_size, monitor):
        evaluator.remember(points[batch], values[batch])
        offer(batch, solver.descend(points[batch]))
        for which in batch[:, None]:
            if work <= 0:
                break
            work -= deepen(which, work)
    if not monitor.is_late():
        deepen(np.lexsort((values, shortfalls))[:1], _DEEP_WORK)


def _batches(order: Indices, size: int, monitor: Monitor) -> Iterator[Indices]:
    """Hand out `order` in batches, with progress, until the time is up."""
    if monitor.time_limit < np.inf:
        size = min(size, 1 + len(order) // _BATCHES_UNDER_TIME_LIMIT)
    with monitor.progress(len(order), "shot", "refining") as bar:
        for start in range(0, len(order), size):
            if start and monitor.is_late():
                return
            monitor.check_limits()
            yield (batch := order[start : start + size])
            bar.update(len(batch))


def _distinct(points: FloatArray) -> tuple[FloatArray, NDArray[np.intp]]:
    """Do what ``np.unique(axis=0)`` does, by hashing: faster on long points."""
    firsts: dict[bytes, int] = {}
    labels = [firsts.setdefault(x.tobytes(), k) for k, x in enumerate(points)]
    kept, inverse = np.unique(labels, return_inverse=True)
    return points[kept], inverse
