"""What the rounds of one search share. Lengths are fractions of the box's width."""

import operator
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, TypeAlias

import numpy as np

from qhdopt._kernels.runtime import available_threads
from qhdopt._validation import FloatArray
from qhdopt.evaluation import Archive, Callback, Ends, Evaluator, Monitor, View
from qhdopt.refinement import (
    USUAL,
    Approach,
    ConstrainedSolver,
    LocalSolver,
    choose_solver,
)

if TYPE_CHECKING:
    from qhdopt.base import BaseOptimizer

Patience: TypeAlias = int | Literal["auto"] | None

_CLOSE_TO_ZERO = 0.01  # a share of the box; see `random_scale`
_N_RECORDS = 10  # of the first fit


class Tally(NamedTuple):
    """Amounts of searching."""

    rounds: float
    calls: float
    descents: float
    work: float
    confirmations: float  # rounds that met the best value again, unaided


class Context:
    """The problem, the random stream, and what has been learnt of the landscape.

    Attributes
    ----------
    view : View
        The problem on its working box.
    views : list of View
        That view, after one on logarithmic axes if those may help.
    solvers, solver : dict, LocalSolver
        The local solver of each view, and that of `view`.
    archive : Archive
    estimator : BaseOptimizer or None
        The first estimator that was fitted to f. Only its records go to `on_record`.
    n_rounds, n_confirmations : int
        As in `Tally`. A round is counted when it starts.
    at_progress : Tally
        The tally after the last round that made progress.
    between_steps : callable or None
        Called where a copy of the search could go on in the middle of a round.
    notes : dict
        What one kind of round leaves for others, under a name of its choice.
    """

    def __init__(
        self,
        evaluator: Evaluator,
        rng: np.random.Generator,
        patience: Patience = "auto",
        n_threads: int | None = None,
        on_record: Callback | None = None,
        may_compile: bool = True,
    ) -> None:
        self._may_compile = may_compile
        self.evaluator, self.budget, self.rng = evaluator, evaluator.budget, rng
        self.patience, self._n_threads, self._on_record = patience, n_threads, on_record
        self.between_steps: Callable[[], None] | None = None
        self._look_at_box()
        self.archive = Archive(self.views[0], self.solver.accuracy)
        self.estimator: BaseOptimizer | None = None
        self.n_rounds = self.n_confirmations = 0
        self.at_progress = Tally(0, 0, 0, 0, 0)
        self.notes: dict[str, Any] = {}

    @property
    def batch_size(self) -> int:
        """How many points a round should ask for at once, if it has the choice.

        Two are as good as one, so one worker and two get the same result.
        """
        return max(2, self.evaluator.n_workers)

    def follow_box(self) -> None:
        """Go on in the working box, whose walls have moved."""
        self._look_at_box()
        self.archive.move_to(self.views[0])
        if self.evaluator.feasibility:
            self.evaluator.feasibility.extend_to(self.view.box)

    def solver_for(self, view: View) -> LocalSolver:
        """Return a new local solver."""
        if not self._may_compile:
            return ConstrainedSolver(view, may_compile=False)
        kind = choose_solver(view, True, self.rng, in_turn=True)
        return kind(view, self._n_threads or available_threads())

    def tally(self) -> Tally:
        """Return how much has been done."""
        return Tally(
            self.n_rounds,
            self.budget.nfev,
            self.archive.n_starts,
            self.evaluator.work,
            self.n_confirmations,
        )

    def idle(self) -> Tally:
        """Return how much has been done since the last progress."""
        return Tally._make(map(operator.sub, self.tally(), self.at_progress))

    @property
    def is_flat(self) -> bool:
        """Whether f has had only one value so far, and that is a reason for doubt."""
        # With constraints, a constant f is the usual way to ask for a feasible point.
        is_known = self.view.is_constrained or self.view.is_quadratic
        return not (is_known or self.evaluator.spread)

    @property
    def has_other_minima(self) -> bool:
        """Whether descents have ended at two minima, and not just on one plateau."""
        minima = self.archive.minima
        if sum(minimum.is_converged for minimum in minima) > 1:
            return not self.view.is_constrained or len(self.archive.leaders()) > 1
        return len(minima) > 1 and len(self.archive.leaders()) > 1

    def best(self, view: View) -> FloatArray:
        """Return the best point, or a random one if there is none, on a view's axes."""
        best = self.evaluator.best.x
        return self.random_point(view) if best is None else view.clip_to_axes(best)

    def random_point(self, view: View) -> FloatArray:
        """Return a uniform point of the box, on a view's axes."""
        return np.clip(self.rng.uniform(*view.bounds.T), *view.bounds.T)

    def random_length(self, shortest: float, longest: float) -> float:
        """Return a length whose logarithm is uniform."""
        return shortest * (longest / shortest) ** self.rng.random()

    def random_scale(self, view: View) -> float:
        """Return the length that a round should treat as the whole box.

        A box may be far wider than the features of f. It probably is if the best point
        is very close to zero but not at it, or if differences needed shorter steps than
        usual. Half of the rounds then work at the smaller scale.
        """
        scale = self.evaluator.step_factor * (view.sizes(self.best(view)).max() or 1.0)
        return 4 * scale if scale < _CLOSE_TO_ZERO and self.rng.random() < 0.5 else 1.0

    def blend_of_minima(self, view: View) -> FloatArray:
        """Return the mean of the lowest few minima. They often surround a lower one."""
        if len(self.archive.minima) < 3:
            return self.random_point(view)
        count = self.rng.integers(2, min(len(self.archive.minima), 20))
        lowest = view.to_axes(self.archive.best_points(int(count)))
        # The exact mean of mirrored minima is a saddle, where a descent would stay.
        weights = self.rng.uniform(0.99, 1.01, len(lowest))
        return (weights @ lowest / weights.sum()).clip(*view.bounds.T)

    def descend(self, starts: FloatArray, approach: Approach = USUAL) -> Ends:
        """Descend from the user's points, and put the ends into the archive."""
        self.archive.add(ends := self.solver.descend(starts, approach))
        return ends

    def descend_on(
        self, view: View, start: FloatArray, first_step: float
    ) -> FloatArray | None:
        """Descend from one point on a view's axes; return the end, if f is defined."""
        points = view.from_axes(start.clip(*view.bounds.T)[None])
        if self.evaluator.values(points)[0] == np.inf:
            return None
        approach = Approach(first_step, may_abandon=True)
        self.archive.add(ends := self.solvers[view].descend(points, approach))
        return ends.points[0]

    def fit(self, kind: Callable[..., Any], view: View, **parameters: Any) -> Any:
        """Fit an estimator, unrefined unless `parameters` say otherwise."""
        from qhdopt.base import fit_view

        parameters.setdefault("refine", False)
        seed = int(self.rng.integers(2**63))
        estimator = kind(n_threads=self._n_threads, random_state=seed, **parameters)
        is_first = not self.estimator and view.evaluator is self.evaluator
        callback = self._on_record if is_first else None
        is_shown = callback or (is_first and not view.is_quadratic)
        # These fits are rough on purpose, so a warning would only mislead.
        monitor = Monitor(
            view, callback, most_records=_N_RECORDS if is_shown else 1, warns=False
        )
        fit_view(estimator, view, monitor)
        self.estimator = estimator if is_first else self.estimator
        return estimator

    def _look_at_box(self) -> None:
        self.view = view = View(self.evaluator, self.evaluator.working_box.box)
        # The compiled solvers and Ipopt work in the user's coordinates alone.
        has_own_axes = view.is_quadratic or view.needs_ipopt
        on_log_axes = None if has_own_axes else view.on_log_axes()
        self.views = [on_log_axes, view] if on_log_axes else [view]
        self.solvers = {one: self.solver_for(one) for one in self.views}
        self.solver = self.solvers[view]
