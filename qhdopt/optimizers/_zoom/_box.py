"""Where `Zoom` looks next.

A resumed fit must find the same boxes again. So nothing here depends on the order of
the shots, or on a random number.
"""

from typing import NamedTuple

import numpy as np

from qhdopt._validation import Flags, FloatArray
from qhdopt.evaluation import FEWEST_FLOATS, View

_FEWEST_FEASIBLE = 0.1  # with a smaller share of feasible shots, the best says little
# The limits of a side and its growth, then the zone that counts as near a wall and the
# largest grid spacing. All are multiples of the last box's side.
_NARROWEST, _WIDEST, _GROWTH = 0.125, 0.7, 2.0
_WALL_ZONE, _WIDEST_CELL = 0.1, 0.25


class Shots(NamedTuple):
    """The distinct shots of a round, with the best first."""

    points: FloatArray  # in the user's coordinates
    counts: np.ndarray
    violations: FloatArray  # 0 if feasible, and infinite where f is undefined
    values: FloatArray

    @property
    def sort_key(self) -> tuple[float, float]:
        """The best shot's violation and then its value; lower is better."""
        return self.violations[0], self.values[0]

    def best_shots(self, share: float) -> FloatArray:
        """Return the best `share` of the shots, with their repeats."""
        is_defined = self.values < np.inf
        points = self.points[is_defined].repeat(self.counts[is_defined], axis=0)
        return points[: int(np.ceil(share * len(points)))]


def rank_shots(problem: View, samples: FloatArray) -> Shots:
    """Sort shots by feasibility, then by f, then by their coordinates."""
    points, counts = np.unique(samples, axis=0, return_counts=True)
    values = problem.evaluator.values(points)
    violations = problem.judge(points).shortfalls(values)
    order = np.lexsort((values, violations))
    return Shots(points[order], counts[order], violations[order], values[order])


def next_box(
    problem: View, box: FloatArray, shots: Shots, best: FloatArray, share: float
) -> FloatArray:
    """Return a box around the `best` of all rounds, and the best `share` of `shots`."""
    feasible_share = np.average(shots.violations == 0, weights=shots.counts)
    meets_equality = feasible_share > 0 and np.equal(*problem.row_limits).any()
    if meets_equality or feasible_share >= _FEWEST_FEASIBLE:
        best_shots = problem.to_axes(shots.best_shots(share))
        centre = problem.to_axes(best)
    else:
        # Shots meet an equality only by luck, so the best of them says little about f.
        best_shots = problem.to_axes(shots.best_shots(0.5))
        centre = np.quantile(best_shots, 0.5, axis=0, method="lower")
    walls = problem.to_axes(box.T)
    widths = walls[1] - walls[0]
    offsets = problem.to_axes(shots.points) - centre
    cells = _cell_widths(offsets, widths)

    radii = np.maximum(abs(best_shots - centre).max(axis=0), cells)
    sides = (2 * radii).clip(_NARROWEST * widths, _WIDEST * widths)
    is_at_wall = _is_at_inner_wall(problem, walls, centre, offsets, cells)
    sides = np.where(is_at_wall, _GROWTH * widths, sides)
    if meets_equality:
        # Halving all sides alike keeps the equality passing through points of the grid.
        sides = widths if is_at_wall[~problem.is_integer].any() else widths / 2
    sides = np.maximum(sides, _narrowest_sides(problem, centre))
    return problem.window(centre, np.minimum(sides / problem.widths, 1.0)).box


def _cell_widths(offsets: FloatArray, widths: FloatArray) -> FloatArray:
    """Estimate the spacing of the estimator's grid. It is tiny if there is no grid."""
    gaps = np.diff(np.sort(offsets, axis=0), axis=0)
    smallest = gaps.min(axis=0, where=gaps > 0, initial=np.inf)
    return np.minimum(smallest, _WIDEST_CELL * widths)


def _is_at_inner_wall(
    problem: View,
    walls: FloatArray,
    centre: FloatArray,
    offsets: FloatArray,
    cells: FloatArray,
) -> Flags:
    """Tell on which axes `centre` is at a wall that is not the problem's own bound."""
    widths = walls[1] - walls[0]
    distances = abs(walls - centre)
    # A coarse grid may end a whole cell before the wall.
    is_outermost = np.array([offsets.min(axis=0) >= 0, offsets.max(axis=0) <= 0])
    is_near = (distances <= _WALL_ZONE * widths) | (
        is_outermost & (distances <= 1.01 * cells)
    )
    has_room = abs(walls - problem.bounds.T) > 0.01 * widths
    return (is_near & has_room).any(axis=0)


def _narrowest_sides(problem: View, centre: FloatArray) -> FloatArray:
    """Return the sides below which floating point cannot hold a grid."""
    # Floats are dense near 0, but squares of the sides must not underflow.
    least = np.where(problem.is_log, 1.0, np.finfo(float).eps * problem.widths)
    return 4 * FEWEST_FLOATS * np.spacing(np.maximum(abs(centre), least))
