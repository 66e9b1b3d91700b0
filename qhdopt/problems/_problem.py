"""A function on a box, with any constraints and integer variables."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import Bounds

from qhdopt._validation import (
    BatchFunction,
    Flags,
    FloatArray,
    check_callable,
    check_finite,
    check_instance,
)
from qhdopt.problems._bounds import (
    check_flags,
    check_inside,
    check_log_scale,
    check_points,
    close_ends,
    freeze_bounds,
    read_bounds,
)
from qhdopt.problems._calling import call_on_points, mark_undefined
from qhdopt.problems._consistency import check_rows
from qhdopt.problems._differences import finite_differences
from qhdopt.problems._relations import from_relations
from qhdopt.problems._symbolic import SymbolicFunction
from qhdopt.problems._unit_box import UnitBox
from qhdopt.problems._variables import Names, check_names, derive_box, round_inwards
from qhdopt.problems.constraints import (
    ConstraintRows,
    add_functions,
    list_constraints,
    read_polynomials,
)

_DOMAIN = "bounds", "constraints", "integrality", "log_scale"


class Problem:
    r"""A function to minimise, the box to search, and any constraints.

    Parameters
    ----------
    fun : callable
        The objective. It gets a point of shape (d,) and returns a number. Where it
        is NaN or +inf, the point counts as worst.
    bounds : sequence of (low, high) or scipy.optimize.Bounds
        A range for each variable. ``low == high`` holds a variable fixed. An end may be
        infinite, or None. Unless linear or quadratic constraints close it, the range is
        *open*: `minimize` takes that, with `x0` if `fun` is a plain function, and
        estimators refuse it.
    constraints : constraint or sequence of them, optional
        SciPy's ``LinearConstraint`` (dense or sparse), ``NonlinearConstraint`` and
        SLSQP dicts, and `QuadraticConstraint`. Each may have several rows, that is,
        several values with their own limits. A constraint's function is called once
        here to count them, and a few more times to check a ``jac`` or `vectorized`.
        Where it is NaN, the point is infeasible. To name the rows in messages, give a
        constraint the attribute ``names``, with one name for each.
    integrality : bool or array_like of bool, optional
        For all variables or for each: whether it is an integer. With the bounds (0, 1)
        it is binary. `fun` and the constraints get only whole numbers for it.
    gradient : callable, optional
        Gets what `fun` gets and returns an array of that shape. By default, finite
        differences that stay inside the box.
    vectorized : bool, default=False
        Whether `fun`, `gradient` and the constraints' functions take n points at once,
        as shape (d, n). This is many times faster. A ``jac`` always gets one point.
    log_scale : bool or array_like of bool, optional
        For all variables or for each: whether to search it on a logarithmic axis, as
        suits a positive range of many decades. `fun` still gets the variable itself.
        By default estimators use linear axes, and `minimize` tries both where it helps.
    variable_names : sequence, optional
        A name for each variable, for messages, plots and files.
    name : str, optional
        A label for tables and plots.
    minimum : float, optional
        The least value of `fun`, if known. Only used to measure success.
    minimizer : array_like of shape (d,), optional
        Where `fun` is least, if known. Only used to measure success.

    Attributes
    ----------
    bounds : ndarray of shape (d, 2)
        The box, read-only. Infinite ends are replaced by any that the constraints
        imply, and an integer variable's bounds are rounded inwards.
    constraints : tuple
        The constraints, in forms that SciPy's solvers take too.
    integrality, log_scale : ndarray of bool of shape (d,), or None
        The variables that are integers, and those that have a logarithmic axis; None if
        it was not given.
    variable_names : tuple or None
        The names, if they were given.
    sense : {"minimize", "maximize"}
        "maximize" if the problem is the negative of what a file asked for.

    See Also
    --------
    QuadraticProblem : A quadratic objective, given by its coefficients.
    qhdopt.io.load_problem : Read a problem from a model file.
    qhdopt.datasets.load_function : Ready-made test functions.
    qhdopt.minimize : Solve a problem.

    Notes
    -----
    With `fun` as :math:`f` and the constraints' rows as :math:`g_k`, the problem is

    .. math::

        \min_x f(x) \quad \text{subject to} \quad
        \mathrm{low}_i \le x_i \le \mathrm{high}_i, \quad
        \mathrm{lb}_k \le g_k(x) \le \mathrm{ub}_k,

    where :math:`x_i` is an integer if `integrality` says so. A point counts as feasible
    if no row exceeds its limits by more than 1e-6. For a row that varies by less than 1
    across the box, that tolerance shrinks in proportion. For one with huge terms or few
    digits, it grows to cover their rounding.

    `bounds`, `constraints`, `integrality` and `log_scale` may be assigned again later.
    A constraint is read when it is given, so assign it again after changing its limits.

    Examples
    --------
    >>> problem = Problem(lambda x: x[0] ** 2 + x[1], [(-1, 1), (0, 2)])
    >>> problem([0.5, 1.0])
    1.25
    >>> problem([[0, 0], [1, 2]])
    array([0., 3.])
    """

    bounds: FloatArray
    _is_built_in: ClassVar[bool] = False  # as in `Objective`
    _checks_rows: ClassVar[bool] = True

    # The values that an attribute has in pickles made before it existed.
    constraints: tuple[Any, ...] = ()
    integrality: Flags | None = None
    log_scale: Flags | None = None
    variable_names: Names = None
    sense = "minimize"
    _rows: ConstraintRows | None = None
    _assumed_ends: Flags | None = None  # which of `bounds` came from default_bounds
    _stated_bounds: FloatArray | None = None  # if they were derived or rounded
    _start: FloatArray | None = None  # as in `Statement`

    def __init__(
        self,
        fun: Callable[..., Any],
        bounds: ArrayLike | Bounds,
        *,
        constraints: Any = (),
        integrality: ArrayLike | None = None,
        gradient: Callable[..., Any] | None = None,
        vectorized: bool = False,
        log_scale: ArrayLike | None = None,
        variable_names: Sequence[Hashable] | None = None,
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
        box = read_bounds(bounds)
        self.variable_names = check_names(variable_names, len(box))
        self._set_domain(box, constraints, integrality, log_scale)
        self.name = name
        self.minimum = None if minimum is None else check_finite("minimum", minimum)
        self.minimizer = (
            None
            if minimizer is None
            else check_inside("minimizer", minimizer, self.bounds)
        )

    @staticmethod
    def from_sympy(
        expr: Any,
        variables: Sequence[Any],
        bounds: ArrayLike | Bounds,
        *,
        constraints: Any = (),
        integrality: ArrayLike | None = None,
        log_scale: ArrayLike | None = None,
        variable_names: Sequence[Hashable] | None = None,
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
        constraints : constraint or sequence of them, optional
            SymPy relations, such as ``x + y <= 1`` and ``sympy.Eq(x * y, 2)``, and all
            that `Problem` takes. ``<`` counts as ``<=``, and ``>`` as ``>=``.
        integrality, log_scale, variable_names, name, minimum, minimizer : optional
            As in `Problem`. The names are by default those of the symbols.

        Returns
        -------
        Problem

        See Also
        --------
        QuadraticProblem : A quadratic objective from matrices, without SymPy.

        Examples
        --------
        >>> import sympy
        >>> x, y = sympy.symbols("x y")
        >>> Problem.from_sympy(x**2 * y, [x, y], (0, 3)).gradient([1, 3])
        array([6., 1.])
        """
        if isinstance(variables, Iterator):  # they are read twice
            variables = list(variables)
        function = SymbolicFunction(expr, variables)
        names = [symbol.name for symbol in function.variables]
        if variable_names is None and len(set(names)) == len(names):
            variable_names = names
        return Problem(
            function,
            read_bounds(bounds, len(names)),
            constraints=from_relations(list_constraints(constraints), variables),
            integrality=integrality,
            gradient=function.gradient if function.is_differentiable else None,
            vectorized=True,
            log_scale=log_scale,
            variable_names=variable_names,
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
        points = check_points("X", X, self.n_variables)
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
        points = check_points("X", X, self.n_variables)
        if points.size == 0:
            return points.copy()
        kind, batch = type(self), np.atleast_2d(points)
        if kind.__call__ is not Problem.__call__ and not self._has_gradient():
            return self._differences(self, batch).reshape(points.shape)
        return self._gradients(batch).reshape(points.shape)

    def violation(self, X: ArrayLike) -> Any:
        r"""Return the largest amount by which a constraint is violated.

        Parameters
        ----------
        X : array_like of shape (d,) or (n, d)
            One point, or one in each row.

        Returns
        -------
        float or ndarray of shape (n,)
            In the units of that constraint: 0 where all hold, and infinite where one is
            NaN. The bounds and `integrality` are not counted.

        Notes
        -----
        Over the rows :math:`g_k` of all constraints, this is

        .. math::

            \max_k \max(\mathrm{lb}_k - g_k(x), \, g_k(x) - \mathrm{ub}_k, \, 0).
        """
        points = check_points("X", X, self.n_variables)
        batch = np.atleast_2d(points)
        excess = (
            np.zeros(len(batch)) if self._rows is None else self._rows.violations(batch)
        )
        return float(excess[0]) if points.ndim == 1 else excess

    def __repr__(self) -> str:
        """Show the name and the size."""
        name = "" if self.name is None else f"name={self.name!r}, "
        sizes = f"n_variables={self.n_variables}"
        if self.integrality is not None and self.integrality.any():
            sizes += f", n_integers={self.integrality.sum()}"
        if self._rows is not None:
            sizes += f", n_constraints={len(self._rows.lower)}"
        return f"{type(self).__name__}({name}{sizes})"

    def __setattr__(self, name: str, value: Any) -> None:
        """Read the domain again if a part of it is replaced."""
        if name in _DOMAIN and "_rows" in vars(self):
            stated = statement_of(self).bounds
            parts = {part: getattr(self, part) for part in _DOMAIN}
            parts |= {"bounds": stated, name: value}
            self._set_domain(read_bounds(parts.pop("bounds"), len(stated)), **parts)
            if name == "bounds":
                vars(self).pop("_assumed_ends", None)
        else:
            super().__setattr__(name, value)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"_rows": None} | state)
        vars(self).pop("_n_evaluations", None)  # a counter in the pickles of 0.1.0

    def __qhdopt_statement__(self) -> "Statement":
        """Return what qhdopt reads, respecting any methods that a subclass replaces."""
        kind = type(self)
        fun = self._fun if kind.__call__ is Problem.__call__ else self
        if fun is self or kind.gradient is not Problem.gradient:
            gradients = self.gradient if self._has_gradient() else None
            objective = Objective(fun, True, self, gradients, False)
        else:
            has_gradient = self._is_built_in or self._has_gradient()
            objective = Objective(
                fun,
                self._is_built_in or self._vectorized,
                self._checked_values,
                self._gradients if has_gradient else None,
                self._is_built_in,
            )
        stated = self.bounds if self._stated_bounds is None else self._stated_bounds
        return Statement(objective, self._rows, stated, self._assumed_ends, self._start)

    def __qhdopt_close__(self, box: FloatArray, is_assumed: Flags) -> None:
        """Take a narrower box, some of whose ends came from default_bounds."""
        stated = np.where(is_assumed, box, statement_of(self).bounds)
        if self.integrality is not None:
            box = round_inwards(box, self.integrality, self.variable_names)
        vars(self).update(bounds=freeze_bounds(box), _stated_bounds=stated)
        if is_assumed.any():
            self._assumed_ends = is_assumed

    def __qhdopt_suggest__(self, start: FloatArray) -> None:
        """Take a point for a search to start from, unless it is given another."""
        self._start = start

    def _set_domain(
        self, bounds: FloatArray, constraints: Any, integrality: Any, log_scale: Any
    ) -> None:
        """Read the constraints, and derive the box. An error changes nothing."""
        names, box, rows = self.variable_names, bounds, None
        if integrality is not None:
            integrality = check_flags("integrality", integrality, len(box))
        if constraints := list_constraints(constraints):
            rows = read_polynomials(constraints, len(box))
            box = derive_box(box, rows, integrality)
        box = freeze_bounds(box)
        if integrality is not None:
            box = freeze_bounds(round_inwards(box, integrality, names))
        if rows is not None:
            unit = UnitBox(close_ends(box), integrality=integrality)
            point = unit.to_user(np.random.default_rng(0).random(unit.n_free))
            rows = add_functions(rows, constraints, point, self._vectorized)
            if self._checks_rows:
                check_rows(rows, box, integrality)
        vars(self).update(
            log_scale=check_log_scale(log_scale, box),
            bounds=box,
            constraints=constraints,
            integrality=integrality,
            _rows=rows if rows is not None and len(rows.lower) else None,
            _stated_bounds=None if np.array_equal(box, bounds) else bounds,
        )

    def _has_gradient(self) -> bool:
        return self._gradient is not None or type(self).gradient is not Problem.gradient

    def _differences(self, values: BatchFunction, points: FloatArray) -> FloatArray:
        return finite_differences(
            points, self.bounds, values, values, integrality=self.integrality
        )

    def _values(self, points: FloatArray) -> FloatArray:
        return call_on_points("fun", self._fun, points, (), self._vectorized)

    def _gradients(self, points: FloatArray) -> FloatArray:
        if self._gradient is None:
            return self._differences(self._checked_values, points)
        shape = (self.n_variables,)
        return call_on_points(
            "gradient", self._gradient, points, shape, self._vectorized
        )

    def _checked_values(self, points: FloatArray) -> FloatArray:
        values = self._values(points) if len(points) else np.empty(0)
        return mark_undefined(values, points, self.bounds)


class UncheckedProblem(Problem):
    """A problem whose maker calls `check_rows`, once a checkpoint can record that."""

    _checks_rows = False


class Objective(NamedTuple):
    """The ways in which a problem's function can be called."""

    fun: Callable[..., Any]  # as the user gave it, or the problem that replaces it
    takes_batches: bool  # if not, `fun` gets one point at a time
    values: BatchFunction  # gives +inf in place of NaN
    gradients: BatchFunction | None  # None if only differences can give them
    is_built_in: bool  # qhdopt's own quadratic: cheap, and in no need of checks


class Statement(NamedTuple):
    """What a problem states, beyond its public attributes."""

    objective: Objective
    rows: ConstraintRows | None
    bounds: FloatArray  # before any end was derived from the rows, or rounded
    assumed_ends: Flags | None  # which of its bounds came from default_bounds
    start: FloatArray | None  # the point that its file suggests


def statement_of(problem: Problem) -> Statement:
    """Return a problem's function and its rows."""
    return problem.__qhdopt_statement__()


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


def in_file_sense(value: float, problem: Problem) -> float:
    """Convert f to the file's objective, or back: negate it if the file maximises."""
    return 0.0 - value if problem.sense == "maximize" else value
