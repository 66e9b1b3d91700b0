"""A descent without derivatives, on a quadratic fitted to all the points nearby.

Points are in axis coordinates. benchmarks/functions/bbob.py chose the constants.
"""

from collections import deque

import numpy as np

from qhdopt._validation import FloatArray
from qhdopt.evaluation import Archive, View
from qhdopt.surrogates import LocalQuadratic

_PROBE_LENGTH, _OTHER_REACH = 0.3, 3.0  # times the radius
_POOR_GAIN, _GOOD_GAIN = 0.1, 0.6  # of a step, over what the model promised
# The radius changes by these: at least, after a good step, and if there was no step.
_AFTER_POOR, _AFTER_SHORT, _AFTER_GOOD, _AFTER_NONE = 0.75, 0.64, 1.8, 0.3
_SHORTEST_STEP, _AT_RIM = 1e-6, 0.9  # times the radius
_FINEST, _ACCURACY = 1e-12, 1e-12  # relative to each coordinate, and to f


class TrustRegion:
    """One descent, which asks for batches of points and is told f at them.

    It first tries both ways along each axis. Each later batch has the minimum of the
    model, and *probes* that improve the model.

    Parameters
    ----------
    view : View
    start : ndarray
    radius : float
        As a share of the box.
    rng : numpy.random.Generator

    Attributes
    ----------
    centre, value : ndarray, float
        The best of its points, and f there.
    """

    def __init__(
        self, view: View, start: FloatArray, radius: float, rng: np.random.Generator
    ) -> None:
        self.view, self._radius, self._rng = view, radius, rng
        self.centre, self.value = start, np.inf
        self._model = LocalQuadratic(view.bounds)
        self._axes_left = rng.permutation(view.n_free).tolist()
        self._recent: deque[float] = deque(maxlen=2 * view.n_free + 6)
        self._promise, self._length, self._gain = 0.0, 0.0, 0.0
        self._has_model, self._n_without_step = False, 0

    @property
    def recent_gain(self) -> float:
        """By how much f has fallen in the last few batches, once there are enough."""
        is_full = len(self._recent) == self._recent.maxlen
        return self._recent[0] - self.value if is_full else np.inf

    @property
    def is_lost(self) -> bool:
        """Whether f was undefined all around the start, or has had only one value."""
        is_blind = self.value == np.inf or not self.view.evaluator.spread
        return is_blind and not self._axes_left

    def has_converged(self, archive: Archive) -> bool:
        """Tell whether the region is tiny, or is small and f has ceased to fall."""
        view, reach = self.view, self._radius * self._model.extents
        if self.is_lost or (reach > archive.radii(self.centre)).any():
            return False
        least_gain = view.evaluator.resolution(self.value, _ACCURACY)
        if self._n_without_step >= 2 or self.recent_gain <= least_gain:
            return True
        return bool((reach <= view.radii(self.centre, _FINEST)).all())

    def propose(self, count: int) -> FloatArray:
        """Return at most `count` points, or at first three if that is more."""
        if self._axes_left:
            return self._along_axes(count)
        view, model = self.view, self._model
        evaluated = view.evaluator.keep_points()
        model.place(self.centre, self._radius)
        model.fit(view.to_axes(evaluated.points), evaluated.values, self.value)
        points, self._has_model = [model.lowest_point()], True
        self._length = float(np.linalg.norm(model.to_steps(points[0])))
        self._promise = -float(model.changes(points[0]))
        is_visible = self._promise > view.evaluator.resolution(self.value, 0.0)
        if not (is_visible and self._length > _SHORTEST_STEP):
            points, self._promise = [], 0.0
        elif count == 2 and self._gain > _POOR_GAIN:  # the model needs no probe yet
            count = 1
        elif count > 3:
            is_held_back = self._length > _AT_RIM
            reach = _OTHER_REACH if is_held_back else self._length / _OTHER_REACH
            points.append(model.lowest_point(reach))
        n_probes = min(count, 2 * view.n_free + 2) - len(points)  # more teach it little
        return np.vstack([*points, model.probes(n_probes, _PROBE_LENGTH, self._rng)])

    def learn(self, points: FloatArray, values: FloatArray) -> None:
        """Take in f at the proposed points."""
        if self._has_model:
            self._gain = (
                (self.value - values[0]) / self._promise if self._promise else 0.0
            )
            widest = (self._model.extents / self.view.widths).max()
            self._radius = min(
                self._radius * self._growth(), self.view.n_free**0.5 / widest
            )
            self._recent.append(self.value)
            is_idle = not self._promise and values.min() >= self.value
            self._n_without_step = self._n_without_step + 1 if is_idle else 0
        if values.min() < self.value:
            self.centre, self.value = points[values.argmin()], values.min()

    def _along_axes(self, count: int) -> FloatArray:
        view, is_first = self.view, len(self._axes_left) == self.view.n_free
        n_axes = max(1, (count - is_first) // 2)
        axes, self._axes_left = self._axes_left[:n_axes], self._axes_left[n_axes:]
        moves = self._radius * np.diag(view.widths)[axes]
        moves = np.vstack([0 * moves[: int(is_first)], moves, -moves])
        return (self.centre + moves).clip(*view.bounds.T)

    def _growth(self) -> float:
        if not self._promise:
            return _AFTER_NONE
        if not self._gain > _POOR_GAIN:  # with many variables, the model needs time
            return max(_AFTER_POOR, 1 - 1 / self.view.n_free)
        growth = _AFTER_GOOD if self._gain > _GOOD_GAIN else 1.0
        return max(_AFTER_SHORT, growth * self._length)
