"""All the jobs that sample one model, from the plan to the receipt of a failure."""

import os
from collections.abc import Callable, Generator, Iterator, Mapping
from contextlib import AbstractContextManager, closing
from typing import Any, NamedTuple

import dimod
import numpy as np

from qhdopt._storage import choose_folder
from qhdopt._validation import BatchFunction, FloatArray
from qhdopt.devices._errors import (
    DeviceError,
    DeviceInterrupt,
    add_to_message,
    advise,
    attach_ledger,
)
from qhdopt.devices._journal import Chains, Job, JobJournal, new_label
from qhdopt.devices._noise import warn_if_noise
from qhdopt.devices.annealing._cache import all_chains
from qhdopt.devices.annealing._chains import ChainSearch
from qhdopt.devices.annealing._jobs import Deadline, as_failures, follow
from qhdopt.devices.annealing._leap import LeapRecords
from qhdopt.devices.annealing._ledger import JobFailure, Ledger, digest
from qhdopt.devices.annealing._plan import AnnealPlan, make_plan, to_bqm
from qhdopt.devices.annealing._recovery import Recovery
from qhdopt.devices.annealing._samplers import (
    Annealer,
    is_on_leap,
    open_annealer,
    takes_reads,
)
from qhdopt.encodings import EncodedProblem
from qhdopt.evaluation import Monitor
from qhdopt.schedules import AnnealerSchedule


class Settings(NamedTuple):
    """The parameters of `DWaveQHD` that concern its jobs."""

    sampler: Any
    schedule: AnnealerSchedule
    chain_strength: Any
    embedding: Mapping[int, Any] | None
    embedding_timeout: float
    embedding_cache: bool | str | os.PathLike[str]
    job_folder: bool | str | os.PathLike[str]
    n_sweeps: int
    timeout: float
    n_shots: int


class Campaign:
    """The jobs of one fit.

    Attributes
    ----------
    ledger : Ledger
        What has been submitted, and what has come back.
    """

    def __init__(
        self,
        model: EncodedProblem,
        settings: Settings,
        monitor: Monitor,
        earlier: Any = (),
    ) -> None:
        self._model, self._settings, self._monitor = model, settings, monitor
        self._bqm = bqm = to_bqm(model.qubo)
        self._search = ChainSearch(
            settings.embedding,
            choose_folder(settings.embedding_cache, "embeddings"),
            settings.embedding_timeout,
            bqm.num_variables // len(model.layout.registers),
            monitor,
        )
        self._planned_chains: Chains | None = None  # a composite may hide the true ones
        self._is_on_leap = is_on_leap(settings.sampler)
        folder = choose_folder(self._is_on_leap and settings.job_folder, "jobs")
        self._journal = JobJournal(folder, digest(bqm) if folder else "")
        self._recovery = Recovery(earlier, bqm, self._journal, self._is_on_leap)
        self.ledger: Ledger = self._recovery.ledger

    def plan(self) -> AnnealPlan:
        """Work out the jobs for all the shots, and submit nothing."""
        with self._open() as annealer:
            return self._plan(annealer, self._settings.n_shots)

    def run(
        self,
        rng: np.random.Generator,
        after_job: Callable[[FloatArray], bool],
        to_user: BatchFunction,
    ) -> None:
        """Fetch the open jobs, and submit the missing reads.

        `after_job` gets all the shots so far, and returns whether to stop.
        """
        try:
            with closing(self._journal), closing(self._jobs(rng)) as jobs:
                for _ in jobs:
                    if after_job(self._shots()):
                        break
            self._warn_if_noise()
        except JobFailure as cause:
            raise self._with_receipt(DeviceError(str(cause)), to_user) from None
        except KeyboardInterrupt:
            reason = "The annealer's jobs were interrupted."
            raise self._with_receipt(DeviceInterrupt(reason), to_user) from None
        except BaseException as error:  # from f, the callback or a limit of minimize
            if self.ledger.problem_ids:
                self._advise(error)
            raise

    def _jobs(self, rng: np.random.Generator) -> Generator[None, None, None]:
        ledger, settings = self.ledger, self._settings
        # A sampler such as a hybrid one gives what it gives, in one job.
        enough = settings.n_shots if takes_reads(settings.sampler) else 1
        try:
            if self._recovery.has_open_jobs:
                records = LeapRecords(settings.sampler)
                steps = self._recovery.fetch(
                    records, enough, settings.timeout, self._guesses
                )
                yield from as_failures(steps, "Fetching from Leap", records.explain)
            self._recovery.check_latest_was_meant()
            if ledger.n_reads < enough:
                if not ledger.jobs:
                    self._journal.warn_if_killed()
                with self._open() as annealer:
                    plan = self._plan(annealer, settings.n_shots - ledger.n_reads)
                    self._planned_chains = plan.embedding
                    self._monitor.say(f"the plan is\n{plan}")
                    steps = self._submit(annealer, plan, rng)
                    yield from as_failures(steps, annealer.name, annealer.explain)
        except DeviceError as error:  # there is no connection
            raise JobFailure(str(error)) from None

    def _submit(
        self, annealer: Annealer, plan: AnnealPlan, rng: np.random.Generator
    ) -> Iterator[None]:
        """Run a plan's jobs, and yield after each.

        One job is open at a time, so that a failure stops the spending.
        """
        hides_chains, ledger = annealer.stack.embeds_itself, self.ledger
        model = plan.bqm if hides_chains else plan.embedded_bqm
        for n_reads in plan.reads:
            label = new_label() if annealer.takes_labels else None
            job = Job(annealer.name, None if hides_chains else plan.embedding, label)
            ledger.jobs.append(job)
            self._journal.save(ledger.jobs)
            seed, deadline = int(rng.integers(2**31)), Deadline(self._settings.timeout)
            answer = annealer.submit(
                model, plan.chain_strength, num_reads=n_reads, seed=seed, label=label
            )
            follow(answer, job, deadline, lambda: self._journal.save(ledger.jobs))
            ledger.enter(job, answer, n_reads)
            yield

    def _open(self) -> AbstractContextManager[Annealer]:
        settings = self._settings
        return open_annealer(settings.sampler, settings.schedule, settings.n_sweeps)

    def _plan(self, annealer: Annealer, n_reads: int) -> AnnealPlan:
        annealer.check_schedule()
        chains = self._search.embed(self._bqm, annealer, self.ledger.latest_chains)
        penalties, strength = self._model.penalties, self._settings.chain_strength
        return make_plan(self._bqm, penalties, annealer, chains, strength, n_reads)

    def _guesses(self) -> Iterator[Chains | None]:
        """Yield the chains that a job without a record may have had, cheapest first."""
        if (given := self._settings.embedding) is not None:
            yield {bit: list(given[bit]) for bit in self._bqm.variables if bit in given}
        yield from filter(None, all_chains(self._search.cache))
        yield self.plan().embedding

    def _shots(self) -> FloatArray:
        return self._model.layout.decode(self.ledger.bits())

    def _warn_if_noise(self) -> None:
        sampler, last = self._settings.sampler, self.ledger.answered[-1]
        if isinstance(getattr(sampler, "child", sampler), dimod.ExactSolver):
            return  # it lists each state once
        warn_if_noise(
            last.sampler_name,
            *self.ledger.energies_beside_noise(last.chains or self._planned_chains),
            "See chain_break_fraction_; try another chain_strength, or fewer bits",
        )

    def _with_receipt(
        self, error: DeviceError | DeviceInterrupt, to_user: BatchFunction
    ) -> BaseException:
        if self.ledger.problem_ids or self.ledger.answers:
            self._advise(error)
        if self.ledger.may_lack_id:
            remedy = (
                "resume looks for it"
                if self._is_on_leap
                else "look for the label 'qhdopt' in Leap before you submit again"
            )
            doubt = "A job may have been sent without its id being known"
            add_to_message(error, f"{doubt}: {remedy}.")
        error.samples = to_user(self._shots())
        error.problem_ids = tuple(self.ledger.problem_ids)
        attach_ledger(error, self.ledger)
        return error

    def _advise(self, error: BaseException) -> None:
        n_reads = self.ledger.n_reads
        enough = f" (n_shots={n_reads} needs no more)" if n_reads else ""
        advise(
            error,
            self.ledger.problem_ids if self._is_on_leap else None,
            f"{n_reads} shots had finished{enough}. To go on without paying again,",
        )
