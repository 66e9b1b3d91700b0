"""A view as a `Problem`, for users' code that must be handed one; and the way back."""

import copy
from functools import cache
from typing import Any, SupportsIndex

import numpy as np
from numpy.typing import ArrayLike

from qhdopt._validation import FloatArray
from qhdopt.evaluation._evaluator import Evaluator
from qhdopt.evaluation._view import View
from qhdopt.problems import Problem, check_points, check_problem

_WALL_TOLERANCE = 1e-6  # of the box's width; interior-point solvers relax their bounds


class _Counted(Problem):
    """A mixin for a problem's class, which sends calls through a view's evaluator.

    Outside the box, f has its value at the nearest point inside.
    """

    __qhdopt_view__: View

    def __call__(self, X: ArrayLike) -> Any:
        points = check_points("X", X, self.n_variables)
        inside = self._nearest(np.atleast_2d(points))
        values = self.__qhdopt_view__.evaluator.values(inside)
        return float(values[0]) if points.ndim == 1 else values

    def gradient(self, X: ArrayLike) -> FloatArray:
        points = check_points("X", X, self.n_variables)
        inside = self._nearest(points)
        gradients = self.__qhdopt_view__.evaluator.gradients(np.atleast_2d(inside))
        widths = np.ptp(self.bounds, axis=1)
        is_outside = abs(points - inside) > _WALL_TOLERANCE * widths
        return np.where(is_outside, 0.0, gradients.reshape(points.shape))

    def __qhdopt_statement__(self) -> Any:
        # The function beneath shows whether f is quadratic.
        stated = super().__qhdopt_statement__()
        fun = self.__qhdopt_view__.evaluator.objective.fun
        return stated._replace(objective=stated.objective._replace(fun=fun))

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        # An evaluator cannot follow into another process, so the plain problem goes.
        return copy.copy, (self.__qhdopt_view__.source,)

    def _nearest(self, points: FloatArray) -> FloatArray:
        return np.fmin(np.fmax(points, self.bounds[:, 0]), self.bounds[:, 1])


@cache
def _counted_kind(kind: type) -> type:
    return type(kind.__name__, (_Counted, kind), {})


def as_problem(view: View) -> Problem:
    """Return the user's problem, with its calls counted and kept in the view's box."""
    kind: type = type(view.source)
    counted: Problem = object.__new__(_counted_kind(kind))
    vars(counted).update(vars(view.source), bounds=view.box, __qhdopt_view__=view)
    return counted


def view_of(problem: Problem | View) -> View:
    """Return a view of a problem's whole box, with a new evaluator; or a given view."""
    if isinstance(problem, _Counted) and problem.bounds is problem.__qhdopt_view__.box:
        return problem.__qhdopt_view__
    if isinstance(problem, View):
        return problem
    return View(Evaluator(check_problem(problem)))
