"""The exact simulators' one algorithm: tabulate f, evolve, record, measure."""

import math
from abc import abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qhdopt._validation import FloatArray, as_float_array, check_option, check_positive
from qhdopt.base import BaseOptimizer, Outcome, Run
from qhdopt.dynamics import DenseState, check_splitting, count_steps, split_steps
from qhdopt.evaluation import View, on_grid
from qhdopt.hamiltonians import Hamiltonian, Potential, Space, Table
from qhdopt.optimizers._fixed import (
    check_axes,
    single_point,
    with_fixed_axes,
    with_fixed_variables,
)
from qhdopt.problems import ALL_FEATURES, Problem
from qhdopt.schedules import Schedule, inner_weights

_STATE_COPIES, _COPIES_PER_TERM = 6, 2  # a fit's peak memory, in wave functions


class WaveOptimizer(BaseOptimizer):
    """Base class of the estimators that hold a whole wave function."""

    supported_features = ALL_FEATURES

    schedule: Schedule | None
    n_steps: int | None
    scaling: str | None
    order: int
    dtype: Any
    snapshot_times: ArrayLike | None
    max_memory: float

    def hamiltonian(self, problem: Problem) -> Hamiltonian:
        """Build the Hamiltonian that `fit` would evolve under. It needs no fit.

        Parameters
        ----------
        problem : Problem
            What to minimise. f is evaluated at every cell of the grid.

        Returns
        -------
        qhdopt.hamiltonians.Hamiltonian
        """
        unit = self._accept(problem)
        if not unit.n_free:
            raise ValueError("All variables are fixed, so there is no Hamiltonian.")
        space = self._affordable_space(unit)
        initial = self._initial_state(unit, space)
        table = Table(unit, space.levels, space.integers)
        potential = self._potential(unit, space, table)
        unit.evaluator.warn_if_undefined()
        return Hamiltonian(space.axes, potential, self._schedule(), initial)

    @abstractmethod
    def _schedule(self) -> Schedule:
        """Return a copy of `schedule`, or the default."""

    @abstractmethod
    def _space(self, problem: View) -> Space:
        """Return the state space. It must allocate nothing yet."""

    @abstractmethod
    def _smaller_space(self, n_axes: int, n_amplitudes: int) -> str | None:
        """Name a setting at which `n_axes` continuous axes fit in `n_amplitudes`."""

    def _initial_state(self, problem: View, space: Space) -> NDArray[Any]:
        return space.product_state(space.profiles("ground"))

    def _potential(self, problem: View, space: Space, table: Table) -> Potential:
        return Potential(
            space.to_diagonal(table.potential(self.scaling, space.barrier))
        )

    def _count_terms(self) -> int:
        """Return how many terms `_potential` may have beside V, for their memory."""
        return 0

    def _extra_attributes(
        self, space: Space, amplitudes: NDArray[Any]
    ) -> dict[str, Any]:
        """Return the fitted attributes that only this estimator has."""
        return {}

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_splitting(self.n_steps, self.scaling, self.order)
        if self.dtype not in (np.float32, np.float64):
            check_option("dtype", self.dtype, ("float64", "float32"))
        check_positive("max_memory", self.max_memory)
        self._snapshot_times()

    def take_shots(self, run: Run) -> Outcome:
        problem, schedule = run.problem, self._schedule()
        space = self._affordable_space(problem)
        inner_weights(schedule)  # a bad schedule is refused before f is called
        initial = self._initial_state(problem, space)

        table = Table(problem, space.levels, space.integers)
        if run.monitor.warns:
            space.check_resolution(problem, table.values)
        potential = self._potential(problem, space, table)
        rates = potential.step_rates(space, schedule)
        n_steps = count_steps(self.n_steps, rates, schedule, self.scaling, run.monitor)
        phases = split_steps(schedule, n_steps, self.order, potential.terms)
        state = DenseState(
            space,
            potential.turn(initial, schedule.start, -1),
            potential.diagonal,
            table.values,
            order=self.order,
            dtype=self.dtype,
            n_threads=run.n_threads,
            terms=[term.diagonal for term in potential.terms],
        )
        # The state has its own copies, so V is kept only if the frame turns with it.
        frame = (
            potential._replace(terms=()) if potential.alpha else Potential(np.empty(0))
        )
        del initial, potential

        attributes = self._evolve(run, state, space, frame, phases)
        shots = state.measure(self.n_shots, run.rng)
        problem.remember(shots, table.at(shots))
        end = schedule.times(n_steps + 1)[attributes["n_steps_"]]
        amplitudes = frame.turn(state.amplitudes(), end)
        attributes |= {
            "wave_function_": with_fixed_axes(problem, amplitudes),
            "probabilities_": with_fixed_axes(problem, state.probabilities()),
            "marginals_": with_fixed_variables(problem, state.marginals()),
            "grid_": problem.user_grid(space.levels),
        }
        del state, table
        return Outcome(shots, attributes | self._extra_attributes(space, amplitudes))

    def _evolve(
        self,
        run: Run,
        state: DenseState,
        space: Space,
        frame: Potential,
        phases: FloatArray,
    ) -> dict[str, Any]:
        problem, schedule, n_steps = run.problem, self._schedule(), len(phases)
        times = schedule.times(n_steps + 1)
        fractions = (self._snapshot_times() - schedule.start) / schedule.duration
        stops = np.rint(fractions * n_steps).astype(int)  # the step of each snapshot
        shape = with_fixed_axes(problem, np.broadcast_to(0, space.shape)).shape
        dtype = np.result_type(self.dtype, np.complex64)
        snapshots = np.empty((len(stops), *shape), dtype)
        near_minimizer = _success_cells(problem, state.levels)

        for steps in run.monitor.intervals(n_steps, stops.tolist()):
            state.evolve(phases[steps])
            if steps.stop in stops:
                psi = frame.turn(state.amplitudes(), times[steps.stop])
                snapshots[stops == steps.stop] = psi.reshape(shape)
                del psi
            run.monitor.record(
                times[steps.stop],
                state.expected_objective(),
                state.probabilities().ravel()[near_minimizer].sum(),
                probabilities=with_fixed_axes(problem, state.probabilities()),
            )
        reached = stops <= steps.stop
        return {
            "schedule_": schedule,
            "n_steps_": steps.stop,
            "snapshots_": snapshots if reached.all() else snapshots[reached],
            "snapshot_times_": times[stops[reached]],
        }

    def _run_all_fixed(self, run: Run) -> Outcome:
        attributes, times = single_point(run.problem), self._snapshot_times()
        state = attributes["probabilities_"]
        point = np.empty((1, 0))
        value = run.problem.values(point)[0]
        success = run.problem.judge(run.problem.to_user(point)).feasible.mean()
        run.monitor.record(self._schedule().start, value, success, probabilities=state)
        attributes |= {
            "wave_function_": state.astype(complex),
            "marginals_": with_fixed_variables(run.problem, []),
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

    def _affordable_space(self, problem: View) -> Space:
        space = self._space(problem)
        copies = _STATE_COPIES + len(self._snapshot_times())
        copies += _COPIES_PER_TERM * self._count_terms()
        bytes_each = copies * 2 * np.dtype(self.dtype).itemsize
        affordable = int(self.max_memory // bytes_each)
        if math.prod(space.shape) > affordable:
            raise ValueError(
                f"A state of {_format_shape(space.shape)} amplitudes is too "
                f"large: at {bytes_each} bytes each, max_memory={self.max_memory:.3g} "
                f"has room for {affordable:,}. {self._remedy(space, affordable)}"
            )
        check_axes(problem)
        return space

    def _remedy(self, space: Space, affordable: int) -> str:
        n_others = len(space.axes) - len(space.integers)
        room = affordable // math.prod(space.shape[k] for k in space.integers)
        smaller = self._smaller_space(n_others, room) if n_others else None
        start = f"Use {smaller}, raise max_memory, or use" if smaller else "Use"
        if space.integers:
            return (
                f"An integer variable's axis holds all its values. {start} "
                "MeanFieldQHD, whose cost is linear in the number of variables."
            )
        return (
            f"{start} TensorQHD, MeanFieldQHD or SemiclassicalQHD, which keep a "
            "smaller state."
        )


def _format_shape(shape: tuple[int, ...]) -> str:
    if len(set(shape)) == 1:
        return f"{shape[0]}^{len(shape)}"
    return " x ".join(map(str, shape))


def _success_cells(problem: View, levels: list[FloatArray]) -> NDArray[np.intp]:
    if problem.minimizer is None:
        return np.empty(0, dtype=np.intp)
    return np.flatnonzero(on_grid(levels, problem.is_success, dtype=bool))
