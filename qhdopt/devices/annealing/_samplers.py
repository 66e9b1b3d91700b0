"""One interface to Ocean's emulators, Leap's QPUs and any other dimod sampler."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import dimod
import numpy as np
from dwave.samplers import PathIntegralAnnealingSampler, RotorModelAnnealingSampler

from qhdopt.devices.annealing._composites import take_apart
from qhdopt.devices.annealing._leap import explain, open_qpu
from qhdopt.schedules import AnnealerSchedule

# Each with about how many terms it gets through, per sweep and read, in 0.3 s.
_EMULATORS = {
    "rotor": (RotorModelAnnealingSampler, 7e7),
    "path-integral": (PathIntegralAnnealingSampler, 1e6),
}
_KT = 0.0208 * 12  # GHz, at 12 mK
# The largest field, coupling and chain strength of an Advantage chip.
_H_RANGE, _J_RANGE, _CHAIN_RANGE = 4.0, 1.0, 2.0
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
    stack : Stack
        The sampler's composites, and the graph of qubits beneath them.
    is_qpu : bool
        Whether the sampler is, or mimics, an annealing chip.
    uses_chain_strength : bool
        Whether `submit` needs one, even for a model that has no embedding.
    takes_labels : bool
        Whether the sampler names its jobs, as a remote one does.
    """

    def __init__(self, sampler: Any, schedule: AnnealerSchedule) -> None:
        self.stack = take_apart(sampler)
        self.name = type(sampler).__name__
        self._sampler, self._core = self.stack.entry, self.stack.core
        self.is_qpu = "anneal_schedule" in self._sampler.parameters
        self.uses_chain_strength = "chain_strength" in self._sampler.parameters
        self.takes_labels = "label" in self._sampler.parameters
        self._schedule = schedule
        self._points = np.asarray(schedule.points, dtype=float).tolist()
        self._solver = getattr(self._core, "solver", None)
        if self._solver is not None:
            self.name += f" on {self._solver.name}"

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
        # An unknown composite may embed the model out of sight: assume the whole chip.
        is_final = self.stack.chip is not None or self._core is self._sampler
        n_qubits = len(model.variables if is_final else self._core.nodelist)
        try:
            estimate = self._solver.estimate_qpu_access_time  # type: ignore[union-attr]
            return float(estimate(n_qubits, n_reads, anneal_schedule=self._points))
        except (AttributeError, KeyError, ValueError):
            one_read = self._schedule.duration + _READOUT_TIME
            return _PROGRAMMING_TIME + n_reads * one_read

    def submit(self, model: dimod.BQM, strength: Any, **job: Any) -> dimod.SampleSet:
        """Start a `job` of num_reads, seed and label. It may outlast this call."""
        wanted = job | {"anneal_schedule": self._points, "chain_strength": strength}
        accepted = {k: v for k, v in wanted.items() if k in self._sampler.parameters}
        return self._sampler.sample(model, **accepted)

    def explain(self, error: BaseException) -> str:
        """Return the cause of a failure, without the token."""
        return explain(error, getattr(self._core, "client", None))


class Emulator(Annealer):
    """Ocean's Monte Carlo models of an annealer, driven by A(s) and B(s)."""

    def __init__(self, kind: str, schedule: AnnealerSchedule, n_sweeps: int) -> None:
        make, self._terms_per_job = _EMULATORS[kind]
        super().__init__(make(), schedule)
        self.name = f"{kind} emulator"
        self.uses_chain_strength = True
        self._n_sweeps = n_sweeps

    def reads_per_job(self, model: dimod.BQM, n_reads: int) -> int:
        terms = self._n_sweeps * (10 * model.num_variables + model.num_interactions)
        return int(np.clip(self._terms_per_job // terms, 1, n_reads))

    def submit(self, model: dimod.BQM, strength: Any, **job: Any) -> dimod.SampleSet:
        spins = model.change_vartype("SPIN", inplace=False)
        h, (_, _, J), _ = spins.to_numpy_vectors()
        if isinstance(strength, dict):
            strength = max(strength.values())
        # A chip scales all terms until one fills its range. That is usually the
        # chains', which any model with couplings is taken to need.
        chains = strength / _CHAIN_RANGE if len(J) else 0.0
        size = max(abs(h).max() / _H_RANGE, abs(J).max(initial=0) / _J_RANGE, chains)
        spins.scale(1 / (size or 1.0))
        A, B = self._schedule.energies(self._schedule.times(self._n_sweeps))
        return self._sampler.sample(
            spins,
            num_reads=job["num_reads"],
            num_sweeps=self._n_sweeps,
            beta_schedule_type="custom",
            Hd_field=A / (2 * _KT),
            Hp_field=B / (2 * _KT),
            seed=job["seed"],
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
        with open_qpu() as qpu:
            yield Annealer(qpu, schedule)


def is_on_leap(sampler: Any) -> bool:
    """Tell whether Leap keeps the answers of a `sampler` just as we get them."""
    if isinstance(sampler, str):
        return sampler not in _EMULATORS
    return hasattr(take_apart(sampler).entry, "client")


def takes_reads(sampler: Any) -> bool:
    """Tell whether a `sampler` can be asked for a number of reads."""
    return isinstance(sampler, str) or "num_reads" in sampler.parameters
