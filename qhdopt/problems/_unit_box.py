"""The map from a box to the unit box, and back."""

from collections.abc import Sequence

import numpy as np

from qhdopt._validation import Flags, FloatArray


class UnitBox:
    """The map between a box and the unit box of its free variables.

    It passes through *axis coordinates*: the free variables, or their logarithms where
    an axis is logarithmic. These keep their precision near zero however wide the box.

    Attributes
    ----------
    free : ndarray of int
        The variables that are not held fixed; unit points have these alone.
    is_log, is_integer : ndarray of bool
        Which of those have a logarithmic axis, and which are integers. An integer is
        rounded on its way to the user's box.
    has_integers, is_lattice : bool
        Whether any of them are integers, and whether all are.
    bounds, widths : ndarray
        The free variables' ranges in axis coordinates, and the ranges' lengths.
    """

    def __init__(
        self,
        bounds: FloatArray,
        log_scale: Flags | None = None,
        integrality: Flags | None = None,
    ) -> None:
        self.n_variables = len(bounds)
        self._corner = bounds[:, 0]
        self.free = np.flatnonzero(bounds[:, 0] < bounds[:, 1])
        self.n_free = len(self.free)
        self._user_bounds = bounds[self.free]
        self.is_log = np.zeros(self.n_free, bool)
        if log_scale is not None:
            low, high = self._user_bounds.T
            # A narrow range is as good as linear, and its logarithms may be equal.
            self.is_log = log_scale[self.free] & (high - low > 1e-6 * abs(low))
        self._has_log = bool(self.is_log.any())
        self.is_integer = np.zeros(self.n_free, bool)
        if integrality is not None:
            self.is_integer = integrality[self.free]
        self.has_integers = bool(self.is_integer.any())
        self.is_lattice = self.has_integers and bool(self.is_integer.all())
        self.bounds = self.to_axes(bounds.T).T.copy()
        self.widths = self.bounds[:, 1] - self.bounds[:, 0]
        self._is_unit = bool((self.bounds == (0, 1)).all())

    def to_user(self, unit: FloatArray) -> FloatArray:
        """Map points to the user's box."""
        inside = unit.clip(0, 1) if self._is_unit else _from_unit(unit, self.bounds)
        return self.from_axes(inside)

    def from_user(self, points: FloatArray) -> FloatArray:
        """Invert `to_user`."""
        return (self.to_axes(points) - self.bounds[:, 0]) / self.widths

    def to_axes(self, points: FloatArray) -> FloatArray:
        """Return the axis coordinates of the user's points."""
        coordinates = points[..., self.free]
        if self._has_log:
            log = self.is_log
            coordinates[..., log] = _logarithm(
                coordinates[..., log], self._user_bounds[log]
            )
        return coordinates

    def from_axes(self, coordinates: FloatArray) -> FloatArray:
        """Invert `to_axes`, for points inside the box."""
        if self._has_log:
            coordinates, log = coordinates.copy(), self.is_log
            coordinates[..., log] = _exponentiate(
                coordinates[..., log], self._user_bounds[log]
            )
        if self.has_integers:
            coordinates = round_integers(coordinates, self.is_integer)
        if self.n_free == self.n_variables:
            return coordinates
        points = np.tile(self._corner, (*coordinates.shape[:-1], 1))
        points[..., self.free] = coordinates
        return points

    def axis_gradients(self, points: FloatArray, gradients: FloatArray) -> FloatArray:
        """Convert gradients at the user's points into gradients in axis coordinates."""
        gradients = gradients[:, self.free]
        if self._has_log:
            gradients[:, self.is_log] *= abs(points[:, self.free[self.is_log]])
        return gradients

    def user_grid(self, levels: Sequence[FloatArray]) -> list[FloatArray]:
        """Map each free variable's grid points; a fixed variable gets its one value."""
        grid = [np.array([value]) for value in self._corner]
        for j, k in enumerate(self.free):
            grid[k] = _from_unit(levels[j], self.bounds[j])
            if self.is_log[j]:
                grid[k] = _exponentiate(grid[k], self._user_bounds[j])
            grid[k] = round_integers(grid[k], self.is_integer[j])
        return grid

    def unit_grid(self, grid: Sequence[FloatArray]) -> list[FloatArray]:
        """Invert `user_grid`."""
        levels = []
        for j, k in enumerate(self.free.tolist()):
            axis = (
                _logarithm(grid[k], self._user_bounds[j]) if self.is_log[j] else grid[k]
            )
            levels.append((axis - self.bounds[j, 0]) / self.widths[j])
        return levels


def round_integers(points: FloatArray, is_integer: Flags) -> FloatArray:
    """Return a copy of `points` with the integer variables rounded, and never to -0."""
    return np.where(is_integer, np.rint(points) + 0.0, points)


def _from_unit(unit: FloatArray, bounds: FloatArray) -> FloatArray:
    """Map points of the unit box into `bounds`; 0 and 1 give the ends exactly."""
    low, high = bounds.T
    points = low * (1 - unit)
    points += high * unit
    return points.clip(low, high, out=points)


def _logarithm(values: FloatArray, bounds: FloatArray) -> FloatArray:
    """Return log(x) on a positive range, and -log(-x) on a negative one."""
    signs = np.sign(bounds.T[0])
    return signs * np.log((signs * values).clip(min=np.finfo(float).smallest_subnormal))


def _exponentiate(logarithms: FloatArray, bounds: FloatArray) -> FloatArray:
    """Undo `_logarithm`, staying inside `bounds` and giving their ends exactly."""
    low, high = bounds.T
    signs = np.sign(low)
    inside = (signs * np.exp(signs * logarithms)).clip(low, high)
    inside = np.where(logarithms <= _logarithm(low, bounds), low, inside)
    return np.where(logarithms >= _logarithm(high, bounds), high, inside)
