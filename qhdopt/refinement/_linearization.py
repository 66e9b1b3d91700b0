"""The derivatives of f and of all the constraints at one point."""

from typing import NamedTuple

import numpy as np

from qhdopt._validation import BatchFunction, FloatArray
from qhdopt.evaluation import View
from qhdopt.problems import FORWARD

_SMALLEST_SCALE = 1e-2  # of the box's width or of 1, whichever is less


class Linearization(NamedTuple):
    """Derivatives along some axes of the unit box, with 0 where they are undefined."""

    gradient: FloatArray
    jacobian: FloatArray


def linearize(problem: View, point: FloatArray, axes: np.ndarray) -> Linearization:
    """Differentiate along continuous `axes`, at a point in axis coordinates.

    Where differences are needed, f and the constraints use the same points.
    """
    evaluator, x = problem.evaluator, problem.from_axes(point[None])
    stencil = _Stencil(problem, point, axes)
    variables = problem.free[axes]
    stretch = np.where(problem.is_log[axes], abs(x[0, variables]), 1.0)
    if evaluator.objective.gradients is None:
        gradient = stencil.derivatives(lambda X: evaluator.values(X)[:, None])[0]
    else:
        gradient = evaluator.gradients(x)[0, variables] * stretch
    jacobian = np.empty((0, len(axes)))
    if evaluator.feasibility is not None:
        rows = evaluator.feasibility.rows
        parts = [rows.polynomials.dense_jacobian(x[0])[:, variables] * stretch]
        estimate, first = None, rows.polynomials.n_rows
        if any(function.jac is None for function in rows.functions):
            estimate = stencil.derivatives(evaluator.feasibility.values)
        for function in rows.functions:
            if function.jac is not None:
                parts.append(function.jacobian(x[0])[:, variables] * stretch)
            elif estimate is not None:
                parts.append(estimate[first : first + function.label.size])
            first += function.label.size
        jacobian = np.vstack(parts)
    scaled = gradient * problem.widths[axes], jacobian * problem.widths[axes]
    return Linearization(*(np.where(np.isfinite(part), part, 0.0) for part in scaled))


class _Stencil:
    """Forward differences, or backward ones at a bound or an undefined value."""

    def __init__(self, problem: View, point: FloatArray, axes: np.ndarray) -> None:
        self._problem, self._point, self._axes = problem, point, axes
        here, widths = point[axes], problem.widths[axes]
        scales = abs(here).clip(_SMALLEST_SCALE * np.minimum(widths, 1), widths)
        steps = np.maximum(FORWARD.step * scales, 4 * np.spacing(abs(here)))
        self._steps = np.where(here + steps > problem.bounds[axes, 1], -steps, steps)

    def derivatives(self, function: BatchFunction) -> FloatArray:
        """Return a row for each of the outputs of `function`."""
        centre = function(self._problem.from_axes(self._point[None]))
        slopes = self._quotients(function, centre, self._axes, self._steps)
        if (lost := (~np.isfinite(slopes) & np.isfinite(centre)).any(axis=1)).any():
            again = self._quotients(
                function, centre, self._axes[lost], -self._steps[lost]
            )
            slopes[lost] = np.where(np.isfinite(slopes[lost]), slopes[lost], again)
        return slopes.T

    def _quotients(
        self,
        function: BatchFunction,
        centre: FloatArray,
        axes: np.ndarray,
        steps: FloatArray,
    ) -> FloatArray:
        here, probes = self._point[axes], np.tile(self._point, (len(axes), 1))
        ends = (here + steps).clip(*self._problem.bounds[axes].T)
        probes[np.arange(len(axes)), axes] = ends
        changes = function(self._problem.from_axes(probes)) - centre
        return changes / (ends - here)[:, None]
