"""Quantum Hamiltonian Descent as a circuit."""

import math
import os
from collections.abc import Collection
from contextlib import closing
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, Self

from qhdopt._storage import choose_folder
from qhdopt._validation import (
    RandomState,
    check_instance,
    check_integer,
    check_positive,
    check_power_of_two,
    import_extra,
    warn,
)
from qhdopt.base import Outcome, Run
from qhdopt.devices import (
    DeviceError,
    DeviceInterrupt,
    JobJournal,
    advise,
    warn_if_noise,
)
from qhdopt.dynamics import check_splitting, measure
from qhdopt.encodings import Radix2Encoding, box_qubo, register_of
from qhdopt.evaluation import Evaluator, View
from qhdopt.hamiltonians import Table
from qhdopt.optimizers._device import DeviceOptimizer
from qhdopt.optimizers._fixed import check_axes, single_point, with_fixed_axes
from qhdopt.problems import Problem
from qhdopt.refinement import Refine
from qhdopt.schedules import GeometricSchedule, Schedule, choose_schedule

if TYPE_CHECKING:
    from braket.circuits import Circuit

    from qhdopt.devices.circuits import CircuitPlan, ProductFormula, TaskRequest

_MOST_WALSH_QUBITS = 14  # each further one doubles the gates of a step
_STEPS_PER_POINT = 4  # of the resolution, by default


class BraketQHD(DeviceOptimizer):
    r"""The paper's digital QHD, as a circuit on Amazon Braket.

    It is `QHDSimulator`'s periodic evolution, gate by gate. For a quadratic, the
    number of gates is polynomial in the variables and the bits, and no grid is
    evaluated. Any other function is tabulated and written as a sum of products of Pauli
    Z operators (its Walsh expansion), on up to 14 qubits. It needs the ``braket``
    extra.

    Parameters
    ----------
    device : "local", ARN, AwsDevice, emulator or LocalSimulator, default="local"
        Where the circuit runs. A device of AWS **costs money**: see `dry_run` first.
        An AwsDevice's ``emulator()`` simulates its noise on this machine, for free.
    resolution : int, default=8
        Grid points along each axis; a power of two.
    schedule : Schedule, optional
        By default a short one, ``GeometricSchedule(1.5, start_ratio=0.12,
        end_ratio=0.002)``.
    n_steps : int, optional
        By default four times `resolution`, which suits the default schedule.
    scaling : {"linear", "clipped", None}, default="linear"
        As in `QHDSimulator`. "clipped" always takes a Walsh expansion.
    order : {1, 2}, default=2
        The order of the splitting. Both take the same gates.
    gate_set : collection of str, optional
        Braket's names of the gates to use; at least h, rz and cnot. By default,
        those that the device supports. An emulator always gets its native gates.
    min_fidelity : float, default=0.05
        `fit` refuses to pay for a circuit whose expected fidelity is lower, and names
        settings that do better. 0 turns this check off. It applies to devices of AWS
        that state a calibration.
    max_gates : int, optional
        The most gates that a circuit may have, in place of the limit that is known for
        the device.
    s3_destination_folder : (bucket, prefix), optional
        Where AWS stores the result. By default, Braket's own bucket.
    job_folder : bool or path, default=True
        Where a task is recorded before it is sent, for `resume`. As in `DWaveQHD`.
    timeout : float, default=3600
        Seconds to wait for a task. After that it keeps running, for `resume` to fetch.
    n_shots, refine, n_threads, random_state, verbose
        As in `QHDSimulator`. A device of AWS cannot be seeded.

    Attributes
    ----------
    x_, fun_, samples_, solutions_, values_, history_, timings_
        See `fit`. The history has one record, of the shots.
    device_name_ : str
        What ran.
    task_arn_ : str or None
        The task, on a device of AWS.
    grid_, probabilities_
        As in `QHDSimulator`, on a local simulator or an emulator only.

    Raises
    ------
    qhdopt.devices.DeviceError, qhdopt.devices.DeviceInterrupt
        From `fit`, if a task fails, is cancelled or times out, or on Ctrl-C.

    See Also
    --------
    QHDSimulator : The same evolution, without a circuit.
    DWaveQHD : QHD on an annealer.
    qhdopt.analysis.circuit_resources : Counts the gates of such a circuit.

    Notes
    -----
    With F for the quantum Fourier transform of each variable's qubits, and E for the
    diagonal of kinetic energies, a first-order step of length h is

    .. math:: \psi \leftarrow F^\dagger e^{-ihaE} F\, e^{-ihbV}\, \psi.

    References
    ----------
    Leng, Hickman, Li and Wu, "Quantum Hamiltonian Descent", arXiv:2303.01471 (2023).
    """

    _connection = "device"
    _all_fixed_attributes: ClassVar = {
        "device_name_": "nothing: all variables are fixed",
        "task_arn_": None,
    }
    task_arn_: str | None

    def __init__(
        self,
        *,
        device: Any = "local",
        resolution: int = 8,
        schedule: Schedule | None = None,
        n_steps: int | None = None,
        scaling: str | None = "linear",
        order: int = 2,
        gate_set: Collection[str] | None = None,
        min_fidelity: float = 0.05,
        max_gates: int | None = None,
        s3_destination_folder: tuple[str, str] | None = None,
        job_folder: bool | str | os.PathLike[str] = True,
        timeout: float = 3600,
        n_shots: int = 1000,
        refine: Refine = True,
        n_threads: int | None = None,
        random_state: RandomState = None,
        verbose: bool = False,
    ) -> None:
        self.device = device
        self.resolution = resolution
        self.schedule = schedule
        self.n_steps = n_steps
        self.scaling = scaling
        self.order = order
        self.gate_set = gate_set
        self.min_fidelity = min_fidelity
        self.max_gates = max_gates
        self.s3_destination_folder = s3_destination_folder
        self.job_folder = job_folder
        self.timeout = timeout
        self.n_shots = n_shots
        self.refine = refine
        self.n_threads = n_threads
        self.random_state = random_state
        self.verbose = verbose

    def to_circuit(self, problem: Problem) -> "Circuit":
        """Build the circuit that `fit` would run, without running it.

        Parameters
        ----------
        problem : Problem
            What to minimise.

        Returns
        -------
        braket.circuits.Circuit
            In the device's gates. With q bits for a variable, the k-th free variable
            has the qubits from ``k * q`` on. They hold the index of its grid point,
            highest bit first. ``circuit.to_ir("OPENQASM").source`` is OpenQASM 3.
            For an emulator it is on the chip's own qubits, measured in that order.
        """
        unit = self._accept_free(problem)
        backend = _sdk().open_backend(self.device)
        formula = self._formula(unit, backend)
        unit.evaluator.warn_if_undefined()
        return backend.build(formula)

    def dry_run(self, problem: Problem) -> "CircuitPlan":
        """Work out what `fit` would submit, and submit nothing.

        Parameters
        ----------
        problem : Problem
            What to minimise.

        Returns
        -------
        plan
            It prints as a summary, and has these attributes:

            - ``device_name``, ``status``.
            - ``n_qubits``, ``n_gates``, ``n_two_qubit_gates``, ``depth``: before the
              circuit is compiled. The depth is None beyond 2,000,000 gates.
            - ``limits``: a dict whose values have ``needed``, ``fewest``, ``most`` and
              ``holds``; and ``within_limits``, true if all hold.
            - ``n_jobs`` (1), ``n_shots``, and ``price``: the shots' cost in USD,
              without Braket's fee for a task. It is 0 on this machine, and None if the
              device states no price for a shot.
            - ``fidelity``: the chance that no gate or readout of a shot goes wrong, by
              the device's calibration, or None without one. It counts
              ``n_native_two_qubit_gates``, which include ``n_swaps`` for routing.
            - ``suggestion``: parameters for `set_params` with which this device gives
              more than noise, and their ``suggested_fidelity``. It is empty if there
              are none, or if there is no calibration.
            - ``refusal``: why `fit` would refuse, or None.
        """
        unit = self._accept_free(problem)
        backend = _sdk().open_backend(self.device)
        plan = _sdk().make_plan(backend, self._request(unit, backend))
        unit.evaluator.warn_if_undefined()
        return plan

    def resume(
        self,
        problem: Problem,
        earlier: DeviceError | DeviceInterrupt | str | list[str] | None = None,
    ) -> Self:
        """Finish a fit from a task that exists already. It creates no task.

        Parameters
        ----------
        problem : Problem
            The problem of that fit. The parameters must be the same too: a task of
            another circuit is refused.
        earlier : str, DeviceError or DeviceInterrupt, optional
            What the fit raised, or the ARN or the tag that its message shows. By
            default, the latest fit of this circuit that `job_folder` records, even if
            its process was killed.

        Returns
        -------
        self
        """
        name: Any = getattr(earlier, "task_arn", earlier)
        if isinstance(name, list) and len(name) == 1:  # as messages show it
            (name,) = name
        if name is not None:
            name = str(check_instance("earlier", name, str, "a task's ARN"))
        execute = partial(self._execute, is_new=False, name=name)
        return self._fit(self._start(problem), execute)

    def _check_parameters(self) -> None:
        super()._check_parameters()
        name = str(getattr(self.device, "value", self.device))  # Braket's enum of ARNs
        if not (
            name == "local" or name.startswith("arn:") or hasattr(self.device, "run")
        ):
            raise ValueError(
                "device must be 'local', an ARN, an AwsDevice, its emulator() or a "
                f"LocalSimulator; got {self.device!r}."
            )
        _encoding(self.resolution)
        self._schedule()
        check_splitting(self.n_steps, self.scaling, self.order)
        check_positive("timeout", self.timeout)
        if check_positive("min_fidelity", self.min_fidelity, allow_zero=True) > 1:
            raise ValueError(
                f"min_fidelity must be at most 1, got {self.min_fidelity}."
            )
        if self.max_gates is not None:
            check_integer("max_gates", self.max_gates)
        _sdk()  # the import takes seconds, which must stay out of `timings_`

    def _accept_free(self, problem: Problem) -> View:
        """Do `_accept`, and also refuse a problem with no free variable."""
        unit = self._accept(problem)
        if not unit.n_free:
            raise ValueError("All variables are fixed, so there is no circuit.")
        return unit

    def __qhdopt_jobs__(self) -> str | None:
        return self.task_arn_

    def _schedule(self) -> Schedule:
        short = GeometricSchedule(1.5, start_ratio=0.12, end_ratio=0.002)
        return choose_schedule(self.schedule, short)

    def _formula(self, problem: View, backend: Any) -> "ProductFormula":
        gates = backend.gates
        if self.gate_set is not None:
            gates = gates & {name.lower() for name in self.gate_set}
        return _sdk().ProductFormula(
            _potential_terms(problem, self.resolution, self.scaling),
            problem.n_free,
            _encoding(self.resolution).n_bits,
            int(self.n_steps or _STEPS_PER_POINT * int(self.resolution)),
            self._schedule(),
            self.order,
            gates,
        )

    def _request(self, problem: View, backend: Any) -> "TaskRequest":
        return _sdk().TaskRequest(
            self._formula(problem, backend),
            int(self.n_shots),  # botocore rejects NumPy's integers
            float(self.min_fidelity),
            None if self.max_gates is None else int(self.max_gates),
            partial(_potential_terms, problem, scaling="linear"),
        )

    def take_shots(self, run: Run) -> Outcome:
        return self._execute(run, is_new=True, name=None)

    def _execute(self, run: Run, is_new: bool, name: str | None) -> Outcome:
        """Run the circuit, or fetch the shots of the task that has a `name`, if any."""
        problem, monitor = run.problem, run.monitor
        encoding = _encoding(self.resolution)
        backend, n_shots = _sdk().open_backend(self.device), int(self.n_shots)
        is_local, arn = isinstance(backend, _sdk().LocalBackend), None
        if is_new:
            request = self._request(problem, backend)
            _sdk().check_task(backend, request)
            formula = request.formula
            monitor.say(f"{formula.n_qubits} qubits and {formula.n_gates:,} gates")
        elif is_local:
            raise ValueError("To resume a task, set device to the one that ran it.")
        else:
            formula = self._formula(problem, backend)
        attributes: dict[str, Any] = {"device_name_": backend.name}
        with monitor.progress(n_shots, "shot") as bar:
            if is_local:
                check_axes(problem)
                levels = [encoding.levels()] * problem.n_free
                probabilities = backend.probabilities(formula)
                shots = measure(probabilities, levels, n_shots, run.rng)
                probabilities = probabilities.reshape([len(axis) for axis in levels])
                attributes["probabilities_"] = with_fixed_axes(problem, probabilities)
                attributes["grid_"] = problem.user_grid(levels)
            else:
                journal = self._journal(problem, backend, formula, is_new)
                folder = self.s3_destination_folder
                with closing(journal):
                    arn = (
                        backend.submit(formula, n_shots, folder, journal)
                        if is_new
                        else _sdk().find_task(backend.device, journal, name)
                    )
                    monitor.say(f"waiting for {arn}")
                    bits, source = backend.collect(
                        arn, formula.n_qubits, float(self.timeout), run.rng
                    )
                if source and not is_new:
                    self._check_same_circuit(problem, backend, formula, arn, source)
                shots = register_of(encoding).decode(bits)
            bar.update(n_shots)
        try:
            monitor.record_points(self._schedule().times(2)[1], shots, is_paid=True)
            warn_if_noise(
                backend.name,
                *formula.potential_beside_noise(
                    encoding.encode(shots, [(0, 1)] * problem.n_free)
                ),
                "See the fidelity and the suggestion of dry_run",
            )
        except BaseException as error:  # the user's own, from f or the callback
            if arn is not None:
                advise(error, arn, "The shots are safe:")
            raise
        return Outcome(shots, attributes | {"task_arn_": arn})

    def _journal(
        self, problem: View, backend: Any, formula: "ProductFormula", is_new: bool
    ) -> JobJournal:
        """Return the circuit's records; for a noisy f, those of any potential."""
        folder = choose_folder(self.job_folder, "jobs")
        shape, potential = formula.digests(backend.device.arn)
        own, alike = JobJournal(folder, shape + potential), JobJournal(folder, shape)
        if is_new or any(own.fits()) or not any(alike.fits()):
            return own
        return alike if self._is_noisy(problem, backend, formula) else own

    def _is_noisy(self, problem: View, backend: Any, formula: "ProductFormula") -> bool:
        # A new evaluator remembers no values.
        again = self._formula(View(Evaluator(problem.source), problem.box), backend)
        return again.potential != formula.potential

    def _check_same_circuit(
        self,
        problem: View,
        backend: Any,
        formula: "ProductFormula",
        arn: str,
        source: str,
    ) -> None:
        if _sdk().is_same_circuit(source, formula):
            return
        if not self._is_noisy(problem, backend, formula):
            raise _sdk().other_circuit_error(arn, "its gates or their angles differ")
        warn(
            "f gives other values each time, so the task's circuit cannot be rebuilt, "
            "and only the number of qubits was checked."
        )

    def _run_all_fixed(self, run: Run) -> Outcome:
        shots, attributes = super()._run_all_fixed(run)
        return Outcome(shots, dict(attributes) | single_point(run.problem))


def _encoding(resolution: int) -> Radix2Encoding:
    return Radix2Encoding(check_power_of_two("resolution", resolution), form="index")


def _potential_terms(
    problem: View, resolution: int, scaling: str | None
) -> dict[tuple[int, ...], float]:
    """Return V as the coefficient of each product of Z, keyed by its qubits."""
    encoding = _encoding(resolution)
    if scaling != "clipped" and problem.form is not None:
        terms = _sdk().ising_terms(box_qubo(problem, register_of(encoding)).to_ising())
        # The terms are orthonormal on the grid, so this is f's standard deviation.
        unit = math.hypot(*terms.values()) if scaling == "linear" else 1.0
        return {qubits: weight / unit for qubits, weight in terms.items()}
    if (n_qubits := problem.n_free * encoding.n_bits) > _MOST_WALSH_QUBITS:
        raise ValueError(
            f"A potential that is not quadratic takes up to 2^{n_qubits + 1} gates "
            f"a step on these {n_qubits} qubits, and the limit is "
            f"{_MOST_WALSH_QUBITS} qubits. Lower resolution, or use QHDSimulator."
        )
    table = Table(problem, [encoding.levels()] * problem.n_free)
    return _sdk().walsh_terms(table.potential(scaling))


def _sdk() -> Any:
    return import_extra("qhdopt.devices.circuits", "braket")
