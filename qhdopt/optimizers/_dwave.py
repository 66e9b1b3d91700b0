"""Quantum Hamiltonian Descent on an annealer."""

import os
from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, Self

from qhdopt._validation import (
    FloatArray,
    RandomState,
    check_instance,
    check_integer,
    check_option,
    check_positive,
    import_extra,
)
from qhdopt.base import Outcome, Run
from qhdopt.devices import DeviceError, DeviceInterrupt
from qhdopt.encodings import (
    Encoding,
    Layout,
    check_encoding,
    check_linear,
    encode_problem,
)
from qhdopt.evaluation import View
from qhdopt.optimizers._device import DeviceOptimizer
from qhdopt.problems import CONSTRAINTS, INTEGERS, Problem
from qhdopt.refinement import Refine
from qhdopt.schedules import AnnealerSchedule

if TYPE_CHECKING:
    from qhdopt.devices.annealing import AnnealPlan, Campaign


class DWaveQHD(DeviceOptimizer):
    r"""The paper's analog QHD, on a D-Wave annealer or on a local emulator.

    The emulators are Ocean's Monte Carlo models. They do not solve the Schrödinger
    equation. A QPU is used only if `sampler` names one, and if it fails there is no
    falling back to an emulator. It takes integer variables and linear constraints. It
    needs the ``dwave`` extra.

    Parameters
    ----------
    sampler : {"rotor", "path-integral", "qpu"} or dimod.Sampler, default="rotor"
        An emulator; a QPU of Leap, through Ocean's configuration, which **costs
        money**; or any sampler. If that has a fixed graph, the model is embedded in it.
    encoding : Encoding, optional
        By default ``HammingEncoding(8)`` for a quadratic, else ``UnaryEncoding(8)``.
    schedule : AnnealerSchedule, optional
        By default the paper's 800 microseconds. A sampler that has no
        ``anneal_schedule`` parameter, other than the emulators, ignores it.
    penalty : float, default=1.25
        The cost of violating a constraint, as a multiple of the most that doing so
        could lower f. Above 1, the ground state is feasible. A smaller penalty leaves
        more of the annealer's precision for f.
    chain_strength : float, mapping or callable, optional
        As in Ocean. By default 1.1 times the QUBO's largest coefficient. On an
        emulator, as on a chip, stronger chains leave a smaller energy scale for the
        model.
    embedding : mapping, optional
        The chain of qubits for each bit 0, 1, ... By default one is found.
    embedding_timeout : float, default=120
        Seconds for finding one. minorminer may overrun it.
    embedding_cache : bool or path, default=True
        The folder for embeddings. True is ``qhdopt/embeddings`` in
        ``$XDG_CACHE_HOME`` or ``~/.cache``.
    job_folder : bool or path, default=True
        Where Leap's jobs are recorded before they are sent, for `resume`. True is
        ``qhdopt/jobs`` in the same place.
    n_sweeps : int, default=100
        An emulator's Monte Carlo sweeps for each shot, spread over the schedule.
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
        The chains of the last job, unless the sampler hides them.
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

    See Also
    --------
    qhdopt.paper.dw_qhd : This estimator with the paper's settings.
    qhdopt.paper.sim_qhd : An exact simulation of an ideal annealer.
    Zoom : More precision from the same number of qubits.

    Notes
    -----
    The encoding turns f into an Ising model with fields h and couplings J. In terms of
    the Pauli operators X and Z, an annealer evolves under

    .. math::

        H(s) = -\frac{A(s)}{2} \sum_q X_q
        + \frac{B(s)}{2} \left(\sum_q h_q Z_q + \sum_{p<q} J_{pq} Z_p Z_q\right).

    In the Hamming encoding, a variable is the share of its r bits that are 1. The sum
    of X then moves it between neighbouring levels, and so acts as QHD's kinetic energy.

    References
    ----------
    Leng, Hickman, Li and Wu, "Quantum Hamiltonian Descent", arXiv:2303.01471 (2023).
    """

    supported_features = frozenset({CONSTRAINTS, INTEGERS})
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
        penalty: float = 1.25,
        chain_strength: Any = None,
        embedding: Mapping[int, Sequence[Any]] | None = None,
        embedding_timeout: float = 120,
        embedding_cache: bool | str | os.PathLike[str] = True,
        job_folder: bool | str | os.PathLike[str] = True,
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
        self.penalty = penalty
        self.chain_strength = chain_strength
        self.embedding = embedding
        self.embedding_timeout = embedding_timeout
        self.embedding_cache = embedding_cache
        self.job_folder = job_folder
        self.n_sweeps = n_sweeps
        self.timeout = timeout
        self.n_shots = n_shots
        self.refine = refine
        self.n_threads = n_threads
        self.random_state = random_state
        self.verbose = verbose

    def dry_run(self, problem: Problem) -> "AnnealPlan":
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
            ``n_jobs``, ``reads`` (of each job), ``qpu_seconds`` (an estimate),
            ``n_slack_bits`` and ``penalties``. That has a ``name``, ``weight``,
            ``n_slack_bits`` and ``is_exact`` for each constraint that can be broken.
        """
        run = self._start(problem)
        if not run.problem.n_free:
            raise ValueError("All variables are fixed, so there is nothing to submit.")
        plan = self._prepare(run)[0].plan()
        run.problem.evaluator.warn_if_undefined()
        return plan

    def resume(
        self,
        problem: Problem,
        earlier: DeviceError | DeviceInterrupt | Sequence[str] | None = None,
    ) -> Self:
        """Finish a fit that was cut short, paying only for the reads still missing.

        Jobs that are finished or still running are fetched, even from a QPU that has
        since changed or gone offline. Those that failed are replaced, with a new
        embedding if the old one no longer fits.

        Parameters
        ----------
        problem : Problem
            The problem of that fit. `encoding` and `penalty` must be the same too.
        earlier : DeviceError, DeviceInterrupt or list of str, optional
            What the fit raised, or its problem ids. By default, the latest fit of this
            model that `job_folder` records, even if its process was killed.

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
        check_positive("penalty", self.penalty)
        strength = self.chain_strength
        if not (
            strength is None or callable(strength) or isinstance(strength, Mapping)
        ):
            check_positive("chain_strength", strength)
        if self.embedding is not None:
            check_instance(
                "embedding", self.embedding, Mapping, "{0: [30, 31], 1: [45]}"
            )
        check_positive("embedding_timeout", self.embedding_timeout)
        check_positive("timeout", self.timeout)
        check_integer("n_sweeps", self.n_sweeps, minimum=2)
        self._schedule()(0.0)
        _ocean()  # the import takes seconds, which must stay out of `timings_`

    def __qhdopt_jobs__(self) -> list[str]:
        return self.problem_ids_

    def _schedule(self) -> AnnealerSchedule:
        if self.schedule is None:
            return AnnealerSchedule()
        example = (
            "AnnealerSchedule([(0, 0), (20, 1)]): a chip's A(s) and B(s) are fixed"
        )
        return check_instance("schedule", self.schedule, AnnealerSchedule, example)

    def _accept(self, problem: Problem) -> View:
        unit = super()._accept(problem)
        check_linear(unit)
        return unit

    def _prepare(self, run: Run, earlier: Any = ()) -> tuple["Campaign", Layout]:
        model = encode_problem(run.problem, self.encoding, self.penalty)
        ocean = _ocean()
        settings = {name: getattr(self, name) for name in ocean.Settings._fields}
        settings |= {"schedule": self._schedule(), "n_shots": int(self.n_shots)}
        campaign = ocean.Campaign(
            model, ocean.Settings(**settings), run.monitor, earlier
        )
        return campaign, model.layout

    def take_shots(self, run: Run) -> Outcome:
        return self._anneal(run, ())

    def _anneal(self, run: Run, earlier: Any) -> Outcome:
        campaign, layout = self._prepare(run, earlier)
        monitor = run.monitor
        duration, n_shown = self._schedule().duration, 0

        def after_job(shots: FloatArray) -> bool:
            nonlocal n_shown
            monitor.record_points(len(shots) * duration, shots, is_paid=True)
            monitor.check_limits()
            bar.update(len(shots) - n_shown)
            n_shown = len(shots)
            return monitor.stopped

        with monitor.progress(self.n_shots, "shot") as bar:
            campaign.run(run.rng, after_job, run.problem.to_user)
        bits = run.rng.permutation(campaign.ledger.bits())
        illegal = {"illegal_fraction_": float(layout.is_illegal(bits).mean())}
        return Outcome(layout.decode(bits), campaign.ledger.summary() | illegal)


def _ocean() -> Any:
    return import_extra("qhdopt.devices.annealing", "dwave")
