"""From a checked request to its result, by a search or by one fit."""

import math

import numpy as np
from scipy.optimize import OptimizeResult

from qhdopt._choices import METHODS
from qhdopt._validation import make_generator, warn
from qhdopt.base import BaseOptimizer, fit_view
from qhdopt.evaluation import (
    Archive,
    Budget,
    Evaluator,
    LimitReached,
    PresolvedEvaluator,
    ResidualEvaluator,
    View,
    open_workers,
)
from qhdopt.problems import SumOfSquares, statement_of, warn_if_on_assumed_bound
from qhdopt.search._context import Context
from qhdopt.search._estimators import check_options, choose_estimator, is_automatic
from qhdopt.search._fit_result import describe_fit, sparing_calls_for_jacobian
from qhdopt.search._observer import Observer, progress_bar
from qhdopt.search._request import Request
from qhdopt.search._result import check_feasibility, make_result, restore, result_of_fit
from qhdopt.search._resuming import Progress, open_checkpoint
from qhdopt.search._search import Search
from qhdopt.search.rounds._from_start import FromStart
from qhdopt.structure import presolve


def answer(request: Request) -> OptimizeResult:
    """Do what `request` asks for."""
    with open_workers(request.workers) as workers:
        budget = Budget(request.max_evaluations, request.time_limit)
        is_fit = isinstance(statement_of(request.problem).objective.fun, SumOfSquares)
        evaluator = (ResidualEvaluator if is_fit else Evaluator)(
            request.problem, budget, request.target, workers, request.x0
        )
        with evaluator.attaching_result(), open_checkpoint(request, evaluator) as kept:
            if not isinstance(evaluator, ResidualEvaluator):
                return _solve(request, evaluator, kept)
            with sparing_calls_for_jacobian(evaluator):
                result = _solve(request, evaluator, kept)
            describe_fit(result, evaluator)
            return result


def _solve(request: Request, evaluator: Evaluator, kept: Progress) -> OptimizeResult:
    if request.needs_search:
        return check_feasibility(_search(request, evaluator, kept), evaluator)
    return check_feasibility(_fit_one(request, evaluator), evaluator)


def _search(request: Request, evaluator: Evaluator, kept: Progress) -> OptimizeResult:
    observer, reason = Observer(request, evaluator), "patience"
    rng, x0 = make_generator(request.random_state), request.x0
    wants_records = request.callback is not None and not request.steers_search

    def begin(own: Evaluator) -> Search:
        on_record = observer.show_record if wants_records else None
        n_threads = request.options.get("n_threads")
        context = Context(own, rng, request.patience, n_threads, on_record)
        return Search(context, request.plans, request.tolerance)

    smaller = None
    if presolved := presolve(request.problem, evaluator.structure.quadratic):
        x0 = x0 if x0 is None else presolved.reduce(x0)
        smaller = PresolvedEvaluator(evaluator, presolved, x0)
    search = begin(smaller or evaluator)
    try:
        with progress_bar(request, evaluator):
            kept.restore(search, presolved)
            if request.x0 is not None and x0 is not None:
                evaluator.values(request.x0[None])
                search.start_from(x0)
            while not (observer.n_rounds and search.is_over()):
                search.step()
                is_misled = smaller is not None and smaller.is_misled
                if is_misled and (search.is_over() or search.has_waited()):
                    smaller, presolved, search = None, None, begin(evaluator)
                    search.start_from(evaluator.result().x)
                kept.after_round(search, presolved)
                observer.end_round()
                evaluator.check_limits()  # a round cut short proves nothing
            search.finish()
    except LimitReached as reached:
        reason = reached.limit
    finally:
        kept.after_search(search, presolved)
    result = search.result(_against_target(request, evaluator, reason))
    if presolved:
        restore(result, presolved, evaluator)
    warn_if_on_assumed_bound(request.problem, result.x)
    return result


def _fit_one(request: Request, evaluator: Evaluator) -> OptimizeResult:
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
        reason = _against_target(request, evaluator, reached.limit)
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
    reason = _against_target(request, evaluator, reason)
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
    check_options(options, estimator)
    if request.patience != "auto" and view.n_free:
        raise ValueError(
            "patience counts the rounds of a search, but a method or an estimator's "
            f"keyword asks for one fit of {name}. Leave out one or the other."
        )
    if is_automatic(request.method) and view.n_free:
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


def _against_target(request: Request, evaluator: Evaluator, reason: str) -> str:
    """Return the reason to stop, amended by whether any target was reached."""
    if request.target is None:
        return reason
    if evaluator.best_value <= request.target:
        return "target"
    return "short of target" if reason in ("patience", "finished") else reason
