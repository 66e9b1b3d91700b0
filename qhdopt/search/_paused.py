"""A search that waits for values, with no thread to wait in.

It is kept as a pickle of its state before the latest step. To go on, a copy repeats
that step with the values told since, and runs until it needs one that is missing.
"""

import io
import pickle
from contextlib import suppress
from typing import Any

import cloudpickle
import numpy as np
from scipy.optimize import OptimizeResult

from qhdopt._validation import FloatArray, warn
from qhdopt.evaluation import Told, ToldEvaluator, Unanswered
from qhdopt.problems import Problem, quiet_arithmetic, statement_of
from qhdopt.search._answer import usual_plans
from qhdopt.search._context import Context
from qhdopt.search._result import check_feasibility
from qhdopt.search._search import Search
from qhdopt.search.rounds._surrogate_draws import SurrogateDraws

_EXPECTED_CALLS_PER_VARIABLE = 100  # a function whose values are told is expensive
_SHORTEST_HOP, _LONGEST_HOP = 1e-3, 0.2  # of the box
_CHOICE_WITH_CONSTRAINTS = 30  # candidates for each spare point
_MOST_RANDOM_POINTS = 2**16  # if none of so many is new, the box is used up


class PausedSearch:
    """The one search, for a problem whose values are told.

    Attributes
    ----------
    saved : bytes or None
        None before it has begun.
    """

    def __init__(self, problem: Problem, told: Told, seed: int) -> None:
        self._problem, self._told, self._seed = problem, told, seed
        self.saved: bytes | None = None
        # The copy that last lacked a value, under the number of points told by then.
        self._stalled: dict[int, Search] = {}
        # Copies refer to these, and do not have their own.
        rows = statement_of(problem).rows
        self._shared = [told, problem, problem.bounds, *([rows] if rows else [])]

    def wanted(self, n_workers: int) -> FloatArray:
        """Go on as far as the told values allow, and return the points to wait for."""
        search = self._copy(n_workers)

        def save() -> None:
            search.context.evaluator.n_workers = n_workers
            search.choose_again(usual_plans())
            self._save(search)

        search.context.between_steps = save
        try:
            while True:
                search.step()
                save()
                if search.is_over():  # as when all integer points have been told
                    return np.empty((0, self._problem.n_variables))
        except Unanswered as unanswered:
            self._stalled = {len(self._told.values): search}
            return unanswered.points

    def spare(self, count: int, rng: np.random.Generator) -> FloatArray:
        """Return new points for idle workers: draws, and hops from the best point."""
        context = self._up_to_date().context
        context.rng, view = rng, context.views[rng.integers(len(context.views))]
        n = count * (_CHOICE_WITH_CONSTRAINTS if view.is_constrained else 2)
        with quiet_arithmetic():
            points = SurrogateDraws(context).promising_points(view, n)
        if context.evaluator.best.x is not None and not context.is_flat:
            for k in np.flatnonzero(rng.random(n) < 0.5):
                spread = context.random_length(_SHORTEST_HOP, _LONGEST_HOP)
                points[k] = rng.normal(context.best(view), spread * view.widths)
        new = self._told.new_among(view.from_axes(points.clip(*view.bounds.T)))
        while len(new) < count and (n := 4 * n) <= max(_MOST_RANDOM_POINTS, 64 * count):
            more = view.to_user(rng.random((n, view.n_free)))
            new = self._told.new_among(np.vstack([new, more]))
        if len(new) < count:
            warn("Hardly any point is left that is new, so some are asked for again.")
            more = view.to_user(rng.random((count - len(new), view.n_free)))
            new = np.vstack([new, more])
        points = new[: count * _CHOICE_WITH_CONSTRAINTS]
        return points[view.distances(points).argsort(kind="stable")[:count]]

    def result(self) -> OptimizeResult:
        """Return the result for all the points told so far."""
        search = self._up_to_date()
        result = search.result("patience" if search.has_waited() else "told")
        return check_feasibility(result, search.context.evaluator)

    def _up_to_date(self) -> Search:
        """Return a copy that knows all told points. It cannot go on."""
        n_told = len(self._told.values)
        if (search := self._stalled.get(n_told)) is None:
            search = self._copy(1) if self.saved else self._begin(1)
            with suppress(Unanswered):
                search.step()
        _catch_up(search.context)
        self._stalled = {n_told: search}
        return search

    def _begin(self, n_workers: int) -> Search:
        evaluator = ToldEvaluator(self._problem, self._told)
        n_free = int(np.count_nonzero(np.diff(self._problem.bounds)))
        evaluator.budget.expected_calls = _EXPECTED_CALLS_PER_VARIABLE * n_free
        evaluator.n_workers = n_workers
        evaluator.keep_points()
        context = Context(evaluator, np.random.default_rng(self._seed), None)
        return Search(context, usual_plans())

    def _save(self, search: Search) -> None:
        _catch_up(search.context)
        places = {id(item): k for k, item in enumerate(self._shared)}
        places[id(search.context.between_steps)] = -1

        class Saver(cloudpickle.CloudPickler):  # rounds keep closures
            def persistent_id(self, item: Any) -> int | None:
                return places.get(id(item))

        Saver(file := io.BytesIO()).dump(search)
        self.saved, self._stalled = file.getvalue(), {}

    def _copy(self, n_workers: int) -> Search:
        if self.saved is None:
            self._save(self._begin(n_workers))
        shared = [*self._shared, None]

        class Loader(pickle.Unpickler):
            def persistent_load(self, place: int) -> Any:
                return shared[place]

        return Loader(io.BytesIO(self.saved or b"")).load()


def _catch_up(context: Context) -> None:
    evaluator = context.evaluator
    assert isinstance(evaluator, ToldEvaluator)
    has_improved = evaluator.best.progress_test()
    evaluator.inherit_the_rest()
    if has_improved(0.0):
        context.at_progress = context.tally()
