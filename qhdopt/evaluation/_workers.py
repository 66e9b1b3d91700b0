"""Evaluating a batch of points in several processes, through joblib."""

import copy
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import joblib
import numpy as np
from numpy.typing import NDArray

from qhdopt._validation import FloatArray
from qhdopt.problems import Objective

_SECONDS_PER_CHUNK = 0.5  # Ctrl-C loses the values of the chunk that it interrupts
_POLL_INTERVAL = 2e-4


class Chunk(NamedTuple):
    """What one round trip to the workers gave."""

    done: NDArray[np.intp]  # which points got a value; an error may leave gaps
    values: FloatArray
    n_calls: int
    error: Exception | None  # the first that f raised


class Workers:
    """A pool that takes each batch in chunks, sized by how long f has taken so far."""

    def __init__(self, parallel: joblib.Parallel, n_workers: int) -> None:
        self._parallel, self.count = parallel, n_workers
        self._seconds_per_point = _SECONDS_PER_CHUNK

    def evaluate(
        self,
        objective: Objective,
        value_of: Callable[[Any, FloatArray], float],
        points: FloatArray,
        seconds: float,
    ) -> Chunk:
        """Evaluate as many of the first `points` as fit in a chunk and `seconds`."""
        in_bulk = objective.takes_batches
        each = max(1, int(min(_SECONDS_PER_CHUNK, seconds) / self._seconds_per_point))
        size = len(points) if in_bulk else min(len(points), each * self.count)
        shares = np.array_split(np.arange(size), min(size, self.count))
        started = time.perf_counter()
        task = joblib.delayed(
            _make_task(objective.values if in_bulk else objective.fun)
        )
        replies = self._collect(
            [task([points[share]] if in_bulk else points[share]) for share in shares],
            expected=len(shares[0]) * self._seconds_per_point,
        )
        self._seconds_per_point = (time.perf_counter() - started) / len(shares[0])

        done, values, n_calls = [], [], 0
        for share, (results, error) in zip(shares, replies, strict=True):
            by_point = results[0] if in_bulk and results else results
            for k, result in zip(share, by_point, strict=False):
                done.append(k)
                values.append(value_of(result, points[k]))
            n_calls += len(share) if in_bulk else len(results) + (error is not None)
        first_error = next((error for _, error in replies if error is not None), None)
        return Chunk(np.array(done, np.intp), np.array(values), n_calls, first_error)

    def _collect(self, tasks: list[Any], expected: float) -> list[Any]:
        replies = self._parallel(tasks)
        # joblib looks for results only every 10 ms, which may be as long as f takes.
        give_up = time.perf_counter() + min(2 * expected, _SECONDS_PER_CHUNK)
        while (
            self._parallel.n_completed_tasks < len(tasks)
            and time.perf_counter() < give_up
        ):
            time.sleep(_POLL_INTERVAL)
        return list(replies)


@contextmanager
def open_workers(n_jobs: int) -> Iterator[Workers | None]:
    """Start a pool on joblib's active backend; yield None if it has one process."""
    n_workers = 1 if n_jobs == 1 else joblib.effective_n_jobs(n_jobs)
    if n_workers == 1:
        yield None
        return
    try:
        parallel = joblib.Parallel(n_jobs, return_as="generator", batch_size=1)
    except ValueError:  # this backend returns only whole lists
        parallel = joblib.Parallel(n_jobs, batch_size=1)
    with parallel:
        yield Workers(parallel, n_workers)


def _make_task(function: Callable[..., Any]) -> Callable[..., Any]:
    # A nested function is pickled by value, which spares workers the import of qhdopt.
    def task(arguments: Any) -> tuple[list[Any], Exception | None]:
        results = []
        try:
            with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
                for argument in arguments:
                    results.append(function(np.array(argument)))
        except Exception as error:
            try:
                copy.copy(error)  # fails where unpickling would
                portable = error
            except Exception:
                portable = RuntimeError(f"fun raised {error!r}")
            portable.add_note(f"In a worker:\n{traceback.format_exc()}")
            return results, portable
        return results, None

    return task
