"""A problem as the algorithms see it: its free variables, on the unit box."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from qhdopt._validation import FloatArray, warn
from qhdopt.problems._bounds import UnitBox
from qhdopt.problems._consistency import check_gradient, check_vectorized
from qhdopt.problems._problem import Problem

SUCCESS_RADIUS = 0.1  # the paper's, in the unit box


class UnitProblem(UnitBox):
    """A view of a problem whose coordinates all run from 0 to 1.

    Attributes
    ----------
    source : Problem
        The user's problem.
    undefined_at : ndarray or None
        The first point seen where f is NaN or +inf, in the user's coordinates.
    """

    def __init__(self, source: Problem) -> None:
        super().__init__(source.bounds)
        self.source = source
        self.undefined_at: FloatArray | None = None
        # Checked on first use: a fit that is refused must not have called f.
        self._trusts_batches = not source._vectorized
        self._trusts_gradient = source._gradient is None
        self.minimizer = (
            None if source.minimizer is None else self.from_user(source.minimizer)
        )

    def values(self, unit: FloatArray) -> FloatArray:
        """Return f at each row, with +inf where it is undefined."""
        points = self.to_user(unit)
        values: FloatArray = self.source(points)
        if not self._trusts_batches and len(points) > 1:
            self._trusts_batches = True
            check_vectorized(self.source, points, values)
        if self.undefined_at is None and np.isinf(values).any():
            self.undefined_at = points[np.argmax(values)]
        return values

    def gradients(self, unit: FloatArray) -> FloatArray:
        """Return the gradient at each row, with 0 for slopes that are undefined."""
        if not self._trusts_gradient:
            self._trusts_gradient = True
            check_gradient(self.values, self.gradients, self.n_free)
        slopes = self.source.gradient(self.to_user(unit))[:, self.free] * self.widths
        slopes[~np.isfinite(slopes)] = 0.0
        return slopes

    def avoid_undefined(self, moved: FloatArray, previous: FloatArray) -> FloatArray:
        """Take back the moves that end where f is undefined, once any is known."""
        if self.undefined_at is None:
            return moved
        return np.where(np.isinf(self.values(moved))[:, None], previous, moved)

    def is_success(
        self, unit: FloatArray, radius: float = SUCCESS_RADIUS
    ) -> NDArray[np.bool_]:
        """Tell for each row whether it is near the known minimiser."""
        assert self.minimizer is not None
        return np.linalg.norm(unit - self.minimizer, axis=-1) < radius

    def on_grid(
        self,
        levels: FloatArray,
        function: Callable[[FloatArray], ArrayLike],
        dtype: DTypeLike = float,
    ) -> NDArray[Any]:
        """Evaluate a function of rows of points where each axis takes `levels`."""
        shape = (len(levels),) * self.n_free
        size = len(levels) ** self.n_free
        # Small blocks keep f's own temporaries small beside the wave function.
        block = min(max(size // 64, 1024), 16384)
        values = np.empty(size, dtype)
        for start in range(0, size, block):
            cells = np.arange(start, min(start + block, size))
            indices = np.array(np.unravel_index(cells, shape or 1))[: self.n_free]
            values[start : start + block] = function(levels[indices].T)
        return values.reshape(shape)

    def warn_if_undefined(self) -> None:
        """Warn if f has had no value at some point so far."""
        if self.undefined_at is not None:
            warn(
                "fun is NaN or infinite in part of the box, for instance at x = "
                f"{self.undefined_at.tolist()}. Such points count as worst. To avoid "
                "them, shrink the bounds."
            )

    def undefined_error(self, where: str) -> ValueError:
        """Return the error for an objective that has no value anywhere we looked."""
        return ValueError(
            f"fun is NaN or infinite at {where}, for instance at "
            f"x = {np.asarray(self.undefined_at).tolist()}. Check the function, or "
            "shrink the bounds to where it is defined."
        )


def mean_objective(values: FloatArray) -> float:
    """Return the mean, counting each undefined value as the worst defined one."""
    finite = np.isfinite(values)
    if finite.any() and not finite.all():
        values = np.where(finite, values, values[finite].max())
    return float(values.mean())
