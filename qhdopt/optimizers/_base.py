"""The base estimator, which owns `fit`: validate, run, measure, refine."""

import copy
from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError
from sklearn.utils import Bunch, Tags

from qhdopt._validation import (
    FloatArray,
    RandomState,
    check_callable,
    check_integer,
    make_generator,
)
from qhdopt.dynamics._threads import available_threads
from qhdopt.optimizers._distribution import measure
from qhdopt.optimizers._monitor import Callback, Monitor
from qhdopt.optimizers._refinement import Refine, check_refine, refine_shots
from qhdopt.problems._problem import Problem, check_problem
from qhdopt.problems._unit import UnitProblem, mean_objective


class Run(NamedTuple):
    """What an algorithm is given."""

    problem: UnitProblem
    rng: np.random.Generator
    monitor: Monitor
    n_threads: int


class Outcome(NamedTuple):
    """What an algorithm gives back."""

    shots: FloatArray  # (n_shots, n_free), in the unit box
    attributes: dict[str, Any]  # set on the estimator; the names end in "_"


class BaseOptimizer(BaseEstimator, ABC):
    """Base class of the optimizers.

    A subclass stores its keywords and implements `_run`. It extends
    `_check_parameters` with whatever can be checked without a problem.
    """

    n_shots: int
    refine: Refine
    random_state: RandomState
    n_threads: int | None
    verbose: bool
    # The subclass's own fitted attributes, when there is nothing to run.
    _all_fixed_attributes: ClassVar[dict[str, Any]] = {}

    samples_: FloatArray
    solutions_: FloatArray
    values_: FloatArray
    x_: FloatArray
    fun_: float
    history_: Bunch
    timings_: Bunch
    grid_: list[FloatArray]  # these two only where there is a wave function
    probabilities_: FloatArray

    def fit(self, problem: Problem, callback: Callback | None = None) -> Self:
        """Run the algorithm on a problem, take `n_shots` shots and refine them.

        Parameters
        ----------
        problem : Problem
            What to minimise. A list of one problem also works, which is what
            scikit-learn's searches pass.
        callback : callable, optional
            Called at each record of `history_` with a dict that has the record's
            fields and a copy of the state: `probabilities` where there is a wave
            function, else `points`. A truthy return stops the run, and the shots
            are taken from the state at that time.

        Returns
        -------
        self
            Fitted, with these attributes, all in the problem's own units:

            - ``x_``, ``fun_``: the best of the solutions, and f there.
            - ``samples_``: the raw shots, of shape (n_shots, d).
            - ``solutions_``, ``values_``: each shot after refinement, and f there.
            - ``history_``: arrays ``time``, ``expected_objective`` and, if the
              minimiser is known, ``success_probability``: the chance of being within
              0.1 of it, with the box scaled to the unit cube.
            - ``timings_``: seconds for ``run``, ``refine``, ``compile`` (which the
              first two leave out) and ``total``.
        """
        return self._fit(problem, callback, self._run)

    def sample(
        self, n_samples: int = 1, random_state: RandomState = None
    ) -> FloatArray:
        """Draw unrefined points from the fitted distribution. It starts no run.

        Parameters
        ----------
        n_samples : int, default=1
            How many.
        random_state : int, Generator or RandomState, optional
            By default each call continues a stream that the fit seeded.

        Returns
        -------
        ndarray of shape (n_samples, d)
            Measurements of the wave function if there is one, else stored shots.
        """
        self._check_fitted()
        n_samples = check_integer("n_samples", n_samples, minimum=0)
        rng = self._sample_rng if random_state is None else make_generator(random_state)
        if hasattr(self, "probabilities_"):
            return measure(self.probabilities_, self.grid_, n_samples, rng)
        return self.samples_[rng.integers(len(self.samples_), size=n_samples)]

    def score(self, problem: Problem) -> float:
        """Return minus the mean of f over `solutions_`, so that higher is better.

        Parameters
        ----------
        problem : Problem
            The problem that was fitted, or a list of that one.

        Returns
        -------
        float
        """
        self._check_fitted()
        return -mean_objective(check_problem(problem)(self.solutions_))

    def set_params(self, **params: Any) -> Self:
        """Set parameters, as in scikit-learn.

        Parameters
        ----------
        **params
            Such as ``n_shots=10``, or ``schedule__duration=5`` for a schedule that
            was passed in.

        Returns
        -------
        self
        """
        for name in params:
            part = name.partition("__")[0]
            if part != name and params.get(part, getattr(self, part, ...)) is None:
                raise ValueError(
                    f"{name} cannot be set while {part} is None. Pass the {part} "
                    "itself first, such as schedule=GeometricSchedule()."
                )
        return super().set_params(**params)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "x_")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = False
        return tags

    @abstractmethod
    def _run(self, run: Run) -> Outcome:
        """Run the algorithm on a problem that has at least one free variable."""

    def _run_all_fixed(self, run: Run) -> Outcome:
        shots = np.empty((self.n_shots, 0))
        run.monitor.record_points(0.0, shots[:1])
        return Outcome(shots, copy.deepcopy(self._all_fixed_attributes))

    def _check_parameters(self) -> None:
        check_integer("n_shots", self.n_shots)
        check_refine(self.refine)

    def _fit(self, problem: Problem, callback: Callback | None, algorithm: Any) -> Self:
        run = self._start(problem, callback)
        with run.monitor.compiling as compiling:
            outcome = (algorithm if run.problem.n_free else self._run_all_fixed)(run)
            # Stored at once: shots that were paid for must outlive a failed refinement.
            self._store_run(run, outcome)
            run_seconds = run.monitor.seconds()
            solutions, values = refine_shots(
                run.problem, outcome.shots, self.refine, run.monitor, run.n_threads
            )
        self._store_solutions(run.problem, solutions, values)
        seconds = run.monitor.seconds()
        self.timings_ = Bunch(
            run=run_seconds,
            refine=seconds - run_seconds,
            compile=compiling.seconds,
            total=seconds + compiling.seconds,
        )
        return self

    def _start(self, problem: Problem, callback: Callback | None = None) -> Run:
        unit = UnitProblem(check_problem(problem))
        self._check_parameters()
        if callback is not None:
            check_callable("callback", callback, "state")
        return Run(
            unit,
            make_generator(self.random_state),
            Monitor(unit, callback, bool(self.verbose), type(self).__name__),
            available_threads()
            if self.n_threads is None
            else check_integer("n_threads", self.n_threads),
        )

    def _store_run(self, run: Run, outcome: Outcome) -> None:
        for name in [name for name in vars(self) if name.endswith("_")]:
            delattr(self, name)
        for name, value in outcome.attributes.items():
            setattr(self, name, value)
        self.samples_ = run.problem.to_user(outcome.shots)
        self.history_ = run.monitor.history()
        self._sample_rng = np.random.default_rng(run.rng.integers(2**63))

    def _store_solutions(
        self, problem: UnitProblem, solutions: FloatArray, values: FloatArray
    ) -> None:
        best = np.argmin(values)
        if np.isinf(values[best]):
            raise problem.undefined_error(f"all {len(values)} shots")
        self.solutions_ = problem.to_user(solutions)
        self.values_ = values
        self.x_ = self.solutions_[best].copy()
        self.fun_ = float(values[best])
        problem.warn_if_undefined()

    def _check_fitted(self) -> None:
        if not self.__sklearn_is_fitted__():
            raise NotFittedError(
                f"This {type(self).__name__} is not fitted. Call fit(problem) first."
            )
