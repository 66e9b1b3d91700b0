"""Quantum Hamiltonian Descent on an annealer."""

import copy
import os
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from qhdopt._validation import (
    RandomState,
    check_instance,
    check_integer,
    check_option,
    check_positive,
    import_extra,
)
from qhdopt.base import Outcome, Run
from qhdopt.devices import DeviceError, DeviceInterrupt
from qhdopt.devices._errors import attach_progress, progress_of
from qhdopt.encodings import Encoding, HammingEncoding, UnaryEncoding
from qhdopt.encodings._base import Register, check_encoding
from qhdopt.optimizers._device import DeviceOptimizer
from qhdopt.problems import Problem
from qhdopt.problems._structure import try_quadratic_form
from qhdopt.problems._unit import UnitProblem
from qhdopt.refinement._shots import Refine
from qhdopt.schedules import AnnealerSchedule

if TYPE_CHECKING:
    from qhdopt.devices.annealing import Annealer, Ledger, Plan


class DWaveQHD(DeviceOptimizer):
    """The paper's analog QHD, on a D-Wave annealer or on a local emulator.

    The emulators are Ocean's Monte Carlo models. They do not solve the Schrödinger
    equation. A QPU is used only if `sampler` names one, and if it fails there is no
    falling back to an emulator. It needs the ``dwave`` extra.

    Parameters
    ----------
    sampler : {"rotor", "path-integral", "qpu"} or dimod.Sampler, default="rotor"
        An emulator; a QPU of Leap, through Ocean's configuration, which **costs
        money**; or any sampler. A structured one gets an embedding.
    encoding : Encoding, optional
        By default ``HammingEncoding(8)`` for a quadratic, else ``UnaryEncoding(8)``.
    schedule : AnnealerSchedule, optional
        By default the paper's 800 microseconds. A sampler that has no
        ``anneal_schedule`` parameter, other than the emulators, ignores it.
    chain_strength : float or callable, optional
        As in Ocean. By default 1.1 times the QUBO's largest coefficient.
    embedding : mapping, optional
        The chain of qubits for each bit 0, 1, ... By default one is found.
    embedding_timeout : float, default=120
        Seconds for finding one. minorminer may overrun it.
    embedding_cache : bool or path, default=True
        The folder for embeddings. True is ``qhdopt/embeddings`` in
        ``$XDG_CACHE_HOME`` or ``~/.cache``.
    n_sweeps : int, default=100
        An emulator's sweeps for a read, spread over the schedule.
    timeout : float, default=600
        Seconds to wait for each remote job.
    n_shots : int, default=1000
        Reads. A sampler that has no ``num_reads`` parameter may give fewer.
    refine, n_threads, random_state, verbose
        As in `QHDSimulator`. A QPU cannot be seeded.

    Attributes
    ----------
    x_, fun_, samples_, solutions_, values_, history_, timings_
        See `fit`. The history has a record after each job, of all shots so far; its
        time is their anneal time in microseconds.
    device_name_ : str
        What ran, such as "rotor emulator".
    sampleset_ : dimod.SampleSet
        The bits of all jobs, after the chains' majority vote.
    embedding_ : dict or None
        The chains.
    chain_break_fraction_, illegal_fraction_ : float
        The share of chains that were broken, and of shots with a repaired bit string.
    problem_ids_ : list of str
        Leap's names for the jobs.
    qpu_timing_ : dict
        The QPU's times over all jobs, in microseconds. ``qpu_access_time`` is billed.

    Raises
    ------
    qhdopt.devices.DeviceError, qhdopt.devices.DeviceInterrupt
        From `fit`, if a job fails or on Ctrl-C. Hand either to `resume`.
    """

    _connection = "sampler"
    _all_fixed_attributes: ClassVar = {
        "device_name_": "nothing: all variables are fixed",
        "sampleset_": None,
        "embedding_": None,
        "chain_break_fraction_": 0.0,
        "illegal_fraction_": 0.0,
        "problem_ids_": [],
        "qpu_timing_": {},
    }
    problem_ids_: list[str]

    def __init__(
        self,
        *,
        sampler: Any = "rotor",
        encoding: Encoding | None = None,
        schedule: AnnealerSchedule | None = None,
        chain_strength: Any = None,
        embedding: Mapping[int, Sequence[Any]] | None = None,
        embedding_timeout: float = 120,
        embedding_cache: bool | str | os.PathLike[str] = True,
        n_sweeps: int = 100,
        timeout: float = 600,
        n_shots: int = 1000,
        refine: Refine = True,
        n_threads: int | None = None,
        random_state: RandomState = None,
        verbose: bool = False,
    ) -> None:
        self.sampler = sampler
        self.encoding = encoding
        self.schedule = schedule
        self.chain_strength = chain_strength
        self.embedding = embedding
        self.embedding_timeout = embedding_timeout
        self.embedding_cache = embedding_cache
        self.n_sweeps = n_sweeps
        self.timeout = timeout
        self.n_shots = n_shots
        self.refine = refine
        self.n_threads = n_threads
        self.random_state = random_state
        self.verbose = verbose

    def dry_run(self, problem: Problem) -> "Plan":
        """Work out what `fit` would submit, and submit nothing.

        Parameters
        ----------
        problem : Problem
            What to minimise.

        Returns
        -------
        plan
            It prints as a summary, and has the attributes ``bqm`` and
            ``embedded_bqm`` (dimod models), ``embedding``, ``chain_strength``,
            ``n_logical_qubits``, ``n_physical_qubits``, ``longest_chain``,
            ``n_jobs``, ``reads`` (of each job) and ``qpu_seconds`` (an estimate).
        """
        run = self._start(problem)
        if not run.problem.n_free:
            raise ValueError("All variables are fixed, so there is nothing to submit.")
        with self._open() as annealer:
            plan = self._plan(run, annealer, self.embedding)
        run.problem.evaluator.warn_if_undefined()
        return plan

    def resume(
        self, problem: Problem, earlier: DeviceError | DeviceInterrupt | Sequence[str]
    ) -> Self:
        """Finish a fit that was cut short, paying only for the reads still missing.

        Jobs that are finished or still running are fetched, and those that failed are
        replaced.

        Parameters
        ----------
        problem : Problem
            The problem of that fit. The estimator's parameters must be the same too,
            but `n_shots` may differ.
        earlier : DeviceError, DeviceInterrupt or list of str
            What the fit raised or, in a new process, its problem ids. Those need the
            first fit's embedding, which the cache provides.

        Returns
        -------
        self
        """
        return self._fit(self._start(problem), partial(self._anneal, earlier=earlier))

    def _check_parameters(self) -> None:
        super()._check_parameters()
        if isinstance(self.sampler, str):
            check_option("sampler", self.sampler, ("rotor", "path-integral", "qpu"))
        elif isinstance(self.sampler, type) or not hasattr(self.sampler, "parameters"):
            raise TypeError(
                "sampler must be 'rotor', 'path-integral', 'qpu' or an instance of a "
                f"dimod sampler, made with (); got {self.sampler!r}."
            )
        if self.encoding is not None:
            check_encoding(self.encoding)
        if not (self.chain_strength is None or callable(self.chain_strength)):
            check_positive("chain_strength", self.chain_strength)
        if self.embedding is not None:
            check_instance(
                "embedding", self.embedding, Mapping, "{0: [30, 31], 1: [45]}"
            )
        check_positive("embedding_timeout", self.embedding_timeout)
        check_positive("timeout", self.timeout)
        check_integer("n_sweeps", self.n_sweeps, minimum=2)
        self._schedule()(0.0)
        _ocean()  # now, so that the seconds it takes to import count in no timing

    def _paid_jobs(self) -> list[str]:
        return self.problem_ids_

    def _schedule(self) -> AnnealerSchedule:
        if self.schedule is None:
            return AnnealerSchedule()
        example = (
            "AnnealerSchedule([(0, 0), (20, 1)]): a chip's A(s) and B(s) are fixed"
        )
        return check_instance("schedule", self.schedule, AnnealerSchedule, example)

    def _encoding(self, problem: UnitProblem) -> Encoding:
        if self.encoding is not None:
            return self.encoding
        return (
            UnaryEncoding()
            if try_quadratic_form(problem) is None
            else HammingEncoding()
        )

    def _open(self) -> Any:
        return _ocean().open_annealer(self.sampler, self._schedule(), self.n_sweeps)

    def _plan(self, run: Run, annealer: "Annealer", embedding: Any) -> "Plan":
        ocean, encoding = _ocean(), self._encoding(run.problem)
        annealer.check_schedule()
        bqm = ocean.to_bqm(Register(encoding).qubo(run.problem))
        cache: Any = self.embedding_cache
        chains = ocean.embed(
            bqm,
            annealer,
            embedding,
            n_bits=bqm.num_variables // run.problem.n_free,
            cache=ocean.default_folder()
            if cache is True
            else cache and Path(cache).expanduser(),
            time_limit=self.embedding_timeout,
            reporter=run.monitor,
        )
        return ocean.make_plan(bqm, annealer, chains, self.chain_strength, self.n_shots)

    def _ledger(self, run: Run, annealer: "Annealer", earlier: Any) -> "Ledger":
        ocean, ledger = _ocean(), progress_of(earlier)
        if not isinstance(ledger, ocean.Ledger):
            ids = ocean.as_ids(getattr(earlier, "problem_ids", earlier))
            return ocean.Ledger(self._plan(run, annealer, self.embedding), ids)
        ledger = copy.deepcopy(ledger)  # the error stays as it was
        plan = self._plan(run, annealer, ledger.plan.embedding)
        if plan.bqm != ledger.plan.bqm:
            raise ValueError(
                "That error is from another problem or encoding. Resume with those of "
                "the fit that raised it."
            )
        ledger.plan = plan
        return ledger

    def take_shots(self, run: Run) -> Outcome:
        return self._anneal(run, ())

    def _anneal(self, run: Run, earlier: Any) -> Outcome:
        encoding, duration = self._encoding(run.problem), self._schedule().duration
        with self._open() as annealer:
            ledger = self._ledger(run, annealer, earlier)
            run.monitor.say(f"the plan is\n{ledger.plan}")
            try:
                with run.monitor.progress(self.n_shots, "shot") as bar:
                    shown = 0
                    for _ in _ocean().run_plan(annealer, ledger, self.timeout, run.rng):
                        shots = Register(encoding).decode(ledger.bits())
                        run.monitor.record_points(len(shots) * duration, shots)
                        bar.update(len(shots) - shown)
                        shown = len(shots)
                        if run.monitor.stopped:
                            break
            except _ocean().JobFailure as failure:
                error = DeviceError(
                    f"{annealer.name} failed: {str(failure).rstrip('.')}."
                )
                raise _with_receipt(error, ledger, run.problem, encoding) from None
            except KeyboardInterrupt:
                interrupt = DeviceInterrupt(f"{annealer.name} was interrupted.")
                raise _with_receipt(interrupt, ledger, run.problem, encoding) from None
            except Exception as error:  # the user's own, from f or the callback
                if ledger.problem_ids:
                    error.add_note(_how_to_resume(ledger))
                raise
        bits = run.rng.permutation(ledger.bits())
        illegal = float(np.mean(encoding.count_illegal(bits) > 0))
        attributes = ledger.summary() | {"illegal_fraction_": illegal}
        return Outcome(Register(encoding).decode(bits), attributes)


def _ocean() -> Any:
    return import_extra("qhdopt.devices.annealing", "dwave")


def _how_to_resume(ledger: "Ledger") -> str:
    jobs = ledger.problem_ids or "error"
    return (
        f"{ledger.n_reads} shots had finished. To go on without paying for them again, "
        f"call resume(problem, {jobs})."
    )


def _with_receipt(
    error: DeviceError | DeviceInterrupt,
    ledger: "Ledger",
    problem: UnitProblem,
    encoding: Encoding,
) -> BaseException:
    if ledger.problem_ids or ledger.answers:
        error.args = (f"{error} {_how_to_resume(ledger)}",)
    if ledger.may_lack_id:
        doubt = "A job may have been sent without its id being known: look for the"
        error.args = (
            f"{error} {doubt} label 'qhdopt' in Leap before you submit again.",
        )
    error.samples = problem.to_user(Register(encoding).decode(ledger.bits()))
    error.problem_ids = tuple(ledger.problem_ids)
    attach_progress(error, ledger)
    return error
