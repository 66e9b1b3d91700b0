"""The exact simulators' one algorithm: tabulate f, evolve, record, measure."""

import math
from abc import abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.exceptions import ConvergenceWarning

from qhdopt._validation import (
    FloatArray,
    as_float_array,
    check_integer,
    check_option,
    check_positive,
    warn,
)
from qhdopt.dynamics._evolution import Propagator, merge_halves, split_steps
from qhdopt.optimizers._base import BaseOptimizer, Outcome, Run
from qhdopt.optimizers._distribution import (
    check_axes,
    measure,
    single_point,
    user_grid,
    with_fixed_axes,
)
from qhdopt.optimizers._potential import SCALINGS, tabulate
from qhdopt.optimizers._spaces import Space
from qhdopt.problems._unit import UnitProblem
from qhdopt.schedules import Schedule
from qhdopt.schedules._base import check_schedule

STATE_COPIES = 6  # a fit's peak memory, in wave functions
_FEWEST_STEPS, _MOST_STEPS = 200, 10**7


class WaveOptimizer(BaseOptimizer):
    """Base class of the estimators that hold a whole wave function."""

    schedule: Schedule | None
    n_steps: int | None
    scaling: str | None
    order: int
    dtype: Any
    snapshot_times: ArrayLike | None
    max_memory: float

    @abstractmethod
    def _default_schedule(self) -> Schedule:
        """Return the schedule for ``schedule=None``."""

    @abstractmethod
    def _space(self, n_axes: int) -> Space:
        """Return the state space. It must allocate nothing yet."""

    @abstractmethod
    def _smaller_space(self, n_axes: int, n_amplitudes: int) -> str | None:
        """Name a setting that needs at most `n_amplitudes`, if there is one."""

    def _initial_state(self, problem: UnitProblem, space: Space) -> NDArray[Any]:
        return space.ground_state()

    def _schedule(self) -> Schedule:
        if self.schedule is None:
            return self._default_schedule()
        return check_schedule(self.schedule)

    def _check_parameters(self) -> None:
        super()._check_parameters()
        if self.n_steps is not None:
            check_integer("n_steps", self.n_steps)
        check_option("scaling", self.scaling, SCALINGS)
        check_option("order", self.order, (1, 2))
        if self.dtype not in (np.float32, np.float64):
            check_option("dtype", self.dtype, ("float64", "float32"))
        check_positive("max_memory", self.max_memory)
        self._snapshot_times()

    def _run(self, run: Run) -> Outcome:
        problem, schedule = run.problem, self._schedule()
        space = self._space(problem.n_free)
        self._check_size(problem, space)
        weights = schedule._survey()
        initial = self._initial_state(problem, space)

        values, potential = tabulate(problem, space.levels, self.scaling)
        space.check_resolution(problem, values)
        rates = space.step_rates(*weights, potential)
        n_steps = self._count_steps(*(rate * schedule.duration for rate in rates))
        propagator = space.propagator(initial, potential, self.dtype, run.n_threads)
        del initial, potential

        attributes = self._evolve(run, space, propagator, values, n_steps)
        del values
        attributes |= space.describe(propagator)
        attributes["wave_function_"] = with_fixed_axes(problem, propagator.amplitudes())
        del propagator
        attributes["grid_"] = user_grid(problem, space.levels)
        levels = [space.levels] * problem.n_free
        shots = measure(attributes["probabilities_"], levels, self.n_shots, run.rng)
        return Outcome(shots, attributes)

    def _evolve(
        self,
        run: Run,
        space: Space,
        propagator: Propagator,
        values: FloatArray,
        n_steps: int,
    ) -> dict[str, Any]:
        problem, schedule = run.problem, self._schedule()
        kinetic, potential = split_steps(schedule, n_steps, self.order)
        times = schedule.times(n_steps + 1)
        fractions = (self._snapshot_times() - schedule.start) / schedule.duration
        wanted = np.rint(fractions * n_steps).astype(int)
        shape = with_fixed_axes(problem, np.broadcast_to(0, space.shape)).shape
        dtype = np.result_type(self.dtype, np.complex64)
        snapshots = np.empty((len(wanted), *shape), dtype)
        near = _success_cells(problem, space.levels)

        for steps in run.monitor.intervals(n_steps, wanted.tolist()):
            propagator.advance(
                kinetic[steps], merge_halves(potential[steps], self.order)
            )
            if steps.stop in wanted:
                snapshots[wanted == steps.stop] = propagator.amplitudes().reshape(shape)
            probabilities = None  # frees the last one first
            probabilities = with_fixed_axes(
                problem, space.to_grid(propagator.density())
            )
            probabilities /= probabilities.sum()
            flat = probabilities.ravel()
            run.monitor.record(
                times[steps.stop],
                # Not BLAS: its threads would go on spinning beside the kernel's.
                np.einsum("i,i", flat, values.ravel()),
                flat[near].sum(),
                probabilities=probabilities,
            )
        reached = wanted <= steps.stop
        return {
            "probabilities_": probabilities,
            "schedule_": schedule,
            "n_steps_": steps.stop,
            "snapshots_": snapshots if reached.all() else snapshots[reached],
            "snapshot_times_": times[wanted[reached]],
        }

    def _run_all_fixed(self, run: Run) -> Outcome:
        attributes, times = single_point(run.problem), self._snapshot_times()
        state = attributes["probabilities_"]
        value = run.problem.values(np.empty((1, 0)))[0]
        run.monitor.record(self._schedule().start, value, 1.0, probabilities=state)
        attributes |= {
            "wave_function_": state.astype(complex),
            "schedule_": self._schedule(),
            "n_steps_": 0,
            "snapshots_": np.ones((len(times), *state.shape), dtype=complex),
            "snapshot_times_": times,
        }
        return Outcome(
            np.empty((self.n_shots, 0)), self._all_fixed_attributes | attributes
        )

    def _snapshot_times(self) -> FloatArray:
        first, last = self._schedule().times(2)
        given = () if self.snapshot_times is None else self.snapshot_times
        times = as_float_array("snapshot_times", given).flatten()
        slack = 1e-9 * (last - first)
        if not np.all((first - slack <= times) & (times <= last + slack)):
            raise ValueError(
                f"snapshot_times must lie within the schedule, from {first:g} to "
                f"{last:g}; got {times.tolist()}."
            )
        return times

    def _check_size(self, problem: UnitProblem, space: Space) -> None:
        copies = STATE_COPIES + len(self._snapshot_times())
        bytes_each = copies * 2 * np.dtype(self.dtype).itemsize
        affordable = int(self.max_memory // bytes_each)
        if space.states_per_axis**space.n_axes > affordable:
            smaller = self._smaller_space(space.n_axes, affordable)
            raise ValueError(
                f"A state of {space.states_per_axis}^{space.n_axes} amplitudes is too "
                f"large: at {bytes_each} bytes each, max_memory={self.max_memory:.3g} "
                f"has room for {affordable:,}. "
                + (f"Use {smaller}, raise max_memory, or use" if smaller else "Use")
                + " SemiclassicalQHD, which needs no grid."
            )
        check_axes(problem)

    def _count_steps(self, fewest: float, enough: float) -> int:
        suggested = max(_FEWEST_STEPS, 100 * round(min(enough, 1e18) / 100))
        if self.n_steps is None:
            if suggested > _MOST_STEPS:
                raise ValueError(
                    f"This schedule and potential need about {enough:.2g} steps. Use "
                    "scaling='clipped' or a shorter schedule, or set n_steps."
                )
            return suggested
        if self.scaling == "clipped":  # its kink feeds resonances sooner
            fewest = max(fewest, enough / 8)
        if self.n_steps < fewest:
            warn(
                f"The time step is too coarse for the result to be trusted: with "
                f"n_steps={self.n_steps} it skips over oscillations of the wave "
                f"function. Use at least {math.ceil(fewest)}; n_steps=None takes "
                f"{suggested}.",
                ConvergenceWarning,
            )
        return self.n_steps


def _success_cells(problem: UnitProblem, levels: FloatArray) -> NDArray[np.intp]:
    if problem.minimizer is None:
        return np.empty(0, dtype=np.intp)
    return np.flatnonzero(problem.on_grid(levels, problem.is_success, dtype=bool))
