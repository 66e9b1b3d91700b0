"""What the rounds of one search share."""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable
from operator import itemgetter
from typing import Any

import numpy as np

from qhdopt._monitor import Callback
from qhdopt._validation import FloatArray
from qhdopt.base import BaseOptimizer
from qhdopt.problems import Problem
from qhdopt.problems._evaluator import Evaluator
from qhdopt.problems._unit import UnitProblem
from qhdopt.refinement._bfgs import descend_from

_MANY_DECADES = 1e3
_FEWEST_FLOATS = 1000  # across a window; any narrower, and its grid would round badly
_REMEMBERED_MINIMA = 20
_SAME_PLACE = 1e-3
_SMALL_POINT = 0.01  # of the box


class Context:
    """The problem, the random stream, and what has been learnt of the landscape.

    Points are in the axis coordinates of one of `views`.

    Attributes
    ----------
    views : list of UnitProblem
        The problem on its own axes. If a positive range spans many decades, there is a
        second view in which it is logarithmic.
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
        n_threads: int | None,
        on_record: Callback | None,
    ) -> None:
        self.evaluator, self.rng = evaluator, rng
        self.views = [UnitProblem(evaluator.lend())]
        self.n_free = self.views[0].n_free
        self.estimator: BaseOptimizer | None = None
        self.has_other_minima = False
        self.confirmed_value = np.inf
        self.minima: deque[tuple[float, FloatArray]] = deque(maxlen=_REMEMBERED_MINIMA)
        self.n_descents, self._settled_value = 0, np.inf
        self._n_threads, self._on_record = n_threads, on_record
        low, high = evaluator.problem.bounds.T
        is_wide = (low > 0) & (high / _MANY_DECADES >= low)
        if evaluator.problem.log_scale is None and is_wide.any():
            self.views.insert(0, UnitProblem(evaluator.lend(log_scale=is_wide)))

    def best(self, view: UnitProblem) -> FloatArray:
        """Return the best point so far, or a random one while f has had no value."""
        if self.evaluator.best_x is None:
            return self.random_point(view)
        return view.to_axes(self.evaluator.best_x).clip(*view.bounds.T)

    def random_point(self, view: UnitProblem, reach: float = 1.0) -> FloatArray:
        """Return a uniform point of the box; for a `reach` below 1, one near zero."""
        low, high = view.bounds.T
        if reach < 1:
            radii = self.random_length(1e-4, 1) * reach * view.widths
            return self.rng.uniform(-radii, radii).clip(low, high)
        return self.rng.uniform(low, high).clip(low, high)

    def random_length(self, shortest: float, longest: float) -> float:
        """Return a length whose logarithm is uniform."""
        return shortest * (longest / shortest) ** self.rng.random()

    def random_reach(self, view: UnitProblem) -> float:
        """Return the share of the box that a round should take as its whole.

        In a box far wider than the best point is large, the features of f are likely to
        be of that point's size. Half of the rounds then work at that scale.
        """
        size = _size(view, self.best(view))
        return 4 * size if size < _SMALL_POINT and self.rng.random() < 0.5 else 1.0

    def reach_of_small_variables(self, view: UnitProblem) -> float:
        """Return the scale of the best point's tiny coordinates, or 1 if it has none.

        The others may have run away along a valley, in a box that is far too wide.
        """
        sizes = np.where(view.is_log, 1.0, abs(self.best(view)) / view.widths)
        return float(sizes[sizes < _SMALL_POINT**2].max(initial=0)) or 1.0

    def blend_of_minima(self, view: UnitProblem) -> FloatArray:
        """Return the mean of the lowest few minima. They often surround a lower one."""
        count = self.rng.integers(2, max(3, len(self.minima)))
        lowest = sorted(self.minima, key=itemgetter(0))[:count]
        return (
            view.to_axes(np.array([point for _, point in lowest]))
            .mean(axis=0)
            .clip(*view.bounds.T)
        )

    def near_best(
        self, view: UnitProblem, share: float
    ) -> Callable[[FloatArray], bool]:
        """Return a test of whether points lie close to the present best one.

        Close is within `share` of the box, or of a coordinate's size if that is less.
        """
        best = self.best(view)
        size = _size(view, best)
        sizes = np.where(view.is_log, 1.0, abs(best) / view.widths)
        radii = share * sizes.clip(_SAME_PLACE * size, size) * view.widths
        return lambda points: bool((abs(points - best) <= radii).all())

    def descend(
        self, view: UnitProblem, start: FloatArray, first_step: float
    ) -> tuple[FloatArray, float]:
        """Finish a point with the quasi-Newton solver; return its end, and f there."""
        evaluator = self.evaluator
        if (first := view.axis_values(start[None])[0]) == np.inf:
            return start, np.inf
        to_beat = evaluator.best_value if first > evaluator.best_value else np.inf
        is_known = self.near_best(view, _SAME_PLACE)
        end, value = descend_from(
            view,
            start,
            first,
            first_step=first_step,
            to_beat=to_beat,
            is_known=is_known,
        )
        if not self.n_descents or not is_known(end):
            self.minima.append((value, view.from_axes(end)))
        if self.n_descents and not is_known(end):
            rounding = 1e-9 * abs(value) + 1e-12 * (first - value)
            self.has_other_minima |= abs(value - self._settled_value) > rounding
        self._settled_value = evaluator.best_value
        self.n_descents += 1
        return end, value

    def window(
        self, view: UnitProblem, centre: FloatArray, size: float, slack: float = 0.0
    ) -> Problem:
        """Return the problem on a part of the box around `centre`.

        Its sides are the share `size` of the box's. It is moved at random by up to
        `slack` times its sides, even beyond the box.
        """
        (low, high), widths = view.bounds.T, size * view.widths
        corner = (centre - widths / 2).clip(low, np.maximum(low, high - widths))
        corner += self.rng.uniform(-slack, slack, view.n_free) * widths
        corners = np.column_stack([corner, corner + widths])
        corners[view.is_log] = np.exp(corners[view.is_log])
        bounds = view.source.bounds.copy()
        if not slack:
            corners = corners.clip(*bounds[view.free].T[..., None])
        if (np.diff(corners) > _FEWEST_FLOATS * np.spacing(abs(corners))).all():
            bounds[view.free] = corners
        return self.evaluator.lend(bounds=bounds, log_scale=view.source.log_scale)

    def fit(
        self, kind: Callable[..., BaseOptimizer], problem: Problem, **parameters: Any
    ) -> Any:
        """Fit an estimator, unrefined unless `parameters` say otherwise."""
        estimator = kind(
            **{"refine": False, "random_state": int(self.rng.integers(2**63))}
            | parameters,
            n_threads=self._n_threads,
        )
        estimator.fit(problem, None if self.estimator else self._on_record)
        self.estimator = self.estimator or estimator
        return estimator


class Method(ABC):
    """A kind of round.

    Attributes
    ----------
    name : str
        As a result gives it.
    share : float
        Its claim on the calls, relative to those of the others.
    spent : float
        The calls that it has been charged for. Starting above zero delays it.
    n_rounds : int
        How many rounds it has started before the present one.
    """

    name: str

    def __init__(self, context: Context, share: float, spent: float = 0.0) -> None:
        self.share, self.spent, self.n_rounds = share, spent, 0
        self._context = context

    @abstractmethod
    def run(self, view: UnitProblem) -> None:
        """Do one round."""


def _size(view: UnitProblem, point: FloatArray) -> float:
    """Return the distance of a point from zero as a share of the box, up to 1."""
    if view.is_log.any():  # a logarithm has no natural zero
        return 1.0
    return min(
        1.0, max((abs(point) / view.widths).max(), 1e-9 / view.widths.max(initial=1.0))
    )
