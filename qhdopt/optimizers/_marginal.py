"""What the wave functions of many variables share."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from qhdopt._validation import FloatArray, check_positive
from qhdopt.base import BaseOptimizer, Outcome, Run
from qhdopt.dynamics import WaveFunction, check_splitting, split_steps
from qhdopt.evaluation import View
from qhdopt.optimizers._fixed import with_fixed_variables
from qhdopt.schedules import Schedule

_BYTES_PER_COORDINATE = 50  # a fit holds several copies of each shot


class MarginalOptimizer(BaseOptimizer):
    """Base class of the estimators that keep each variable's own distribution."""

    n_steps: int | None
    scaling: str | None
    order: int
    max_memory: float
    marginals_: list[FloatArray]

    @abstractmethod
    def _schedule(self, n_free: int) -> Schedule:
        """Return a copy of `schedule`, or the default for so many variables."""

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_splitting(self.n_steps, self.scaling, self.order)
        check_positive("max_memory", self.max_memory)
        self._schedule(1)

    def _evolve(
        self,
        run: Run,
        state: WaveFunction,
        n_steps: int,
        n_records: int,
        history_rng: np.random.Generator,
        observe: Callable[[float], float],
    ) -> dict[str, Any]:
        """Run the schedule, and return the fitted attributes that describe the state.

        Before each record, `observe` gets the share of the run that has passed, and
        returns the mean of f. The history's measurements draw on a stream of their
        own, so that they change no shot.
        """
        problem, schedule = run.problem, self._schedule(run.problem.n_free)
        phases = split_steps(schedule, n_steps, self.order)
        times, history = schedule.times(n_steps + 1), []
        for steps in run.monitor.intervals(n_steps, n_records=n_records):
            state.evolve(phases[steps])
            objective = observe(steps.stop / n_steps)
            history.append(with_fixed_variables(problem, state.marginals()))
            run.monitor.record_ensemble(
                times[steps.stop],
                objective,
                lambda: state.measure(self.n_shots, history_rng),
                marginals=history[-1],
            )
        attributes = {"schedule_": schedule, "n_steps_": steps.stop}
        return attributes | _distribution(problem, state.levels, history)

    def _run_all_fixed(self, run: Run) -> Outcome:
        shots, attributes = super()._run_all_fixed(run)
        point = _distribution(run.problem, [], [with_fixed_variables(run.problem, [])])
        unmoved = {"schedule_": self._schedule(0), "n_steps_": 0}
        return Outcome(shots, {**attributes, **point, **unmoved})

    def _memory_error(self, needed: float, remedy: str) -> ValueError:
        return ValueError(
            f"This fit needs about {needed:.3g} bytes, and max_memory is "
            f"{self.max_memory:.3g}. Raise it, or {remedy}."
        )

    def _bytes_of_shots(self, problem: View) -> int:
        return _BYTES_PER_COORDINATE * self.n_shots * problem.n_variables


def _distribution(
    problem: View, levels: list[FloatArray], history: list[list[FloatArray]]
) -> dict[str, Any]:
    """Return the fitted distributions, from all variables' marginals at each time."""
    return {
        "grid_": problem.user_grid(levels),
        "marginals_": history[-1],
        "marginal_history_": list(map(np.array, zip(*history, strict=True))),
    }
