"""What all local solvers share."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from qhdopt._validation import Flags, FloatArray
from qhdopt.evaluation import Ends, View

USUAL_PENALTY = 30.0  # a start then strays from feasible by about 1/30 of the box
_FLAT = 1e-4  # a derivative on the unit box, relative to how much f varies


class Approach(NamedTuple):
    """How to descend. A solver heeds those of the settings that apply to it."""

    first_step: float = 0.1  # as a share of the box
    penalty: float = USUAL_PENALTY  # the lower, the further rows may be violated
    may_abandon: bool = False  # a descent that is not going to beat the best point


USUAL = Approach()


class LocalSolver(ABC):
    """From any points, in the user's coordinates, down to local minima.

    Where nothing is feasible, a descent ends at the least violation that it finds.

    Parameters
    ----------
    view : View
    n_threads : int
    is_late : callable, optional
        Tells whether time is up, by default that of the budget. Compiled descents then
        return their current points.

    Attributes
    ----------
    name : str
        What a result calls it, or nothing if the source of its starts gets the credit.
    accuracy : float
        The error of its minima, relative to the size of f.
    batch_size : int
        How many starts are worth passing at once.
    """

    name, accuracy, batch_size = "", 1e-9, 1
    _ends_are_paid = False  # whether f is taken there even after the time limit

    def __init__(
        self, view: View, n_threads: int = 1, is_late: Callable[[], bool] | None = None
    ) -> None:
        self._view, self._evaluator, self._n_threads = view, view.evaluator, n_threads
        self._is_late = is_late or view.budget.is_late

    @abstractmethod
    def descend(self, starts: FloatArray, approach: Approach = USUAL) -> Ends:
        """Descend from each start, at which f must be defined."""

    def deepen(self, x: FloatArray, work: float) -> Ends | None:
        """Go on from one end with any moves that are too costly for every start."""
        return None

    def _ends(self, points: FloatArray, converged: Flags | bool) -> Ends:
        values = self._evaluator.values(points, is_paid=self._ends_are_paid)
        return Ends(points, values, np.full(len(points), converged))


def is_stationary(view: View, gradients: FloatArray) -> Flags:
    """Tell a minimum from a stall, as at a kink, by the gradient along open axes."""
    evaluator = view.evaluator
    flat = max(_FLAT, 10 * math.sqrt(evaluator.noise)) * evaluator.spread
    return abs(gradients).max(axis=-1) <= flat
