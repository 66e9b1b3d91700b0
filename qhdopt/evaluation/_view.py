"""A problem as the algorithms see it: its free variables, on the unit box."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from qhdopt._validation import BatchFunction, FloatArray
from qhdopt.evaluation._evaluator import evaluator_for
from qhdopt.evaluation._feasibility import Verdict
from qhdopt.problems import Problem, UnitBox

SUCCESS_RADIUS = 0.1  # the paper's, in the unit box
_INFEASIBLE = 1e250  # times a distance, it ranks a point behind all feasible ones
_REDRAWS = 20
_NUMBERS_PER_BATCH = 2**18
_BLOCK = 2**14  # the most cells of a grid that f gets at once


class View(UnitBox):
    """A view of a problem whose coordinates all run from 0 to 1.

    Attributes
    ----------
    source : Problem
        The user's problem.
    evaluator : Evaluator
        What calls f: a new one, unless the problem came from `Evaluator.lend`.
    is_constrained : bool
        Whether it has constraints beyond the box.
    is_plain : bool
        Whether it has neither those nor integer variables.
    """

    def __init__(self, source: Problem) -> None:
        super().__init__(source.bounds, source.log_scale, source.integrality)
        self.source = source
        self.evaluator = evaluator_for(source)
        self.is_constrained = self.evaluator.feasibility is not None
        self.is_plain = not (self.is_constrained or self.has_integers)
        self.minimizer = (
            None if source.minimizer is None else self.from_user(source.minimizer)
        )

    def values(self, unit: FloatArray) -> FloatArray:
        """Return f at each row, with +inf where it is undefined."""
        return self.evaluator.values(self._check_points(unit))

    def gradients(self, unit: FloatArray) -> FloatArray:
        """Return the gradient at each row, with 0 for entries that are undefined."""
        points = self._check_points(unit)
        gradients = self.axis_gradients(points, self.evaluator.gradients(points))
        gradients *= self.widths
        gradients[~np.isfinite(gradients)] = 0.0
        return gradients

    def violations(self, unit: FloatArray) -> FloatArray:
        """Return the largest excess of a constraint at each row, in its own units."""
        return self.judge(self._check_points(unit)).violations

    def judge(self, points: FloatArray) -> Verdict:
        """Return the violations of the user's points, and which are feasible."""
        if (feasibility := self.evaluator.feasibility) is None:
            return Verdict(np.zeros(len(points)), np.ones(len(points), bool))
        return feasibility.judge(points)

    def standings(self, points: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return sort keys for the user's points: the distance from feasible, and f."""
        values, feasibility = self.evaluator.values(points), self.evaluator.feasibility
        distances = 0.0 if feasibility is None else feasibility.distances(points)
        return np.where(values < np.inf, distances, np.inf), values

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
        """Return f at each row of axis coordinates, which must be inside the box."""
        return self.evaluator.values(self.from_axes(coordinates))

    def axis_merits(self, coordinates: FloatArray) -> FloatArray:
        """Return one number that ranks each row of axis coordinates.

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
        if math.prod(map(len, levels)) <= _BLOCK:  # small enough to be remembered
            return on_grid(levels, self.values, block=_BLOCK)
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
        """Tell for each row whether it is feasible, and near the known minimiser."""
        assert self.minimizer is not None
        if self.has_integers:
            unit = self.from_user(self.to_user(unit))
        succeeds = np.linalg.norm(unit - self.minimizer, axis=-1) < radius
        if self.is_constrained and succeeds.any():
            succeeds[succeeds] = self.judge(self.to_user(unit[succeeds])).feasible
        return succeeds

    def _check_points(self, unit: FloatArray) -> FloatArray:
        """Map points to the user's box, checking their shape for users' estimators."""
        unit = np.asarray(unit, dtype=np.float64)
        if unit.shape[1:] != (self.n_free,):
            raise ValueError(
                f"Points must be rows, of shape (n, {self.n_free}); got {unit.shape}."
            )
        return self.to_user(unit)


def on_grid(
    levels: Sequence[FloatArray],
    function: Callable[[FloatArray], ArrayLike],
    dtype: DTypeLike = float,
    block: int | None = None,
) -> NDArray[Any]:
    """Evaluate a function of rows of points, where axis k takes ``levels[k]``."""
    shape = tuple(map(len, levels))
    size = math.prod(shape)
    # Small blocks keep f's own temporaries small beside the wave function.
    block = block or min(max(size // 64, 1024), _BLOCK)
    values = np.empty(size, dtype)
    for start in range(0, size, block):
        cells = np.arange(start, min(start + block, size))
        columns = np.empty((len(levels), len(cells)))
        for k, indices in enumerate(np.unravel_index(cells, shape) if shape else ()):
            columns[k] = levels[k][indices]
        values[start : start + block] = function(columns.T)
    return values.reshape(shape)


def along_axes(
    function: BatchFunction,
    anchor: FloatArray,
    axes: NDArray[np.intp],
    moves: FloatArray,
) -> FloatArray:
    """Evaluate at `anchor` with its coordinate ``axes[k]`` set to ``moves[k]``."""
    values = np.empty(len(axes))
    size = max(1, _NUMBERS_PER_BATCH // len(anchor))
    for start in range(0, len(axes), size):
        part = slice(start, start + size)
        points = np.tile(anchor, (len(axes[part]), 1))
        points[np.arange(len(points)), axes[part]] = moves[part]
        values[part] = function(points)
    return values


def undefined_margin(lowest: float, highest: float) -> float:
    """Return what to add to `highest`, for a stand-in value where f is undefined."""
    return highest - lowest or max(1.0, abs(lowest))


def mean_objective(values: FloatArray) -> float:
    """Return the mean, counting each undefined value as the worst defined one."""
    finite = np.isfinite(values)
    if finite.any() and not finite.all():
        values = np.where(finite, values, values[finite].max())
    return float((values / len(values)).sum())  # their plain sum may overflow
