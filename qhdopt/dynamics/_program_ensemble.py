"""Trajectories of a quadratic program, each with its own multipliers."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qhdopt._kernels.runtime import aligned_zeros, pack
from qhdopt._kernels.trajectories import (
    BLOCK,
    Constraints,
    LaneSettings,
    RowForces,
    advance_constrained_blocks,
)
from qhdopt._matrices import scaled, side_by_side
from qhdopt._validation import FloatArray
from qhdopt.dynamics._quadratic_ensemble import BlockEnsemble, CentredQuadratic
from qhdopt.evaluation import View
from qhdopt.structure import QuadraticForm, ScaledRows

# A stiffness is a squared frequency: a curvature over the mass.
_STIFFNESS = 2.2  # of all constraints together; that of f and the pull is about 2
_STABLE_STIFFNESS = 2.0  # at the usual time step, 2.6 would be unstable
# The weight of f beside the constraints, in each SIMD lane. A small weight keeps a
# trajectory close to feasible, and a large one finds better minima.
_WEIGHTS = np.array([0.3, 1.0, 0.1, 0.5, 0.2, 1.0, 0.05, 0.3])
_LANE_SETTINGS = LaneSettings._make(
    np.array(
        [
            _WEIGHTS,
            [2.0, 2.0, 2.0, 4.0, 1.0, 6.0, 2.0, 4.0],  # of the noise
            [0.45, 0.2, 0.15, 0.45, 0.15, 0.45, 0.3, 0.07],  # the multipliers' rate
            _STABLE_STIFFNESS / (_STIFFNESS + 2 * _WEIGHTS),  # on all forces
        ],
        np.float32,
    )
)
_LIGHTEST = 0.6  # the smallest mass, relative to the masses' root mean square
_POWER_ITERATIONS = 8


class ProgramEnsemble(BlockEnsemble):
    """An `Ensemble` in a quadratic potential, with constraints and integer variables.

    Constraints act through an augmented Lagrangian: each pushes back like a spring,
    whose rest point moves with the trajectory's own multiplier. An integer variable
    moves freely at first, and a spring to its nearest value stiffens over the run.
    """

    _end_ratio = 1e-20

    def __init__(
        self,
        problem: View,
        form: QuadraticForm,
        rows: ScaledRows,
        n_shots: int,
        rng: np.random.Generator,
        n_threads: int,
    ) -> None:
        self._form = form
        intervals = np.where(problem.is_integer, problem.widths, 0.0)
        potential = CentredQuadratic(form, intervals == 1)
        masses = np.maximum(potential.row_norms, abs(potential.linear))
        # A variable that f hardly depends on would be so light that every constraint on
        # it had to be weak.
        masses = masses.clip(min=_LIGHTEST * np.sqrt(np.mean(masses**2)) or 1.0)
        super().__init__(potential.field(masses), n_shots, rng, n_threads)
        self._constraints = _constraints(problem, rows, masses, intervals)
        shape = len(self._positions), len(rows.lower), BLOCK
        self._multipliers = aligned_zeros(shape, np.float32)
        self._step_work += 2 * self._constraints.by_row.entries.size
        self._usual_steps *= 2

    def expected_objective(self) -> float:
        (Q, b, offset), points = self._form, self.points()
        return float(offset + np.vdot(points, points @ Q / 2 + b) / len(points))

    def _advance(self, part: slice, tables: list[NDArray[Any]]) -> Iterator[None]:
        constraints, n = self._constraints, self._field.linear.size
        n_monomials, m = n + len(constraints.pairs), len(constraints.lower)
        row_forces = RowForces(
            aligned_zeros((n_monomials, BLOCK), np.float32),
            aligned_zeros((m, BLOCK), np.float32),
            np.arange(n_monomials, dtype=np.uint32),
            np.empty(m, np.uint32),
        )
        forces = self._field, constraints, _LANE_SETTINGS, row_forces
        state = *self._state(part), self._multipliers[part]
        for table in tables:
            advance_constrained_blocks(*state, *forces, table)
            yield


def _constraints(
    problem: View, rows: ScaledRows, masses: FloatArray, intervals: FloatArray
) -> Constraints:
    """Expand the constraints around the box's centre, as stiff as the steps allow."""
    polynomials, (low, high) = rows.polynomials, problem.box.T
    widths, centre, pairs = high - low, low + (high - low) / 2, polynomials.pairs
    linear, squared_gradients = polynomials.jacobian(centre), rows.squared_derivatives
    inverse_masses = np.zeros(len(widths))
    inverse_masses[problem.free] = 1 / masses
    factors = 1 / np.sqrt(squared_gradients @ inverse_masses)
    factors *= np.sqrt(
        _STIFFNESS
        / _joint_stiffness(linear, squared_gradients, factors, inverse_masses, widths)
    )

    areas = widths[pairs].prod(axis=0)
    moving = np.flatnonzero(areas)
    matrix = linear[:, problem.free]
    if moving.size:
        matrix = side_by_side(matrix, polynomials.matrix[:, len(widths) + moving])
    matrix = scaled(matrix, factors, np.append(problem.widths, areas[moving]))
    limits = factors * (
        np.array([rows.lower, rows.upper]) - polynomials.values(centre[None])
    )
    # A limit far outside the box must not overflow single precision.
    lower, upper = limits.clip(-1e6, 1e6).astype(np.float32)
    return Constraints(
        pack(matrix, np.float32),
        pack(matrix.T, np.float32),
        np.ascontiguousarray(problem.free.searchsorted(pairs[:, moving].T), np.uint32),
        lower,
        upper,
        intervals.astype(np.float32),
    )


def _joint_stiffness(
    linear: Any,
    squared_gradients: Any,
    factors: FloatArray,
    inverse_masses: FloatArray,
    widths: FloatArray,
) -> float:
    """Estimate the largest eigenvalue of J M^-1 J', by power iteration.

    J is the constraints' Jacobian times `factors`, with which each alone would give 1,
    and M holds the masses.
    """
    weights, transposed = widths**2 * inverse_masses, linear.T
    vector, size = np.random.default_rng(0).uniform(-0.3, 1, len(factors)), 1.0
    for _ in range(_POWER_ITERATIONS):
        vector = factors * (linear @ (weights * (transposed @ (factors * vector))))
        vector /= (size := float(np.linalg.norm(vector))) or 1.0
    # Away from the centre, quadratic terms add to J. The largest square of such a term
    # is three times its mean square over the box.
    at_centre = (transposed * transposed) @ factors**2 * weights
    variance = (squared_gradients.T @ factors**2 * inverse_masses - at_centre).max()
    return max(1.0, size + 3 * variance)
