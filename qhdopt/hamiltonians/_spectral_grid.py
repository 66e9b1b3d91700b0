"""The paper's grid, on which K is -Laplacian / 2."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage
from sklearn.exceptions import ConvergenceWarning

from qhdopt._validation import FloatArray, warn
from qhdopt.evaluation import View
from qhdopt.hamiltonians._kinetic import Laplacian
from qhdopt.hamiltonians._spaces import NO_INTEGERS, IntegerAxes, Rates, Space
from qhdopt.schedules import Weights

# On fewer points K is so weak that the state freezes as the schedule starts. So an
# integer with fewer values has its neighbours coupled as on a grid of this many.
_COARSEST_INTEGER_AXIS = 8
_N_PROBES = 256
_STRONG_POTENTIAL = 200  # b V / a, ten times the first periodic level
_FINEST_RESONANT_GRID = 128  # a potential has too little weight in faster modes


class Roughness(NamedTuple):
    """The properties of a potential that limit the time step."""

    curvature: float  # at its minimum or on average, whichever is larger
    jump: float  # the largest difference between neighbouring cells
    span: float  # its highest value minus its lowest


class SpectralGrid(Space):
    """A grid that has the points j / (n + 1) along an axis of n points.

    With `ends`, of shape (n_axes, 2), they are spread evenly from end to end. An axis
    among `integers` has that variable's values. K does not depend on the points.
    """

    axes: list[Laplacian]
    barrier = 0.1

    def __init__(
        self,
        shape: Sequence[int],
        periodic: bool,
        integers: IntegerAxes = NO_INTEGERS,
        ends: FloatArray | None = None,
    ) -> None:
        self.axes = [
            _integer_axis(len(integers[k]), periodic)
            if k in integers
            else Laplacian(n, periodic)
            for k, n in enumerate(shape)
        ]
        self.integers, self._ends = integers, ends

    @property
    def levels(self) -> list[FloatArray]:
        ordinary = (
            axis.levels
            if self._ends is None
            else np.linspace(self._ends[k, 0], self._ends[k, 1], axis.size)
            for k, axis in enumerate(self.axes)
        )
        return [self.integers.get(k, levels) for k, levels in enumerate(ordinary)]

    def step_rates(self, weights: Weights, diagonal: FloatArray) -> Rates:
        return self.rates_for(weights, _roughness(diagonal, self.axes))

    def line_rates(self, weights: Weights, lines: Sequence[FloatArray]) -> Rates:
        fewest, enough = self.rates_for(weights, line_roughness(lines, self.axes))
        # A tilted potential jumps where a periodic axis wraps around, and that excites
        # the resonant modes from the start.
        return fewest, max(enough, 1.5 * self._resonance_rate(weights[0]))

    def rates_for(self, weights: Weights, roughness: Roughness) -> Rates:
        """Return `step_rates` for any potential of that `roughness`."""
        kinetic, weight = weights
        # A well of curvature c oscillates at w = sqrt(a b c), and splitting is
        # unstable in it from w dt = 2.
        frequency = np.sqrt(np.max(kinetic * weight) * roughness.curvature)
        # A mode whose phase a E dt reaches 2 pi resonates with the steps and drains
        # the state, once the potential is strong enough to excite it.
        strong = weight * roughness.span > _STRONG_POTENTIAL * kinetic
        resonance = self._resonance_rate(kinetic[strong])
        # The same resonance occurs when b dt (V[j+1] - V[j]) reaches 2 pi.
        steepness = weight.max() * roughness.jump / 3
        return frequency / 2, max(1.5 * frequency, resonance, steepness)

    def _resonance_rate(self, kinetic: FloatArray) -> float:
        """Return the steps per unit time at which the fastest mode turns by 2 pi."""
        n = min(round(max(a.effective_size for a in self.axes)), _FINEST_RESONANT_GRID)
        fastest = Laplacian(n, periodic=True).energy(n / 2)
        return kinetic.max(initial=0) * fastest / (2 * np.pi)

    def check_resolution(self, problem: View, values: FloatArray) -> None:
        # Only points between the cells can reveal a ripple that the grid aliases.
        if len(self.integers) == len(self.axes):
            return
        n = np.array(self.shape)
        probes = np.random.default_rng(0).uniform(0, n - 1, (_N_PROBES, len(n)))
        points = (probes + 1) / (n + 1)
        if self._ends is not None:
            points = self._ends[:, 0] + np.diff(self._ends).T * probes / (n - 1)
        for k, levels in self.integers.items():
            probes[:, k] = probes[:, k].round()
            points[:, k] = levels[probes[:, k].astype(int)]
        actual = problem.values(points)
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


def line_roughness(
    potentials: Iterable[FloatArray], axes: Iterable[Laplacian]
) -> Roughness:
    """Return the greatest roughness of V, given on some lines along each axis."""
    each = []
    for lines, axis in zip(potentials, axes, strict=True):
        steps = np.diff(lines, prepend=lines[:, :1], append=lines[:, -1:])
        bends = np.diff(steps)
        at_minimum = bends[np.arange(len(lines)), lines.argmin(axis=1)]
        on_average = abs(bends[:, 1:-1]).sum(axis=1) / max(1, axis.size - 2)
        curvature = max(at_minimum.max(), on_average.max()) * axis.effective_size**2
        each.append((curvature, abs(steps).max(), np.ptp(lines, axis=1).max()))
    return Roughness(*np.max(each, axis=0))


def _integer_axis(n_values: int, periodic: bool) -> Laplacian:
    strength = max(1.0, _COARSEST_INTEGER_AXIS / n_values) ** 2
    return Laplacian(n_values, periodic, strength)


def _roughness(potential: FloatArray, axes: list[Laplacian]) -> Roughness:
    """Return the roughness of V, from the lines through its lowest cell and others."""
    lowest: Any = np.unravel_index(np.argmin(potential), potential.shape)
    curvature = jump = 0.0
    for k, axis in enumerate(axes):
        line = potential[(*lowest[:k], ..., *lowest[k + 1 :])]
        jump = max(jump, abs(np.diff(line)).max())
        bend = np.diff(np.pad(line, 1, "edge"), 2)[lowest[k]]
        if axis.size > 2:
            lines = np.atleast_2d(potential.swapaxes(k, -1))
            bend = max(bend, abs(np.diff(lines[:: 1 + len(lines) // 8], 2)).mean())
        curvature = max(curvature, bend * axis.effective_size**2)
    return Roughness(curvature, jump, np.ptp(potential))
