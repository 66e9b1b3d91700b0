"""The descent from `x0`, which comes before the first round."""

import numpy as np

from qhdopt._validation import FloatArray
from qhdopt.refinement import Approach
from qhdopt.search._context import Context
from qhdopt.search.rounds._base import Round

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
