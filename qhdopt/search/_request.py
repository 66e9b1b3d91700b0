"""The arguments of one call of `minimize`."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from qhdopt._validation import FloatArray, RandomState
from qhdopt.evaluation import Callback, WorkerChoice
from qhdopt.problems import Problem
from qhdopt.search._context import Patience
from qhdopt.search._plan import Plan

if TYPE_CHECKING:
    from qhdopt.base import BaseOptimizer

# These parameters of the estimators change no result, so they do not ask for one fit.
_SEARCH_OPTIONS = {"verbose", "n_threads"}


@dataclass
class Request:
    """The arguments of `minimize`, and a few that only other callers have."""

    problem: Problem
    method: "str | BaseOptimizer" = "auto"
    random_state: RandomState = None
    x0: FloatArray | None = None
    max_evaluations: int | None = None
    time_limit: float | None = None
    target: float | None = None
    patience: Patience = "auto"
    workers: WorkerChoice = 1
    checkpoint: str | os.PathLike[str] | None = None
    callback: Callback | None = None
    options: dict[str, Any] = field(default_factory=dict)
    max_rounds: int | None = None
    tolerance: float = 0.0
    plans: Sequence[Plan] | None = None  # a benchmark's controls are other plans
    # Whether a tiny model should do without kernels, and so without an estimator.
    starts_quickly: bool = False

    @property
    def is_automatic(self) -> bool:
        """Whether `method` leaves the choice to qhdopt."""
        return isinstance(self.method, str) and self.method.lower() == "auto"

    @property
    def steers_search(self) -> bool:
        """Whether it sets `x0`, `max_evaluations`, `target` or `patience`."""
        given = self.x0, self.max_evaluations, self.target
        return any(value is not None for value in given) or self.patience != "auto"

    @property
    def estimator_keywords(self) -> set[str]:
        """Those of `options` that only one fit can honour."""
        return self.options.keys() - _SEARCH_OPTIONS

    @property
    def needs_search(self) -> bool:
        """Whether to search in rounds, and not just fit one estimator."""
        if not self.is_automatic or self.estimator_keywords:
            return False
        return bool(np.ptp(self.problem.bounds, axis=1).any())
