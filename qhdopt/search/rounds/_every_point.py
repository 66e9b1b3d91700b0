"""Every point of a small lattice."""

import numpy as np

from qhdopt.evaluation import Ends, View
from qhdopt.search.rounds._base import Round

_MOST_POINTS = 2**16


def is_countable(view: View) -> bool:
    """Tell whether the variables are all bounded integers, with few values in all."""
    if not view.is_lattice or view.evaluator.working_box.has_walls:
        return False
    return bool(np.log2(1 + view.widths).sum() <= np.log2(_MOST_POINTS))


class EveryPoint(Round):
    """Evaluates them all, and lists the points that no unit step improves."""

    name = "a list of all points"

    def proves_best(self) -> bool:
        return self.n_runs > 0

    def run(self) -> None:
        view = self._view
        shape = (1 + view.widths).round().astype(int)
        steps = np.indices(tuple(shape)).reshape(len(shape), -1).T
        points = view.from_axes(view.bounds[:, 0] + steps)
        distances, values = view.standings(points)
        merits = np.where(distances > 0, np.inf, values).reshape(shape)
        is_minimum = merits < np.inf
        for axis in range(len(shape)):
            line, own = merits.swapaxes(0, axis), is_minimum.swapaxes(0, axis)
            own[1:] &= line[1:] <= line[:-1]
            own[:-1] &= line[:-1] <= line[1:]
        kept = is_minimum.ravel()
        self._context.archive.add(Ends(points[kept], values[kept], kept[kept]))
