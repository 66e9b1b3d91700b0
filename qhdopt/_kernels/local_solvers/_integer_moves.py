"""Local search on the integer variables of a `QCQP`, with the others held fixed.

A *step* changes one variable, and a *swap* two. Moves lower f plus a weighted sum of
the rows' violations. When no move does and a row is still violated, that row's weight
doubles. Once all rows hold, the weights become so large that they keep holding. So at
the end no feasible step or swap lowers f, unless the limit on passes cut the search
short, as it can in a very long valley.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qhdopt._kernels.local_solvers import _qcqp
from qhdopt._kernels.local_solvers._qcqp import QCQP, Iterate, excess
from qhdopt._kernels.runtime import (
    PackedMatrix,
    columns_of,
    helper,
    inlined,
    kernel,
    pack_sparse,
)
from qhdopt._validation import Flags, FloatArray

_PROGRESS = np.dtype(
    [
        ("is_under_way", bool),
        ("is_feasible", bool),
        ("has_moved", bool),  # in this pass of swaps
        ("cursor", int),  # the next variable of that pass
        ("doublings", int),
        ("passes", int),
        ("work", float),  # about the nanoseconds taken, summed over all points
    ],
    align=True,
)

_FIRST_WEIGHT, _HARD_WEIGHT = 1.0, 1e100
_MOST_DOUBLINGS, _MOST_PASSES = 60, 10_000
_NEGLIGIBLE = 1e-12  # a gain, relative to the sizes of its terms


class Moves(NamedTuple):
    """What the search needs beside the `QCQP`."""

    integers: NDArray[np.uint32]
    members: PackedMatrix  # the integer variables that can change each row
    is_all_integer: NDArray[np.bool_]  # for each row: whether no other variable can
    low: FloatArray  # of a continuous variable: infinite, so that it has no move
    high: FloatArray
    noise: FloatArray  # the rounding error of each derivative; a gain must exceed it
    weights: FloatArray


def integer_state(
    squared_derivatives: Any, bounds: FloatArray, is_integer: Flags, noise: FloatArray
) -> tuple[Any, ...]:
    """Return one thread's `iterate`, `moves` and `progresses` for the kernel."""
    m, d = squared_derivatives.shape
    moves = Moves(
        np.flatnonzero(is_integer).astype(np.uint32),
        pack_sparse(squared_derivatives),
        squared_derivatives @ ~is_integer == 0,
        np.where(is_integer, bounds[:, 0], np.inf),
        bounds[:, 1].copy(),
        noise,
        np.zeros(m),
    )
    return _qcqp.make_iterate(d, m), moves, np.zeros(1, _PROGRESS)


@kernel
def descend_integers(
    points: FloatArray,
    qcqp: QCQP,
    iterate: Iterate,
    moves: Moves,
    progresses: NDArray[Any],
    work: float,
) -> int:
    """Descend `points` in place until `work` is spent; return how many are finished."""
    progress = progresses[0]
    deadline = progress.work + work
    for k in range(len(points)):
        x = points[k]
        if not progress.is_under_way:
            progress.is_under_way, progress.is_feasible = True, False
            progress.cursor = progress.doublings = progress.passes = 0
            for r in range(moves.weights.size):
                moves.weights[r] = _FIRST_WEIGHT
            _qcqp.evaluate(qcqp, iterate, x)
        while progress.is_under_way:
            if progress.work > deadline:
                return k
            if not progress.cursor:
                progress.passes += 1
                if progress.passes > _MOST_PASSES:
                    progress.is_under_way = False
                    break
                progress.work += 2 * x.size * _qcqp.work_per_variable(qcqp)
                progress.has_moved = False
                _harden_if_feasible(qcqp, iterate, moves, progress)
                if _take_steps(qcqp, iterate, moves, x):
                    continue
            _try_swaps(
                qcqp, iterate, moves, x, moves.integers[progress.cursor], progress
            )
            progress.cursor = (progress.cursor + 1) % moves.integers.size
            if not (progress.cursor or progress.has_moved):
                progress.is_under_way = _double_weights(qcqp, iterate, moves, progress)
    return len(points)


@inlined
def _violation(qcqp: QCQP, r: int, value: float) -> float:
    """Return row r's violation at `value`, or 0 within half of its tolerance."""
    size = abs(excess(qcqp, r, value))
    return size if size > qcqp.tolerances[r] / 2 else 0.0


@helper
def _harden_if_feasible(
    qcqp: QCQP, iterate: Iterate, moves: Moves, progress: Any
) -> None:
    """Once all rows hold, raise their weights so that no move violates one again."""
    for r in range(moves.weights.size):
        if progress.is_feasible or _violation(qcqp, r, iterate.values[r]):
            return
    progress.is_feasible = True
    for r in range(moves.weights.size):
        moves.weights[r] = _HARD_WEIGHT


@helper
def _double_weights(qcqp: QCQP, iterate: Iterate, moves: Moves, progress: Any) -> bool:
    """Double the weights of violated all-integer rows; return whether to go on."""
    goes_on = False
    for r in range(moves.weights.size):
        if moves.is_all_integer[r] and _violation(qcqp, r, iterate.values[r]):
            moves.weights[r] *= 2
            goes_on = True
    progress.doublings += 1
    return goes_on and progress.doublings < _MOST_DOUBLINGS


@inlined
def _change_of_f(qcqp: QCQP, iterate: Iterate, moves: Moves, i: int, t: float) -> float:
    """Return the change of f, raised by what rounding may hide."""
    linear, square = t * iterate.gradient[i], t * t * qcqp.diagonal[i] / 2
    return (
        linear
        + square
        + _NEGLIGIBLE * (abs(linear) + abs(square) + abs(t * qcqp.linear[i]))
        + moves.noise[i]
    )


@inlined
def _change_of_penalty(
    qcqp: QCQP, iterate: Iterate, weights: FloatArray, i: int, t: float
) -> tuple[float, int]:
    """Return the change of the weighted violations, and the row that adds most or -1.

    `expand_along_axis` must have been called for `i`.
    """
    total, most, worst = 0.0, 0.0, -1
    for r in columns_of(qcqp.incidence, i):
        value = iterate.values[r]
        before = _violation(qcqp, r, value)
        after = _violation(
            qcqp, r, value + t * (iterate.slopes[r] + t * iterate.bends[r])
        )
        change = weights[r] * (after - before + _NEGLIGIBLE * after)
        total += change
        if after > before and change > most:
            most, worst = change, int(r)
    return total, worst


@helper
def _take_steps(qcqp: QCQP, iterate: Iterate, moves: Moves, x: FloatArray) -> bool:
    """Step each variable, with strides that double while they gain more."""
    has_moved = False
    for i in moves.integers:
        _qcqp.expand_along_axis(qcqp, iterate, x, i)
        best = least = 0.0
        for t in (1.0, -1.0):
            while moves.low[i] <= x[i] + t <= moves.high[i]:
                change = _change_of_f(qcqp, iterate, moves, i, t)
                change += _change_of_penalty(qcqp, iterate, moves.weights, i, t)[0]
                if change >= least:
                    break
                best, least, t = t, change, 2 * t
        if best:
            _qcqp.move_along_axis(qcqp, iterate, x, i, x[i] + best)
            has_moved = True
    return has_moved


@helper
def _try_swaps(
    qcqp: QCQP, iterate: Iterate, moves: Moves, x: FloatArray, i: int, progress: Any
) -> None:
    """Step variable `i`, and keep that if a second variable's step makes it gain.

    If the first step violates a row, the second must be in that row. If not, only a
    variable that f couples to `i` can make the pair better than its parts.
    """
    work = _qcqp.work_per_variable(qcqp)
    for t in (1.0, -1.0):
        if not moves.low[i] <= x[i] + t <= moves.high[i]:
            continue
        _qcqp.expand_along_axis(qcqp, iterate, x, i)
        change = _change_of_f(qcqp, iterate, moves, i, t)
        penalty, row = _change_of_penalty(qcqp, iterate, moves.weights, i, t)
        others = moves.integers
        if row >= 0:
            others = columns_of(moves.members, row)
        elif qcqp.Q.columns.size or not qcqp.Q.entries.size:
            others = columns_of(qcqp.Q, i)
        _qcqp.move_along_axis(qcqp, iterate, x, i, x[i] + t)
        progress.work += 5 * others.size + 4 * work
        best, best_step, least = i, -t, 0.0  # without a second step, go back
        for j in others:
            for u in (1.0, -1.0):
                if j == i or not moves.low[j] <= x[j] + u <= moves.high[j]:
                    continue
                total = change + _change_of_f(qcqp, iterate, moves, j, u)
                if progress.is_feasible and total >= least:
                    continue
                _qcqp.expand_along_axis(qcqp, iterate, x, j)
                progress.work += work
                more = _change_of_penalty(qcqp, iterate, moves.weights, j, u)[0]
                if not progress.is_feasible:
                    total += penalty + more
                elif not _holds_after(qcqp, iterate, i, j, u):
                    continue
                if total < least:
                    best, best_step, least = j, u, total
        _qcqp.expand_along_axis(qcqp, iterate, x, best)
        _qcqp.move_along_axis(qcqp, iterate, x, best, x[best] + best_step)
        if least < 0:
            progress.has_moved = True
            _repeat_swap(qcqp, iterate, moves, x, (i, best), (t, best_step), progress)
            return


@helper
def _repeat_swap(
    qcqp: QCQP,
    iterate: Iterate,
    moves: Moves,
    x: FloatArray,
    pair: tuple[int, int],
    steps: tuple[float, float],
    progress: Any,
) -> None:
    """Go on along a swap that has gained, with strides that double while they gain."""
    (i, j), (t, u) = pair, steps
    while (
        moves.low[i] <= x[i] + 2 * t <= moves.high[i]
        and moves.low[j] <= x[j] + 2 * u <= moves.high[j]
    ):
        t, u = 2 * t, 2 * u
        progress.work += 5 * _qcqp.work_per_variable(qcqp)
        _qcqp.expand_along_axis(qcqp, iterate, x, i)
        change = _change_of_f(qcqp, iterate, moves, i, t)
        penalty = _change_of_penalty(qcqp, iterate, moves.weights, i, t)[0]
        _qcqp.move_along_axis(qcqp, iterate, x, i, x[i] + t)
        _qcqp.expand_along_axis(qcqp, iterate, x, j)
        change += _change_of_f(qcqp, iterate, moves, j, u)
        if not progress.is_feasible:
            change += (
                penalty + _change_of_penalty(qcqp, iterate, moves.weights, j, u)[0]
            )
        elif not _holds_after(qcqp, iterate, i, j, u):
            change = np.inf
        if change >= 0:
            _qcqp.expand_along_axis(qcqp, iterate, x, i)
            _qcqp.move_along_axis(qcqp, iterate, x, i, x[i] - t)
            return
        _qcqp.move_along_axis(qcqp, iterate, x, j, x[j] + u)


@inlined
def _holds_after(qcqp: QCQP, iterate: Iterate, i: int, j: int, t: float) -> bool:
    """Tell whether a step of `j` leaves all rows of `i` and of `j` satisfied."""
    n_violated = 0
    for r in columns_of(qcqp.incidence, i):
        n_violated += _violation(qcqp, r, iterate.values[r]) > 0
    for r in columns_of(qcqp.incidence, j):
        value = iterate.values[r]
        if _violation(qcqp, r, value + t * (iterate.slopes[r] + t * iterate.bends[r])):
            return False
        n_violated -= _violation(qcqp, r, value) > 0
    return n_violated == 0
