"""Worker processes of which one may die without harm to the others.

The pools of joblib and of the standard library end all their workers when one dies.
"""

import os
import signal
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from multiprocessing.connection import wait
from typing import Any

import cloudpickle
import joblib
from joblib.externals.loky.backend import get_context

_SECONDS_TO_CLEAN_UP = 1.0
_THREAD_POOLS = "OMP", "OPENBLAS", "MKL", "BLIS", "NUMBA", "NUMEXPR"


class Processes:
    """Up to `count` processes, which start when they are needed and run one task."""

    def __init__(self, count: int) -> None:
        self.count = count
        self._processes: dict[Any, Any] = {}  # by their pipes

    def run(self, task: Any, arguments: Sequence[Any]) -> Iterator[tuple[int, Any]]:
        """Yield each argument's index and result, or None if the process died of it.

        The task must be the same each time, since a process gets it only once.
        """
        waiting, busy = deque(range(len(arguments))), dict[Any, int]()
        try:
            while waiting or busy:
                self._start(task, min(self.count, len(waiting) + len(busy)))
                for pipe in self._processes:
                    if waiting and pipe not in busy:
                        busy[pipe] = waiting.popleft()
                        with suppress(OSError):  # its death shows below
                            pipe.send(arguments[busy[pipe]])
                for pipe in wait(list(busy)):
                    result = self._receive(pipe)
                    yield busy.pop(pipe), result
        finally:
            for pipe in busy.keys() & self._processes.keys():  # their replies are stale
                self._stop(pipe)

    def close(self) -> None:
        """End all processes."""
        for pipe in list(self._processes):
            self._stop(pipe)

    def _start(self, task: Any, count: int) -> None:
        if (n_missing := count - len(self._processes)) <= 0:
            return
        context, packed = get_context("loky"), cloudpickle.dumps(task)
        threads = str(max(1, joblib.cpu_count() // self.count))
        names = (f"{pool}_NUM_THREADS" for pool in _THREAD_POOLS)
        limits = {name: os.environ.get(name, threads) for name in names}
        for _ in range(n_missing):
            ours, theirs = context.Pipe()
            process = context.Process(target=_server(), args=[theirs], env=limits)
            process.start()
            theirs.close()
            self._processes[ours] = process
        # Only now, as sending waits for a process to have started.
        for pipe in list(self._processes)[-n_missing:]:
            with suppress(OSError):
                pipe.send_bytes(packed)

    def _receive(self, pipe: Any) -> Any:
        try:
            reply = pipe.recv_bytes()
        except (EOFError, OSError):
            self._stop(pipe)
            return None
        if isinstance(result := cloudpickle.loads(reply), str):
            raise RuntimeError(
                f"A worker could not load fun, or send back its result:\n{result}\n"
                'Use threads, with joblib.parallel_config("threading"), or one worker.'
            )
        return result

    def _stop(self, pipe: Any) -> None:
        process = self._processes.pop(pipe)
        pipe.close()
        process.join(0.05)  # an idle one ends by itself, and flushes what f printed
        # Ctrl-C lets f clean up. On Windows, any signal ends the process at once.
        for name in "SIGINT", "SIGKILL":
            if process.is_alive():
                os.kill(process.pid, getattr(signal, name, signal.SIGTERM))
                process.join(_SECONDS_TO_CLEAN_UP)


def _server() -> Callable[[Any], None]:
    # A nested function is pickled by value, which spares workers the import of qhdopt.
    def serve(pipe: Any) -> None:
        with suppress(EOFError, OSError, KeyboardInterrupt):  # the search is over
            packed, task = pipe.recv_bytes(), None
            while True:
                argument = pipe.recv()
                try:
                    task = task or cloudpickle.loads(packed)
                    reply = cloudpickle.dumps(task(argument))
                except Exception as error:
                    reply = cloudpickle.dumps(repr(error))
                pipe.send_bytes(reply)

    return serve
