"""Descents from points that the search already has."""

import numpy as np

from qhdopt._validation import FloatArray
from qhdopt.refinement import Approach
from qhdopt.search._context import Context
from qhdopt.search.rounds._base import Round

NEW_BASIN = 1e-2  # as a share, for `View.radii`
_CAUTIOUS = 1000.0  # a penalty with which x0 stays in its own basin


class FromStart(Round):
    """A descent from the user's `x0`."""

    name = "x0"

    def __init__(self, context: Context, x0: FloatArray) -> None:
        super().__init__(context)
        self._x0 = x0

    def run(self) -> None:
        context, start = self._context, self._x0.clip(*self._view.box.T)
        if context.evaluator.values(np.array([self._x0, start]))[1] < np.inf:
            self.name = context.solver.name or self.name
            context.descend(start[None], Approach(penalty=_CAUTIOUS))


class Landings(Round):
    """A descent from a best point that is in a new basin.

    Only a local solver gets close to a minimum that lies on constraints.
    """

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.name = context.solver.name
        self._landed: FloatArray | None = None

    def can_run(self) -> bool:
        best = self._context.evaluator.best.x
        if best is None or best is self._landed or not self._view.is_constrained:
            return False
        return not self._context.archive.near(best, NEW_BASIN)

    def run(self) -> None:
        context, view = self._context, self._context.views[0]
        context.descend_on(view, context.best(view), NEW_BASIN)
        self._landed = context.evaluator.best.x
