"""A quadratic fitted to the points nearest to a centre.

It is Bayesian regression, so any number of points will do. The prior leaves the
gradient almost free, and favours the Hessian's diagonal over its other entries. Each
point has an error that grows with the cube of its distance, as Taylor's remainder does.
The constants were chosen with benchmarks/functions/bbob.py.
"""

import numpy as np
from scipy.linalg import lapack

from qhdopt._kernels.runtime import one_blas_thread
from qhdopt._validation import FloatArray
from qhdopt.surrogates._steps import step_in_box

# Variances, beside 1 for an entry of the Hessian.
_FREE, _DIAGONAL, _REMAINDER = 5e5, 200.0, 3e-3
_OUTLIERS, _ROUNDING = 1e-6, 1e-13  # times the square of a value; of the prior's own
_POINTS_PER_COEFFICIENT, _POINTS_PER_VARIABLE = 2, 14  # whichever is fewer
_MORE_TO_SMOOTH = 1.5  # times as many points, if it need not pass through the centre
_LEARNING_RATE = 1.5  # over the number of variables, or over 2
_WEIGHT_OF_SLOPE = 0.2  # where the slope outweighs all curvature, the shape stays
_FOCUS = 0.4  # of the probes, on the directions that have few points; 0 is none
_WIDEST_CHANGE, _LONGEST_AXIS = 100.0, 3e4


class LocalQuadratic:
    """The model in an ellipsoid, whose shape comes to follow the contours of f.

    A *step* is a point relative to that ellipsoid, which is the unit ball of steps. All
    points are in axis coordinates.

    Parameters
    ----------
    bounds : ndarray of shape (d, 2)
    """

    def __init__(self, bounds: FloatArray) -> None:
        d = len(bounds)
        self._bounds, self._widths = bounds, np.ptp(bounds, axis=1)
        self._shape, self._inverse = np.eye(d), np.eye(d)  # of volume 1
        self._centre, self._radius, self._unit = bounds[:, 0], 1.0, 1.0
        self._gradient, self._hessian = np.zeros(d), np.zeros((d, d))
        self._steps = np.empty((0, d))

    @property
    def extents(self) -> FloatArray:
        """How far the ellipsoid reaches along each axis, for a radius of 1."""
        return self._widths * np.linalg.norm(self._shape, axis=1)

    def place(self, centre: FloatArray, radius: float) -> None:
        """Reshape the ellipsoid by the last fit, and move it.

        `radius` is the geometric mean of its half axes, as a share of the box.
        """
        self._centre, self._radius = centre, radius
        curvatures, directions = np.linalg.eigh(self._hessian)
        sizes = abs(curvatures) + _WEIGHT_OF_SLOPE * np.linalg.norm(self._gradient)
        if not sizes.all():
            return
        logs = np.log(sizes) - np.log(sizes).mean()
        logs = logs.clip(-np.log(_WIDEST_CHANGE), np.log(_WIDEST_CHANGE))
        factors = np.exp((logs - logs.mean()) * _LEARNING_RATE / max(len(logs), 2))
        if np.linalg.norm(shape := self._shape @ directions / factors) < _LONGEST_AXIS:
            self._shape, self._inverse = shape, (directions * factors).T @ self._inverse
        self._gradient, self._hessian = 0 * self._gradient, 0 * self._hessian

    def surround(self, centre: FloatArray, points: FloatArray) -> None:
        """Do as `place` does, with the radius at which the points lie on average."""
        self.place(centre, 1.0)
        lengths = np.linalg.norm(self.to_steps(points), axis=1)
        self._radius = float(lengths.mean()) or 1.0

    def fit(self, points: FloatArray, values: FloatArray, value: float | None) -> None:
        """Fit to the nearest of the points, given f at the centre if that is known."""
        d = len(self._centre)
        n_coefficients = (d + 1) * (d + 2) / 2
        most = min(_POINTS_PER_COEFFICIENT * n_coefficients, _POINTS_PER_VARIABLE * d)
        most *= _MORE_TO_SMOOTH if value is None else 1
        with one_blas_thread():
            steps = self.to_steps(points)
            squares = np.einsum("ij,ij->i", steps, steps)
            is_usable = (squares > 1e-16) & (squares < 1e30) & (values < np.inf)
            nearest = np.flatnonzero(is_usable)
            if len(nearest) > (count := int(most) + 2):
                nearest = nearest[squares[nearest].argpartition(count)[:count]]
            self._steps, values = steps[nearest], values[nearest]
            if len(values):
                changes = values - (np.median(values) if value is None else value)
                self._unit = abs(changes).max() or 1.0
                self._regress(changes / self._unit, value is None)

    def to_steps(self, points: FloatArray) -> FloatArray:
        """Return the steps that lead to some points."""
        return (points - self._centre) @ (self._inverse / self._widths / self._radius).T

    def changes(self, points: FloatArray) -> FloatArray:
        """Return by how much the model at each point exceeds that at the centre."""
        steps = self.to_steps(points)
        mean_slopes = self._gradient + steps @ self._hessian / 2
        return self._unit * (steps * mean_slopes).sum(axis=-1)

    def lowest_point(self, reach: float = 1.0) -> FloatArray:
        """Return the model's minimum in the box, within steps of length `reach`."""
        gradient, hessian = reach * self._gradient, reach**2 * self._hessian
        return step_in_box(
            gradient, hessian, reach * self._axes, self._centre, self._bounds
        )

    def probes(self, count: int, length: float, rng: np.random.Generator) -> FloatArray:
        """Return points at steps of `length`, mostly where the fit had few."""
        steps, probes = self._steps, np.empty((count, len(self._centre)))
        for probe in probes:
            squares = np.einsum("ij,ij->i", steps, steps) + 1e-16
            weights = 1 / (squares * np.maximum(1, squares / (2.5 * length) ** 2) ** 2)
            coverage, directions = np.linalg.eigh((steps.T * weights) @ steps)
            draws = rng.normal(size=len(probe))
            step = directions @ (draws / (abs(coverage) + 1e-9) ** _FOCUS)
            step *= np.copysign(length / np.linalg.norm(step), -step @ self._gradient)
            # Downhill, unless a wall takes most of that step.
            ends = self._centre + np.outer([1, -1], self._axes @ step)
            both = self.to_steps(ends := ends.clip(*self._bounds.T))
            side = (np.linalg.norm(both, axis=1) * [2, 1]).argmax()
            probe[:], steps = ends[side], np.vstack([steps, both[side]])
        return probes

    @property
    def _axes(self) -> FloatArray:
        return self._radius * self._widths[:, None] * self._shape

    def _regress(self, changes: FloatArray, has_constant: bool) -> None:
        """Solve the dual problem, which has one unknown for each point."""
        steps = self._steps
        rows = self._shape / np.linalg.norm(self._shape, axis=1, keepdims=True)
        diagonals, products = (steps @ rows.T) ** 2, steps @ steps.T
        squares = products.diagonal()
        covariance = products * (products + _FREE) + _DIAGONAL * diagonals @ diagonals.T
        covariance += _FREE * has_constant
        usual = np.median(abs(changes) / (np.sqrt(squares) + squares))
        errors = _REMAINDER * squares**3 + _ROUNDING * covariance.diagonal()
        errors += _OUTLIERS * (changes / max(usual, 1e-100)) ** 2
        covariance.flat[:: len(steps) + 1] += errors
        _, weights, has_failed = lapack.dposv(covariance.T, changes, overwrite_a=True)
        if not has_failed:
            half = (steps.T * weights) @ steps
            half += _DIAGONAL * (rows.T * (weights @ diagonals)) @ rows
            self._gradient, self._hessian = _FREE * weights @ steps, 2 * half
