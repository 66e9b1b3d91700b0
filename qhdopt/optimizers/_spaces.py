"""State spaces: where a simulated wave function lives, and how it moves there."""

from abc import ABC, abstractmethod
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray
from scipy import ndimage
from sklearn.exceptions import ConvergenceWarning

from qhdopt._validation import FloatArray, warn
from qhdopt.dynamics._evolution import Propagator
from qhdopt.dynamics._spectral import spectral_propagator
from qhdopt.problems._unit import UnitProblem

_N_PROBES = 256
_STRONG_POTENTIAL = 200  # b V / a, ten times the first periodic level
_FINEST_RESONANT_GRID = 128  # a potential has too little weight in faster modes


class Space(ABC):
    """A grid that has the same points on each of `n_axes` axes, and its dynamics.

    Attributes
    ----------
    states_per_axis : int
        The length of the wave function along an axis.
    """

    def __init__(self, n_axes: int, states_per_axis: int) -> None:
        self.n_axes = n_axes
        self.states_per_axis = states_per_axis

    @property
    @abstractmethod
    def levels(self) -> FloatArray:
        """The grid's points along an axis of the unit box."""

    @abstractmethod
    def propagator(
        self,
        initial: NDArray[Any],
        potential: FloatArray,
        dtype: DTypeLike,
        n_threads: int,
    ) -> Propagator:
        """Return a propagator for `initial` and the `potential` on the grid."""

    @abstractmethod
    def step_rates(
        self, kinetic: FloatArray, weight: FloatArray, potential: FloatArray
    ) -> tuple[float, float]:
        """Return steps per unit time: the fewest to be trusted, and enough to converge.

        `kinetic` and `weight` are a(t) and b(t) throughout the run.
        """

    def to_grid(self, density: FloatArray) -> FloatArray:
        """Return the probability of each cell, from that of each basis state."""
        return density

    def describe(self, propagator: Propagator) -> dict[str, Any]:
        """Return the fitted attributes that only this space has."""
        return {}

    def check_resolution(self, problem: UnitProblem, values: FloatArray) -> None:
        """Warn if the grid, on which f has `values`, misses features of f."""
        return

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the wave function."""
        return (self.states_per_axis,) * self.n_axes

    def ground_state(self) -> FloatArray:
        """Return the ground state of K, normalised."""
        return self.product_state(np.ones(1))

    def product_state(self, profile: FloatArray) -> FloatArray:
        """Return the normalised state that has the same `profile` on each axis."""
        # A profile of one number stays a view that takes no memory.
        norm = np.linalg.norm(np.broadcast_to(profile, self.states_per_axis))
        state = reduce(np.multiply.outer, [profile / norm] * self.n_axes)
        return np.broadcast_to(state, self.shape)


class SpectralGrid(Space):
    """The paper's grid of the points j / (n + 1), with K = -Laplacian / 2."""

    def __init__(self, n_axes: int, resolution: int, periodic: bool) -> None:
        super().__init__(n_axes, resolution)
        self.periodic = periodic

    @property
    def levels(self) -> FloatArray:
        return np.arange(1, self.states_per_axis + 1) / (self.states_per_axis + 1)

    def ground_state(self) -> FloatArray:
        if self.periodic:
            return super().ground_state()
        return self.product_state(np.sin(np.pi * self.levels))

    def propagator(
        self,
        initial: NDArray[Any],
        potential: FloatArray,
        dtype: DTypeLike,
        n_threads: int,
    ) -> Propagator:
        return spectral_propagator(
            initial, potential, periodic=self.periodic, dtype=dtype, n_threads=n_threads
        )

    def step_rates(
        self, kinetic: FloatArray, weight: FloatArray, potential: FloatArray
    ) -> tuple[float, float]:
        # A well of curvature c oscillates at w = sqrt(a b c), and splitting is
        # unstable in it from w dt = 2.
        frequency = np.sqrt(np.max(kinetic * weight) * _curvature(potential))
        # A mode that turns a whole circle in one step resonates with the steps and
        # drains the state, once the potential is strong enough to feed it.
        strong = weight * np.ptp(potential) > _STRONG_POTENTIAL * kinetic
        n = min(self.states_per_axis, _FINEST_RESONANT_GRID)
        resonance = kinetic[strong].max(initial=0) * np.pi * n**2 / 4
        # So do two neighbouring cells whose potential phases differ by a circle.
        jump = max(
            abs(np.diff(line)).max() for line, _ in _lines_through_minimum(potential)
        )
        return frequency / 2, max(1.5 * frequency, resonance, weight.max() * jump / 3)

    def check_resolution(self, problem: UnitProblem, values: FloatArray) -> None:
        # Only points between the cells can reveal a ripple that the grid aliases.
        n = self.states_per_axis
        probes = np.random.default_rng(0).uniform(0, n - 1, (_N_PROBES, self.n_axes))
        actual = problem.values((probes + 1) / (n + 1))
        misfit = actual - ndimage.map_coordinates(values, probes.T, order=1)
        misfit = misfit[np.isfinite(misfit)]
        if not misfit.size:
            return
        rounding = 1e-9 * abs(values.flat[0])
        ripple = np.median(abs(misfit - np.median(misfit)))
        missed_depth = values.min() - actual.min()
        seen_depth = values.mean() - values.min()
        if max(4 * ripple - values.std(), 3 * missed_depth - seen_depth) > rounding:
            warn(
                "The grid is too coarse for the result to be trusted: at "
                f"resolution={n}, f between the grid's points differs widely from f "
                "on them. Raise resolution or shrink the bounds.",
                ConvergenceWarning,
            )


def _lines_through_minimum(potential: FloatArray) -> list[tuple[FloatArray, int]]:
    """Return the line along each axis through the lowest cell, and its place there."""
    lowest: Any = np.unravel_index(np.argmin(potential), potential.shape)
    return [
        (potential[(*lowest[:axis], ..., *lowest[axis + 1 :])], at)
        for axis, at in enumerate(lowest)
    ]


def _curvature(potential: FloatArray) -> float:
    """Return the larger of the curvature at the lowest cell and the mean one."""
    n = len(potential)
    bends = [
        np.diff(np.pad(line, 1, "edge"), 2)[at]
        for line, at in _lines_through_minimum(potential)
    ]
    for axis in range(potential.ndim if n > 2 else 0):
        lines = np.atleast_2d(potential.swapaxes(axis, -1))
        bends.append(abs(np.diff(lines[:: 1 + len(lines) // 8], 2)).mean())
    return float(max(bends) * n**2)
