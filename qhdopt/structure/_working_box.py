"""The finite box in which a search works, where ranges are open or merely huge.

A *wall* is an end of that box that the problem does not have. It moves out when the
best point comes near it, so it never limits the answer.
"""

import numpy as np

from qhdopt._validation import Flags, FloatArray
from qhdopt.problems import (
    LARGEST_INTEGER,
    Problem,
    quiet_arithmetic,
    statement_of,
)
from qhdopt.structure._forms import QuadraticForm
from qhdopt.structure._ranges import tight_box, typical_sizes

_HUGE = 1e5  # in a model with rows, such a bound may stand for none
_NEEDLESS = 1e3  # times the reach: a huge bound any nearer is taken as it is
_MARGIN, _USUAL_REACH = 4.0, 10.0  # times a typical size; and if there is none
_NEAR_WALL = 0.05  # of the wall's distance from the centre
_GROWTH, _FARTHEST = 10.0, 1e12  # at each move, and in all


class WorkingBox:
    """A box around the values that the problem, or `x0`, makes likely.

    Attributes
    ----------
    limits : ndarray of shape (d, 2)
        The problem's bounds, narrowed where its rows allow far less.
    box : ndarray of shape (d, 2)
        A finite part of those.
    """

    def __init__(
        self, problem: Problem, form: QuadraticForm | None, x0: FloatArray | None
    ) -> None:
        self.box = self.limits = limits = tight_box(problem)
        rows, d = statement_of(problem).rows, problem.n_variables
        has_formulas = form is not None and rows is not None and not rows.functions
        is_loose = abs(limits) >= (_HUGE if has_formulas else np.inf)
        is_loose &= limits * [-1, 1] > 0
        if not is_loose.any():
            return
        integers = problem.integrality
        self._is_integer = np.zeros(d, bool) if integers is None else integers
        self._centre = (np.zeros(d) if x0 is None else x0).clip(*limits.T)
        sizes = np.full(d, np.nan)
        if rows is not None:
            ranges = np.where(is_loose, [-np.inf, np.inf], limits)
            sizes = typical_sizes(rows, ranges, self._is_integer)
        reach = self._first_reach(sizes, form)[:, None]
        distances = abs(limits - self._centre[:, None])
        is_loose &= np.isinf(limits) | ~np.isnan(sizes)[:, None]
        self._first = np.where(
            is_loose & (distances > _NEEDLESS * reach), reach, np.inf
        )
        self._move_to(self._first)

    @property
    def has_walls(self) -> bool:
        """Whether the problem goes on beyond the box."""
        return bool((self.box != self.limits).any())

    def scaled(self, factor: float) -> FloatArray:
        """Return the first box, with its walls `factor` times as far out."""
        return self._box_of(factor * self._first)

    def at_walls(self, points: FloatArray, box: FloatArray | None = None) -> Flags:
        """Tell for each end of a box whether it is a wall that a point has reached."""
        box, centre = self.box if box is None else box, self._centre[:, None]
        distances = (points[..., None] - centre) * [-1, 1]
        return (box != self.limits) & (
            distances >= (1 - _NEAR_WALL) * abs(box - centre)
        )

    def make_room(self, x: FloatArray) -> Flags:
        """Move the walls that x has reached; return which can go no further."""
        is_reached, distances = self.at_walls(x), abs(x - self._centre)[:, None]
        farthest = _FARTHEST * self._first
        farthest[self._is_integer] = farthest[self._is_integer].clip(
            max=LARGEST_INTEGER / _GROWTH**2
        )
        if (is_stuck := is_reached & (distances >= farthest)).any():
            return is_stuck.any(axis=1)
        self._move_to(np.where(is_reached, _GROWTH * distances, self._reach))
        return np.zeros(len(x), bool)

    def _first_reach(self, sizes: FloatArray, form: QuadraticForm | None) -> FloatArray:
        """Return how far from the centre each variable may well lie."""
        distances = abs(self._centre)
        if form is not None:  # that far out, the products outweigh the linear term
            with quiet_arithmetic():
                turns = abs(form.b) / abs(form.Q).sum(axis=1)
            is_free = np.isnan(sizes) & (turns > 0) & (turns < np.inf)
            sizes = np.where(is_free, np.maximum(turns, 1.0), sizes)
        # Without other signs, a tiny start means tiny units, or else mere chance.
        usual = np.where(distances > 0, 1e3 * distances, np.inf).clip(max=_USUAL_REACH)
        reach = np.where(np.isnan(sizes), usual, _MARGIN * sizes)
        return np.maximum(reach, _MARGIN * distances).clip(self._is_integer, 1e100)

    def _move_to(self, reach: FloatArray) -> None:
        self._reach, self.box = reach, self._box_of(reach)

    def _box_of(self, reach: FloatArray) -> FloatArray:
        box, is_integer = self._centre[:, None] + reach * [-1, 1], self._is_integer
        whole = np.ceil(box[is_integer] * [-1, 1]).clip(max=LARGEST_INTEGER)
        box[is_integer] = whole * [-1, 1] + 0.0
        return box.clip(*self.limits.T[..., None])
