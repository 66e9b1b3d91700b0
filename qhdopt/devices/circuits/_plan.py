"""What a fit would submit, whether that is worth paying for, and what would be."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any, NamedTuple

from qhdopt.devices._errors import DeviceError
from qhdopt.devices.circuits._backends import Backend
from qhdopt.devices.circuits._compiler import estimate
from qhdopt.devices.circuits._gates import Terms
from qhdopt.devices.circuits._limits import Limit
from qhdopt.devices.circuits._product_formula import ProductFormula
from qhdopt.devices.circuits._short_circuits import SHORT_CIRCUITS, ShortCircuit

_OPEN_STATUSES = ("ONLINE", "PAUSED")
_LEAST_SUGGESTED_FIDELITY = 0.1


class TaskRequest(NamedTuple):
    """A circuit, and the user's terms for running it."""

    formula: ProductFormula
    n_shots: int
    min_fidelity: float
    max_gates: int | None
    potential_at: Callable[[int], Terms]  # with linear scaling, at another resolution


@dataclass(frozen=True, repr=False)
class CircuitPlan:
    """What a fit would submit. `BraketQHD.dry_run` describes the attributes."""

    device_name: str
    status: str
    n_qubits: int
    n_gates: int
    n_two_qubit_gates: int
    depth: int | None
    limits: dict[str, Limit]
    n_shots: int
    price: float | None
    fidelity: float | None
    n_native_two_qubit_gates: int | None
    n_swaps: int | None
    suggestion: dict[str, Any]
    suggested_fidelity: float | None
    refusal: str | None
    n_jobs: int = 1

    @property
    def within_limits(self) -> bool:
        return all(limit.holds for limit in self.limits.values())

    def __repr__(self) -> str:
        queues = ", so a task waits in its queue" if self.status == "PAUSED" else ""
        depth = "not counted" if self.depth is None else f"{self.depth:,}"
        rows = [
            ("device", f"{self.device_name}, {self.status}{queues}"),
            ("qubits", str(self.n_qubits)),
            (
                "gates",
                f"{self.n_gates:,}, with {self.n_two_qubit_gates:,} on two qubits",
            ),
            ("depth", depth),
            ("shots", f"{self.n_shots:,}, in one task"),
            ("price", self._describe_price()),
            *(
                ("" if k else "limits", f"{name}: {limit}")
                for k, (name, limit) in enumerate(self.limits.items())
            ),
            ("fidelity", self._describe_fidelity()),
            ("fit", "would refuse" if self.refusal else "would run"),
        ]
        if self.suggestion and self.suggested_fidelity != self.fidelity:
            rows.append(("suggestion", _call(self.suggestion)))
            rows.append(("", f"for a fidelity of {self.suggested_fidelity:.2g}"))
        return "\n".join(f"{label:12}{text}" for label, text in rows)

    def _describe_price(self) -> str:
        if self.price is None:
            return "not stated by the shot"
        if not self.price:
            return "free"
        return f"{self.price:,.2f} USD for the shots, plus Braket's fee for a task"

    def _describe_fidelity(self) -> str:
        if self.fidelity is None:
            return "unknown: the device states no calibration"
        if self.n_swaps is None:
            return "0: the device has too few connected qubits"
        return (
            f"{self.fidelity:.2g}, after routing: {self.n_native_two_qubit_gates:,} "
            f"native two-qubit gates, {self.n_swaps:,} swaps included"
        )


Plan = CircuitPlan  # its name in older pickles


def make_plan(backend: Backend, request: TaskRequest) -> CircuitPlan:
    """Count, estimate and advise, without creating a task."""
    formula, status = request.formula, backend.status()
    task = _Task(backend, request)
    suggestion, suggested_fidelity = task.suggest()
    compiled, refusal = task.compiled, task.refusal(status)
    return CircuitPlan(
        device_name=backend.name,
        status=status,
        n_qubits=formula.n_qubits,
        n_gates=formula.n_gates,
        n_two_qubit_gates=formula.n_two_qubit_gates,
        depth=formula.depth(),
        limits=task.limits,
        n_shots=request.n_shots,
        price=backend.price(request.n_shots),
        fidelity=task.fidelity,
        n_native_two_qubit_gates=compiled.n_two_qubit_gates if compiled else None,
        n_swaps=compiled.n_swaps if compiled else None,
        suggestion=suggestion,
        suggested_fidelity=suggested_fidelity,
        refusal=str(refusal) if refusal else None,
    )


def check_task(backend: Backend, request: TaskRequest) -> None:
    """Refuse what the device would, and what would pay for noise."""
    status = backend.status()  # first, as it refreshes the calibration
    if error := _Task(backend, request).refusal(status):
        raise error


class _Task:
    """What a request comes to on a device, and what to do if that is too much."""

    def __init__(self, backend: Backend, request: TaskRequest) -> None:
        self._backend, self._request, formula = backend, request, request.formula
        self.compiled = self.fidelity = None
        if backend.chip is not None:
            self.compiled = estimate(formula, backend.chip)
            self.fidelity = self.compiled.fidelity if self.compiled else 0.0
        n_compiled = (self.compiled or formula).n_gates
        self.limits = backend.limits(formula, n_compiled, request.n_shots)
        if request.max_gates is not None:
            self.limits.pop("compiled gates", None)
            self.limits["gates"] = Limit(formula.n_gates, request.max_gates)
        self.broken = [kind for kind, limit in self.limits.items() if not limit.holds]

    def refusal(self, status: str) -> Exception | None:
        name, fidelity = self._backend.name, self.fidelity
        formula, least = self._request.formula, self._request.min_fidelity
        if status not in _OPEN_STATUSES:
            return DeviceError(f"{name} is {status}. Choose another device, or wait.")
        if "shots" in self.broken:
            needed, most, fewest = self.limits["shots"]
            return ValueError(
                f"n_shots must be from {fewest} to {most} on {name}, got {needed}."
            )
        if self.broken:
            fault, override = self._describe_limit(self.broken[0])
        elif self._backend.is_paid and fidelity is not None and fidelity < least:
            fault = (
                f"its expected fidelity on {name} is {fidelity:.2g}, below "
                f"min_fidelity={least:g}: most shots would be noise"
            )
            override = " To pay for it anyway, set min_fidelity=0."
        else:
            return None
        remedy = self._remedy()
        return ValueError(f"{formula.describe()}, and {fault}. {remedy}{override}")

    def suggest(self) -> tuple[dict[str, Any], float | None]:
        """Return the short circuit that should lower f the most, and its fidelity."""
        if self._backend.chip is None or not (viable := dict(self._viable_circuits())):
            return {}, None
        # One error spoils only part of a shot. In simulation, the share of the gain
        # that survives lies between the fidelity and 1: its square root stands for it.
        best = max(viable, key=lambda short: short.gain * math.sqrt(viable[short]))
        return best.settings(self._request.formula.n_variables), viable[best]

    def _describe_limit(self, kind: str) -> tuple[str, str]:
        """Return what is wrong, and how to overrule it."""
        device, limit = self._backend.name, self.limits[kind]
        if kind == "qubits":
            return f"{device} has {limit.most} qubits to use", ""
        if kind == "bytes":
            return "Braket takes a program of at most 5 MB", ""
        if self._request.max_gates is not None:
            return f"max_gates is {limit.most:,}", ""
        fault = f"{device} takes {limit.most:,} {kind}"
        if kind == "compiled gates":
            fault += f", of which this makes about {limit.needed:,}"
        return fault, " To replace that limit, set max_gates."

    def _remedy(self) -> str:
        instead = "or use QHDSimulator or SemiclassicalQHD."
        if self._backend.chip is None:
            return f"Lower resolution or n_steps, {instead}"
        settings, fidelity = self.suggest()
        if not settings:
            return (
                "Even the shortest circuit for this problem is too large or too noisy "
                f"here. Fix some variables, {instead}"
            )
        return f"For a fidelity of {fidelity:.2g}, call {_call(settings)}."

    def _viable_circuits(self) -> Iterator[tuple[ShortCircuit, float]]:
        """Yield those that the device runs well, on grids no finer than the user's."""
        request, formula = self._request, self._request.formula
        least = max(request.min_fidelity, _LEAST_SUGGESTED_FIDELITY)
        for resolution, shorts in groupby(SHORT_CIRCUITS, lambda s: s.resolution):
            if (n_bits := resolution.bit_length() - 1) > formula.n_bits:
                return
            try:
                potential = request.potential_at(resolution)
            except ValueError:  # f may be undefined on all of a coarse grid
                continue
            for short in shorts:
                settings = short.settings(formula.n_variables)
                shared = {k: settings[k] for k in ("n_steps", "schedule", "order")}
                circuit = replace(formula, potential=potential, n_bits=n_bits, **shared)
                task = _Task(self._backend, request._replace(formula=circuit))
                fits = set(task.broken) <= {"shots"}
                if not fits or not task.fidelity or task.fidelity < least:
                    break  # the later ones have more steps
                yield short, task.fidelity


def _call(settings: dict[str, Any]) -> str:
    # scikit-learn's repr may break lines.
    pairs = (f"{name}={' '.join(repr(v).split())}" for name, v in settings.items())
    return f"set_params({', '.join(pairs)})"
