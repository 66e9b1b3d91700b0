"""What the rounds of one search share. Lengths are fractions of the box's width."""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable
from operator import itemgetter
from typing import Any

import numpy as np

from qhdopt._kernels.runtime import available_threads
from qhdopt._validation import FloatArray
from qhdopt.base import BaseOptimizer
from qhdopt.evaluation import Callback, Evaluator, View, try_program, try_quadratic_form
from qhdopt.problems import Problem
from qhdopt.refinement import Approach, ConstrainedDescent, Minimum, descend_from
from qhdopt.search._geometry import (
    coordinate_sizes,
    nearness_test,
    tight_view,
    views_of,
)

_REMEMBERED_MINIMA = 20
_SAME_MINIMUM = 1e-3
_CLOSE_TO_ZERO = 0.01
_THOROUGH_WORK = 1e8


class Context:
    """The problem, the random stream, and what has been learnt of the landscape.

    Points are in the axis coordinates of one of `views`.

    Attributes
    ----------
    form : QuadraticForm or None
        The objective, if it is known to be quadratic and has only a box.
    program : Program or None
        The problem, if it has more than a box, and all is linear or quadratic.
    views : list of View
        The problem on logarithmic axes, if that may help, and on its own axes.
    estimator : BaseOptimizer or None
        The first estimator that was fitted. Only its records go to `on_record`.
    confirmed_value : float
        The last best value on which a run of CMA-ES converged.
    minima : deque of (float, ndarray)
        The values and the user's points at which the latest descents ended.
    n_descents : int
        How many descents have ended.
    has_other_minima : bool
        Whether two descents have ended at different places and values.
    """

    def __init__(
        self,
        evaluator: Evaluator,
        rng: np.random.Generator,
        n_threads: int | None = None,
        on_record: Callback | None = None,
    ) -> None:
        self.evaluator, self.rng = evaluator, rng
        own_view = tight_view(evaluator)
        self.form = try_quadratic_form(own_view) if own_view.is_plain else None
        self.program = None if own_view.is_plain else try_program(own_view)
        self.views = [own_view] if self.form or self.program else views_of(own_view)
        self.n_free = own_view.n_free
        self.estimator: BaseOptimizer | None = None
        self.confirmed_value = np.inf
        self.minima: deque[tuple[float, FloatArray]] = deque(maxlen=_REMEMBERED_MINIMA)
        self.n_descents, self.has_other_minima = 0, False
        self._value_after_descents = np.inf
        self._step_factor = 1.0  # see `Minimum`
        self._solvers: dict[View, ConstrainedDescent] = {}
        self._n_threads, self._on_record = n_threads, on_record

    @property
    def n_threads(self) -> int:
        """How many threads the compiled solvers may use."""
        return self._n_threads or available_threads()

    def best(self, view: View) -> FloatArray:
        """Return the best point so far, or a random one while f has had no value."""
        if self.evaluator.best_x is None:
            return self.random_point(view)
        return view.to_axes(self.evaluator.best_x).clip(*view.bounds.T)

    def random_point(self, view: View) -> FloatArray:
        """Return a uniform point of the box."""
        return np.clip(self.rng.uniform(*view.bounds.T), *view.bounds.T)

    def random_length(self, shortest: float, longest: float) -> float:
        """Return a length whose logarithm is uniform."""
        return shortest * (longest / shortest) ** self.rng.random()

    def random_scale(self, view: View) -> float:
        """Return the length that a round should treat as the whole box.

        A box may be far wider than the features of f. It probably is if the best point
        is very close to zero but not at it, or if differences needed shorter steps than
        usual. Half of the rounds then work at the smaller scale.
        """
        scale = self._step_factor * (
            coordinate_sizes(view, self.best(view)).max() or 1.0
        )
        return 4 * scale if scale < _CLOSE_TO_ZERO and self.rng.random() < 0.5 else 1.0

    def blend_of_minima(self, view: View) -> FloatArray:
        """Return the mean of the lowest few minima. They often surround a lower one."""
        if len(self.minima) < 3:
            return self.random_point(view)
        count = self.rng.integers(2, len(self.minima))
        lowest = [point for _, point in sorted(self.minima, key=itemgetter(0))[:count]]
        return view.to_axes(np.array(lowest)).mean(axis=0).clip(*view.bounds.T)

    def near_best(self, view: View, share: float) -> Callable[[FloatArray], bool]:
        """Return `nearness_test` for the point that is the best at this moment."""
        return nearness_test(view, self.best(view), share * self._step_factor)

    def descend(self, view: View, start: FloatArray, first_step: float) -> Minimum:
        """Run a local solver from `start`, and record the minimum that it finds."""
        best_value = self.evaluator.best_value
        if (first := view.axis_values(start[None])[0]) == np.inf:
            return Minimum(start, np.inf, self._step_factor)
        is_known = self.near_best(view, _SAME_MINIMUM)
        if view.is_plain:
            end = descend_from(
                view,
                start,
                first,
                first_step=first_step,
                step_factor=self._step_factor,
                to_beat=best_value if first > best_value else np.inf,
                is_known=is_known,
            )
        else:
            end = self._descend_constrained(view, start, first_step, is_known)
        if not (self.n_descents and is_known(end.point)):
            self.minima.append((end.value, view.from_axes(end.point)))
            accuracy = 1e-9 if view.is_plain else 1e-6  # SLSQP is less accurate
            rounding = accuracy * abs(end.value) + 1e-12 * abs(first - end.value)
            difference = abs(end.value - self._value_after_descents)
            self.has_other_minima |= bool(rounding < difference < np.inf)
        self._value_after_descents = self.evaluator.best_value
        self._step_factor = end.step_factor
        self.n_descents += 1
        return end

    def _descend_constrained(
        self,
        view: View,
        start: FloatArray,
        first_step: float,
        is_known: Callable[[FloatArray], bool],
    ) -> Minimum:
        if view not in self._solvers:
            self._solvers[view] = ConstrainedDescent(view)
        solver, approach = self._solvers[view], Approach(first_step=first_step)
        if self.evaluator.best_value == self._value_after_descents < np.inf:
            approach = approach._replace(is_known=is_known)
        x = solver.descend_quickly(view.from_axes(start[None]), approach)
        # Only minima in the lowest quarter get the expensive integer moves.
        merit = view.axis_merits(view.to_axes(x))[0]
        if sum(value < merit for value, _ in self.minima) <= len(self.minima) / 4:
            x[0] = solver.descend_thoroughly(x[0], _THOROUGH_WORK)
        end = view.to_axes(x).clip(*view.bounds.T)
        return Minimum(end[0], view.axis_merits(end)[0], self._step_factor)

    def fit(
        self, kind: Callable[..., BaseOptimizer], problem: Problem, **parameters: Any
    ) -> Any:
        """Fit an estimator, unrefined unless `parameters` say otherwise."""
        parameters.setdefault("refine", False)
        seed = int(self.rng.integers(2**63))
        estimator = kind(n_threads=self._n_threads, random_state=seed, **parameters)
        estimator.fit(problem, None if self.estimator else self._on_record)
        self.estimator = self.estimator or estimator
        return estimator


class Method(ABC):
    """A kind of round.

    Attributes
    ----------
    name : str
        The `method` of a result that it found.
    weight : float
        Its share of the calls, relative to the weights of the others.
    spent : float
        The calls that count against that share. Starting above zero delays it.
    n_rounds : int
        How many rounds it has finished.
    """

    name: str

    def __init__(self, context: Context, weight: float, spent: float = 0.0) -> None:
        self.weight, self.spent, self.n_rounds = weight, spent, 0
        self._context = context

    def next_view(self) -> View:
        """Return the view for the next round; the views take turns."""
        return self._context.views[self.n_rounds % len(self._context.views)]

    @abstractmethod
    def run(self, view: View) -> None:
        """Do one round."""
