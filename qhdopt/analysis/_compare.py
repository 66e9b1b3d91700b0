"""Every optimizer on every problem, as a table."""

import math
import os
import tempfile
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import product, starmap
from pathlib import Path
from typing import TYPE_CHECKING, Any

import joblib
import numpy as np
from tqdm.auto import tqdm

from qhdopt._validation import either_name, import_extra
from qhdopt.analysis._fingerprint import fingerprints, problem_fingerprints
from qhdopt.analysis._metrics import Criterion, Probability, time_to_solution
from qhdopt.analysis._trials import Trial, load_trial, run_trial, save_trial
from qhdopt.base import BaseOptimizer
from qhdopt.optimizers import Multistart, is_connected, unwrap
from qhdopt.problems import Problem, check_problem
from qhdopt.refinement import check_refine

if TYPE_CHECKING:
    import pandas as pd

Pair = tuple[str, str]  # the names of a problem and an optimizer
_Job = tuple[Pair, BaseOptimizer, Problem, Criterion]

_COLUMNS = (
    "problem",
    "optimizer",
    "best_value",
    "success_probability",
    "success_low",
    "success_high",
    "time_per_shot",
    "time_to_solution",
    "clock",
    "n_shots",
    "error",
)
# Each row is a correction that outdates stored trials. It raises the revision of the
# pairs that have all its words: classes of the estimator and of the parts given to it,
# parameters that are strings, and the problem's name. Never remove a row.
_REVISIONS = (
    {"QAA", "UnaryEncoding"},  # illegal bit strings had other energies than the QUBO's
    {"DWaveQHD", "rotor"},  # the emulators left the chains out of their energy scale
    {"DWaveQHD", "path-integral"},
)


def compare(
    optimizers: Mapping[str, Any] | Iterable[Any] | BaseOptimizer,
    problems: Mapping[str, Problem] | Iterable[Problem] | Problem,
    n_jobs: int | None = None,
    cache: str | os.PathLike[str] | None = None,
    *,
    workers: int | None = None,
    radius: float | None = None,
    gap: float | None = None,
    verbose: bool = True,
) -> "pd.DataFrame":
    """Run every optimizer on every problem. It needs the ``analysis`` extra.

    Parameters
    ----------
    optimizers : dict, list or estimator
        Estimators, by name, in a list or alone. "tnc", "l-bfgs-b" or a local solver
        ``solve(problem, x0)`` stands for `~qhdopt.Multistart` with it, seeded with 0.
    problems : dict, list or Problem
        By name, in a list or alone.
    n_jobs : int, optional
        Another name for `workers`.
    cache : path, optional
        A folder that keeps the result of each pair of a problem and an optimizer, so
        that a later call skips it. The key covers the pair's parameters and data. For
        functions that are not qhdopt's, it covers their code, the variables that they
        read, and f and the constraints at 16 points. Failures are not kept, nor are
        pairs that read something that cannot be inspected, such as a lock.
    workers : int, optional
        Processes that fit, or -1 for one on each core. joblib's ``parallel_config``
        can name Dask or threads.
    radius, gap : float, optional
        As in `success_probability`. If a problem's minimum is not known, the gap is
        from the best feasible value that any optimizer found.
    verbose : bool, default=True
        Whether to show progress.

    Returns
    -------
    pandas.DataFrame
        A row for each pair, with the columns

        - ``problem``, ``optimizer``, ``n_shots``. The whole fit of a `~qhdopt.Zoom`
          counts as one shot, since its last shots depend on all the rounds before.
        - ``best_value``: the least f at a feasible shot, or infinity if there is none.
        - ``success_probability``, after any refinement, and its 95% interval
          ``success_low``, ``success_high``.
        - ``time_per_shot`` and ``time_to_solution`` in seconds, refinement included
          and compiling left out.
        - ``clock``: "qpu" if the time is the annealer's billed access time, as the
          paper counts it, and "wall" if it is wall-clock time.
        - ``error``: missing, unless the pair failed.

    See Also
    --------
    success_probability, time_to_solution : The metrics in the table.
    qhdopt.plotting.plot_success_by_function : Draws the success probabilities.
    qhdopt.plotting.plot_time_to_solution : Draws the times to solution.
    """
    pandas = import_extra("pandas", "analysis")
    workers = either_name("workers", workers, None, "n_jobs", n_jobs)
    goal = Criterion(radius, gap)
    estimators = {k: _as_estimator(v) for k, v in _by_name(optimizers).items()}
    tasks = {k: check_problem(v) for k, v in _by_name(problems).items()}
    pairs = list(product(tasks, estimators))
    paths = {}
    if cache is not None:
        paths = _cache_paths(Path(cache), tasks, estimators, (radius, gap))
    results: dict[Pair, Trial | str] = {
        pair: trial for pair, path in paths.items() if (trial := load_trial(path))
    }

    jobs = [
        ((problem, name), estimators[name], tasks[problem], goal)
        for problem, name in pairs
        if (problem, name) not in results
    ]
    with tqdm(
        total=len(pairs), initial=len(results), unit="pair", disable=not verbose
    ) as bar:
        for pair, result in _run_all(jobs, workers):
            results[pair] = result
            if pair in paths and isinstance(result, Trial):
                save_trial(paths[pair], result)
            bar.update()

    best = dict.fromkeys(tasks, math.inf)
    for (problem, _), result in results.items():
        if isinstance(result, Trial):
            best[problem] = min(best[problem], *result.values)
    rows = [(*p, *_cells(results[p], goal.threshold(best[p[0]]))) for p in pairs]
    return pandas.DataFrame(rows, columns=_COLUMNS)


def _run_all(
    jobs: list[_Job], workers: int | None
) -> Iterator[tuple[Pair, Trial | str]]:
    """Yield each pair with its trial or its error, in the order that they finish."""
    # A live sampler or device cannot be sent to a worker, so it runs in this process.
    local: list[_Job] = []
    sent: list[_Job] = []
    for job in jobs:
        (local if is_connected(unwrap(job[1])) else sent).append(job)
    parallel = joblib.Parallel(workers, return_as="generator_unordered", batch_size=1)
    if sent:
        yield from parallel([joblib.delayed(_run_pair)(*job) for job in sent])
    yield from starmap(_run_pair, local)


def _run_pair(pair: Pair, *arguments: Any) -> tuple[Pair, Trial | str]:
    return pair, run_trial(*arguments)


def _cells(result: Trial | str, threshold: float) -> tuple[Any, ...]:
    """Return a row of the table, from ``best_value`` on.

    If the problem has no known minimum, a shot succeeds at or below `threshold`.
    """
    if isinstance(result, str):
        return (*[math.nan] * 6, None, 0, result)
    values, seconds, clock, success = result
    if success is None:
        p = Probability.of_shots(np.isfinite(values) & (np.array(values) <= threshold))
        success = [float(p), p.low, p.high]
    total = time_to_solution(success[0], seconds)
    return (min(values), *success, seconds, total, clock, len(values), None)


def _by_name(items: Any) -> dict[str, Any]:
    """Return `items` as a dict by name. Names that repeat in a list are numbered."""
    if isinstance(items, Mapping):
        return dict(items)
    if isinstance(items, str) or not isinstance(items, Iterable):
        items = [items]
    named: dict[str, Any] = {}
    counts: Counter[str] = Counter()
    for item in items:
        own = item if isinstance(item, str) else getattr(item, "name", None)
        label = name = str(own or getattr(item, "__name__", type(item).__name__))
        while label in named:
            counts[name] += 1
            label = f"{name} ({counts[name] + 1})"
        named[label] = item
    return named


def _as_estimator(optimizer: BaseOptimizer | str | Callable[..., Any]) -> BaseOptimizer:
    if isinstance(optimizer, BaseOptimizer):
        return optimizer
    try:
        if isinstance(optimizer, type | Problem | bool):
            raise ValueError
        check_refine(optimizer)
    except ValueError:
        raise TypeError(
            "An optimizer must be an estimator such as QHDSimulator(), 'tnc', "
            f"'l-bfgs-b' or a function solve(problem, x0); got {optimizer!r}."
        ) from None
    return Multistart(refine=optimizer, random_state=0)


def _cache_paths(
    folder: Path,
    problems: dict[str, Problem],
    optimizers: dict[str, BaseOptimizer],
    criterion: tuple[float | None, float | None],
) -> dict[Pair, Path]:
    """Return the file of each pair that can be cached. Old trials are copied there."""
    folder = folder.expanduser()
    folder.mkdir(parents=True, exist_ok=True)
    tempfile.TemporaryFile(dir=folder).close()  # fails now, not after the first fit
    keys = {name: fingerprints(optimizer) for name, optimizer in optimizers.items()}
    problem_keys = {name: problem_fingerprints(item) for name, item in problems.items()}
    paths = {}
    for (problem, a), (name, b) in product(problem_keys.items(), keys.items()):
        if a and b:
            revision = _revision(optimizers[name], problems[problem])
            path, old_path = (
                folder / f"{fingerprints([revision, *pair, criterion])[0]}.json"
                for pair in zip(a, b, strict=True)
            )
            if not path.exists() and (trial := load_trial(old_path)):
                save_trial(path, trial)
            paths[problem, name] = path
    return paths


def _revision(optimizer: BaseOptimizer, problem: Problem) -> int:
    parts = optimizer, problem.name, *optimizer.get_params().values()
    words = {kind.__name__ for part in parts for kind in type(part).__mro__}
    words |= {part for part in parts if isinstance(part, str)}
    return 1 + sum(row <= words for row in _REVISIONS)
