"""Sharing a batch of points among processes: our own, joblib's or those of a `map`."""

import copy
import io
import random
import time
import traceback
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from typing import Any, NamedTuple, TypeAlias

import cloudpickle
import joblib
import numpy as np
from joblib.parallel import LokyBackend, get_active_backend

from qhdopt._validation import FloatArray, Indices, warn
from qhdopt.evaluation._processes import Processes

WorkerChoice: TypeAlias = int | Callable[..., Iterable[Any]]
# The results of a share, the error that ended it, and whether f drew random numbers.
_Reply: TypeAlias = tuple[list[Any], BaseException | None, bool]

_GENERATORS = np.random.BitGenerator, np.random.SeedSequence, random.Random
_SECONDS_PER_SHARE = 0.5  # long beside a round trip, short beside a time limit
_POLL_INTERVAL = 2e-4
_MOST_DEATHS_IN_A_ROW = 20  # then f itself is at fault, and not some of its points


class Share(NamedTuple):
    """What one worker has sent back."""

    indices: Indices  # of the points that got a result
    results: Any
    n_calls: int
    error: BaseException | None  # what f raised at the next point


class Workers(ABC):
    """A pool that takes each batch in chunks, sized by how long f has taken so far.

    Attributes
    ----------
    count : int
    takes_single_points : bool
        Whether a round trip is so quick that a lone call should not risk this process.
    """

    takes_single_points = False

    def __init__(self, count: int) -> None:
        self.count = count
        self._seconds_per_point, self._n_deaths = _SECONDS_PER_SHARE, 0
        self._task: Callable[[FloatArray], _Reply] | None = None
        self._has_warned = False

    def evaluate(
        self, function: Any, in_bulk: bool, points: FloatArray, seconds: float
    ) -> Iterator[Share]:
        """Evaluate the first few points, and yield the results as they come.

        Each worker gets one point, or as many as should take `seconds`. The function
        must be the same each time. It gets a whole share if it works `in_bulk`.
        """
        self._task = self._task or _make_task(function, in_bulk)
        each = max(1, int(min(_SECONDS_PER_SHARE, seconds) / self._seconds_per_point))
        shares = self._split(len(points), len(points) if in_bulk else each)
        started, n_each = time.perf_counter(), len(shares[0])
        for is_retry in False, True:
            lost: list[int] = []
            for k, reply in self._replies([points[share] for share in shares]):
                if reply is not None:
                    yield self._read(shares[k], in_bulk, *reply)
                elif is_retry:
                    self._give_up(points[shares[k][0]])
                    yield Share(shares[k], [np.nan], 1, None)
                else:
                    lost.extend(shares[k])
            if not (shares := [np.array([k]) for k in lost]):
                break
        self._seconds_per_point = (time.perf_counter() - started) / n_each

    def _split(self, n_points: int, each: int) -> list[Indices]:
        size = min(n_points, each * self.count)
        return np.array_split(np.arange(size), min(size, self.count))

    @abstractmethod
    def _replies(self, shares: list[FloatArray]) -> Iterator[tuple[int, _Reply | None]]:
        """Yield the index of each share with its reply, or None if its worker died."""

    def _read(
        self,
        share: Indices,
        in_bulk: bool,
        results: list[Any],
        error: BaseException | None,
        has_drawn: bool,
    ) -> Share:
        self._n_deaths = 0
        if has_drawn and not self._has_warned:
            self._has_warned = True
            warn(
                "fun draws from a random generator in its closure, globals or args. "
                "Each of the workers has a copy of it, so they repeat the same draws. "
                "Make the generator inside fun, with numpy.random.default_rng()."
            )
        n_calls = len(share) if in_bulk else len(results) + (error is not None)
        return Share(share[: len(results)], results, n_calls, error)

    def _give_up(self, x: FloatArray) -> None:
        self._n_deaths += 1
        if self._n_deaths >= _MOST_DEATHS_IN_A_ROW:
            raise RuntimeError(
                f"Workers died at {self._n_deaths} points in a row, last at x = "
                f"{x.tolist()}. fun may crash, or need more memory: try fewer workers."
            )
        if self._n_deaths == 1:
            warn("A worker died twice at the same point, so fun counts as NaN there.")


class _OwnWorkers(Workers):
    takes_single_points = True

    def __init__(self, processes: Processes) -> None:
        super().__init__(processes.count)
        self._processes = processes

    def _replies(self, shares: list[FloatArray]) -> Iterator[tuple[int, _Reply | None]]:
        return self._processes.run(self._task, shares)


class _JoblibWorkers(Workers):
    def __init__(self, count: int, parallel: joblib.Parallel) -> None:
        super().__init__(count)
        self._parallel = parallel

    def _replies(self, shares: list[FloatArray]) -> Iterator[tuple[int, _Reply | None]]:
        replies = self._parallel(list(map(joblib.delayed(self._task), shares)))
        # joblib looks for results only every 10 ms, which may be as long as f takes.
        expected = len(shares[0]) * self._seconds_per_point
        give_up = time.perf_counter() + min(2 * expected, _SECONDS_PER_SHARE)
        while (
            self._parallel.n_completed_tasks < len(shares)
            and time.perf_counter() < give_up
        ):
            time.sleep(_POLL_INTERVAL)
        return enumerate(replies)


class _MapWorkers(Workers):
    def __init__(self, mapper: Callable[..., Iterable[Any]]) -> None:
        # The standard library's pools have no public name for their size.
        pool = getattr(mapper, "__self__", None)
        self._size = getattr(pool, "_processes", None)
        self._size = getattr(pool, "_max_workers", self._size)
        super().__init__(self._size if isinstance(self._size, int) else 2)
        self._mapper = mapper

    def _split(self, n_points: int, each: int) -> list[Indices]:
        if self._size is None:  # it may have a worker for every point
            return list(np.arange(n_points)[:, None])
        return super()._split(n_points, each)

    def _replies(self, shares: list[FloatArray]) -> Iterator[tuple[int, _Reply | None]]:
        task = joblib.wrap_non_picklable_objects(self._task, keep_wrapper=False)
        return enumerate(self._mapper(task, shares))


@contextmanager
def open_workers(choice: WorkerChoice) -> Iterator[Workers | None]:
    """Yield the pool that `workers` asks for, or None if it has one process."""
    if callable(choice):
        yield None if choice is map else _MapWorkers(choice)
    elif choice == 1 or (count := joblib.effective_n_jobs(choice)) == 1:
        yield None
    elif type(get_active_backend()[0]) is LokyBackend:  # joblib's default
        with closing(Processes(count)) as processes:
            yield _OwnWorkers(processes)
    else:
        options = {"batch_size": 1, "mmap_mode": "c"}  # f may write to its arrays
        try:
            parallel = joblib.Parallel(choice, return_as="generator", **options)
        except ValueError:  # this backend returns only whole lists
            parallel = joblib.Parallel(choice, **options)
        with parallel:
            yield _JoblibWorkers(count, parallel)


def _make_task(function: Any, in_bulk: bool) -> Callable[[FloatArray], _Reply]:
    generators = _generators_in(function)
    originals = list(map(id, generators))

    def states() -> list[str]:
        copies = generators if list(map(id, generators)) != originals else []
        return [repr(getattr(g, "state", None) or g.getstate()) for g in copies]

    # A nested function is pickled by value, which spares workers the import of qhdopt.
    def task(points: FloatArray) -> _Reply:
        results, error, before = list[Any](), None, states()
        try:
            with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
                for argument in [points] if in_bulk else points:
                    result = function(np.array(argument))
                    results.extend(result if in_bulk else [copy.copy(result)])
        except BaseException as raised:
            try:
                copy.copy(error := raised)  # fails where unpickling would
            except Exception:
                error = RuntimeError(f"fun raised {raised!r}")
            error.add_note(f"In a worker:\n{traceback.format_exc()}")
        return results, error, states() != before

    return task


def _generators_in(function: Any) -> list[Any]:
    """Return the random generators that would be copied with a function."""
    found = []

    class Finder(cloudpickle.CloudPickler):
        def reducer_override(self, item: Any) -> Any:
            if isinstance(item, _GENERATORS):
                found.append(item)
            return super().reducer_override(item)

    with suppress(Exception):  # threads need no pickle
        Finder(io.BytesIO(), 5, buffer_callback=lambda _: None).dump(function)
    return found
