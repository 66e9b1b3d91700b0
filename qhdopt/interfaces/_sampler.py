"""qhdopt's solver as a dimod sampler, which `qhdopt.devices` exports."""

import math
import numbers
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from qhdopt._kernels.runtime import available_threads
from qhdopt._kernels.trajectories import BLOCK
from qhdopt._validation import (
    FloatArray,
    RandomState,
    check_callable,
    check_instance,
    check_integer,
    import_extra,
    make_generator,
    warn,
)
from qhdopt.evaluation import view_of
from qhdopt.optimizers import SemiclassicalQHD
from qhdopt.problems import QuadraticProblem
from qhdopt.refinement import ConstrainedSolver

dimod: Any = import_extra("dimod", "dwave")

_DEFAULT_SWEEPS = 1000
_OWN_PARAMETERS = (
    "num_reads",
    "num_sweeps",
    "seed",
    "initial_states",
    "initial_states_generator",
    "interrupt_function",
)


class QHDSampler(dimod.Sampler, dimod.Initialized):
    """`~qhdopt.SemiclassicalQHD` as a dimod sampler. It needs the ``dwave`` extra.

    It accepts the arguments of ``SimulatedAnnealingSampler``, and runs locally. Each
    read is a classical trajectory, followed by flips of one or two variables for as
    long as they lower the energy. So reads are local minima, and do not follow a
    Boltzmann distribution.

    Parameters
    ----------
    n_threads : int, optional
        By default, all that the process may use. It never changes the result.

    See Also
    --------
    qhdopt.QuadraticProblem.from_dimod : Also takes integers and constraints.
    qhdopt.DWaveQHD : The other direction: runs a problem on a dimod sampler.

    Examples
    --------
    .. code-block:: python

        reads = QHDSampler().sample_ising({"a": 1}, {("a", "b"): -2}, num_reads=10)
        assert reads.first.sample == {"a": -1, "b": -1}
    """

    def __init__(self, n_threads: int | None = None) -> None:
        self.n_threads = n_threads

    @property
    def parameters(self) -> dict[str, list[str]]:
        """The keywords of `sample`."""
        return {name: [] for name in _OWN_PARAMETERS}

    @property
    def properties(self) -> dict[str, Any]:
        """Empty, as there is no device to describe."""
        return {}

    def sample(
        self,
        bqm: Any,
        beta_range: Any = None,
        num_reads: int | None = None,
        num_sweeps: int | None = None,
        num_sweeps_per_beta: Any = None,
        beta_schedule_type: Any = None,
        seed: RandomState = None,
        interrupt_function: Callable[[], bool] | None = None,
        beta_schedule: Any = None,
        initial_states: Any = None,
        initial_states_generator: str = "random",
        randomize_order: Any = None,
        proposal_acceptance_criteria: Any = None,
        **others: Any,
    ) -> Any:
        """Find low energies of a binary quadratic model.

        Parameters
        ----------
        bqm : dimod.BinaryQuadraticModel
            Of bits or of spins.
        num_reads : int, optional
            By default 1, or the number of `initial_states`. Trajectories run in blocks
            of 32. If the last block has more reads than are needed, its best are kept.
        num_sweeps : int, optional
            The time steps of a trajectory, each about the work of a sweep of annealing.
            By default 1,000.
        seed : int, Generator or RandomState, optional
            Makes the reads repeatable.
        initial_states, initial_states_generator : optional
            As in dimod. Trajectories do not start from these states. Each state is
            improved by flips, and replaces the read of its index unless it is worse.
        interrupt_function : callable, optional
            Called after each block. If it returns true, the reads so far are returned.
        beta_range, num_sweeps_per_beta, beta_schedule_type, beta_schedule : optional
            Ignored, with a warning, as there is no temperature. They keep the other
            arguments in the positions that ``SimulatedAnnealingSampler`` gives them.
        randomize_order, proposal_acceptance_criteria, **others : optional
            Ignored too, with a warning.

        Returns
        -------
        dimod.SampleSet
        """
        check_instance("bqm", bqm, dimod.BinaryQuadraticModel, "dimod.BQM('BINARY')")
        _warn_of_ignored(
            beta_range=beta_range,
            num_sweeps_per_beta=num_sweeps_per_beta,
            beta_schedule_type=beta_schedule_type,
            beta_schedule=beta_schedule,
            randomize_order=randomize_order,
            proposal_acceptance_criteria=proposal_acceptance_criteria,
        )
        self.remove_unknown_kwargs(**others)
        if isinstance(seed, numbers.Real):
            check_integer("seed", seed, minimum=0)
        n_steps = _DEFAULT_SWEEPS
        if num_sweeps is not None:
            n_steps = max(1, check_integer("num_sweeps", num_sweeps, minimum=0))
        n_reads = 1 if num_reads is None else check_integer("num_reads", num_reads)
        if interrupt_function is not None:
            check_callable("interrupt_function", interrupt_function)
        rng, labels, starts = make_generator(seed), list(bqm.variables), None
        if initial_states is not None:
            states = self.parse_initial_states(
                bqm,
                initial_states=initial_states,
                initial_states_generator=initial_states_generator,
                num_reads=None if num_reads is None else n_reads,
                seed=int(rng.integers(2**31)),
            ).initial_states
            columns = [states.variables.index(label) for label in labels]
            starts = (states.record.sample[:, columns] > 0).astype(float)
            n_reads = len(starts)

        bqm = dimod.BQM(bqm, dtype=float)  # energies are floats, whatever the biases
        bits = np.empty((n_reads, 0))
        if labels:
            problem = QuadraticProblem.from_dimod(
                bqm.change_vartype("BINARY", inplace=False)
            )
            blocks = self._read(problem, n_reads, n_steps, rng, interrupt_function)
            bits = np.vstack(list(blocks))
            if starts is not None:
                n_threads = self.n_threads or available_threads()
                solver = ConstrainedSolver(view_of(problem), n_threads)
                ends = solver.descend(starts[: len(bits)]).points
                bits = np.where((problem(ends) <= problem(bits))[:, None], ends, bits)
        values = bits if bqm.vartype is dimod.BINARY else 2 * bits - 1
        return dimod.SampleSet.from_samples_bqm((values.astype(np.int8), labels), bqm)

    def _read(
        self,
        problem: QuadraticProblem,
        n_reads: int,
        n_steps: int,
        rng: np.random.Generator,
        should_stop: Callable[[], bool] | None,
    ) -> Iterator[FloatArray]:
        """Yield the reads: all at once, or by blocks if they may be interrupted."""
        size = n_reads if should_stop is None else BLOCK
        for done in range(0, n_reads, size):
            count = min(size, n_reads - done)
            fit = SemiclassicalQHD(
                n_steps=n_steps,
                n_shots=math.ceil(count / BLOCK) * BLOCK,
                n_threads=self.n_threads,
                random_state=rng,
            ).fit(problem)
            last = len(fit.values_) - BLOCK  # where the last block starts
            best = last + np.sort(fit.values_[last:].argsort()[: count - last])
            yield fit.solutions_[np.append(np.arange(last), best)]
            if should_stop is not None and should_stop():
                return


def _warn_of_ignored(**parameters: Any) -> None:
    if given := [name for name, value in parameters.items() if value is not None]:
        warn(
            f"QHDSampler has no temperature and no order of updates, so it ignores "
            f"{', '.join(given)}. Its quality depends on num_sweeps."
        )
