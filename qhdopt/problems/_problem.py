"""A function on a box."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import Bounds

from qhdopt._validation import (
    FloatArray,
    as_float_array,
    check_callable,
    check_finite,
    check_instance,
)
from qhdopt.problems._bounds import check_bounds, check_rows
from qhdopt.problems._evaluation import call_on_points, finite_differences
from qhdopt.problems._symbolic import SymbolicFunction


class Problem:
    """A function to minimise, and the box to search.

    Parameters
    ----------
    fun : callable
        The objective. It gets a point of shape (d,) and returns a number. Where it
        is NaN or +inf, the point counts as worst.
    bounds : sequence of (low, high) or scipy.optimize.Bounds
        A finite range for each variable. ``low == high`` holds a variable fixed.
    gradient : callable, optional
        Gets what `fun` gets and returns an array of that shape. By default, finite
        differences that stay inside the box.
    vectorized : bool, default=False
        Whether `fun` and `gradient` take n points at once, as shape (d, n). This is
        many times faster.
    name : str, optional
        A label for tables and plots.
    minimum : float, optional
        The least value of `fun`, if known. Only used to measure success.
    minimizer : array_like of shape (d,), optional
        Where `fun` is least, if known. Only used to measure success.

    Attributes
    ----------
    bounds : ndarray of shape (d, 2)
        The box, read-only.

    Examples
    --------
    >>> problem = Problem(lambda x: x[0] ** 2 + x[1], [(-1, 1), (0, 2)])
    >>> problem([0.5, 1.0])
    1.25
    >>> problem([[0, 0], [1, 2]])
    array([0., 3.])
    """

    def __init__(
        self,
        fun: Callable[..., Any],
        bounds: ArrayLike | Bounds,
        *,
        gradient: Callable[..., Any] | None = None,
        vectorized: bool = False,
        name: str | None = None,
        minimum: float | None = None,
        minimizer: ArrayLike | None = None,
    ) -> None:
        check_callable("fun", fun, "x")
        if gradient is not None:
            check_callable("gradient", gradient, "x")
        self._fun = fun
        self._gradient = gradient
        self._vectorized = bool(vectorized)
        self._n_evaluations = 0
        self.bounds = check_bounds(bounds)
        self.name = name
        self.minimum = None if minimum is None else check_finite("minimum", minimum)
        self.minimizer = None if minimizer is None else self._check_inside(minimizer)

    @staticmethod
    def from_sympy(
        expr: Any,
        variables: Sequence[Any],
        bounds: ArrayLike | Bounds,
        *,
        name: str | None = None,
        minimum: float | None = None,
        minimizer: ArrayLike | None = None,
    ) -> "Problem":
        """Build a vectorised problem, with its exact gradient, from a formula.

        Parameters
        ----------
        expr : sympy.Expr
            The objective. Text is refused, because parsing it would run it.
        variables : sequence of sympy.Symbol
            The symbols of `expr`, in the order of the coordinates.
        bounds : sequence of (low, high) or scipy.optimize.Bounds
            A range for each variable, or one pair for all.
        name, minimum, minimizer : optional
            As in `Problem`.

        Returns
        -------
        Problem

        Examples
        --------
        >>> import sympy
        >>> x, y = sympy.symbols("x y")
        >>> Problem.from_sympy(x**2 * y, [x, y], (0, 3)).gradient([1, 3])
        array([6., 1.])
        """
        function = SymbolicFunction(expr, variables)
        return Problem(
            function,
            check_bounds(bounds, len(function.variables)),
            gradient=function.gradient if function.is_differentiable else None,
            vectorized=True,
            name=name,
            minimum=minimum,
            minimizer=minimizer,
        )

    @property
    def n_variables(self) -> int:
        """The number of variables, fixed ones included."""
        return len(self.bounds)

    def __call__(self, X: ArrayLike) -> Any:
        """Evaluate the objective.

        Parameters
        ----------
        X : array_like of shape (d,) or (n, d)
            One point, or one in each row.

        Returns
        -------
        float or ndarray of shape (n,)
            The values, with +inf in place of NaN.
        """
        points = check_rows("X", X, self.n_variables)
        values = self._checked_values(np.atleast_2d(points))
        return float(values[0]) if points.ndim == 1 else values

    def gradient(self, X: ArrayLike) -> FloatArray:
        """Evaluate the gradient.

        Parameters
        ----------
        X : array_like of shape (d,) or (n, d)
            One point, or one in each row.

        Returns
        -------
        ndarray of the shape of `X`
        """
        points = check_rows("X", X, self.n_variables)
        if points.size == 0:
            return points.copy()
        return self._gradients(np.atleast_2d(points)).reshape(points.shape)

    def __repr__(self) -> str:
        """Show the name and the size."""
        name = "" if self.name is None else f"name={self.name!r}, "
        return f"{type(self).__name__}({name}n_variables={self.n_variables})"

    def _values(self, points: FloatArray) -> FloatArray:
        return call_on_points("fun", self._fun, points, (), self._vectorized)

    def _gradients(self, points: FloatArray) -> FloatArray:
        if self._gradient is None:
            return finite_differences(self._checked_values, points, self.bounds)
        shape = (self.n_variables,)
        return call_on_points(
            "gradient", self._gradient, points, shape, self._vectorized
        )

    def _checked_values(self, points: FloatArray) -> FloatArray:
        self._n_evaluations += len(points)
        values = self._values(points) if len(points) else np.empty(0)
        if not np.isfinite(values).all():
            for k in np.flatnonzero(np.isneginf(values))[:1]:
                raise ValueError(
                    f"fun is -inf at x = {points[k].tolist()}, so it has no minimum. "
                    "Choose bounds that leave this point out."
                )
            values[np.isnan(values)] = np.inf
        return values

    def _check_inside(self, minimizer: ArrayLike) -> FloatArray:
        point = np.atleast_1d(as_float_array("minimizer", minimizer)).copy()
        low, high = self.bounds.T
        if point.shape != low.shape or not np.all((low <= point) & (point <= high)):
            raise ValueError(
                f"minimizer must be one point of shape {low.shape} inside the bounds; "
                f"got {point.tolist()}."
            )
        return point


def check_problem(problem: Any) -> Problem:
    """Return the problem given alone or as the only item of a list."""
    if isinstance(problem, Sequence) and len(problem) == 1:
        problem = problem[0]
    elif isinstance(problem, Sequence) and any(isinstance(p, Problem) for p in problem):
        raise TypeError(
            f"Expected one problem, got {len(problem)}. For several, use "
            "qhdopt.analysis.compare, or give a scikit-learn search refit=False."
        )
    return check_instance("problem", problem, Problem, "Problem(fun, bounds)")
