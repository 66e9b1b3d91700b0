"""The base class of the schedules, and the time dilation of any of them."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qhdopt._parameters import Parametrized
from qhdopt._validation import (
    FloatArray,
    as_float_array,
    check_callable,
    check_finite,
    check_instance,
    check_positive,
)

TimeFunction = Callable[[Any], Any]
Weights = tuple[FloatArray, FloatArray]  # a(t) and b(t), at some times


class Schedule(Parametrized, ABC):
    """Base class of the weights in H(t) = a(t) K + b(t) V.

    A subclass stores its arguments, as a scikit-learn estimator does, has a
    `duration`, and implements `weights`.

    Attributes
    ----------
    start : float
        The time at which the evolution starts; 0 unless a subclass sets it.
    duration : float
        How long the evolution lasts.
    drives_qubits : bool
        What K means on qubits. If False, K is the discrete -Laplacian / 2 of the
        encoding, as in QHD. If True, it is minus the sum of the Pauli X operators,
        as in annealing.

    See Also
    --------
    CustomSchedule : A schedule from two functions, without a subclass.
    qhdopt.plotting.plot_schedule : Draws a(t) and b(t).
    """

    start: float = 0.0
    duration: float
    drives_qubits: bool = False

    @abstractmethod
    def weights(self, t: FloatArray) -> tuple[ArrayLike, ArrayLike]:
        """Compute the weights. Users call the schedule itself, which checks them.

        Parameters
        ----------
        t : ndarray of shape (n,)
            Times between `start` and ``start + duration``.

        Returns
        -------
        kinetic, potential : float or ndarray of shape (n,)
            a(t) and b(t), finite and not negative.
        """

    def __call__(self, t: ArrayLike) -> tuple[FloatArray, FloatArray]:
        """Evaluate the schedule.

        Parameters
        ----------
        t : float or array_like
            Times.

        Returns
        -------
        kinetic, potential : ndarray of the shape of `t`
            a(t) and b(t).
        """
        self._check_span()
        times = as_float_array("t", t)
        with np.errstate(all="ignore"):
            kinetic, potential = self.weights(times.ravel())
        return (
            self._check_weight("kinetic", kinetic, times),
            self._check_weight("potential", potential, times),
        )

    def times(self, n: int) -> FloatArray:
        """Return `n` evenly spaced times, from the start to the end.

        Parameters
        ----------
        n : int
            How many.

        Returns
        -------
        ndarray of shape (n,)
        """
        self._check_span()
        return np.linspace(self.start, self.start + self.duration, n)

    def _check_span(self) -> None:
        check_finite("start", self.start)
        check_positive("duration", self.duration)

    def _check_weight(self, name: str, weight: ArrayLike, t: FloatArray) -> FloatArray:
        values = as_float_array(f"The {name} weight", weight)
        if values.shape not in ((), (t.size,)):
            raise ValueError(
                f"The {name} weight of {self!r} must be one number for each time; "
                f"got shape {values.shape} for {t.size} times."
            )
        values = np.broadcast_to(values, t.size)
        for k in np.flatnonzero(~(np.isfinite(values) & (values >= 0)))[:1]:
            raise ValueError(
                f"The {name} weight of {self!r} is {values[k]} at t = {t.flat[k]:g}, "
                "but must be finite and not negative. If it is singular there, start "
                "later or add a small constant to its denominator."
            )
        return values.reshape(t.shape).copy()


class DilatedSchedule(Schedule):
    r"""Another schedule on a new clock: the same path, at another speed.

    The state at time t is the one that `schedule` gives at ``clock(t)``.

    Parameters
    ----------
    schedule : Schedule
        The schedule to follow.
    duration : float
        The new duration. The new time runs from 0.
    clock : callable, optional
        An increasing function from the new time to that of `schedule`. By default,
        the straight line that covers all of `schedule`.

    See Also
    --------
    CustomSchedule : Any weights, from two functions of time.

    Notes
    -----
    With :math:`\tau` for `clock`, and a and b for the weights of `schedule`,

    .. math::

        \tilde a(t) = \tau'(t)\, a(\tau(t)), \qquad \tilde b(t) = \tau'(t)\, b(\tau(t)).

    References
    ----------
    Leng, Hickman, Li and Wu, "Quantum Hamiltonian Descent", arXiv:2303.01471 (2023).

    Examples
    --------
    >>> from qhdopt.schedules import NesterovSchedule
    >>> twice_as_fast = DilatedSchedule(NesterovSchedule(duration=10), duration=5)
    >>> float(twice_as_fast(1.0)[1]), float(NesterovSchedule()(2.0)[1])
    (32.0, 16.0)
    """

    def __init__(
        self, schedule: Schedule, duration: float, *, clock: TimeFunction | None = None
    ) -> None:
        self.schedule = schedule
        self.duration = duration
        self.clock = clock

    @property
    def drives_qubits(self) -> bool:  # type: ignore[override]
        """That of `schedule`."""
        return self.schedule.drives_qubits

    def weights(self, t: FloatArray) -> tuple[FloatArray, FloatArray]:
        inner = check_schedule(self.schedule)
        first, last = inner.times(2)
        rate: Any
        if self.clock is None:
            rate = (last - first) / self.duration
            inner_times = first + rate * t
        else:
            inner_times = call_on_times("clock", self.clock, t)
            rate = derivative("clock", self.clock, t, self)
            slack = 1e-9 * (last - first)
            outside = (inner_times < first - slack) | (inner_times > last + slack)
            for k in np.flatnonzero(outside | (rate < -slack / self.duration))[:1]:
                raise ValueError(
                    f"clock must increase and stay between {first:g} and {last:g}, "
                    f"the span of the schedule; at t = {t[k]:g} it is "
                    f"{inner_times[k]:g}, with slope {rate[k]:g}."
                )
        kinetic, potential = inner(np.clip(inner_times, first, last))
        return np.maximum(rate, 0) * kinetic, np.maximum(rate, 0) * potential


def check_schedule(schedule: Any) -> Schedule:
    """Return `schedule`, if it is one."""
    example = "NesterovSchedule() or CustomSchedule(kinetic, potential, duration)"
    return check_instance("schedule", schedule, Schedule, example)


def choose_schedule(given: Any, default: Schedule) -> Schedule:
    """Return a copy of the user's schedule or, if there is none, the `default`."""
    return default if given is None else _copy(check_schedule(given))


def _copy(schedule: Schedule) -> Schedule:
    """Return a copy that later changes to the parameters of `schedule` do not reach.

    Functions are shared, since what they refer to may be large or impossible to copy.
    """
    copied = copy.copy(schedule)
    for name, value in vars(schedule).items():
        if isinstance(value, Schedule):
            setattr(copied, name, _copy(value))
        elif isinstance(value, list | np.ndarray):
            setattr(copied, name, copy.deepcopy(value))
    return copied


def inner_weights(schedule: Schedule) -> Weights:
    """Sample a(t) and b(t) over the run, except at its ends, which may be singular."""
    return schedule(schedule.times(513)[1::2])


def call_on_times(name: str, function: TimeFunction, t: FloatArray) -> FloatArray:
    """Call a user's function on each time separately, so that it need not vectorise."""
    check_callable(name, function, "t")
    return as_float_array(f"The values of {name}", [function(time) for time in t])


def derivative(
    name: str, function: TimeFunction, t: FloatArray, schedule: Schedule
) -> FloatArray:
    """Differentiate to second order without leaving the span of `schedule`."""
    first, last = schedule.times(2)
    h = 1e-6 * (last - first)
    centre = np.clip(t, first + h, last - h)
    before, middle, after = (
        call_on_times(name, function, np.clip(centre + k * h, first, last))
        for k in (-1, 0, 1)
    )
    curvature = (after - 2 * middle + before) / h**2
    return (after - before) / (2 * h) + curvature * (t - centre)
