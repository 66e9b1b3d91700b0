"""A problem as the algorithms see it: a box, its coordinates and the evaluator."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from qhdopt._matrices import compact
from qhdopt._validation import Flags, FloatArray
from qhdopt.evaluation._evaluator import Evaluator
from qhdopt.evaluation._feasibility import Verdict
from qhdopt.evaluation._residuals import ResidualEvaluator
from qhdopt.evaluation._tables import GRID_BLOCK, on_grid
from qhdopt.problems import AS_GOOD_AS_ZERO, UnitBox, refuse_open_ends
from qhdopt.structure import Program, QuadraticForm, no_rows

SUCCESS_RADIUS = 0.1  # the paper's, in the unit box
_INFEASIBLE = 1e250  # times a distance, it ranks a point behind all feasible ones
_REDRAWS, _FEW_VARIABLES = 20, 30
_MANY_DECADES = 1e3
FEWEST_FLOATS = 1000  # across a window; any narrower, and its grid would round badly
_NEEDS_A_BOX = (
    "An estimator needs a box: give finite bounds, or for a file default_bounds "
    "(--default-bounds). Or leave the choice of method to minimize"
)


class View(UnitBox):
    """A problem's box, or a part of it, with free variables that run from 0 to 1.

    Parameters
    ----------
    evaluator : Evaluator
        What calls f. All views of one search share it.
    box, log_scale : ndarray, optional
        In place of the problem's `bounds` and `log_scale`.

    Attributes
    ----------
    source : Problem
        The user's problem.
    is_constrained : bool
        Whether it has constraints beyond the box.
    is_plain : bool
        Whether it has neither those nor integer variables.
    """

    def __init__(
        self,
        evaluator: Evaluator,
        box: FloatArray | None = None,
        log_scale: Flags | None = None,
    ) -> None:
        self.evaluator, self.budget = evaluator, evaluator.budget
        self.source = source = evaluator.problem
        if box is None:
            refuse_open_ends(source, _NEEDS_A_BOX)
        self.box = source.bounds if box is None else box
        self.log_scale = source.log_scale if log_scale is None else log_scale
        super().__init__(self.box, self.log_scale, source.integrality)
        self.is_constrained = evaluator.feasibility is not None
        self.is_plain = not (self.is_constrained or self.has_integers)
        self.minimizer = (
            None if source.minimizer is None else self.from_user(source.minimizer)
        )

    @cached_property
    def integer_flags(self) -> Flags:
        """`is_integer`, with an entry of False for each fixed variable."""
        flags = np.zeros(self.n_variables, bool)
        flags[self.free] = self.is_integer
        return flags

    @property
    def why_not_quadratic(self) -> str:
        """The reason why `form` is None, or else nothing."""
        if self.is_log.any():
            return "a variable has a logarithmic axis"
        return self.evaluator.structure.why_not_quadratic

    @cached_property
    def form(self) -> QuadraticForm | None:
        """The objective on the unit box, if it is known to be quadratic there."""
        if (
            self.is_log.any()
            or (quadratic := self.evaluator.structure.quadratic) is None
        ):
            return None
        Q, widths = quadratic.Q, self.widths
        if self.n_free < self.n_variables:
            Q = Q[self.free][:, self.free]
        if sparse.issparse(Q) and not self.is_plain:
            Q = compact(Q)
        if sparse.issparse(Q):
            Q = Q.copy()
            Q.data *= widths[Q.indices] * widths.repeat(np.diff(Q.indptr))
        else:
            Q = Q * np.outer(widths, widths)
        corner = np.zeros((1, self.n_free))
        return QuadraticForm(Q, self.gradients(corner)[0], self.values(corner)[0])

    @property
    def is_quadratic(self) -> bool:
        """Whether f and all rows are known to be linear or quadratic on these axes."""
        return self.evaluator.is_cheap and not self.is_log.any()

    @property
    def needs_ipopt(self) -> bool:
        """Whether it is a nonlinear model that would do worse as a plain function."""
        is_simple = self.is_lattice or (self.is_plain and self.n_free <= _FEW_VARIABLES)
        return bool(self.evaluator.structure.tape) and not is_simple

    @property
    def has_residuals(self) -> bool:
        """Whether f is a sum of squares, whose terms the evaluator gives."""
        return isinstance(self.evaluator, ResidualEvaluator)

    @property
    def is_ising(self) -> bool:
        """Whether it is a quadratic of binary variables, with no constraints."""
        is_binary = (self.is_integer & (self.widths == 1)).all()
        return bool(is_binary and not self.is_constrained and self.is_quadratic)

    @cached_property
    def program(self) -> Program:
        """The coefficients of a problem that `is_quadratic`."""
        quadratic, rows = self.evaluator.structure.quadratic, self.evaluator.feasibility
        assert quadratic is not None
        scaled = rows.scaled_rows(self.box) if rows else no_rows(self.n_variables)
        return Program(quadratic, scaled, self.box)

    def values(self, unit: FloatArray, *, is_paid: bool = False) -> FloatArray:
        """Return f at each point, with +inf where it is undefined."""
        return self.evaluator.values(self._check_points(unit), is_paid=is_paid)

    def gradients(self, unit: FloatArray) -> FloatArray:
        """Return the gradient at each point, with 0 for entries that are undefined."""
        points = self._check_points(unit)
        gradients = self.axis_gradients(points, self.evaluator.gradients(points))
        gradients *= self.widths
        gradients[~np.isfinite(gradients)] = 0.0
        return gradients

    def violations(self, unit: FloatArray) -> FloatArray:
        """Return the largest excess of a constraint at each point, in its own units."""
        return self.judge(self._check_points(unit)).violations

    def judge(self, points: FloatArray, is_paid: bool = False) -> Verdict:
        """Return the violations of the user's points, and which are feasible."""
        if (feasibility := self.evaluator.feasibility) is None:
            return Verdict(np.zeros(len(points)), np.ones(len(points), bool))
        return feasibility.judge(points, is_paid)

    def distances(self, points: FloatArray) -> FloatArray:
        """Estimate how far the user's points are from feasible, on the unit box."""
        rows = self.evaluator.feasibility
        return np.zeros(len(points)) if rows is None else rows.distances(points)

    def standings(self, points: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return sort keys for the user's points: the distance from feasible, and f."""
        values = self.evaluator.values(points)
        return np.where(values < np.inf, self.distances(points), np.inf), values

    def row_values(self, points: FloatArray) -> FloatArray:
        """Return the constraints' rows at the user's points, as (n_points, n_rows)."""
        if (feasibility := self.evaluator.feasibility) is None:
            return np.empty((len(points), 0))
        return feasibility.values(points)

    @property
    def row_limits(self) -> tuple[FloatArray, FloatArray]:
        """The lower and the upper limits of those rows."""
        if (feasibility := self.evaluator.feasibility) is None:
            return np.empty(0), np.empty(0)
        return feasibility.rows.lower, feasibility.rows.upper

    def axis_values(self, coordinates: FloatArray) -> FloatArray:
        """Return f at each point in axis coordinates, which must be inside the box."""
        return self.evaluator.values(self.from_axes(coordinates))

    def axis_merits(self, coordinates: FloatArray) -> FloatArray:
        """Return one number that ranks each point in axis coordinates.

        It is f at a feasible point. Elsewhere it is huge, and grows with the distance
        from feasible. So it suits a method that needs only the order of the points.
        """
        if not self.is_constrained:
            return self.axis_values(coordinates)
        distances, values = self.standings(self.from_axes(coordinates))
        merits = np.where(
            distances > 0, _INFEASIBLE * distances.clip(1e-20, 1e20), values
        )
        return np.where(values < np.inf, merits, np.inf)

    def remember(self, unit: FloatArray, values: FloatArray) -> None:
        """Put known values back in the evaluator's memory, to spare calls of f."""
        self.evaluator.remember(self.to_user(unit), values)

    def grid_values(self, levels: Sequence[FloatArray]) -> FloatArray:
        """Return f at each cell of a grid, with +inf where it is undefined."""
        if math.prod(map(len, levels)) <= GRID_BLOCK:  # small enough to be remembered
            return on_grid(levels, self.values, block=GRID_BLOCK)
        evaluate = self.evaluator.fresh_values
        return on_grid(levels, lambda unit: evaluate(self.to_user(unit)))

    def redraw_undefined(self, starts: FloatArray, rng: np.random.Generator) -> None:
        """Draw again, in place, the uniform starts at which f is undefined.

        They have no gradient, so no dynamics could move them.
        """
        undefined = np.isinf(self.values(starts))
        for _ in range(_REDRAWS):
            if undefined.any():
                starts[undefined] = rng.random((undefined.sum(), self.n_free))
                undefined[undefined] = np.isinf(self.values(starts[undefined]))
        if undefined.any() and not undefined.all():
            starts[undefined] = rng.choice(starts[~undefined], undefined.sum())

    def avoid_undefined(self, moved: FloatArray, previous: FloatArray) -> FloatArray:
        """Undo the moves that end where f is undefined, if it ever has been so."""
        if self.evaluator.undefined_at is None:
            return moved
        return np.where(np.isinf(self.values(moved))[:, None], previous, moved)

    def is_success(
        self, unit: FloatArray, radius: float = SUCCESS_RADIUS
    ) -> NDArray[np.bool_]:
        """Tell for each point whether it is feasible, and near the known minimiser."""
        assert self.minimizer is not None
        if self.has_integers:
            unit = self.from_user(self.to_user(unit))
        succeeds = np.linalg.norm(unit - self.minimizer, axis=-1) < radius
        if self.is_constrained and succeeds.any():
            succeeds[succeeds] = self.judge(self.to_user(unit[succeeds])).feasible
        return succeeds

    def clip_to_axes(self, points: FloatArray) -> FloatArray:
        """Return the axis coordinates of the user's points, moved into the box."""
        return self.to_axes(points).clip(*self.bounds.T)

    def sizes(self, coordinates: FloatArray) -> FloatArray:
        """Return each coordinate's distance from zero, as a share of its range.

        It is at most 1, and is 1 on a logarithmic axis.
        """
        sizes = np.minimum(abs(coordinates) / self.widths, 1.0)
        sizes[abs(coordinates) < AS_GOOD_AS_ZERO * np.minimum(self.widths, 1.0)] = 0.0
        return np.where(self.is_log, 1.0, sizes)

    def radii(self, coordinates: FloatArray, share: float) -> FloatArray:
        """Return how far along each axis another point may lie, and still be near.

        That is `share` of each coordinate's own size. In a very wide box, a share of
        the box itself would take in many minima.
        """
        sizes = self.sizes(coordinates)
        sizes = np.maximum(sizes, 1e-3 * sizes.max(-1, keepdims=True, initial=0))
        floor = AS_GOOD_AS_ZERO * np.minimum(self.widths, 1.0)
        return (
            share * self.evaluator.step_factor * np.maximum(sizes * self.widths, floor)
        )

    def near_best(self, share: float) -> Callable[[FloatArray], bool]:
        """Return a test of whether points are all near the best one of this moment."""
        if self.evaluator.best.x is None:
            return lambda coordinates: False
        centre = self.to_axes(self.evaluator.best.x)
        radii = self.radii(centre, share)
        return lambda coordinates: bool((abs(coordinates - centre) <= radii).all())

    def on_log_axes(self) -> "View | None":
        """Return a view with logarithmic axes, if some range spans many decades."""
        smaller, larger = np.sort(abs(self.box)).T
        is_wide = (np.sign(self.box).prod(axis=1) > 0) & (
            larger / _MANY_DECADES >= smaller
        )
        if self.log_scale is not None or not is_wide.any():
            return None
        return View(self.evaluator, self.box, is_wide)

    def window(
        self,
        centre: FloatArray,
        size: FloatArray | float,
        shift: FloatArray | float = 0.0,
    ) -> "View":
        """Return a part of the box around `centre`, with sides of `size`.

        `centre` is in axis coordinates, and `size` is a fraction of the box's sides.
        The window is moved to fit in the box, and then by `shift` times its own sides,
        which may take it outside.
        """
        (low, high), widths = self.bounds.T, size * self.widths
        corner = (centre - widths / 2).clip(low, np.maximum(low, high - widths))
        corners = (corner + shift * widths)[:, None] + np.outer(widths, [0, 1])
        bounds = self.box.copy()
        signs = np.sign(bounds[self.free[self.is_log], :1])
        corners[self.is_log] = signs * np.exp(signs * corners[self.is_log])
        ends, is_integer = bounds[self.free].T[..., None], self.is_integer
        if not np.any(shift):
            corners = corners.clip(*ends)
        corners[is_integer] = np.floor(corners[is_integer]) + np.array([0, 1])
        corners[is_integer] = corners.clip(*ends)[is_integer]
        # An axis keeps its range where floats are too few or too large for a window.
        is_sound = (np.diff(corners) > FEWEST_FLOATS * np.spacing(abs(corners))).all(
            axis=1
        )
        is_sound &= np.isfinite(np.diff(corners)[:, 0])
        is_sound &= ~self.is_log | corners.all(axis=1)
        bounds[self.free[is_sound]] = corners[is_sound]
        return View(self.evaluator, bounds, self.log_scale)

    def _check_points(self, unit: FloatArray) -> FloatArray:
        """Map points to the user's box, checking their shape for users' estimators."""
        unit = np.asarray(unit, dtype=np.float64)
        if unit.shape[1:] != (self.n_free,):
            raise ValueError(
                f"Points must be rows, of shape (n, {self.n_free}); got {unit.shape}."
            )
        return self.to_user(unit)
