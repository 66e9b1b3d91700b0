"""What the user sees of `minimize` while it runs: a callback and a progress bar."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from scipy.optimize import OptimizeResult
from tqdm.auto import tqdm

from qhdopt.evaluation import Evaluator, LimitReached
from qhdopt.problems import in_file_sense
from qhdopt.search._request import Request


class Observer:
    """Calls the callback, and ends the search when it says so or at the last round.

    A callback written for an estimator reads the fields of a fit's records. So unless
    `Request.steers_search`, it first gets the records of the first fit, and the state
    after each later round keeps the fields of the last record.

    Attributes
    ----------
    n_rounds : int
        How many have ended.
    is_stopped : bool
        Whether the callback has asked to stop.
    """

    def __init__(self, request: Request, evaluator: Evaluator) -> None:
        self._request, self._evaluator = request, evaluator
        self._record, self.n_rounds, self.is_stopped = dict[str, Any](), 0, False

    def show_record(self, record: dict[str, Any]) -> bool:
        """Pass on a record of a fit, and return whether to stop."""
        self._record = record
        return self._show(self._request.is_automatic)

    def end_round(self) -> None:
        """Show the state after a round, and raise `LimitReached` if it was the last."""
        self.n_rounds += 1
        can_show = self._record or self._request.steers_search or self.n_rounds > 1
        has_point = self._evaluator.best.x is not None
        if self.is_stopped or (can_show and has_point and self._show()):
            raise LimitReached("callback")
        if self.n_rounds == self._request.max_rounds:
            raise LimitReached("maxiter")

    def _show(self, adds_best: bool = True) -> bool:
        if self._request.callback is not None:
            state: Any = OptimizeResult(
                self._record, **self._evaluator.result(), nit=self.n_rounds
            )
            try:
                shown = state if adds_best else self._record
                self.is_stopped = bool(self._request.callback(shown))
            except StopIteration:  # SciPy's way to say so
                self.is_stopped = True
        return self.is_stopped


@contextmanager
def progress_bar(request: Request, evaluator: Evaluator) -> Iterator[None]:
    """Show the calls and the best value, if the request is verbose."""
    if not request.options.get("verbose"):
        yield
        return
    label = "highest value" if request.problem.sense == "maximize" else "best f"
    with tqdm(total=request.max_evaluations, unit="call", desc="minimize") as bar:

        def update() -> None:
            best = in_file_sense(evaluator.best_value, request.problem)
            bar.set_postfix_str(f"{label} = {best:.8g}", refresh=False)
            bar.update(evaluator.budget.nfev - bar.n)

        evaluator.on_calls = update
        yield
        bar.total = bar.total or bar.n
