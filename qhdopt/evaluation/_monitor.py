"""What a run tells the outside: its history, a callback and a progress bar."""

import copy
import math
import sys
from collections.abc import Callable, Iterable, Iterator
from itertools import pairwise
from time import perf_counter
from typing import TYPE_CHECKING, Any

import numpy as np
from tqdm.auto import tqdm

from qhdopt._kernels.runtime import CompileWatch
from qhdopt._validation import FloatArray
from qhdopt.evaluation._tables import mean_objective
from qhdopt.evaluation._view import View

if TYPE_CHECKING:
    from sklearn.utils import Bunch

Callback = Callable[["Bunch"], Any]
N_RECORDS = 50


class Monitor:
    """The observer of one fit.

    Parameters
    ----------
    problem : View
    callback : callable, optional
    verbose, label
        Whether to show progress, and under what name.
    most_records : int, optional
        A cap on the regular records, each of which may cost as much as several steps.
    warns : bool, default=True
        Whether to warn of a poor fit.

    Attributes
    ----------
    stopped : bool
        Whether the callback has asked to stop.
    time_limit : float
        Once `seconds` passes this, no further shot is refined.
    compiling : CompileWatch
        A context manager. Time spent compiling inside it is left out of `seconds`.
    """

    def __init__(
        self,
        problem: View,
        callback: Callback | None = None,
        verbose: bool = False,
        label: str = "",
        *,
        most_records: float = math.inf,
        warns: bool = True,
    ) -> None:
        self.stopped, self.warns, self._most_records = False, warns, most_records
        self.time_limit = math.inf
        self.compiling = CompileWatch(
            lambda: self.say(
                "compiling a kernel; later runs will load it from the cache"
            )
        )
        self._started = perf_counter()
        self._problem = problem
        self._callback = callback
        self._verbose = verbose
        self._label = label
        self._records: list[tuple[float, float, float]] = []

    @property
    def has_records(self) -> bool:
        """Whether the history has a record yet."""
        return bool(self._records)

    def is_late(self) -> bool:
        """Tell whether the fit's own `time_limit` has passed."""
        return self.seconds() > self.time_limit

    def check_limits(self) -> None:
        """Raise `LimitReached` at a limit. A fit with a time limit keeps its own."""
        self._problem.evaluator.check_limits(is_timed=self.time_limit == math.inf)

    def seconds(self) -> float:
        """Return how long the fit has run, compiling aside."""
        return perf_counter() - self._started - self.compiling.seconds

    def say(self, message: str) -> None:
        """Print a line if the fit is verbose."""
        if self._verbose:
            tqdm.write(f"{self._label}: {message}", file=sys.stderr)

    def progress(self, total: int, unit: str, task: str = "") -> Any:
        """Return a progress bar, which is hidden unless the fit is verbose."""
        if not self._verbose:
            return _NoBar()
        return tqdm(total=total, unit=unit, desc=f"{self._label} {task}".strip())

    def intervals(
        self, n_steps: int, stops: Iterable[int] = (), n_records: int = N_RECORDS
    ) -> Iterator[slice]:
        """Yield the slices of steps between records, until the callback stops the run.

        Records are evenly spaced, with one more at each step in `stops`. The first
        slice is empty, so that the initial state gets a record.
        """
        n_records = int(min(n_records, self._most_records))
        regular = np.linspace(0, n_steps, n_records + 1).round().astype(int)
        with self.progress(n_steps, "step") as bar:
            for start, stop in pairwise([0, *sorted({*regular.tolist(), *stops})]):
                yield slice(start, stop)
                bar.update(stop - start)
                if self.stopped:
                    return
                if stop < n_steps:  # a long evolution may never call f
                    self.check_limits()

    def record(
        self, time: float, objective: float, success: float, **state: Any
    ) -> None:
        """Add a record to the history, and show it to the callback with `state`."""
        self._records.append((time, objective, success))
        if self._callback is not None:
            copies = copy.deepcopy(state)
            self.stopped |= bool(self._callback(self._bunch(self._records[-1], copies)))

    def record_points(
        self, time: float, points: FloatArray, *, is_paid: bool = False
    ) -> None:
        """Record points of the unit box; if `is_paid`, even after the time limit."""
        objective = mean_objective(self._problem.values(points, is_paid=is_paid))
        self.record_ensemble(time, objective, lambda: points)

    def record_ensemble(
        self,
        time: float,
        objective: float,
        get_points: Callable[[], FloatArray],
        **state: Any,
    ) -> None:
        """Record a known mean of f, and fetch the points only if they are needed."""
        problem = self._problem
        known = problem.minimizer is not None
        success = problem.is_success(get_points()).mean() if known else np.nan
        if self._callback is not None:
            state["points"] = problem.to_user(get_points())
        self.record(time, objective, success, **state)

    def history(self) -> "Bunch":
        """Return the records so far, an array for each column."""
        return self._bunch(np.array(self._records).reshape(-1, 3).T.copy(), {})

    def _bunch(self, record: Any, extras: dict[str, Any]) -> "Bunch":
        from sklearn.utils import Bunch

        named = Bunch(time=record[0], expected_objective=record[1], **extras)
        if self._problem.minimizer is not None:
            named.success_probability = record[2]
        return named


class _NoBar:
    """A stand-in for tqdm, which makes a lock and a thread even when disabled."""

    def __enter__(self) -> "_NoBar":
        return self

    def __exit__(self, *exception: object) -> None:
        pass

    def update(self, n: int = 1) -> None:
        pass
