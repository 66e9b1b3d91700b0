"""From a checked request to its result, by a search or by one fit."""

from contextlib import nullcontext

import numpy as np
from scipy.optimize import OptimizeResult

from qhdopt._validation import FloatArray, make_generator
from qhdopt.base import BaseOptimizer
from qhdopt.evaluation import Evaluator, LimitReached, View, open_workers
from qhdopt.problems import warn_if_on_assumed_bound
from qhdopt.search._base import BaseSearch
from qhdopt.search._binary_search import BinarySearch, is_binary_quadratic
from qhdopt.search._context import Context
from qhdopt.search._estimators import check_options, choose_estimator, is_automatic
from qhdopt.search._local_rounds import descent_name
from qhdopt.search._observer import Observer, progress_bar
from qhdopt.search._program_search import ProgramSearch
from qhdopt.search._request import Request
from qhdopt.search._result import BUDGETS, check_feasibility, make_result
from qhdopt.search._search import Search

_RECENT_SHARE = 0.25  # progress in this last share of the calls means f still improves


def answer(request: Request) -> OptimizeResult:
    """Do what `request` asks for."""
    with open_workers(request.workers) as workers:
        evaluator = Evaluator(
            request.problem,
            max_evaluations=request.max_evaluations,
            time_limit=request.time_limit,
            target=request.target,
            workers=workers,
        )
        with evaluator.attaching_result():
            solve = _search if request.needs_search else _fit_one
            return check_feasibility(solve(request, evaluator), evaluator)


def _search(request: Request, evaluator: Evaluator) -> OptimizeResult:
    evaluator.is_searching = True
    observer = Observer(request, evaluator)
    wants_records = request.callback is not None and not request.steers_search
    context = Context(
        evaluator,
        make_generator(request.random_state),
        request.options.get("n_threads"),
        observer.show_record if wants_records else None,
    )
    kind: type[BaseSearch] = Search
    if context.program is not None:
        kind = BinarySearch if is_binary_quadratic(context) else ProgramSearch
    search, reason = kind(context, request.patience, request.tolerance), "patience"
    try:
        with progress_bar(request, evaluator):
            search.run(request.x0, observer.end_round)
    except LimitReached as reached:
        reason = reached.limit

    reason, doubt = _against_target(request, evaluator, reason), ""
    if reason in BUDGETS:
        if search.calls_at_progress >= (1 - _RECENT_SHARE) * evaluator.nfev:
            doubt = " while f was still improving"
        elif search.n_rounds <= 1:
            doubt = " within the first round"
        if search.is_flat:
            doubt = " while f was flat, with one value so far"
    elif (
        search.is_flat and reason not in ("target", "callback") and context.form is None
    ):
        reason = "flat"
    result = make_result(
        evaluator,
        reason,
        finder=search.finder,
        doubt=doubt,
        nit=search.n_rounds,
        estimator=context.estimator,
    )
    if counts := search.count_descents():
        result.n_starts, result.n_hits = counts
    warn_if_on_assumed_bound(request.problem, result.x)
    return result


def _fit_one(request: Request, evaluator: Evaluator) -> OptimizeResult:
    estimator = _configured_estimator(request)
    name, observer = type(estimator).__name__, Observer(request, evaluator)
    callback = request.callback
    if callback is not None and is_automatic(request.method):
        callback = observer.show_record
    has_own_time_limit = "time_limit" in estimator.get_params()
    try:
        local = None if request.x0 is None else _descend_from(request.x0, evaluator)
        with evaluator.waiving_time_limit() if has_own_time_limit else nullcontext():
            estimator.fit(evaluator.lend(), callback)
    except LimitReached as reached:
        reason = _against_target(request, evaluator, reached.limit)
        doubt = "" if reason == "target" else f" before {name} had finished"
        result = make_result(
            evaluator, reason, finder=name, doubt=doubt, nit=1, estimator=None
        )
        # A device's notes say how to get back the shots that were paid for.
        result.message = " ".join([result.message, *getattr(reached, "__notes__", [])])
        return result

    reason = "callback" if observer.is_stopped else "finished"
    reason = _against_target(request, evaluator, reason)
    result = make_result(evaluator, reason, finder=name, nit=1, estimator=estimator)
    if reason == "target":  # the point that reached it need not be among the shots
        return result
    result.update(x=estimator.x_, fun=estimator.fun_)
    if reason == "finished":
        result.message = f"The best of {len(estimator.samples_)} shots of {name}."
    if local is not None and _is_better(local, result, evaluator):
        result.update(x=local.x, fun=local.fun, method=local.method)
        result.message = "The local minimum below x0."
    return result


def _is_better(
    one: OptimizeResult, other: OptimizeResult, evaluator: Evaluator
) -> bool:
    if one.x is None:
        return False
    verdict = View(evaluator.lend()).judge(np.array([other.x, one.x]))
    return bool(verdict.order(np.array([other.fun, one.fun]))[0])


def _configured_estimator(request: Request) -> BaseOptimizer:
    estimator = choose_estimator(request.method, request.problem)
    check_options(request.options, estimator)
    if request.patience != "auto" and View(request.problem).n_free:
        raise ValueError(
            "patience counts the rounds of a search, but a method or an estimator's "
            f"keyword asks for one fit of {type(estimator).__name__}. Leave out one or "
            "the other."
        )
    options = dict(request.options)
    if request.random_state is not None:
        options["random_state"] = request.random_state
    if request.time_limit is not None and "time_limit" in estimator.get_params():
        options["time_limit"] = request.time_limit
    return estimator.set_params(**options)


def _descend_from(x0: FloatArray, evaluator: Evaluator) -> OptimizeResult:
    """Return the best point after a descent from `x0`, and the `method` to credit."""
    method = "x0"
    if View(evaluator.problem).n_free:
        context = Context(evaluator, np.random.default_rng(0))
        view = context.views[0]
        context.descend(view, view.to_axes(x0).clip(*view.bounds.T), 0.1)
        if context.program is None:  # `ProgramSearch` too credits x0 with its descent
            method = descent_name(view)
    return OptimizeResult(evaluator.result(), method=method)


def _against_target(request: Request, evaluator: Evaluator, reason: str) -> str:
    """Return the reason to stop, amended by whether any target was reached."""
    if request.target is None:
        return reason
    if evaluator.best_value <= request.target:
        return "target"
    return "short of target" if reason in ("patience", "finished") else reason
