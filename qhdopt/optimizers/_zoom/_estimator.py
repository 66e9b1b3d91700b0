"""Precision from a coarse grid: fit, shrink the box, and fit again."""

import re
import threading
import warnings
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any, Self

import numpy as np
from sklearn.base import clone
from sklearn.utils import Bunch

from qhdopt._validation import FloatArray, RandomState, check_instance, check_integer
from qhdopt.base import BaseOptimizer, Outcome, Run
from qhdopt.devices import Jobs
from qhdopt.evaluation import Callback, Ends, UndefinedError, View, mean_objective
from qhdopt.optimizers._mean_field import MeanFieldQHD
from qhdopt.optimizers._zoom._box import next_box, rank_shots
from qhdopt.optimizers._zoom._plan import ZoomPlan
from qhdopt.optimizers._zoom._progress import Progress, Round, read_progress
from qhdopt.problems import Problem
from qhdopt.refinement import Refine

_NUMBER = re.compile(r"[-+]?\d[\d.,]*(e[-+]?\d+)?")


class Zoom(BaseOptimizer):
    """Fit an estimator, shrink the box to where its shots lie, and fit again.

    Each round gains precision without more grid points or qubits. The next box is
    centred on the best shot so far, and is as wide as the round's better shots are
    spread. If the best shot is at an edge of the box, that axis grows again, though
    never beyond the problem's bounds.

    Parameters
    ----------
    estimator : BaseOptimizer
        Each round fits a clone of it, without refinement. On a paid device, **each
        round costs money**; see `dry_run`.
    n_rounds : int, default=10
        The largest number of rounds. They end sooner if the box stops changing, as it
        does at the limits of floating point.
    n_shots : int, optional
        The shots of each round. By default, the estimator's.
    refine : bool, str or callable, optional
        As in `QHDSimulator`; by default, the estimator's. It is applied once, to the
        shots of the best round, and on the whole box.
    n_threads, random_state : optional
        As in `QHDSimulator`; by default, the estimator's. Each round gets its own seed.
    verbose : bool, default=False
        Whether to show the progress of the rounds.

    Attributes
    ----------
    x_, fun_, samples_, solutions_, values_, history_, timings_
        See `fit`. The shots are those of the round that had the best shot. The history
        has a record for each round, and its time counts them from 1. A callback gets
        each round's ``points`` and ``box``.
    boxes_ : ndarray of shape (rounds, d, 2)
        The bounds of each round that ran.
    best_round_ : int
        The index of the round that had the best shot.
    estimator_ : BaseOptimizer
        The fit of that round. `sample` draws from it.
    jobs_ : list
        For each round, its problem ids or its task's ARN; None if it ran locally.
    qpu_timing_ : dict
        As in `DWaveQHD`, summed over the rounds. It is empty without an annealer.

    See Also
    --------
    DWaveQHD, BraketQHD : Estimators whose few qubits give a coarse grid.
    qhdopt.minimize : Reaches full precision with local solvers.

    Examples
    --------
    >>> from qhdopt import Problem, QHDSimulator
    >>> problem = Problem(lambda x: abs(x[0] - 0.123456789), [(-5, 5)])
    >>> coarse = QHDSimulator(resolution=32, refine=False, random_state=0)
    >>> Zoom(coarse, n_rounds=14).fit(problem).x_.round(8)
    array([0.12345679])
    """

    # The next box covers the best shots, up to this share of all. With less, it more
    # often loses a minimum that lies along a narrow valley.
    _covered_share = 0.25

    boxes_: FloatArray
    best_round_: int
    estimator_: BaseOptimizer
    jobs_: list[Jobs]

    def __init__(
        self,
        estimator: BaseOptimizer,
        n_rounds: int = 10,
        *,
        n_shots: int | None = None,
        refine: Refine | None = None,
        n_threads: int | None = None,
        random_state: RandomState = None,
        verbose: bool = False,
    ) -> None:
        self.estimator = estimator
        self.n_rounds = n_rounds
        self.n_shots = n_shots  # type: ignore[assignment]
        self.refine = refine  # type: ignore[assignment]
        self.n_threads = n_threads
        self.random_state = random_state
        self.verbose = verbose

    @property
    def supported_features(self) -> frozenset[str]:  # type: ignore[override]
        """The features that `estimator` supports."""
        return self.estimator.supported_features

    def fit(self, problem: Problem, callback: Callback | None = None) -> Self:
        """Run the rounds, and refine the shots of the best.

        Parameters
        ----------
        problem, callback
            As in `QHDSimulator.fit`. The callback is called after each round.

        Returns
        -------
        self

        Notes
        -----
        Whatever is raised once the rounds have begun can be handed to `resume`.
        """
        return self._fit_from(self._start(problem, callback), Progress())

    def dry_run(self, problem: Problem) -> ZoomPlan:
        """Work out what all rounds would submit, and submit nothing.

        Parameters
        ----------
        problem : Problem
            What to minimise.

        Returns
        -------
        plan
            It prints as a summary. ``round`` is the estimator's own plan for the first
            round. ``n_jobs``, ``n_shots``, ``qpu_seconds`` and ``price`` (in USD) are
            the totals of ``n_rounds`` such rounds, or None where that plan gives none.
        """
        self._accept(problem)
        estimator = self._round_estimator()
        if not hasattr(estimator, "dry_run"):
            raise TypeError(
                f"{type(estimator).__name__} has no dry_run, so Zoom cannot tell what "
                "its rounds cost. Call fit, or use an estimator that has one, such as "
                "DWaveQHD."
            )
        return ZoomPlan(estimator.dry_run(problem), int(self.n_rounds))

    def resume(
        self, problem: Problem, earlier: BaseException | Sequence[Jobs] | None = None
    ) -> Self:
        """Finish a fit that was cut short, paying only for what is missing.

        Parameters
        ----------
        problem : Problem
            The problem of that fit. The parameters must be the same too, but `n_rounds`
            may be higher.
        earlier : exception or list, optional
            What the fit raised or, in a new process, the list that its message shows.
            `jobs_` is such a list too. The boxes are then worked out again from the
            jobs' shots, so f must give the same values as before. With a device it
            may be left out, and the records on disk are used.

        Returns
        -------
        self
        """
        run = self._start(problem)
        progress = read_progress(earlier, self.estimator, self.n_rounds)
        if progress.rounds:
            _check_same_problem(run.problem, progress.rounds[0])
        return self._fit_from(run, progress)

    def take_shots(self, run: Run) -> Outcome:
        return self._run_rounds(run, Progress())

    def _run_all_fixed(self, run: Run) -> Outcome:
        return self.take_shots(run)

    def _setting(self, name: str) -> Any:
        value = getattr(self, name)
        return getattr(self.estimator, name) if value is None else value

    def _accept(self, problem: Problem) -> View:
        check_instance("estimator", self.estimator, BaseOptimizer, "QHDSimulator()")
        if isinstance(self.estimator, Zoom):
            raise TypeError("estimator is itself a Zoom. Use one, with more n_rounds.")
        check_integer("n_rounds", self.n_rounds)
        # First, so that a refusal names the estimator that cannot serve.
        self._round_estimator().__qhdopt_accept__(problem)
        return super()._accept(problem)

    def _round_estimator(self, **changes: Any) -> Any:
        settings = {"n_shots": self._setting("n_shots"), "refine": False}
        return clone(self.estimator).set_params(**settings, **changes)

    def _fit_from(self, run: Run, progress: Progress) -> Self:
        """Fit from `progress` on, and attach it to any error for `resume`."""
        try:
            with _without_repeated_warnings():
                return self._fit(run, partial(self._run_rounds, progress=progress))
        except BaseException as error:
            progress.attach_to(error)
            raise

    def _run_rounds(self, run: Run, progress: Progress) -> Outcome:
        n_rounds = max(self.n_rounds, len(progress.rounds))
        with run.monitor.progress(n_rounds, "round") as bar:
            for k in range(n_rounds):
                # Drawn for a finished round too, so that resuming changes no seed.
                seed = int(run.rng.integers(2**63))
                if k == len(progress.rounds) and not self._add_round(
                    run, progress, seed
                ):
                    break
                _record(run, k + 1, progress.rounds[k])
                bar.update()
                if run.monitor.stopped:
                    break
        return _outcome(run.problem, progress)

    def _add_round(self, run: Run, progress: Progress, seed: int) -> bool:
        """Fit on the next box. Return False if there is no further round to add."""
        problem, index = run.problem, len(progress.rounds)
        estimator = self._round_estimator(random_state=seed, n_threads=run.n_threads)
        box = problem.box
        if index:
            last, best = progress.rounds[-1], progress.rounds[progress.best]
            centre = best.shots.points[0]
            box = next_box(problem, last.box, last.shots, centre, self._covered_share)
            if np.array_equal(box, last.box):
                return False
            if isinstance(estimator, MeanFieldQHD):  # it may be outside this box
                estimator.set_params(first_anchor=None)
        part = View(problem.evaluator, box.copy())
        part.minimizer = None  # that of the whole box need not lie in a part of it
        try:
            progress.fit_round(estimator, part)
        except UndefinedError:
            if not index:
                raise
            return False  # no shot has a value, but those of earlier rounds do
        progress.add(box, rank_shots(problem, estimator.samples_), estimator)
        return True

    # Mapping shots from a tiny box to the whole unit box and back loses digits. So
    # unless they are refined, these two methods keep the best round's own arrays.
    def _store_run(
        self, run: Run, shots: FloatArray, attributes: Mapping[str, Any]
    ) -> None:
        super()._store_run(run, shots, attributes)
        if not self._setting("refine"):
            self.samples_ = self.estimator_.samples_.copy()

    def _solutions_of(self, run: Run, shots: FloatArray) -> Ends:
        if self._setting("refine"):
            return super()._solutions_of(run, shots)
        points, values = self.estimator_.solutions_, self.estimator_.values_
        return Ends(points.copy(), values.copy(), np.zeros(len(values), bool))

    def _draw(self, n_samples: int, rng: np.random.Generator) -> FloatArray:
        return self.estimator_.sample(n_samples, rng)


def unwrap(estimator: BaseOptimizer) -> BaseOptimizer:
    """Return the estimator that takes the shots."""
    return estimator.estimator if isinstance(estimator, Zoom) else estimator


def _record(run: Run, number: int, done: Round) -> None:
    problem, shots = run.problem, done.shots
    points = shots.points.repeat(shots.counts, axis=0)
    success = np.nan
    if problem.minimizer is not None:
        success = problem.is_success(problem.from_user(points)).mean()
    objective = mean_objective(shots.values.repeat(shots.counts))
    run.monitor.record(number, objective, success, points=points, box=done.box)


def _outcome(problem: View, progress: Progress) -> Outcome:
    fit = progress.rounds[progress.best].fit
    assert fit is not None
    timing: Counter[str] = Counter()
    for done in progress.rounds:
        timing.update(done.qpu_timing)
    attributes = Bunch(
        boxes_=np.array([done.box for done in progress.rounds]),
        best_round_=progress.best,
        estimator_=fit,
        jobs_=progress.jobs(),
        qpu_timing_=dict(timing),
    )
    return Outcome(problem.from_user(fit.samples_).clip(0, 1), attributes)


def _check_same_problem(problem: View, first: Round) -> None:
    """Refuse to go on from the rounds of another problem."""
    is_same = np.array_equal(first.box, problem.box)
    if is_same:
        points, stored = first.shots.points[:3], first.shots.values[:3]
        values, again = (problem.evaluator.fresh_values(points) for _ in range(2))
        is_noisy = not np.array_equal(values, again)
        is_same = is_noisy or np.allclose(values, stored, rtol=1e-6, atol=0)
    if not is_same:
        raise ValueError(
            "That error is from another problem. Resume with the problem of the fit "
            "that raised it."
        )


@contextmanager
def _without_repeated_warnings() -> Iterator[None]:
    """Hide this thread's warnings that differ from an earlier one only in numbers.

    The first shows at once, as it may concern a job that is about to be paid for. The
    user's filters stay in force.
    """
    show = warnings.showwarning
    thread: int | None = threading.get_ident()
    seen: set[tuple[type[Warning], str]] = set()

    def show_once(message: Any, category: Any, *place: Any, **options: Any) -> None:
        if threading.get_ident() == thread:
            if (key := (category, _NUMBER.sub("", str(message)))) in seen:
                return
            seen.add(key)
        show(message, category, *place, **options)

    warnings.showwarning = show_once
    try:
        yield
    finally:
        thread = None  # another thread may have wrapped this hook, and put it back
        if warnings.showwarning is show_once:
            warnings.showwarning = show
