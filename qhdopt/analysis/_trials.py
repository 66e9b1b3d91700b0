"""One optimizer on one problem, and its record on disk."""

import json
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import clone

from qhdopt._storage import write_atomically
from qhdopt.analysis._metrics import Probability, success_probability, success_test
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
    estimator: BaseOptimizer, problem: Problem, radius: float | None, gap: float | None
) -> Trial | str:
    """Fit a clone; return its record, or its error in words."""
    try:
        is_known = (
            radius or problem.minimum is not None or problem.minimizer is not None
        )
        if is_known:  # refuse a bad criterion before the fit, which may cost money
            success_test(view_of(problem), radius, gap)
        fit = clone(estimator).fit(problem)
        success = None
        if is_known:
            p = _success(fit, problem, radius, gap)
            success = [float(p), p.low, p.high]
    except Exception as error:
        return " ".join(
            [f"{type(error).__name__}: {error}", *getattr(error, "__notes__", [])]
        )
    microseconds = getattr(fit, "qpu_timing_", {}).get("qpu_access_time")
    seconds = fit.timings_.run if microseconds is None else microseconds / 1e6
    values = np.where(getattr(fit, "feasible_", True), fit.values_, np.inf).tolist()
    if isinstance(fit, Zoom):  # its shots are not independent, so the fit is one shot
        values = [min(values)]
    return Trial(
        values,
        (seconds + fit.timings_.refine) / len(values),
        "wall" if microseconds is None else "qpu",
        success,
    )


def _success(
    fit: BaseOptimizer, problem: Problem, radius: float | None, gap: float | None
) -> Probability:
    if isinstance(fit, Zoom):
        unit = view_of(problem)
        is_success = success_test(unit, radius, gap)
        return Probability.of_shots(is_success(unit.from_user(fit.x_[None])))
    refined = bool(fit.refine)
    return success_probability(fit, problem, radius=radius, gap=gap, refined=refined)


def load_trial(path: Path) -> Trial | None:
    """Return the stored record, or None if there is none that can be read."""
    try:
        entry: dict[str, Any] = json.loads(path.read_text(encoding="utf-8"))
        return (
            Trial(**entry) if entry.pop("format_version") == _FORMAT_VERSION else None
        )
    except (OSError, ValueError, TypeError, KeyError, AttributeError):
        return None


def save_trial(path: Path, trial: Trial) -> None:
    """Store a record."""
    write_atomically(
        path, json.dumps({"format_version": _FORMAT_VERSION, **trial._asdict()})
    )
