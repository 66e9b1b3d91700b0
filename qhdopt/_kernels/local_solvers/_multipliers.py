"""The method of multipliers: from any point of a `QCQP` to a KKT point.

A *round* lowers the augmented Lagrangian by coordinate descent, which frees variables
from walls, and then by Newton steps until one activates no new wall or row. When a
round gains little, the multipliers are updated, and the penalty rises for each row
whose residual has not shrunk enough. If no point is feasible, this ends near the least
sum of squared violations.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qhdopt._kernels.local_solvers import _lagrangian, _qcqp
from qhdopt._kernels.local_solvers._face_steps import WORK_PER_CALL
from qhdopt._kernels.local_solvers._lagrangian import ROW, Face, Lagrangian
from qhdopt._kernels.local_solvers._qcqp import QCQP, Iterate, excess
from qhdopt._kernels.runtime import PackedMatrix, columns_of, helper, inlined, kernel
from qhdopt._validation import Flags, FloatArray

# What a call leaves for the next one about the point that it was working on.
_PROGRESS = np.dtype(
    [
        ("is_under_way", bool),
        ("is_on_face", bool),  # so the next step is Newton's, without a sweep
        ("rounds", int),  # since the last update of the multipliers
        ("rows_met", int),  # the steps of this round that a row has cut short
        ("updates", int),  # of the multipliers
        ("stalls", int),  # successive updates that brought feasibility no nearer
        ("gain", float),  # of this round
        ("least_residual", float),
        ("work", float),  # about the nanoseconds taken, summed over all points
    ],
    align=True,
)

_ACCURACY = 1e-4  # the residual that is aimed at, relative to a row's tolerance
_NEGLIGIBLE = 1e-14  # a gain, relative to the sizes of f's terms
_MOST_ROUNDS, _MOST_UPDATES, _MOST_STALLS = 200, 100, 7
_STALLS_BEFORE_LEAPS, _N_LEAPS = 4, 14
_LARGEST_PENALTY = 1e30
# A penalty grows by the first factor, unless its residual shrinks by the second.
_GROWTH, _ENOUGH_SHRINKAGE = 10.0, 0.05
# The multipliers are updated once a round gains less than this share of the change
# that the update would make.
_LITTLE, _LITTLE_AFTER_STALL = 1e-2, 1e-6
# Small faces are always factorised. Larger ones first get some rounds of truncated
# conjugate gradients.
_ALWAYS_FACTORISED, _MOST_ITERATIONS, _ROUNDS_BEFORE_FACTORISING = 100, 50, 20


class Leeway(NamedTuple):
    """Where the variables may go."""

    bounds: FloatArray
    is_held: Flags  # for each variable: whether it keeps its start
    is_single: Flags  # for each row: whether only one variable can move it


def kkt_state(
    qcqp: QCQP,
    by_row: PackedMatrix,
    penalties: FloatArray,
    bounds: FloatArray,
    is_held: Flags,
    is_single: Flags,
) -> tuple[Any, ...]:
    """Return one thread's arguments of `descend_to_kkt`, between `qcqp` and `work`."""
    d, m = len(bounds), len(penalties)
    forces = np.zeros(len(qcqp.by_monomial.starts) - 1)
    lagrangian = Lagrangian(by_row, np.zeros(m, ROW), forces, *bounds.T.copy())
    lagrangian.rows["first_penalty"] = penalties
    face = _lagrangian.make_face(qcqp)
    leeway = Leeway(bounds.copy(), is_held, is_single)
    return _qcqp.make_iterate(d, m), lagrangian, face, leeway, np.zeros(1, _PROGRESS)


@kernel
def descend_to_kkt(
    points: FloatArray,
    qcqp: QCQP,
    iterate: Iterate,
    lagrangian: Lagrangian,
    face: Face,
    leeway: Leeway,
    progresses: NDArray[Any],
    work: float,
) -> int:
    """Descend `points` in place until `work` is spent; return how many are finished."""
    progress = progresses[0]
    deadline = progress.work + work
    for k in range(len(points)):
        x = points[k]
        if not progress.is_under_way:
            _qcqp.evaluate(qcqp, iterate, x)
            _set_walls(qcqp, iterate, lagrangian, leeway, x)
            for row in lagrangian.rows:
                row.penalty, row.shift, row.residual = row.first_penalty, 0.0, np.inf
            progress.is_under_way, progress.is_on_face = True, False
            progress.rounds = progress.updates = progress.stalls = 0
            progress.least_residual = np.inf
        while progress.is_under_way:
            if progress.work > deadline:
                return k
            if not progress.is_on_face:
                is_trapped = (
                    progress.stalls >= _STALLS_BEFORE_LEAPS and not progress.rounds
                )
                progress.gain = _sweep_axes(qcqp, iterate, lagrangian, x, is_trapped)
                progress.rounds, progress.rows_met = progress.rounds + 1, 0
                progress.work += x.size * (30 + _qcqp.work_per_variable(qcqp) / 2)
            _step_on_face(qcqp, iterate, lagrangian, face, x, progress)
            if not progress.is_on_face:
                _end_round(qcqp, iterate, lagrangian, x, progress)
    return len(points)


@helper
def _set_walls(
    qcqp: QCQP, iterate: Iterate, lagrangian: Lagrangian, leeway: Leeway, x: FloatArray
) -> None:
    """Turn each row with one free variable into bounds, as x <= 10 z with z held."""
    for i in range(x.size):
        low = high = x[i]
        if not leeway.is_held[i]:
            low, high = leeway.bounds[i, 0], leeway.bounds[i, 1]
            _qcqp.expand_along_axis(qcqp, iterate, x, i)
            for r in columns_of(qcqp.incidence, i):
                slope = iterate.slopes[r]
                if (
                    leeway.is_single[r]
                    and abs(slope) * (high - low) > qcqp.tolerances[r]
                    and not iterate.bends[r]
                ):
                    rest = iterate.values[r] - slope * x[i]
                    ends = (
                        (qcqp.lower[r] - rest) / slope,
                        (qcqp.upper[r] - rest) / slope,
                    )
                    low = min(max(low, min(ends)), high)
                    high = max(min(high, max(ends)), low)
            _qcqp.move_along_axis(qcqp, iterate, x, i, min(max(x[i], low), high))
        lagrangian.low[i], lagrangian.high[i] = low, high


@helper
def _sweep_axes(
    qcqp: QCQP, iterate: Iterate, lagrangian: Lagrangian, x: FloatArray, leaps: bool
) -> float:
    """Minimise along each axis that no wall blocks, and return the gain.

    With `leaps`, also try long moves. They leave traps such as r = 0 in a row
    that needs a larger r^2, where the derivative sees no way out.
    """
    _lagrangian.gather_forces(qcqp, iterate, lagrangian)
    rows, total = lagrangian.rows, 0.0
    for i in range(x.size):
        t_min, t_max = lagrangian.low[i] - x[i], lagrangian.high[i] - x[i]
        derivative = _lagrangian.derivative(qcqp, iterate, lagrangian, x, i)
        room = t_min if derivative > 0 else t_max
        if t_min == t_max or not (room or leaps):
            continue
        _qcqp.expand_along_axis(qcqp, iterate, x, i)
        touched = columns_of(qcqp.incidence, i)
        slope, curvature = iterate.gradient[i], qcqp.diagonal[i]
        t, gain = _lagrangian.search_line(
            qcqp, iterate, rows, touched, slope, curvature, t_min, t_max
        )
        for k in range(2 * _N_LEAPS * leaps):
            leap = (t_min if k % 2 else t_max) * 0.25 ** (k // 2)
            change = _lagrangian.along_line(qcqp, iterate, rows, touched, leap)[0]
            change += leap * (slope + leap * curvature / 2)
            if -change > gain:
                t, gain = leap, -change
        if t != 0:
            target = lagrangian.low[i] if t == t_min else x[i] + t
            target = lagrangian.high[i] if t == t_max else target
            _qcqp.move_along_axis(qcqp, iterate, x, i, target)
            total += gain
    return total


@helper
def _step_on_face(
    qcqp: QCQP,
    iterate: Iterate,
    lagrangian: Lagrangian,
    face: Face,
    x: FloatArray,
    progress: Any,
) -> None:
    """Take a Newton step in the free variables, and decide whether another follows."""
    _lagrangian.gather_forces(qcqp, iterate, lagrangian)
    size = _lagrangian.fill_face(qcqp, iterate, lagrangian, face, x)
    product_work = size * _qcqp.work_per_variable(qcqp) + iterate.values.size + 1
    factor_work = size**3 / 20 + size * (face.jacobian.starts[size] + 10 * size) / 2
    progress.work += 1000 + 3 * product_work + 30 * iterate.values.size
    progress.work += x.size * _qcqp.work_per_variable(qcqp) / 4
    is_slow = progress.rounds > _ROUNDS_BEFORE_FACTORISING
    if size <= (len(face.factor) if is_slow else _ALWAYS_FACTORISED):
        _lagrangian.factorize(qcqp, lagrangian.forces, face, size)
        progress.work += factor_work
    else:
        most = int(WORK_PER_CALL / product_work) + 1 if is_slow else _MOST_ITERATIONS
        n_taken = _lagrangian.conjugate_gradients(qcqp, lagrangian, face, size, most)
        progress.work += n_taken * product_work
    gain, n_walls = _lagrangian.follow_step(qcqp, iterate, lagrangian, face, x, size)
    progress.work += n_walls * (x.size + 10 * iterate.values.size)
    progress.gain += gain
    has_met_row = False
    for r, row in enumerate(lagrangian.rows):
        has_met_row |= (
            not row.is_active and excess(qcqp, r, iterate.values[r] + row.shift) != 0
        )
    progress.rows_met += has_met_row
    progress.is_on_face = n_walls > 0 or (
        has_met_row and progress.rows_met <= 10 + size
    )


@helper
def _end_round(
    qcqp: QCQP, iterate: Iterate, lagrangian: Lagrangian, x: FloatArray, progress: Any
) -> None:
    """If the round gained little, update the multipliers or finish the point."""
    negligible, pending = 1e-40, 0.0
    for i in range(x.size):
        size = abs(iterate.gradient[i]) + abs(qcqp.linear[i])
        negligible += _NEGLIGIBLE * abs(x[i]) * size
    for r, row in enumerate(lagrangian.rows):
        shift = excess(qcqp, r, iterate.values[r] + row.shift)
        negligible += _NEGLIGIBLE * abs(row.penalty * shift * iterate.values[r])
        pending += row.penalty * (shift - row.shift) ** 2
    is_stuck = progress.rounds >= _MOST_ROUNDS
    little = _LITTLE_AFTER_STALL if progress.stalls else _LITTLE
    if progress.gain > negligible + little * pending and not is_stuck:
        return
    _qcqp.evaluate(qcqp, iterate, x)
    # A higher penalty would only slow down rounds that are stuck.
    growth = 1.0 if is_stuck else _GROWTH ** min(max(progress.stalls, 1), 4)
    worst = _update_multipliers(qcqp, iterate, lagrangian.rows, growth)
    progress.stalls = (
        progress.stalls + 1 if worst > 0.9 * progress.least_residual else 0
    )
    progress.least_residual = (
        min(progress.least_residual, worst) if worst > 1 else np.inf
    )
    progress.rounds, progress.updates = 0, progress.updates + 1
    is_done = worst <= 1 and (progress.gain <= negligible or is_stuck)
    is_hopeless = progress.stalls >= _MOST_STALLS or progress.updates >= _MOST_UPDATES
    progress.is_under_way = not (is_done or is_hopeless)


@inlined
def _update_multipliers(
    qcqp: QCQP, iterate: Iterate, rows: NDArray[Any], growth: float
) -> float:
    """Update shifts and penalties. Return the largest residual: 1 is small enough."""
    worst = 0.0
    for r, row in enumerate(rows):
        shift = excess(qcqp, r, iterate.values[r] + row.shift)
        residual = abs(shift - row.shift) / (_ACCURACY * qcqp.tolerances[r])
        is_lagging = residual > max(1.0, _ENOUGH_SHRINKAGE * row.residual)
        if is_lagging and row.penalty < _LARGEST_PENALTY:
            row.penalty, shift = row.penalty * growth, shift / growth
        row.shift, row.residual, worst = shift, residual, max(worst, residual)
    return worst
