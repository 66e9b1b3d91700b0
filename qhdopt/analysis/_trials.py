"""One optimizer on one problem, and its record on disk."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import clone

from qhdopt._storage import write_atomically
from qhdopt.analysis._metrics import Criterion, Probability, success_probability
from qhdopt.base import BaseOptimizer
from qhdopt.evaluation import view_of
from qhdopt.optimizers import Zoom
from qhdopt.problems import Problem

_FORMAT_VERSION = 1


class Trial(NamedTuple):
    """What a comparison needs of one fit."""

    values: list[float]  # +inf at a shot that is infeasible, or where f is undefined
    time_per_shot: float
    clock: str
    # The success probability and the ends of its interval. None if the minimum is not
    # known, since success then depends on the best value that any optimizer finds.
    success: list[float] | None


def run_trial(
    estimator: BaseOptimizer, problem: Problem, goal: Criterion
) -> Trial | str:
    """Fit a clone; return its record, or its error in words."""
    has_optimum = problem.minimum is not None or problem.minimizer is not None
    try:
        if is_known := goal.radius or has_optimum:
            goal.test(view_of(problem))  # refuse a bad one now: the fit may cost money
        fit = clone(estimator).fit(problem)
        success = _success(fit, problem, goal) if is_known else None
    except Exception as error:
        notes = getattr(error, "__notes__", [])
        return " ".join([f"{type(error).__name__}: {error}", *notes])
    microseconds = getattr(fit, "qpu_timing_", {}).get("qpu_access_time")
    seconds = fit.timings_.run if microseconds is None else microseconds / 1e6
    values = np.where(getattr(fit, "feasible_", True), fit.values_, np.inf).tolist()
    if isinstance(fit, Zoom):  # its shots are not independent, so the fit is one shot
        values = [min(values)]
    clock = "wall" if microseconds is None else "qpu"
    return Trial(values, (seconds + fit.timings_.refine) / len(values), clock, success)


def _success(fit: BaseOptimizer, problem: Problem, goal: Criterion) -> list[float]:
    if isinstance(fit, Zoom):
        unit = view_of(problem)
        p = Probability.of_shots(goal.test(unit)(unit.from_user(fit.x_[None])))
    else:
        p = success_probability(fit, problem, **asdict(goal), refined=bool(fit.refine))
    return [float(p), p.low, p.high]


def load_trial(path: Path) -> Trial | None:
    """Return the stored record, or None if there is none that can be read."""
    try:
        entry: dict[str, Any] = json.loads(path.read_text(encoding="utf-8"))
        is_current = entry.pop("format_version") == _FORMAT_VERSION
        return Trial(**entry) if is_current else None
    except (OSError, ValueError, TypeError, KeyError, AttributeError):
        return None


def save_trial(path: Path, trial: Trial) -> None:
    """Store a record."""
    entry = {"format_version": _FORMAT_VERSION, **trial._asdict()}
    write_atomically(path, json.dumps(entry))
