"""Projected L-BFGS on the unit box, for many starts at once.

SciPy's solvers take one start at a time and spend far longer in Python than a
vectorised objective does in arithmetic. Their tolerances also depend on the scale of
f; nothing here does.
"""

from collections import deque

import numpy as np
from scipy import optimize

from qhdopt._validation import BatchFunction, FloatArray
from qhdopt.evaluation import Ends
from qhdopt.problems import ROUNDING
from qhdopt.refinement._solver import USUAL, Approach, LocalSolver, is_stationary

_NUMBERS_PER_BATCH = 2**15
_MOST_POLISHED_VARIABLES = 8
_HOPS_PER_VARIABLE, _HOP_ROUNDS = 24, 4
_HOP_LENGTHS, _SAME_WELL = (0.01, 0.1), 1e-3
_MEMORY = 8
_FIRST_STEP = 1e-3  # short steps keep a start in its own basin
_LONGEST_STEP = 0.1
_SHORTEST_STEP = 1e-14
_TOLERANCE = 1e-13  # of a step's gain, relative to the gain so far
_ROUNDING = 4 * ROUNDING


class BatchedBFGS(LocalSolver):
    """Many starts at once. With few variables, the best is then polished."""

    @property
    def batch_size(self) -> int:  # type: ignore[override]
        return max(1, _NUMBERS_PER_BATCH // self._view.n_free)

    def descend(self, starts: FloatArray, approach: Approach = USUAL) -> Ends:
        view, first = self._view, self._evaluator.values(starts)
        unit, values, slopes = descend_in_unit_box(
            view.values, view.gradients, view.from_user(starts).clip(0, 1), first
        )
        has_moved = values < first
        is_on_plateau = ~has_moved & ~slopes.any(axis=1) & (unit % 1).all(axis=1)
        points = np.where(has_moved[:, None], view.to_user(unit), starts)
        return Ends(points, values, is_stationary(view, slopes) & ~is_on_plateau)

    def deepen(self, x: FloatArray, work: float) -> Ends | None:
        view = self._view
        if view.n_free > _MOST_POLISHED_VARIABLES:
            return None
        # Nelder-Mead finishes without gradients, which fail at kinks.
        start = view.from_user(self._best_neighbouring_well(x)).clip(0, 1)
        simplex = np.vstack(
            [start, start + np.diag(np.where(start < 0.5, 1e-4, -1e-4))]
        )
        with np.errstate(invalid="ignore"):
            result = optimize.minimize(
                lambda u: view.values(u[None])[0],
                start,
                method="nelder-mead",
                bounds=optimize.Bounds(0, 1),
                options={"initial_simplex": simplex, "xatol": 1e-12, "fatol": np.inf},
            )
        return self._ends(view.to_user(result.x[None]), True)

    def _best_neighbouring_well(self, x: FloatArray) -> FloatArray:
        """Try the wells around x, which may be too narrow for a grid to tell apart."""
        view, rng = self._view, np.random.default_rng(0)
        n_hops = _HOPS_PER_VARIABLE * view.n_free
        lengths = np.geomspace(*_HOP_LENGTHS, n_hops)[:, None]
        for _ in range(_HOP_ROUNDS):
            hops = lengths * rng.uniform(-1.5, 1.5, (n_hops, view.n_free))
            starts = np.vstack([x, view.to_user((view.from_user(x) + hops).clip(0, 1))])
            is_defined = np.isfinite(self._evaluator.values(starts))
            ends, values, _ = self.descend(starts[is_defined])
            x = ends[values.argmin()]
            self._evaluator.remember(x[None], values.min(keepdims=True))
            if abs(view.from_user(x) - view.from_user(ends[0])).max() < _SAME_WELL:
                break
        return x


def descend_in_unit_box(
    values: BatchFunction,
    gradients: BatchFunction,
    starts: FloatArray,
    start_values: FloatArray,
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return the end for each of `starts`, f there, and its gradient along open axes.

    `start_values` is f at the starts, and must be finite.
    """
    ends, end_values, slopes = starts.copy(), start_values.copy(), 0 * starts
    live = np.arange(len(starts))
    x, f, g = starts, start_values, gradients(starts)
    first_f = f
    scale = _divide(_FIRST_STEP, _size(g))  # the inverse Hessian's first guess
    stalls = np.zeros(len(x), dtype=int)
    pairs: deque[tuple[FloatArray, FloatArray, FloatArray]] = deque(maxlen=_MEMORY)

    # Smooth functions stop far sooner; along a kink the steps could crawl forever.
    for _ in range(min(100 + 25 * x.shape[1], 2000)):
        free = ~_is_blocked(x, -g)
        direction = -_apply_inverse_hessian(pairs, scale, g * free) * free
        direction[_is_blocked(x, direction)] = 0.0
        new_x, new_f = _backtrack(values, x, f, g, direction)
        ends[live], end_values[live] = new_x, new_f
        new_g, moved = g.copy(), new_f < f
        new_g[moved] = gradients(new_x[moved])
        is_blocked = _is_blocked(new_x, -new_g)
        slopes[live] = new_g * ~is_blocked

        s, y = new_x - x, (new_g - g) * free
        curvature = _dot(s, y)
        negligible = _TOLERANCE * (first_f - new_f) + _ROUNDING * abs(new_f)
        stalled = f - new_f <= negligible
        stalls = np.where(stalled, stalls + 1, 0)
        same_walls = (free != is_blocked).all(axis=1)
        trusted = (curvature > 0) & same_walls & ~stalled
        for _, _, weight in pairs:
            weight[~trusted] = 0.0
        pairs.append((s, y, _divide(trusted, curvature)))
        # Where f is not convex along the step, try a longer one.
        longer = _divide(4 * np.maximum(_size(s), 1e-8), _size(new_g * free))
        scale = np.where(curvature > 0, _divide(curvature, _dot(y, y)), longer)
        x, f, g = new_x, new_f, new_g

        # One stall clears the memory. A second means that a gradient step failed too.
        if not (going := stalls < 2).all():
            if not going.any():
                break
            live, x, f, g = live[going], x[going], f[going], g[going]
            first_f, scale, stalls = first_f[going], scale[going], stalls[going]
            pairs = deque(
                ((s[going], y[going], w[going]) for s, y, w in pairs), _MEMORY
            )
    return ends, end_values, slopes


def _apply_inverse_hessian(
    pairs: deque[tuple[FloatArray, FloatArray, FloatArray]],
    scale: FloatArray,
    gradient: FloatArray,
) -> FloatArray:
    """Run the two-loop recursion; a pair of weight 0 has no effect."""
    result = gradient.copy()
    alphas = []
    for s, y, weight in reversed(pairs):
        alphas.append(weight * _dot(s, result))
        result -= alphas[-1][:, None] * y
    result *= scale[:, None]
    for s, y, weight in pairs:
        result += (alphas.pop() - weight * _dot(y, result))[:, None] * s
    return result


def _backtrack(
    values: BatchFunction,
    x: FloatArray,
    f: FloatArray,
    g: FloatArray,
    direction: FloatArray,
) -> tuple[FloatArray, FloatArray]:
    """Shorten each step until it gains enough; a point that never does stays put."""
    new_x, new_f = x.copy(), f.copy()
    length = _size(direction)
    step = direction * _divide(np.minimum(length, _LONGEST_STEP), length)[:, None]
    live = np.arange(len(x))
    while True:
        predicted = -_dot(g[live], step[live])
        visible = predicted > _ROUNDING * abs(f[live])
        live = live[visible & (_size(step[live]) > _SHORTEST_STEP)]
        if not live.size:
            return new_x, new_f
        trial = (x[live] + step[live]).clip(0, 1)
        trial_f = values(trial)
        enough = 1e-4 * np.maximum(_dot(g[live], x[live] - trial), 0)
        good = f[live] - trial_f > enough
        new_x[live[good]], new_f[live[good]] = trial[good], trial_f[good]
        live = live[~good]
        step[live] *= 0.3


def _is_blocked(x: FloatArray, direction: FloatArray) -> np.ndarray:
    return ((x <= 0) & (direction < 0)) | ((x >= 1) & (direction > 0))


def _dot(left: FloatArray, right: FloatArray) -> FloatArray:
    return np.einsum("ij,ij->i", left, right)


def _size(vectors: FloatArray) -> FloatArray:
    return abs(vectors).max(axis=1)


def _divide(numerator: float | np.ndarray, denominator: FloatArray) -> FloatArray:
    """Divide, giving 0 where the denominator is too small to divide by."""
    return numerator / np.where(denominator > 1e-290, denominator, np.inf)
