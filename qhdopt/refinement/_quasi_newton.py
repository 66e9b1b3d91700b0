"""Projected L-BFGS on the unit box, for many starts at once.

SciPy's solvers take one start at a time and spend far longer in Python than a
vectorised objective does in arithmetic. Their tolerances also depend on the scale of
f; nothing here does.
"""

from collections import deque

import numpy as np

from qhdopt._validation import BatchFunction, FloatArray

_MEMORY = 8
_FIRST_STEP = 1e-3  # short steps keep a start in its own basin
_LONGEST_STEP = 0.1
_SHORTEST_STEP = 1e-14
_TOLERANCE = 1e-13  # of a step's gain, relative to the gain so far
_ROUNDING = 4 * np.finfo(float).eps


def descend(
    values: BatchFunction,
    gradients: BatchFunction,
    starts: FloatArray,
    start_values: FloatArray,
) -> tuple[FloatArray, FloatArray]:
    """Return a local minimiser for each row of `starts`, and f there.

    `start_values` is f at the starts, and must be finite.
    """
    ends, end_values = starts.copy(), start_values.copy()
    rows = np.arange(len(starts))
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
        ends[rows], end_values[rows] = new_x, new_f
        new_g, moved = g.copy(), new_f < f
        new_g[moved] = gradients(new_x[moved])

        s, y = new_x - x, (new_g - g) * free
        curvature = _dot(s, y)
        negligible = _TOLERANCE * (first_f - new_f) + _ROUNDING * abs(new_f)
        stalled = f - new_f <= negligible
        stalls = np.where(stalled, stalls + 1, 0)
        same_walls = (free != _is_blocked(new_x, -new_g)).all(axis=1)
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
            rows, x, f, g = rows[going], x[going], f[going], g[going]
            first_f, scale, stalls = first_f[going], scale[going], stalls[going]
            pairs = deque(
                ((s[going], y[going], w[going]) for s, y, w in pairs), _MEMORY
            )
    return ends, end_values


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
    """Shorten each step until it gains enough; a row that never does stays put."""
    new_x, new_f = x.copy(), f.copy()
    length = _size(direction)
    step = direction * _divide(np.minimum(length, _LONGEST_STEP), length)[:, None]
    rows = np.arange(len(x))
    while True:
        predicted = -_dot(g[rows], step[rows])
        visible = predicted > _ROUNDING * abs(f[rows])
        rows = rows[visible & (_size(step[rows]) > _SHORTEST_STEP)]
        if not rows.size:
            return new_x, new_f
        trial = (x[rows] + step[rows]).clip(0, 1)
        trial_f = values(trial)
        enough = 1e-4 * np.maximum(_dot(g[rows], x[rows] - trial), 0)
        good = f[rows] - trial_f > enough
        new_x[rows[good]], new_f[rows[good]] = trial[good], trial_f[good]
        rows = rows[~good]
        step[rows] *= 0.3


def _is_blocked(x: FloatArray, direction: FloatArray) -> np.ndarray:
    return ((x <= 0) & (direction < 0)) | ((x >= 1) & (direction > 0))


def _dot(left: FloatArray, right: FloatArray) -> FloatArray:
    return np.einsum("ij,ij->i", left, right)


def _size(rows: FloatArray) -> FloatArray:
    return abs(rows).max(axis=1)


def _divide(numerator: float | np.ndarray, denominator: FloatArray) -> FloatArray:
    """Divide, giving 0 where the denominator is too small to divide by."""
    return numerator / np.where(denominator > 1e-290, denominator, np.inf)
