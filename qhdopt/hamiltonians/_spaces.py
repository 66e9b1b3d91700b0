"""The base class of the spaces that a wave function lives in.

An *integer* axis has one grid point for each value of an integer variable. Every other
axis is *ordinary*: the resolution or the encoding sets its points.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from functools import reduce
from types import MappingProxyType

import numpy as np

from qhdopt._validation import FloatArray
from qhdopt.evaluation import View
from qhdopt.hamiltonians._kinetic import Kinetic
from qhdopt.schedules import Weights

# Steps per unit time: the fewest to be trusted, and enough to converge.
Rates = tuple[float, float]
# For each integer axis, by its place among all axes: its values in the unit box.
IntegerAxes = Mapping[int, FloatArray]

NO_INTEGERS: IntegerAxes = MappingProxyType({})
_MOST_VALUES = 256  # with more, an integer gets an ordinary axis and is rounded
NAMED_STATES = "ground", "uniform", "gaussian"
_GAUSSIAN_WIDTH = 0.125


class Space(ABC):
    """The basis states of a wave function, with K and a grid for each free variable.

    A basis state stands for a cell of the grid, and several may stand for one.
    Building a space allocates nothing, so its size can be checked first.

    Attributes
    ----------
    axes : sequence of Kinetic
        K along each axis.
    integers : mapping
        For each axis whose points are an integer variable's values, those values.
    barrier : float
        How far V rises over the infeasible cells, as a multiple of its range over the
        feasible ones. Too high a barrier freezes the state before it has found a well.
    """

    axes: Sequence[Kinetic]
    integers: IntegerAxes
    barrier: float

    @property
    @abstractmethod
    def levels(self) -> list[FloatArray]:
        """The grid's points along each axis of the unit box."""

    @abstractmethod
    def step_rates(self, weights: Weights, diagonal: FloatArray) -> Rates:
        """Return the rates for `weights` over the run, and V at each basis state."""

    @abstractmethod
    def line_rates(self, weights: Weights, lines: Sequence[FloatArray]) -> Rates:
        """Return `step_rates` from V on a few lines along each axis."""

    def to_diagonal(self, potential: FloatArray) -> FloatArray:
        """Return V at each basis state, from V at each cell."""
        return potential

    def to_grid(self, density: FloatArray) -> FloatArray:
        """Return the probability of each cell, from that of each basis state."""
        return density

    def check_resolution(self, problem: View, values: FloatArray) -> None:
        """Warn if the grid, on which f has `values`, misses features of f."""
        return

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the wave function."""
        return tuple(axis.size for axis in self.axes)

    def profiles(self, name: str) -> list[FloatArray]:
        """Return a named state along each axis, at any scale; one entry if constant."""
        if name == "ground":
            return [axis.ground_state() for axis in self.axes]
        if name == "uniform":
            return [np.ones(1)] * len(self.axes)
        return [np.exp(-(((u - 0.5) / _GAUSSIAN_WIDTH) ** 2) / 4) for u in self.levels]

    def product_state(self, profiles: Sequence[FloatArray]) -> FloatArray:
        """Return the normalised state that has one of `profiles` along each axis."""
        # Constant profiles have one entry, and broadcasting them takes no memory.
        factors = [
            profile / np.linalg.norm(np.broadcast_to(profile, size))
            for profile, size in zip(profiles, self.shape, strict=True)
        ]
        return np.broadcast_to(
            reduce(np.multiply.outer, factors, np.ones(())), self.shape
        )


def integer_axes(problem: View, ordinary: int | list[int] = 0) -> IntegerAxes:
    """Return the axes of the integers that have few enough values.

    Few enough is `_MOST_VALUES`, or the size of an `ordinary` axis if that is larger.
    """
    if not problem.has_integers:
        return NO_INTEGERS
    low, high = problem.box.T
    counts = (high - low + 1)[problem.free]
    has_few_values = problem.is_integer & (counts <= np.maximum(_MOST_VALUES, ordinary))
    axes = np.flatnonzero(has_few_values).tolist()
    grid = list(low[:, None])
    for j in axes:
        grid[problem.free[j]] = low[problem.free[j]] + np.arange(counts[j])
    levels = problem.unit_grid(grid)
    return {j: levels[j] for j in axes}
