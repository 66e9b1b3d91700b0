"""What an estimator can ask of a state, however that is stored."""

from abc import ABC, abstractmethod

import numpy as np

from qhdopt._validation import FloatArray


class State(ABC):
    """A distribution on the unit box that evolves under H(t) = a(t) K + b(t) V."""

    @abstractmethod
    def evolve(self, steps: FloatArray) -> None:
        """Take each of the time `steps`.

        Each kind of state has a function that makes them from a schedule.
        """

    @abstractmethod
    def measure(self, n_shots: int, rng: np.random.Generator) -> FloatArray:
        """Return `n_shots` points of the unit box. The state stays as it is."""

    @abstractmethod
    def expected_objective(self) -> float:
        """Return the mean of f."""


class WaveFunction(State):
    """A quantum state on a grid. It evolves by the steps that `split_steps` returns.

    Attributes
    ----------
    levels : list of ndarray
        The grid's points along each axis.
    """

    levels: list[FloatArray]

    @abstractmethod
    def marginals(self) -> list[FloatArray]:
        """Return each variable's probability at each of its `levels`."""


def measure(
    probabilities: FloatArray, grid: list[FloatArray], n: int, rng: np.random.Generator
) -> FloatArray:
    """Draw `n` points."""
    cells = rng.choice(probabilities.size, size=n, p=probabilities.ravel())
    indices = np.unravel_index(cells, [len(axis) for axis in grid])
    return np.column_stack([axis[i] for axis, i in zip(grid, indices, strict=True)])


def measure_each_axis(
    marginals: list[FloatArray],
    grid: list[FloatArray],
    n: int,
    rng: np.random.Generator,
) -> FloatArray:
    """Draw `n` points whose coordinates are independent."""
    points = rng.random((len(grid), n))
    for draws, marginal, axis in zip(points, marginals, grid, strict=True):
        draws[:] = axis[marginal.cumsum()[:-1].searchsorted(draws, side="right")]
    return points.T.copy()
