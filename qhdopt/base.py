"""The base class of all estimators, including your own. It implements `fit`."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from inspect import isabstract
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import numpy as np
from sklearn.exceptions import ConvergenceWarning, NotFittedError
from sklearn.utils import Bunch, Tags

from qhdopt._kernels.runtime import available_threads
from qhdopt._parameters import Parametrized
from qhdopt._validation import (
    Flags,
    FloatArray,
    RandomState,
    as_float_array,
    check_callable,
    check_instance,
    check_integer,
    make_generator,
    warn,
)
from qhdopt.dynamics import measure
from qhdopt.evaluation import (
    Callback,
    Ends,
    Monitor,
    View,
    as_problem,
    undefined_margin,
    view_of,
)
from qhdopt.problems import Problem, features_of, warn_if_on_assumed_bound
from qhdopt.refinement import Refine, check_can_refine, check_refine, refine_shots

__all__ = ["BaseOptimizer", "Outcome", "Run"]

_ROUNDING = 1e-9
_N_SCORE_PROBES = 256


class Run(NamedTuple):
    """What `BaseOptimizer.take_shots` is given.

    See Also
    --------
    Outcome : What it returns.
    """

    problem: View
    """The problem, on the unit box of its ``n_free`` variables that are not fixed.

    For points of shape (n, n_free), ``values(points)`` is f, with +inf where it is
    undefined; ``gradients(points)`` is its gradient; and ``to_user(points)`` gives the
    user's coordinates. ``violations(points)`` is the largest excess of a constraint.
    ``is_integer`` marks the integer variables. All four methods round those first.
    """
    rng: np.random.Generator
    """The source of all randomness, seeded by `random_state`."""
    monitor: Monitor
    """The history, the callback and the progress bar.

    ``intervals(n_steps)`` yields consecutive slices of the steps, and ends early if the
    callback says so. Take a slice's steps, then call ``record_points(time, points)``.
    """
    n_threads: int
    """How many threads the run may use."""


class Outcome(NamedTuple):
    """What `BaseOptimizer.take_shots` returns.

    See Also
    --------
    Run : What it is given.
    """

    shots: FloatArray
    """Points of the unit box, of shape (n_shots, n_free)."""
    attributes: Mapping[str, Any] = MappingProxyType({})
    """Further fitted attributes to set on the estimator. Their names end in "_"."""


class BaseOptimizer(Parametrized, ABC):
    """Base class of the estimators.

    An estimator proposes points, called *shots*, and a local solver then *refines* each
    of them. A subclass implements `take_shots`, and inherits `fit`, `sample`, `score`
    and refinement. If it has parameters of its own, its constructor must also take the
    five below, and do nothing but store each argument under its own name.

    Parameters
    ----------
    n_shots, refine, n_threads, random_state, verbose
        As in `~qhdopt.QHDSimulator`.

    Attributes
    ----------
    supported_features : set of str
        Set it on the class to declare what a problem may have beyond a function and a
        box: "constraints" and "integer variables". `fit` refuses a problem that has
        anything else. Refinement honours both, whatever the shots are.

    See Also
    --------
    qhdopt.testing.check_optimizer : Checks a subclass.
    qhdopt.analysis.compare : Compares it with other estimators.

    Examples
    --------
    >>> from qhdopt.datasets import load_function
    >>> class NearCentre(BaseOptimizer):
    ...     def take_shots(self, run):
    ...         return Outcome(run.rng.beta(3, 3, (self.n_shots, run.problem.n_free)))
    >>> NearCentre(random_state=0).fit(load_function("hosaki")).x_.round(3)
    array([4., 2.])
    """

    supported_features: ClassVar[frozenset[str]] = frozenset()
    # The subclass's own fitted attributes for a problem whose variables are all fixed.
    _all_fixed_attributes: ClassVar[dict[str, Any]] = {}

    samples_: FloatArray
    solutions_: FloatArray
    values_: FloatArray
    converged_: Flags
    x_: FloatArray
    fun_: float
    history_: Bunch
    timings_: Bunch
    violations_: FloatArray  # these two only with constraints or integer variables
    feasible_: Flags
    grid_: list[FloatArray]  # these two only where there is a wave function
    probabilities_: FloatArray

    def __init__(
        self,
        *,
        n_shots: int = 1000,
        refine: Refine = True,
        n_threads: int | None = None,
        random_state: RandomState = None,
        verbose: bool = False,
    ) -> None:
        self.n_shots = n_shots
        self.refine = refine
        self.n_threads = n_threads
        self.random_state = random_state
        self.verbose = verbose

    @abstractmethod
    def take_shots(self, run: Run) -> Outcome:
        """Run the algorithm. Subclasses implement this, and users call `fit`.

        Parameters
        ----------
        run : Run
            The problem, which has at least one free variable, with the random
            generator, the monitor and the number of threads.

        Returns
        -------
        Outcome
        """

    def fit(self, problem: Problem, callback: Callback | None = None) -> Self:
        """Run the algorithm on a problem, take `n_shots` shots and refine them.

        Parameters
        ----------
        problem : Problem
            What to minimise. A list of one problem also works, which is what
            scikit-learn's searches pass.
        callback : callable, optional
            Called at each record of `history_` with a dict that has the record's
            fields and a copy of the state: `probabilities` from the exact
            simulators, else `points`, and from `MeanFieldQHD` also `marginals`. A
            truthy return stops the run, and the shots are taken from the state at
            that time.

        Returns
        -------
        self
            Fitted, with these attributes, all in the problem's own units:

            - ``x_``, ``fun_``: the best of the solutions, and f there. If none is
              feasible, it is the one with the least violation.
            - ``samples_``: the raw shots, of shape (n_shots, d).
            - ``solutions_``, ``values_``: each shot after refinement, and f there.
            - ``converged_``: whether refinement took each to a local minimum.
            - ``violations_``, ``feasible_``, if there are constraints or integer
              variables: each solution's `Problem.violation`, and whether it is within
              the tolerance.
            - ``history_``: arrays ``time``, ``expected_objective`` and, if the
              minimiser is known, ``success_probability``: the chance of being within
              0.1 of it, with the box scaled to the unit cube.
            - ``timings_``: seconds for ``run``, ``refine``, ``compile`` (which the
              first two leave out) and ``total``.

        Notes
        -----
        Ctrl-C, or an exception from f, is raised with an added attribute ``result``: a
        SciPy ``OptimizeResult`` of the best point evaluated so far, or None if f has
        not yet returned a value.
        """
        return self._fit(self._start(problem, callback), self.take_shots)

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
        check_fitted(self)
        n_samples = check_integer("n_samples", n_samples, minimum=0)
        rng = self._sample_rng if random_state is None else make_generator(random_state)
        return self._draw(n_samples, rng)

    def score(self, problem: Problem) -> float:
        """Return minus the mean of f over `solutions_`, so that higher is better.

        A solution that is infeasible, or at which f is undefined, is given a value
        above the highest finite f among the solutions and 256 random points of the box.

        Parameters
        ----------
        problem : Problem
            The problem that was fitted, or a list of that one.

        Returns
        -------
        float
        """
        unit = check_fitted_to(self, problem)
        values = unit.source(self.solutions_)
        has_failed = np.isinf(values) | ~unit.judge(self.solutions_).feasible
        if has_failed.any() and np.isfinite(values).any():
            probes = np.random.default_rng(0).random((_N_SCORE_PROBES, unit.n_free))
            known = np.append(values, unit.values(probes))
            known = known[np.isfinite(known)]
            values[has_failed] = known.max() + undefined_margin(
                known.min(), known.max()
            )
        return -float(values.mean())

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

    if not TYPE_CHECKING:  # a type checker would accept any attribute

        def __getattr__(self, name: str) -> Any:
            is_result = name.endswith("_") and not name.startswith("_")
            if is_result and "samples_" not in vars(self):
                raise NotFittedError(_not_fitted(self))
            return object.__getattribute__(self, name)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "x_")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = False
        return tags

    def _draw(self, n_samples: int, rng: np.random.Generator) -> FloatArray:
        if hasattr(self, "probabilities_") and hasattr(self, "grid_"):
            return measure(self.probabilities_, self.grid_, n_samples, rng)
        return self.samples_[rng.integers(len(self.samples_), size=n_samples)]

    def _run_all_fixed(self, run: Run) -> Outcome:
        shots = np.empty((self.n_shots, 0))
        run.monitor.record_points(0.0, shots[:1])
        return Outcome(shots, copy.deepcopy(self._all_fixed_attributes))

    def _check_parameters(self) -> None:
        check_integer("n_shots", self._setting("n_shots"))
        check_refine(self._setting("refine"))

    def _setting(self, name: str) -> Any:
        """Return a shared parameter. `Zoom` overrides this to ask its estimator."""
        return getattr(self, name)

    def _solutions_of(self, run: Run, shots: FloatArray) -> Ends:
        refine = self._setting("refine")
        return refine_shots(
            run.problem, shots, refine, run.rng, run.monitor, run.n_threads
        )

    def _fit(self, run: Run, algorithm: Callable[[Run], Outcome]) -> Self:
        evaluator = run.problem.evaluator
        with evaluator.attaching_result(), run.monitor.compiling as compiling:
            outcome = (algorithm if run.problem.n_free else self._run_all_fixed)(run)
            shots = self._check_outcome(outcome, run.problem.n_free)
            if not run.monitor.has_records:
                run.monitor.record_points(0.0, shots)
            # Stored at once: shots that were paid for must outlive a failed refinement.
            self._store_run(run, shots, outcome.attributes)
            run_seconds = run.monitor.seconds()
            solutions = self._solutions_of(run, shots)
        self._store_solutions(run, solutions)
        seconds = run.monitor.seconds()
        self.timings_ = Bunch(
            run=run_seconds,
            refine=seconds - run_seconds,
            compile=compiling.seconds,
            total=seconds + compiling.seconds,
        )
        return self

    def __qhdopt_accept__(self, problem: Problem) -> None:
        """Refuse what `fit` would, for an estimator that wraps this one."""
        self._accept(problem)

    def _accept(self, problem: Problem) -> View:
        """Check the parameters, and refuse a problem that they cannot handle."""
        unit = view_of(problem)
        self._check_parameters()
        features = features_of(unit.source)
        if unsupported := features - set(self.supported_features):
            raise ValueError(_refusal(type(self), unsupported, features))
        check_can_refine(self._setting("refine"), features)
        return unit

    def _start(self, problem: Problem, callback: Callback | None = None) -> Run:
        """Check all, and begin a run. `fit_view` passes a View, and maybe a Monitor."""
        unit = self._accept(problem)
        if isinstance(callback, Monitor):
            monitor = callback
        else:
            if callback is not None:
                check_callable("callback", callback, "state")
            monitor = Monitor(unit, callback, bool(self.verbose), type(self).__name__)
        n_threads = self._setting("n_threads")
        if n_threads is None:
            n_threads = available_threads()
        return Run(
            unit,
            make_generator(self._setting("random_state")),
            monitor,
            check_integer("n_threads", n_threads),
        )

    def _check_outcome(self, outcome: Outcome, n_free: int) -> FloatArray:
        source = f"{type(self).__name__}.take_shots"
        if not isinstance(outcome, Outcome):
            raise TypeError(
                f"{source} must return Outcome(shots), got a {type(outcome).__name__}."
            )
        for name in outcome.attributes:
            if not (name.endswith("_") or name.startswith("_")):
                raise ValueError(
                    f"{source} gives the attribute {name!r}, which looks like a "
                    f"parameter. Call it {name}_."
                )
        shots = as_float_array(f"The shots of {source}", outcome.shots)
        if shots.shape[1:] != (n_free,) or not len(shots):
            raise ValueError(
                f"{source} must give shots of shape (n_shots, {n_free}), with a column "
                f"for each free variable; got shape {shots.shape}."
            )
        if n_free and not -_ROUNDING <= shots.min() <= shots.max() <= 1 + _ROUNDING:
            raise ValueError(
                f"{source} must give points of the unit box, but their entries run "
                f"from {shots.min():g} to {shots.max():g}. Clip them to [0, 1]."
            )
        return shots

    def _store_run(
        self, run: Run, shots: FloatArray, attributes: Mapping[str, Any]
    ) -> None:
        for name in [name for name in vars(self) if name.endswith("_")]:
            delattr(self, name)
        for name, value in attributes.items():
            setattr(self, name, value)
        self.samples_ = run.problem.to_user(shots)
        self.history_ = run.monitor.history()
        self._sample_rng = np.random.default_rng(run.rng.integers(2**63))

    def _store_solutions(self, run: Run, solutions: Ends) -> None:
        problem, values = run.problem, solutions.values
        verdict = problem.judge(solutions.points)
        best = verdict.order(values)[0]
        if np.isinf(values[best]):
            raise problem.evaluator.undefined_error(f"all {len(values)} shots")
        self.solutions_, self.values_, self.converged_ = solutions
        self.x_ = self.solutions_[best].copy()
        self.fun_ = float(values[best])
        if not problem.is_plain:
            self.violations_, self.feasible_ = verdict
        problem.evaluator.warn_if_undefined()
        if run.monitor.warns and problem.box is problem.source.bounds:
            warn_if_on_assumed_bound(problem.source, self.x_)
        feasibility = problem.evaluator.feasibility
        if (
            feasibility
            and self._setting("refine")
            and run.monitor.warns
            and not verdict.feasible[best]
        ):
            warn(
                f"No solution is feasible: {feasibility.describe(self.x_)}. Check the "
                "constraints, or take more shots.",
                ConvergenceWarning,
            )


def fit_view(estimator: Any, view: View, *observer: Callback | Monitor | None) -> None:
    """Fit on a part of a box, or with an evaluator that a larger task shares."""
    owner = next(kind for kind in type(estimator).__mro__ if "fit" in vars(kind))
    is_ours = owner.__module__.startswith("qhdopt.")  # a user's `fit` needs a Problem
    estimator.fit(view if is_ours else as_problem(view), *observer)


def check_fitted(estimator: BaseOptimizer) -> None:
    """Refuse anything but a fitted estimator."""
    check_instance("estimator", estimator, BaseOptimizer, "QHDSimulator().fit(problem)")
    if not estimator.__sklearn_is_fitted__():
        raise NotFittedError(_not_fitted(estimator))


def _not_fitted(estimator: BaseOptimizer) -> str:
    return f"This {type(estimator).__name__} is not fitted. Call fit(problem) first."


def check_fitted_to(estimator: BaseOptimizer, problem: Problem) -> View:
    """Return the problem on the unit box, if the fit has as many variables as it."""
    check_fitted(estimator)
    unit = view_of(problem)
    if (n_fitted := estimator.samples_.shape[1]) != unit.n_variables:
        raise ValueError(
            f"The estimator was fitted to {n_fitted} variables, and this problem has "
            f"{unit.n_variables}. Pass the problem of the fit."
        )
    return unit


def _refusal(
    kind: type[BaseOptimizer], unsupported: set[str], features: set[str]
) -> str:
    """Say what an estimator cannot honour, and name those that can."""
    able = sorted(
        other.__name__
        for other in _subclasses(BaseOptimizer)
        # Zoom's is a property, as it depends on the estimator inside.
        if not isinstance(other.supported_features, property)
        and features <= other.supported_features
        and not isabstract(other)
    )
    remedy = f"Use {' or '.join(able)}" if able else "No estimator here can"
    return (
        f"This problem has {' and '.join(sorted(unsupported))}, which {kind.__name__} "
        f"cannot honour. {remedy}."
    )


def _subclasses(kind: type[BaseOptimizer]) -> set[type[BaseOptimizer]]:
    return {kind}.union(*map(_subclasses, kind.__subclasses__()))
