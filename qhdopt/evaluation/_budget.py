"""What one fit or search has spent, and may still spend."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter

WORK_PER_EVALUATION = 5000  # nominal: a small NumPy function takes about 5 µs


class LimitReached(BaseException):
    """A limit forbids further calls.

    It does not derive from `Exception`, so it passes through solvers that catch that.

    Attributes
    ----------
    limit : str
        The name of the keyword that set the limit.
    """

    def __init__(self, limit: str) -> None:
        super().__init__(limit)
        self.limit = limit


class Budget:
    """Calls, seconds and work.

    Parameters
    ----------
    max_evaluations : int, optional
        The most points at which f is evaluated.
    time_limit : float, optional
        Seconds from now, after which no call of f or of a constraint starts.

    Attributes
    ----------
    nfev, njev : int
        At how many points f, and the problem's own gradient, were evaluated.
    expected_calls : float
        For how many to plan: `max_evaluations`, unless it is changed.
    work : float
        About the nanoseconds taken by qhdopt's own methods. They count it and do not
        time it, so that a seed fixes what depends on it.
    """

    def __init__(
        self, max_evaluations: int | None = None, time_limit: float | None = None
    ) -> None:
        self.nfev = self.njev = self._n_inherited = 0
        self.work = 0.0
        self.max_evaluations = self.expected_calls = max_evaluations or math.inf
        self._started, self.time_limit = perf_counter(), time_limit or math.inf

    @property
    def calls_left(self) -> float:
        """How many more points f may be evaluated at; infinite without a limit."""
        return self.max_evaluations - self.nfev

    @property
    def seconds(self) -> float:
        """The time that has passed."""
        return perf_counter() - self._started

    @property
    def seconds_left(self) -> float:
        """How long calls may still start; infinite without a limit."""
        return self.time_limit - self.seconds

    @property
    def work_with_calls(self) -> float:
        """`work`, and a nominal amount for each call of a user's function."""
        return self.work + WORK_PER_EVALUATION * (
            self.nfev + self.njev - self._n_inherited
        )

    def inherit(self, n_calls: int) -> None:
        """Count calls that were made elsewhere, and so are no round's work."""
        self.nfev += n_calls
        self._n_inherited += n_calls

    @contextmanager
    def stopping_the_clock(self) -> Iterator[None]:
        """Leave the time spent inside out of `seconds`."""
        seconds = self.seconds
        yield
        self._started = perf_counter() - seconds

    def share_of_time(self, share: float) -> float | None:
        """Return a `time_limit` for an estimator: that share of what is left."""
        seconds = max(share * self.seconds_left, 1e-9)
        return seconds if seconds < math.inf else None

    def is_late(self) -> bool:
        """Tell whether the time is up."""
        return self.seconds_left <= 0

    def check_time(self) -> None:
        """Raise `LimitReached` if the time is up."""
        if self.is_late():
            raise LimitReached("time_limit")
