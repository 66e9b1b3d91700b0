"""The paper's grid, on which K is -Laplacian / 2."""

from collections.abc import Iterator, Mapping, Sequence, Set
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage
from sklearn.exceptions import ConvergenceWarning

from qhdopt._validation import FloatArray, check_integer, warn
from qhdopt.hamiltonians._kinetic import Laplacian
from qhdopt.hamiltonians._spaces import Space
from qhdopt.problems._unit import UnitProblem

Resolution = int | Sequence[int] | None
BOUNDARIES = "periodic", "dirichlet"

_DEFAULT_RESOLUTIONS = {1: 256, 2: 64, 3: 32, 4: 32, 5: 16, 6: 8, 7: 8}
_COARSEST_DEFAULT = 4
_N_PROBES = 256
_STRONG_POTENTIAL = 200  # b V / a, ten times the first periodic level
_FINEST_RESONANT_GRID = 128  # a potential has too little weight in faster modes


class Roughness(NamedTuple):
    """What about a potential limits the time step."""

    curvature: float  # at its minimum or on average, whichever is larger
    jump: float  # the largest difference between neighbouring cells
    span: float  # its highest value minus its lowest


class SpectralGrid(Space):
    """A grid that has the points j / (n + 1) along an axis of n points."""

    axes: list[Laplacian]

    def __init__(self, shape: Sequence[int], periodic: bool) -> None:
        self.axes = [Laplacian(n, periodic) for n in shape]

    @property
    def levels(self) -> list[FloatArray]:
        return [axis.levels for axis in self.axes]

    def step_rates(
        self, kinetic: FloatArray, weight: FloatArray, diagonal: FloatArray
    ) -> tuple[float, float]:
        lines = _lines_through_minimum(diagonal)
        jump = max(abs(np.diff(line)).max() for line, _ in lines)
        roughness = Roughness(_curvature(diagonal), jump, np.ptp(diagonal))
        return self.rates_for(kinetic, weight, roughness)

    def rates_for(
        self, kinetic: FloatArray, weight: FloatArray, roughness: Roughness
    ) -> tuple[float, float]:
        """Return `step_rates` for any potential of that `roughness`."""
        # A well of curvature c oscillates at w = sqrt(a b c), and splitting is
        # unstable in it from w dt = 2.
        frequency = np.sqrt(np.max(kinetic * weight) * roughness.curvature)
        # A mode whose phase a E dt reaches 2 pi resonates with the steps and drains
        # the state, once the potential is strong enough to feed it.
        strong = weight * roughness.span > _STRONG_POTENTIAL * kinetic
        n = min(max(self.shape), _FINEST_RESONANT_GRID)
        fastest = Laplacian(n, periodic=True).energy(n / 2)
        resonance = kinetic[strong].max(initial=0) * fastest / (2 * np.pi)
        # The same resonance occurs when b dt (V[j+1] - V[j]) reaches 2 pi.
        steepness = weight.max() * roughness.jump / 3
        return frequency / 2, max(1.5 * frequency, resonance, steepness)

    def check_resolution(self, problem: UnitProblem, values: FloatArray) -> None:
        # Only points between the cells can reveal a ripple that the grid aliases.
        n = np.array(self.shape)
        probes = np.random.default_rng(0).uniform(0, n - 1, (_N_PROBES, len(n)))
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
                "The grid is too coarse for the result to be trusted: between its "
                f"{' x '.join(map(str, n))} points, f differs widely from f on them. "
                "Raise resolution or shrink the bounds.",
                ConvergenceWarning,
            )


def check_resolution_parameter(resolution: Any) -> None:
    """Refuse a `resolution` that is not None, a number of points or a list of them."""
    # These have no order of their own, or would be used up by this check.
    if isinstance(resolution, Set | Mapping | Iterator):
        raise TypeError(
            "resolution must be an integer, or a list with one for each variable in "
            f"their order; got a {type(resolution).__name__}."
        )
    if np.iterable(resolution) and not isinstance(resolution, str | bytes):
        for entry in resolution:
            check_integer("Each entry of resolution", entry)
    elif resolution is not None:
        check_integer("resolution", resolution, minimum=2)


def grid_shape(resolution: Resolution, problem: UnitProblem) -> list[int]:
    """Return the number of points along each free axis."""
    if resolution is None:
        resolution = _DEFAULT_RESOLUTIONS.get(problem.n_free, _COARSEST_DEFAULT)
    if not np.iterable(resolution):
        return [int(resolution)] * problem.n_free
    shape = [int(n) for n in resolution]
    if len(shape) != problem.n_variables:
        raise ValueError(
            f"resolution has {len(shape)} entries, but there are {problem.n_variables} "
            "variables. Give one for each, fixed ones included, or one number for all."
        )
    for k in problem.free:
        check_integer(f"The resolution of variable {k}", shape[k], minimum=2)
    return [shape[k] for k in problem.free]


def _lines_through_minimum(potential: FloatArray) -> list[tuple[FloatArray, int]]:
    """Return the line along each axis through the lowest cell, and its place there."""
    lowest: Any = np.unravel_index(np.argmin(potential), potential.shape)
    return [
        (potential[(*lowest[:axis], ..., *lowest[axis + 1 :])], at)
        for axis, at in enumerate(lowest)
    ]


def _curvature(potential: FloatArray) -> float:
    """Return the larger of the curvature at the lowest cell and the mean one."""
    curvatures = [
        np.diff(np.pad(line, 1, "edge"), 2)[at] * len(line) ** 2
        for line, at in _lines_through_minimum(potential)
    ]
    for axis, n in enumerate(potential.shape):
        if n > 2:
            lines = np.atleast_2d(potential.swapaxes(axis, -1))
            some = lines[:: 1 + len(lines) // 8]
            curvatures.append(abs(np.diff(some, 2)).mean() * n**2)
    return float(max(curvatures))
