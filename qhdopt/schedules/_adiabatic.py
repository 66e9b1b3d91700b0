"""Schedules of the quantum adiabatic algorithm: a = 1 - s(t) and b = s(t)."""

import numpy as np

from qhdopt._validation import FloatArray, check_integer
from qhdopt.schedules._base import Schedule


class LinearSchedule(Schedule):
    """The straight line from K to V: s = t / duration.

    Parameters
    ----------
    duration : float, default=10.0
        The evolution time.

    Examples
    --------
    >>> LinearSchedule(4)([0, 1, 4])
    (array([1.  , 0.75, 0.  ]), array([0.  , 0.25, 1.  ]))
    """

    drives_qubits = True

    def __init__(self, duration: float = 10.0) -> None:
        self.duration = duration

    def weights(self, t: FloatArray) -> tuple[FloatArray, FloatArray]:
        s = t / self.duration
        return 1 - s, s


class LocalAdiabaticSchedule(Schedule):
    """Roland and Cerf's schedule, which slows down where a search's gap closes.

    ds/dt is proportional to the squared gap of an unstructured search.

    Parameters
    ----------
    duration : float, default=10.0
        The evolution time.
    n_states : int, default=4096
        The size of that search. The larger, the longer the wait at s = 1/2.
    """

    drives_qubits = True

    def __init__(self, duration: float = 10.0, *, n_states: int = 4096) -> None:
        self.duration = duration
        self.n_states = n_states

    def weights(self, t: FloatArray) -> tuple[FloatArray, FloatArray]:
        root = (check_integer("n_states", self.n_states, minimum=2) - 1) ** 0.5
        angle = (2 * t / self.duration - 1) * np.arctan(root)
        s = np.clip((1 + np.tan(angle) / root) / 2, 0, 1)
        return 1 - s, s
