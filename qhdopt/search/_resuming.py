"""What a search keeps in its checkpoint, and how it goes on from there."""

import os
import secrets
from collections.abc import Iterator
from contextlib import closing, contextmanager
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from qhdopt._validation import FloatArray
from qhdopt.evaluation import Evaluator, ResidualEvaluator
from qhdopt.evaluation.checkpoints import (
    ASIDE,
    FUN,
    CheckpointFile,
    Record,
    Replay,
    check_unchanged,
    refusal,
)
from qhdopt.problems import UncheckedProblem, check_rows, statement_of
from qhdopt.search._request import Request
from qhdopt.search._search import Search
from qhdopt.structure import Presolved

_DIFFERENCES = {
    "keeps": "it is of another kind of objective",
    "bounds": "its bounds differ",
    "integers": "its integer variables differ",
    "constraints": "its constraints' functions differ in number or size",
}
_N_STARTS, _SHARE_FOR_STARTS = 20, 0.25  # of the time limit
_SHARE_FOR_RETRACING = 0.5  # of the time limit, so that each resume gets further
_SECONDS_BETWEEN_MINIMA = 5.0  # a large model's fill the file quickly
_ACCURACY = 1e-6  # to which a model must give its stored values again


class Progress:
    """What becomes of a search's progress. Without a checkpoint, nothing does."""

    def restore(self, search: Search, presolved: Presolved | None) -> None:
        """Prepare a search that has not begun."""

    def after_round(self, search: Search, presolved: Presolved | None) -> None:
        """Keep what a round has found."""

    def after_search(self, search: Search, presolved: Presolved | None) -> None:
        """Complete a search that has ended, for whatever reason."""


class _Calls(Progress):
    """Every call of the user's functions is kept, and the search retraces them."""

    def __init__(self, file: CheckpointFile, evaluator: Evaluator) -> None:
        check_unchanged(file, evaluator.problem, evaluator.working_box.box)
        self._evaluator, self._replay = evaluator, Replay(file)
        evaluator.record_in(self._replay)

    def after_round(self, search: Search, presolved: Presolved | None) -> None:
        # With a cheap f, retracing alone could take all the time, again and again.
        budget = self._evaluator.budget
        is_slow = budget.seconds > _SHARE_FOR_RETRACING * budget.time_limit
        if is_slow and self._replay.is_retracing:
            self._evaluator.inherit_stored()
            search.context.rng.random()  # so that the new rounds take other points
            search.begin_rounds()

    def after_search(self, search: Search, presolved: Presolved | None) -> None:
        self._evaluator.inherit_stored()
        self._replay.has_ended = True


class _Minima(Progress):
    """A formula costs nothing to call, so only the best point and the minima are kept.

    Each has f and its violation. The best point is flagged as aside.
    """

    def __init__(self, file: CheckpointFile, evaluator: Evaluator) -> None:
        self._file, self._evaluator, self._saved_at = file, evaluator, 0.0
        self._saved_best: FloatArray | None = None
        minima = {one.x: one for one in file.records if not one.flags & ASIDE}
        self._known = set(minima)
        starts = [one for one in file.records if one.flags & ASIDE][-1:]
        starts += sorted(minima.values(), key=lambda one: one.numbers[0])[:_N_STARTS]
        self._starts = [one.point for one in {one.x: one for one in starts}.values()]
        for stored in starts:
            now = self._describe(stored.point, 0).numbers
            if not np.allclose(now, stored.numbers, _ACCURACY, _ACCURACY):
                raise refusal(
                    file.path,
                    "at one of its points, f and the violation were "
                    f"{stored.numbers.tolist()}, and are now {now.tolist()}",
                )

    def restore(self, search: Search, presolved: Presolved | None) -> None:
        # The same seed would only repeat the same rounds.
        search.context.rng.random(len(self._file.records))
        budget = self._evaluator.budget
        for k, x in enumerate(self._starts):
            if k and budget.seconds > _SHARE_FOR_STARTS * budget.time_limit:
                break
            try:
                self._evaluator.values(x[None])
                search.start_from(presolved.reduce(x) if presolved else x)
            finally:
                search.finder = self._evaluator.heritage

    def after_round(self, search: Search, presolved: Presolved | None) -> None:
        seconds = self._evaluator.budget.seconds
        if seconds >= self._saved_at + _SECONDS_BETWEEN_MINIMA or not self._saved_at:
            self._saved_at = seconds
            self.after_search(search, presolved)
        self._save_best()

    def after_search(self, search: Search, presolved: Presolved | None) -> None:
        for minimum in search.context.archive.minima[:_N_STARTS]:
            if minimum.distance or not minimum.is_converged:
                continue
            x = presolved.expand(minimum.x[None])[0] if presolved else minimum.x
            if (record := self._describe(x, 0)).x not in self._known:
                self._known.add(record.x)
                self._file.write([record])
        self._save_best()

    def _save_best(self) -> None:
        best = self._evaluator.best.x
        if best is not None and best is not self._saved_best:
            self._saved_best = best
            self._file.write([self._describe(best, ASIDE)])

    def _describe(self, x: FloatArray, flags: int) -> Record:
        problem = self._evaluator.problem
        return Record.of(FUN, flags, x, [problem(x), problem.violation(x)])


@contextmanager
def open_checkpoint(request: Request, evaluator: Evaluator) -> Iterator[Progress]:
    """Check and begin the request's checkpoint. It gives the seed, if none is set."""
    if request.checkpoint is None:
        yield Progress()
        return
    header = _header(request, evaluator)
    if (keeps_minima := header["keeps"] == "minima") and not request.needs_search:
        raise ValueError(
            "For a quadratic or a model file, checkpoint keeps the minima of a search, "
            "and one fit cannot go on from them. Leave out method and its keywords."
        )
    path = Path(os.fsdecode(request.checkpoint)).expanduser()
    with closing(CheckpointFile(path)) as file:
        for key, difference in _DIFFERENCES.items():
            if file.header is not None and file.header.get(key) != header[key]:
                raise refusal(path, difference)
        progress = (_Minima if keeps_minima else _Calls)(file, evaluator)
        file.begin(header)
        own_seed = getattr(request.method, "random_state", None)
        if request.random_state is None and own_seed is None:
            request.random_state = (file.header or header)["seed"]
        if isinstance(request.problem, UncheckedProblem) and evaluator.feasibility:
            problem = request.problem
            check_rows(evaluator.feasibility.rows, problem.bounds, problem.integrality)
        yield progress


def _header(request: Request, evaluator: Evaluator) -> dict[str, Any]:
    """Return what tells one problem from another, and the seed."""
    _, rows, bounds, *_ = statement_of(request.problem)
    keeps = "residuals" if isinstance(evaluator, ResidualEvaluator) else "values"
    if evaluator.is_cheap or evaluator.structure.tape:
        keeps, rows = "minima", None
    integrality, seed = request.problem.integrality, request.random_state
    return {
        "keeps": keeps,
        "bounds": [
            [x if abs(x) < np.inf else None for x in b] for b in bounds.tolist()
        ],
        "integers": [] if integrality is None else integrality.nonzero()[0].tolist(),
        "constraints": [one.label.size for one in rows.functions] if rows else [],
        "seed": int(seed) if isinstance(seed, Integral) else secrets.randbits(52),
    }
