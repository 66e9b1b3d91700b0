"""One interface to Ocean's emulators, Leap's QPUs and any other dimod sampler."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import dimod
import numpy as np
from dwave.cloud import exceptions
from dwave.samplers import PathIntegralAnnealingSampler, RotorModelAnnealingSampler
from dwave.system import DWaveSampler

from qhdopt.devices._errors import DeviceError
from qhdopt.schedules import AnnealerSchedule

# Each with about how many terms it gets through, per sweep and read, in 0.3 s.
_EMULATORS = {
    "rotor": (RotorModelAnnealingSampler, 7e7),
    "path-integral": (PathIntegralAnnealingSampler, 1e6),
}
_KT = 0.0208 * 12  # GHz, at 12 mK
_H_RANGE, _J_RANGE = 4.0, 1.0  # of an Advantage chip
_LONGEST_JOB = 1e6  # microseconds, unless the solver says otherwise
_SAFETY = 0.95  # the timing model is an estimate
# For a sampler without a timing model: typical of Advantage, in microseconds.
_PROGRAMMING_TIME, _READOUT_TIME = 15_000.0, 260.0


class Annealer:
    """A dimod sampler, with the schedule that it is to follow if it can.

    Attributes
    ----------
    name : str
        What runs, in words.
    """

    def __init__(self, sampler: Any, schedule: AnnealerSchedule) -> None:
        self.sampler = sampler
        self.name = type(sampler).__name__
        self._schedule = schedule
        self._points = np.asarray(schedule.points, dtype=float).tolist()
        self._core = sampler
        while len(getattr(self._core, "children", ())) == 1:
            self._core = self._core.children[0]
        self._solver = getattr(self._core, "solver", None)
        if self._solver is not None:
            self.name += f" on {self._solver.name}"

    @property
    def is_structured(self) -> bool:
        """Whether a model must be embedded first."""
        return hasattr(self.sampler, "nodelist") and hasattr(self.sampler, "edgelist")

    def check_schedule(self) -> None:
        """Refuse a schedule that the solver would."""
        try:
            if self._points[0][1] != 0 or self._points[-1][1] != 1:
                raise ValueError("s must start at 0 and end at 1")
            if self.is_qpu and hasattr(self._core, "validate_anneal_schedule"):
                self._core.validate_anneal_schedule(self._points)
        except (ValueError, RuntimeError) as error:
            raise ValueError(
                f"{self.name} cannot follow the schedule {self._points}: {error}"
            ) from None

    def reads_per_job(self, model: dimod.BQM, n_reads: int) -> int:
        """Return the most reads that one job may have, at most `n_reads`."""
        if not self.is_qpu:
            return n_reads
        properties = self._core.properties
        limit = properties.get("problem_run_duration_range", (0, _LONGEST_JOB))[1]
        one, two = (self.microseconds(model, reads) for reads in (1, 2))
        if one > limit:
            raise ValueError(
                f"One read takes {one:.0f} microseconds, and {self.name} allows "
                f"{limit:.0f} for a job. Use a shorter schedule."
            )
        by_time = 1 + max(0, int((_SAFETY * limit - one) / (two - one)))
        return min(n_reads, by_time, properties.get("num_reads_range", (1, n_reads))[1])

    def microseconds(self, model: dimod.BQM, n_reads: int) -> float:
        """Estimate a job's billed QPU time."""
        if not self.is_qpu:
            return 0.0
        # A composite embeds the model out of our sight, so assume the whole chip.
        n_qubits = len(
            model.variables if self._core is self.sampler else self._core.nodelist
        )
        try:
            estimate = self._solver.estimate_qpu_access_time  # type: ignore[union-attr]
            return float(estimate(n_qubits, n_reads, anneal_schedule=self._points))
        except (AttributeError, KeyError, ValueError):
            return _PROGRAMMING_TIME + n_reads * (
                self._schedule.duration + _READOUT_TIME
            )

    def submit(self, model: dimod.BQM, n_reads: int, seed: int) -> dimod.SampleSet:
        """Start a job. A remote one may still be running when this returns."""
        wanted = {
            "num_reads": n_reads,
            "anneal_schedule": self._points,
            "seed": seed,
            "label": "qhdopt",
        }
        accepted = {k: v for k, v in wanted.items() if k in self.sampler.parameters}
        return self.sampler.sample(model, **accepted)

    def fetch(self, problem_id: str) -> dimod.SampleSet:
        """Attach to a job that was submitted earlier."""
        if not hasattr(self.sampler, "client"):
            raise ValueError(
                f"{self.name} cannot fetch a job by its id. That needs sampler='qpu' "
                "or a DWaveSampler."
            )
        return self.sampler.client.retrieve_answer(problem_id).sampleset

    def explain(self, error: BaseException) -> str:
        """Return the cause of a failure, without the token."""
        text = f"{type(error).__name__}: {error}"
        config = getattr(getattr(self._core, "client", None), "config", None)
        token = getattr(config, "token", None)
        return text.replace(token, "***") if token else text

    @property
    def is_qpu(self) -> bool:
        """Whether the sampler is, or mimics, an annealing chip."""
        return "anneal_schedule" in self.sampler.parameters


class Emulator(Annealer):
    """Ocean's Monte Carlo models of an annealer, driven by A(s) and B(s)."""

    def __init__(self, kind: str, schedule: AnnealerSchedule, n_sweeps: int) -> None:
        make, self._terms_per_job = _EMULATORS[kind]
        super().__init__(make(), schedule)
        self.name = f"{kind} emulator"
        self._n_sweeps = n_sweeps

    def reads_per_job(self, model: dimod.BQM, n_reads: int) -> int:
        terms = self._n_sweeps * (10 * model.num_variables + model.num_interactions)
        return int(np.clip(self._terms_per_job // terms, 1, n_reads))

    def submit(self, model: dimod.BQM, n_reads: int, seed: int) -> dimod.SampleSet:
        spins = model.change_vartype("SPIN", inplace=False)
        h, (_, _, J), _ = spins.to_numpy_vectors()
        # Scale as a chip does, so that the largest term fills its range.
        size = max(abs(h).max() / _H_RANGE, abs(J).max(initial=0) / _J_RANGE)
        spins.scale(1 / (size or 1.0))
        A, B = self._schedule.energies(self._schedule.times(self._n_sweeps))
        return self.sampler.sample(
            spins,
            num_reads=n_reads,
            num_sweeps=self._n_sweeps,
            beta_schedule_type="custom",
            Hd_field=A / (2 * _KT),
            Hp_field=B / (2 * _KT),
            seed=seed,
        )


@contextmanager
def open_annealer(
    sampler: Any, schedule: AnnealerSchedule, n_sweeps: int
) -> Iterator[Annealer]:
    """Yield the annealer for an estimator's `sampler`, closing any client made here."""
    if not isinstance(sampler, str):
        yield Annealer(sampler, schedule)
    elif sampler in _EMULATORS:
        yield Emulator(sampler, schedule, n_sweeps)
    else:
        qpu = _connect()
        try:
            yield Annealer(qpu, schedule)
        finally:
            qpu.client.close(wait=False)


def _connect() -> DWaveSampler:
    """Reach Leap. Ocean's own messages are left out, as they might quote the token."""
    setup = "Run 'dwave setup', or set DWAVE_API_TOKEN."
    try:
        return DWaveSampler()
    except exceptions.SolverAuthenticationError:
        message = f"Leap rejected the API token. {setup}"
    except (exceptions.SolverNotFoundError, exceptions.SolverOfflineError):
        message = (
            "No QPU that matches your Ocean configuration is online. See which are "
            "with 'dwave solvers --list', or try again later."
        )
    except Exception as error:
        message = (
            f"There is no Leap API token. {setup}"
            if isinstance(error, ValueError) and "token" in str(error).lower()
            else f"Leap could not be reached ({type(error).__name__}). Check the "
            "network and your Ocean configuration with 'dwave ping'."
        )
    raise DeviceError(message)
