"""`minimize` with one fit of an estimator, in place of the search."""

import difflib
import math
from collections.abc import Iterable

import numpy as np
from scipy.optimize import OptimizeResult

from qhdopt._choices import METHODS
from qhdopt._validation import warn
from qhdopt.base import BaseOptimizer, fit_view
from qhdopt.evaluation import Archive, Evaluator, LimitReached, View
from qhdopt.optimizers import choose_estimator
from qhdopt.search._context import Context
from qhdopt.search._observer import Observer
from qhdopt.search._request import Request
from qhdopt.search._result import against_target, make_result, result_of_fit
from qhdopt.search.rounds._from_start import FromStart

_OTHER_NAMES = {
    "A_eq": "Use constraints=scipy.optimize.LinearConstraint(A, b, b)",
    "A_ub": "Use constraints=scipy.optimize.LinearConstraint(A, ub=b)",
    "disp": "Use verbose",
    "jac": "Use gradient",
    "log_scale": "Pass Problem(fun, bounds, log_scale=...)",
    "maxfev": "Use max_evaluations",
    "maxfun": "Use max_evaluations",
    "maximize": "Minimise -f",
    "maxiter": "Use max_evaluations or patience",
    "options": "Pass each option as a keyword",
    "rng": "Use random_state",
    "seed": "Use random_state",
    "shots": "Use n_shots",
    "tol": "Use target or patience",
}
_KEYWORDS = (
    "bounds", "method", "random_state", "x0", "args", "constraints", "integrality",
    "gradient", "vectorized", "max_evaluations", "time_limit", "target", "patience",
    "workers", "checkpoint", "callback",
)  # fmt: skip


def fit_one(request: Request, evaluator: Evaluator) -> OptimizeResult:
    """Fit the estimator that a request names, or that its keywords ask for."""
    view, observer = View(evaluator), Observer(request, evaluator)
    estimator = _configured_estimator(request, view)
    name, archive = type(estimator).__name__, Archive(view)
    local, local_name = None, "x0"
    try:
        if request.x0 is not None and view.n_free:
            context = Context(evaluator, np.random.default_rng(0))
            (start := FromStart(context, request.x0)).run()
            archive.minima = context.archive.minima
            local, local_name = evaluator.result(), start.name
        if "time_limit" in estimator.get_params():  # it keeps the time itself
            evaluator.budget.time_limit = math.inf
        fit_view(estimator, view, request.callback and observer.show_record)
    except LimitReached as reached:
        if not evaluator.budget.nfev:  # the constraints have taken all the time
            view.values(np.full((1, view.n_free), 0.5))
        reason = against_target(request.target, evaluator, reached.limit)
        doubt = "" if reason == "target" else f" before {name} had finished"
        result = make_result(evaluator, reason, name, doubt)
        result.update(
            nit=1, estimator=None, minima=archive.listing(result.x, result.fun)
        )
        # A device's notes say how to get back the shots that were paid for.
        result.message = " ".join([result.message, *getattr(reached, "__notes__", [])])
        return result

    fitted = result_of_fit(estimator, archive)
    reason = "callback" if observer.is_stopped else "finished"
    reason = against_target(request.target, evaluator, reason)
    result = make_result(evaluator, reason, name)
    if reason != "finished":
        del fitted["message"]
    if reason == "target":  # the point that reached it need not be among the shots
        del fitted["x"], fitted["fun"]
    result.update(fitted, nit=1)
    if reason != "target" and local and local.x is not None:
        verdict = view.judge(np.array([result.x, local.x]), is_paid=True)
        if verdict.order(np.array([result.fun, local.fun]))[0]:
            result.update(x=local.x, fun=local.fun, method=local_name)
            result.message = "The local minimum below x0."
    result.minima = archive.listing(result.x, result.fun)
    return result


def _configured_estimator(request: Request, view: View) -> BaseOptimizer:
    estimator = choose_estimator(request.method, view)
    name, options = type(estimator).__name__, dict(request.options)
    _check_options(options, estimator)
    if request.patience != "auto" and view.n_free:
        raise ValueError(
            "patience counts the rounds of a search, but a method or an estimator's "
            f"keyword asks for one fit of {name}. Leave out one or the other."
        )
    if request.is_automatic and view.n_free:
        keywords = " and ".join(sorted(request.estimator_keywords))
        method = next(key for key, kind in METHODS.items() if kind == name)
        warn(
            f"Because of {keywords}, one estimator, {name}, is fitted in place of the "
            "search, which usually finds a lower minimum in fewer calls. Leave it out "
            f"to search, or pass method={method!r} if you want that fit."
        )
    if request.random_state is not None:
        options["random_state"] = request.random_state
    if request.time_limit is not None and "time_limit" in estimator.get_params():
        options["time_limit"] = request.time_limit
    return estimator.set_params(**options)


def _check_options(options: Iterable[str], estimator: BaseOptimizer) -> None:
    """Catch names from other libraries, and misspelt keywords of `minimize`."""
    parameters = list(estimator.get_params(deep=False))
    for name in sorted(options):
        if name.partition("__")[0] in parameters:
            continue
        fault = f"minimize has no option {name!r}"
        if name in _OTHER_NAMES:
            raise TypeError(f"{fault}. {_OTHER_NAMES[name]}.")
        for close in difflib.get_close_matches(name, _KEYWORDS, 1, cutoff=0.7):
            raise TypeError(f"{fault}. Did you mean {close}?")
        raise ValueError(
            f"Invalid parameter {name!r}. minimize takes {', '.join(_KEYWORDS)}, and "
            f"the parameters of {type(estimator).__name__}: {', '.join(parameters)}."
        )
