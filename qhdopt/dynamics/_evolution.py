"""Operator splitting: from a schedule to the phases that a propagator applies."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray
from sklearn.exceptions import ConvergenceWarning

from qhdopt._validation import FloatArray, check_integer, check_option, warn
from qhdopt.evaluation import Monitor
from qhdopt.hamiltonians import SCALINGS, Laplacian, Term
from qhdopt.schedules import Schedule

_FEWEST_STEPS, _MOST_STEPS = 200, 10**7


def check_splitting(n_steps: Any, scaling: Any, order: Any) -> None:
    """Check the parameters that all estimators with a wave function have."""
    if n_steps is not None:
        check_integer("n_steps", n_steps)
    check_option("scaling", scaling, SCALINGS)
    check_option("order", order, (1, 2))


def count_steps(
    n_steps: int | None,
    rates: tuple[float, float],
    schedule: Schedule,
    scaling: str | None,
    monitor: Monitor,
) -> int:
    """Choose the steps from a space's `step_rates`; warn if the user's are too few."""
    fewest, enough = (rate * schedule.duration for rate in rates)
    suggested = max(_FEWEST_STEPS, 100 * round(min(enough, 1e18) / 100))
    if n_steps is None:
        if suggested > _MOST_STEPS:
            raise ValueError(
                f"This schedule and potential need about {enough:.2g} steps. Use "
                "scaling='clipped' or a shorter schedule, or set n_steps."
            )
        return suggested
    if scaling == "clipped":  # its kink excites the resonant modes sooner
        fewest = max(fewest, enough / 8)
    if n_steps < fewest and monitor.warns:
        warn(
            f"The time step is too coarse for the result to be trusted: with "
            f"n_steps={n_steps} it skips over oscillations of the wave "
            f"function. Use at least {math.ceil(fewest)}; n_steps=None takes "
            f"{suggested}.",
            ConvergenceWarning,
        )
    return n_steps


def split_steps(
    schedule: Schedule, n_steps: int, order: int, terms: Sequence[Term] = ()
) -> FloatArray:
    """Return a dt and b dt for each step, and then each term's weight times dt.

    First order, as in the paper, reads the schedule at the start of a step. Second
    order reads it in the middle.
    """
    dt = schedule.duration / n_steps
    times = schedule.times(n_steps + 1)[:-1] + (dt / 2 if order == 2 else 0)
    return np.column_stack([*schedule(times), *(t.weights(times) for t in terms)]) * dt


def merge_halves(potential: FloatArray, order: int) -> FloatArray:
    """Return the potential phases before, between and after a run of kinetic steps."""
    merged = np.concatenate([potential, np.zeros((1, *potential.shape[1:]))])
    return (merged + np.roll(merged, 1, axis=0)) / 2 if order == 2 else merged


def unit_phases(angles: NDArray[Any], dtype: DTypeLike) -> NDArray[Any]:
    """Return exp(i angles), twice as fast as the complex exponential does."""
    phases = np.empty(angles.shape, dtype)
    np.cos(angles, out=phases.real)
    np.sin(angles, out=phases.imag)
    return phases


def compiles(axis: Laplacian) -> bool:
    """Tell whether the compiled Fourier step can serve an axis."""
    return axis.periodic and axis.size >= 4 and axis.size.bit_count() == 1
