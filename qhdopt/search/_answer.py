"""From a checked request to its result, by a search or by one fit."""

from collections.abc import Sequence
from functools import partial

from scipy.optimize import OptimizeResult

from qhdopt._validation import make_generator
from qhdopt.evaluation import (
    Budget,
    Evaluator,
    LimitReached,
    PresolvedEvaluator,
    ResidualEvaluator,
    open_workers,
)
from qhdopt.problems import SumOfSquares, statement_of, warn_if_on_assumed_bound
from qhdopt.search._context import Context
from qhdopt.search._least_squares_result import with_jacobian
from qhdopt.search._observer import Observer, progress_bar
from qhdopt.search._plan import Plan
from qhdopt.search._request import Request
from qhdopt.search._result import against_target, check_feasibility, restore
from qhdopt.search._resuming import Progress, open_checkpoint
from qhdopt.search._search import Search
from qhdopt.search._tiny_plans import TINY_PLANS, is_tiny
from qhdopt.structure import Presolved, presolve, presolve_formulas


def answer(request: Request) -> OptimizeResult:
    """Do what `request` asks for."""
    with open_workers(request.workers) as workers:
        budget = Budget(request.max_evaluations, request.time_limit)
        fun = statement_of(request.problem).objective.fun
        kind = ResidualEvaluator if isinstance(fun, SumOfSquares) else Evaluator
        evaluator = kind(request.problem, budget, request.target, workers, request.x0)
        with evaluator.attaching_result(), open_checkpoint(request, evaluator) as kept:
            solve = partial(_solve, request, evaluator, kept)
            if isinstance(evaluator, ResidualEvaluator):
                return with_jacobian(solve, evaluator)
            return solve()


def usual_plans() -> Sequence[Plan]:
    """Import the plans only now: their estimators bring in scikit-learn."""
    from qhdopt.search._plans import PLANS

    return PLANS


def _solve(request: Request, evaluator: Evaluator, kept: Progress) -> OptimizeResult:
    if request.needs_search:
        return check_feasibility(_search(request, evaluator, kept), evaluator)
    with evaluator.budget.stopping_the_clock():
        from qhdopt.search._one_fit import fit_one
    return check_feasibility(fit_one(request, evaluator), evaluator)


def _presolve(request: Request, evaluator: Evaluator) -> Presolved | None:
    presolved = presolve(request.problem, evaluator.structure.quadratic)
    # Ipopt's calls can be neither counted nor recorded.
    needs_calls = request.max_evaluations or request.checkpoint is not None
    if presolved or evaluator.is_cheap or needs_calls:
        return presolved
    return presolve_formulas(request.problem)


def _search(request: Request, evaluator: Evaluator, kept: Progress) -> OptimizeResult:
    observer, reason = Observer(request, evaluator), "patience"
    rng, x0 = make_generator(request.random_state), request.x0
    wants_records = request.callback is not None and not request.steers_search

    def begin(own: Evaluator) -> Search:
        on_record = observer.show_record if wants_records else None
        n_threads = request.options.get("n_threads")
        is_quick = (
            request.starts_quickly and request.patience == "auto" and is_tiny(own)
        )
        context = Context(
            own, rng, request.patience, n_threads, on_record, not is_quick
        )
        with own.budget.stopping_the_clock():
            plans = TINY_PLANS if is_quick else request.plans or usual_plans()
        return Search(context, plans, request.tolerance)

    smaller = None
    if presolved := _presolve(request, evaluator):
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
    result = search.result(against_target(request.target, evaluator, reason))
    if presolved:
        restore(result, presolved, evaluator)
    warn_if_on_assumed_bound(request.problem, result.x)
    return result
