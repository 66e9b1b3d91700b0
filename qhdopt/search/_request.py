"""One call of `minimize`, from its checked arguments to its result."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult
from sklearn.utils import Bunch
from tqdm.auto import tqdm

from qhdopt._monitor import Callback
from qhdopt._validation import FloatArray, RandomState, make_generator
from qhdopt.base import BaseOptimizer
from qhdopt.problems import Problem
from qhdopt.problems._evaluator import Evaluator, LimitReached
from qhdopt.problems._structure import try_quadratic_form
from qhdopt.problems._unit import UnitProblem
from qhdopt.problems._workers import open_workers
from qhdopt.search._context import Context
from qhdopt.search._estimators import choose_estimator, is_automatic
from qhdopt.search._result import BUDGETS, make_result
from qhdopt.search._search import Patience, Search

_SEARCH_OPTIONS = {
    "verbose",
    "n_threads",
}  # they change no result, so ask for no estimator
_LATELY = 0.25  # the last share of the calls, in which progress raises doubt


@dataclass
class Request:
    """The arguments of `minimize`, and those that only `scipy_method` has."""

    problem: Problem
    method: str | BaseOptimizer = "auto"
    random_state: RandomState = None
    x0: FloatArray | None = None
    max_evaluations: int | None = None
    time_limit: float | None = None
    target: float | None = None
    patience: Patience = "auto"
    workers: int = 1
    callback: Callback | None = None
    options: dict[str, Any] = field(default_factory=dict)
    max_rounds: int | None = None
    tolerance: float = 0.0

    @property
    def steers_search(self) -> bool:
        """Whether it has an argument that no single estimator knows."""
        given = self.x0, self.max_evaluations, self.target
        return any(value is not None for value in given) or self.patience != "auto"

    @property
    def needs_search(self) -> bool:
        """Whether to search in rounds, and not just fit one estimator."""
        if not is_automatic(self.method) or self.options.keys() - _SEARCH_OPTIONS:
            return False
        unit = UnitProblem(self.problem)
        return bool(unit.n_free) and (
            self.steers_search or try_quadratic_form(unit) is None
        )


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
            return solve(request, evaluator)


def _search(request: Request, evaluator: Evaluator) -> OptimizeResult:
    evaluator.is_searching = True
    observer = _Observer(request, evaluator)
    context = Context(
        evaluator,
        make_generator(request.random_state),
        request.options.get("n_threads"),
        observer.show_record
        if request.callback and not request.steers_search
        else None,
    )
    search = Search(context, request.patience, request.tolerance)
    reason = "patience" if request.target is None else "short of target"
    try:
        with _progress_bar(evaluator, request):
            search.run(request.x0, observer.end_round)
    except LimitReached as reached:
        reason = reached.limit
    if request.target is not None and evaluator.best_value <= request.target:
        reason = "target"

    doubt = ""
    if search.is_flat and evaluator.nfev > 1 and reason not in ("target", "callback"):
        reason, doubt = "flat", ". Give x0, or tighter bounds"
    elif reason == "short of target":
        doubt = ". Raise patience, or give patience=None and a budget"
    elif (
        reason in BUDGETS and search.calls_at_progress >= (1 - _LATELY) * evaluator.nfev
    ):
        doubt = " while f was still improving"
    return make_result(
        evaluator,
        reason,
        finder=search.finder,
        doubt=doubt,
        nit=search.n_rounds,
        estimator=context.estimator,
    )


def _fit_one(request: Request, evaluator: Evaluator) -> OptimizeResult:
    estimator = choose_estimator(request.method, request.problem)
    options, name = dict(request.options), type(estimator).__name__
    if request.patience != "auto" and UnitProblem(request.problem).n_free:
        raise ValueError(
            f"patience counts the rounds of a search, but a method or an estimator's "
            f"keyword asks for one fit of {name}. Leave out one or the other."
        )
    if request.random_state is not None:
        options["random_state"] = request.random_state
    if request.time_limit is not None and "time_limit" in estimator.get_params():
        options["time_limit"], evaluator.deadline = request.time_limit, np.inf
    estimator.set_params(**options)
    local = None
    try:
        if request.x0 is not None:
            local = _descend_from_x0(request.x0, evaluator)
        estimator.fit(evaluator.lend(), request.callback)
    except LimitReached as reached:
        is_met = request.target is not None and evaluator.best_value <= request.target
        doubt = "" if is_met else f" before {name} had finished"
        reason = "target" if is_met else reached.limit
        return make_result(
            evaluator, reason, finder=name, doubt=doubt, nit=1, estimator=None
        )
    result = make_result(evaluator, "finished", finder=name, nit=1, estimator=estimator)
    result.update(
        x=estimator.x_,
        fun=estimator.fun_,
        message=f"The best of {estimator.n_shots} shots of {name}.",
    )
    if local is not None and local.fun < result.fun:
        result.update(
            x=local.x,
            fun=local.fun,
            method="quasi-Newton",
            message="The local minimum below x0.",
        )
    return result


def _descend_from_x0(x0: FloatArray, evaluator: Evaluator) -> OptimizeResult:
    context = Context(evaluator, np.random.default_rng(0), None, None)
    if context.n_free:
        context.descend(
            view := context.views[0], view.to_axes(x0).clip(*view.bounds.T), 0.1
        )
    return evaluator.result()


class _Observer:
    """Calls the callback, and stops the search for it and at the last round."""

    def __init__(self, request: Request, evaluator: Evaluator) -> None:
        self._request, self._evaluator = request, evaluator
        self._record, self._n_rounds, self._is_stopped = Bunch(), 0, False

    def show_record(self, record: Bunch) -> bool:
        """Pass on a record of the first QHD fit, whose fields all later calls keep."""
        self._record = record
        return self._show()

    def end_round(self) -> None:
        self._n_rounds += 1
        # Without the search's own keywords, a callback may expect an estimator's
        # record.
        can_show = self._record or self._request.steers_search or self._n_rounds > 1
        if self._is_stopped or (can_show and self._show()):
            raise LimitReached("callback")
        if self._n_rounds == self._request.max_rounds:
            raise LimitReached("maxiter")

    def _show(self) -> bool:
        if self._request.callback is not None and self._evaluator.best_x is not None:
            state = OptimizeResult(
                self._record, **self._evaluator.result(), nit=self._n_rounds
            )
            try:
                self._is_stopped = bool(self._request.callback(state))
            except StopIteration:  # SciPy's way to say so
                self._is_stopped = True
        return self._is_stopped


@contextlib.contextmanager
def _progress_bar(evaluator: Evaluator, request: Request) -> Iterator[None]:
    if not request.options.get("verbose"):
        yield
        return
    with tqdm(total=request.max_evaluations, unit="call", desc="minimize") as bar:

        def update() -> None:
            bar.set_postfix_str(f"best f = {evaluator.best_value:.8g}", refresh=False)
            bar.update(evaluator.nfev - bar.n)

        evaluator.on_calls = update
        yield
