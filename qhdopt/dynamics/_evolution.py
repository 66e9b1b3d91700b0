"""Operator splitting: from a schedule to the phases that a propagator applies."""

from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from qhdopt._validation import FloatArray
from qhdopt.schedules import Schedule


class Propagator(Protocol):
    """A wave function, with a kinetic operator K and a diagonal potential V."""

    def advance(self, kinetic: FloatArray, potential: FloatArray) -> None:
        """Apply exp(-i potential[0] V), exp(-i kinetic[0] K), and so on in turn.

        `potential` is one longer than `kinetic`: it comes first and last.
        """

    def amplitudes(self) -> NDArray[Any]:
        """Return a copy of the wave function."""

    def density(self) -> FloatArray:
        """Return the squared magnitudes of the amplitudes."""


def split_steps(schedule: Schedule, n_steps: int, order: int) -> FloatArray:
    """Return the row (a dt, b dt) for each step.

    First order, as in the paper, reads the schedule at the start of a step. Second
    order reads it in the middle.
    """
    times = schedule.times(n_steps + 1)
    dt = schedule.duration / n_steps
    return np.column_stack(schedule(times[:-1] + (dt / 2 if order == 2 else 0))) * dt


def merge_halves(potential: FloatArray, order: int) -> FloatArray:
    """Return the potential phases before, between and after a run of kinetic steps."""
    merged = np.append(potential, 0.0)
    return (merged + np.roll(merged, 1)) / 2 if order == 2 else merged
