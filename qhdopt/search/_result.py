"""What `minimize` returns, and why it stopped."""

from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np
from scipy.optimize import OptimizeResult

from qhdopt.evaluation import (
    NOTHING_FEASIBLE,
    Archive,
    Ends,
    Evaluator,
    LimitReached,
    View,
)
from qhdopt.structure import Presolved

if TYPE_CHECKING:
    from qhdopt.base import BaseOptimizer

# For each reason to stop: the status, and the first words of the message.
_REASONS = {
    "finished": (0, "Finished"),
    "patience": (0, "No more progress was made"),
    "target": (0, "The target was reached"),
    "max_evaluations": (1, "The budget of max_evaluations was spent"),
    "told": (1, "The points that were told have run out"),
    "time_limit": (2, "The time_limit was reached"),
    "maxiter": (3, "The rounds of maxiter were spent"),
    "callback": (4, "The callback stopped the search"),
    "flat": (5, "f is flat wherever it was evaluated. Give x0, or tighter bounds"),
    "short of target": (6, "It ended by itself, but the target was not reached"),
    "unbounded": (8, "f seems unbounded, or has no minimum"),
}
BUDGETS = "max_evaluations", "told", "time_limit", "maxiter"
UNBOUNDED = _REASONS["unbounded"][0]
INFEASIBLE = 7  # the status, unless a limit or the callback ended the search
_ENDED_BY_ITSELF = _REASONS["patience"][0], _REASONS["short of target"][0]


def make_result(
    evaluator: Evaluator, reason: str, finder: str, doubt: str = ""
) -> OptimizeResult:
    """Return the best point evaluated, and why the search or the fit stopped.

    `doubt` continues the first sentence of the message, and makes `success` false.
    """
    if evaluator.best.x is None:
        raise evaluator.undefined_error(
            f"all {evaluator.budget.nfev:,} points that were tried"
        )
    evaluator.warn_if_undefined()
    result = evaluator.result()
    result.update(
        success=not doubt and reason not in ("flat", "short of target"),
        status=_REASONS[reason][0],
        message=f"{_REASONS[reason][1]}{doubt}. The best point is from {finder}.",
        method=finder,
        history=evaluator.best.history.table(evaluator.budget.nfev),
    )
    return result


def check_feasibility(result: OptimizeResult, evaluator: Evaluator) -> OptimizeResult:
    """Give a result the violation at its point, and fail it if that is infeasible."""
    if evaluator.feasibility is None:
        return result
    verdict = evaluator.feasibility.judge(result.x[None], is_paid=True)
    result.maxcv = float(verdict.violations[0])
    if not verdict.feasible[0]:
        why = f"{NOTHING_FEASIBLE}: {evaluator.feasibility.describe(result.x)}."
        if result.status in _ENDED_BY_ITSELF:
            result.update(status=INFEASIBLE, message=why)
        else:
            result.message = f"{why} {result.message}"
        result.success = False
    else:
        result.message += evaluator.feasibility.explain_excess(result.x)
    return result


def restore(result: OptimizeResult, presolved: Presolved, owner: Evaluator) -> None:
    """Put the result of a presolved problem into the user's own variables and rows."""
    view = View(owner, owner.working_box.box)
    result.update(owner.result(), history=owner.best.history.table(owner.budget.nfev))
    for minimum in result.minima:
        minimum.x = presolved.expand(minimum.x[None])[0]
        minimum.fun = max(owner.problem(minimum.x), result.fun)
    result.minima = [
        one
        for one in result.minima
        if view.judge(one.x[None], is_paid=True).feasible[0]
    ]
    if (fit := result.estimator) is not None:
        fit.samples_, fit.solutions_ = map(
            presolved.expand, (fit.samples_, fit.solutions_)
        )
        fit.values_ = owner.problem(fit.solutions_)
        fit.violations_, fit.feasible_ = verdict = view.judge(
            fit.solutions_, is_paid=True
        )
        best = verdict.order(fit.values_)[0]
        fit.x_, fit.fun_ = fit.solutions_[best].copy(), float(fit.values_[best])


def result_of_fit(estimator: "BaseOptimizer", archive: Archive) -> OptimizeResult:
    """Return the fields that a fit gives a result. Its solutions go to `archive`."""
    # A user's own `fit` may not say which have converged.
    converged = getattr(estimator, "converged_", np.zeros(len(estimator.values_), bool))
    ends = Ends(estimator.solutions_, estimator.values_, converged)
    with suppress(LimitReached):  # telling minima apart may take a few calls
        archive.add(ends)
    return OptimizeResult(
        x=estimator.x_,
        fun=estimator.fun_,
        method=type(estimator).__name__,
        message=f"The best of {len(ends.values)} shots of {type(estimator).__name__}.",
        estimator=estimator,
        n_starts=archive.n_starts,
        n_hits=archive.n_hits,
    )


def against_target(target: float | None, evaluator: Evaluator, reason: str) -> str:
    """Return the reason to stop, amended by whether any target was reached."""
    if target is None:
        return reason
    if evaluator.best_value <= target:
        return "target"
    return "short of target" if reason in ("patience", "finished") else reason
