"""What `Zoom` has done and paid for, and how an error carries it to `resume`."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from qhdopt._validation import FloatArray
from qhdopt.base import BaseOptimizer, fit_view
from qhdopt.devices import (
    DeviceError,
    DeviceInterrupt,
    Jobs,
    NothingToResumeError,
    add_to_message,
    ledger_of,
    withdraw_advice,
)
from qhdopt.evaluation import View, as_problem
from qhdopt.optimizers._device import DeviceOptimizer, paid_jobs
from qhdopt.optimizers._dwave import DWaveQHD
from qhdopt.optimizers._zoom._box import Shots

_ATTRIBUTE = "_zoom_progress"  # under which an error holds its `Progress`
_OPENING = "Zoom had finished"  # the advice's first words, which identify it


class Round(NamedTuple):
    """A finished round."""

    box: FloatArray
    shots: Shots
    jobs: Jobs
    qpu_timing: dict[str, float]
    fit: BaseOptimizer | None  # dropped once a later round is better: it may be large


@dataclass
class Progress:
    """The state of one fit.

    Attributes
    ----------
    rounds : list of Round
    earlier : dict
        For the index of a round that was begun before, what the estimator's `resume`
        takes: its jobs, or its error.
    running : int or None
        The index of the latest round to begin.
    uses_records : bool
        Whether to look on disk for the jobs of the next round.
    """

    rounds: list[Round] = field(default_factory=list)
    earlier: dict[int, Any] = field(default_factory=dict)
    running: int | None = None
    uses_records: bool = False

    @property
    def best(self) -> int:
        """The index of the round with the best shot; of equals, the last."""
        indices = reversed(range(len(self.rounds)))
        return min(indices, key=lambda k: self.rounds[k].shots.sort_key)

    def fit_round(self, estimator: Any, part: View) -> None:
        """Fit the next round's estimator, with whatever was paid for before."""
        self.running = index = len(self.rounds)
        if not self._resume(estimator, part, self.earlier.get(index)):
            fit_view(estimator, part)
        if jobs := paid_jobs(estimator):  # kept now, in case ranking the shots fails
            self.earlier[index] = jobs

    def _resume(self, estimator: Any, part: View, earlier: Any) -> bool:
        """Finish the round from its `earlier` jobs; return False if it has none."""
        if earlier is None and not self.uses_records:
            return False
        try:
            estimator.resume(as_problem(part), earlier)
        except NothingToResumeError:
            if earlier is None and not self.rounds:
                raise
            self.uses_records = False
            return False
        return True

    def add(self, box: FloatArray, shots: Shots, fit: BaseOptimizer) -> None:
        """Record a finished round."""
        timing = getattr(fit, "qpu_timing_", {})
        self.rounds.append(Round(box, shots, paid_jobs(fit), timing, fit))
        best = self.best
        self.rounds = [
            done if k == best else done._replace(fit=None)
            for k, done in enumerate(self.rounds)
        ]

    def jobs(self) -> list[Jobs]:
        """Return an entry for each round that was begun."""
        end = max(self.earlier, default=-1) + 1
        return [done.jobs for done in self.rounds] + [
            _jobs_in(self.earlier.get(k)) for k in range(len(self.rounds), end)
        ]

    def attach_to(self, error: BaseException) -> None:
        """Let `error` carry all that is done, and say how to go on."""
        vars(error).pop(_ATTRIBUTE, None)  # f may raise one instance again
        notes = getattr(error, "__notes__", [])
        notes[:] = [note for note in notes if not note.startswith(_OPENING)]
        # The estimator's advice covers one round, so following it would lose the rest.
        jobs = withdraw_advice(error)
        if self.running == len(self.rounds):
            if ledger_of(error) is not None:
                self.earlier[self.running] = copy.copy(error)
            elif jobs:
                self.earlier[self.running] = jobs
            elif getattr(error, "task_arn", None):  # it has no shots to fetch
                self.earlier.pop(self.running, None)
                self.uses_records = False  # or the same task would be found again
        vars(error)[_ATTRIBUTE] = replace(self, running=None)
        if advice := self._advice():
            add_to_message(error, advice)

    def _advice(self) -> str:
        n_done, jobs = len(self.rounds), self.jobs()
        if not (n_done or self.earlier):
            return ""
        advice = (
            f"{_OPENING} {n_done} round{'' if n_done == 1 else 's'}. To go on from "
            "there, pass this error to the Zoom's resume"
        )
        if any(jobs):
            advice += f" or, in a new process, call its resume(problem, {jobs!r})"
        return f"{advice}."


def read_progress(earlier: Any, estimator: BaseOptimizer, n_rounds: int) -> Progress:
    """Return a new state from what a user has given to `resume`."""
    if earlier is None and isinstance(estimator, DeviceOptimizer):
        return Progress(uses_records=True)
    if isinstance(earlier, BaseException):
        if (progress := vars(earlier).get(_ATTRIBUTE)) is None:
            raise ValueError(
                f"That {type(earlier).__name__} is not from the rounds of a Zoom, so "
                "there is nothing to resume. Pass the error that they raised, or fit."
            )
        return replace(
            progress, rounds=list(progress.rounds), earlier=dict(progress.earlier)
        )

    # A flat list of D-Wave's ids is refused: if they are all of one round, reading them
    # as one for each round would pay for the same reads again.
    allows_strings = not isinstance(estimator, DWaveQHD)
    if not _is_list(earlier) or not all(
        entry is None
        or (allows_strings and isinstance(entry, str))
        or (_is_list(entry) and all(isinstance(name, str) for name in entry))
        for entry in earlier
    ):
        raise TypeError(
            "earlier must be the error of a Zoom, or the list that its message shows, "
            "with an entry for each round: a list of problem ids, or a task's ARN. "
            f"Got {earlier!r}."
        )
    if len(earlier) > n_rounds:
        raise ValueError(
            f"earlier has the jobs of {len(earlier)} rounds, but n_rounds={n_rounds}. "
            "Raise n_rounds."
        )
    if any(earlier) and not hasattr(estimator, "resume"):
        raise TypeError(
            f"{type(estimator).__name__} has no resume, so it cannot fetch jobs. Use "
            "the estimator that submitted them."
        )
    return Progress(earlier={k: jobs for k, jobs in enumerate(earlier) if jobs})


def _is_list(value: Any) -> bool:
    return isinstance(value, Sequence) and not isinstance(value, str)


def _jobs_in(earlier: Any) -> Jobs:
    is_error = isinstance(earlier, DeviceError | DeviceInterrupt)
    return (list(earlier.problem_ids) or None) if is_error else earlier
