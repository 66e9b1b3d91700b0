"""A product formula on a chip's own qubits and gates, and its chance of no error."""

import math
from dataclasses import replace
from typing import NamedTuple

from braket.circuits import Circuit

from qhdopt.devices.circuits._calibration import Chip
from qhdopt.devices.circuits._native import NativeGate, to_native
from qhdopt.devices.circuits._product_formula import ALL_GATES, ProductFormula
from qhdopt.devices.circuits._routing import Region, best_regions

_N_REGIONS, _TRIAL_GATES = 4, 200
_MOST_COMPILED_GATES = 5000  # for an estimate; the steps beyond are extrapolated


class Estimate(NamedTuple):
    """What a circuit comes to on a chip."""

    fidelity: float
    n_gates: int
    n_two_qubit_gates: int
    n_swaps: int


class _Compiled(NamedTuple):
    gates: list[NativeGate]
    measured: list[int]  # where each of the formula's qubits ends up
    n_swaps: int


def estimate(formula: ProductFormula, chip: Chip) -> Estimate | None:
    """Count the errors, or return None if the chip has too few connected qubits."""
    sample = _shortened(formula, _MOST_COMPILED_GATES)
    if (compiled := _compile(sample, chip)) is None:
        return None
    repeats = formula.n_steps / sample.n_steps
    n_pairs = sum(len(gate.qubits) == 2 for gate in compiled.gates)
    counts = len(compiled.gates), n_pairs, compiled.n_swaps
    return Estimate(
        _fidelity(compiled, chip, repeats), *(round(n * repeats) for n in counts)
    )


def verbatim_circuit(formula: ProductFormula, chip: Chip) -> Circuit:
    """Return the circuit as an emulator needs it, measured in the formula's order."""
    if (compiled := _compile(formula, chip)) is None:
        raise ValueError(
            f"{formula.describe()}, and the device has fewer connected qubits. Lower "
            "resolution, or choose another device."
        )
    if foreign := {gate.name for gate in compiled.gates} - chip.native_gates:
        raise ValueError(
            f"The circuit cannot be written in the gates {sorted(chip.native_gates)}: "
            f"it needs {sorted(foreign)}. Emulate another device."
        )
    circuit = Circuit()
    for name, qubits, angles in compiled.gates:
        # Each native gate on two qubits is symmetric.
        ordered = qubits[::-1] if qubits in chip.backwards else qubits
        getattr(circuit, name)(*ordered, *angles)
    return Circuit().add_verbatim_box(circuit).measure(compiled.measured)


def _compile(formula: ProductFormula, chip: Chip) -> _Compiled | None:
    formula = replace(formula, supported=ALL_GATES)
    trial = _shortened(formula, _TRIAL_GATES)
    n_regions = _N_REGIONS if len(trial.step) <= _MOST_COMPILED_GATES else 1
    layouts = [
        (region, region.place(trial.step))
        for region in best_regions(chip, formula.n_qubits, n_regions)
    ]
    if len(layouts) > 1:
        layouts.sort(key=lambda at: -_fidelity(_compile_at(trial, chip, *at), chip))
    return _compile_at(formula, chip, *layouts[0]) if layouts else None


def _compile_at(
    formula: ProductFormula, chip: Chip, region: Region, sites: list[int]
) -> _Compiled:
    routed, measured = region.route(list(formula.gates()), sites)
    n_swaps = sum(gate.name == "swap" for gate in routed)
    return _Compiled(list(to_native(routed, chip.native_gates)), measured, n_swaps)


def _shortened(formula: ProductFormula, n_gates: int) -> ProductFormula:
    n_steps = max(1, n_gates // len(replace(formula, supported=ALL_GATES).step))
    return replace(formula, n_steps=min(n_steps, formula.n_steps))


def _fidelity(compiled: _Compiled, chip: Chip, repeats: float = 1.0) -> float:
    gates = math.prod(1 - chip.gate_errors[gate.qubits] for gate in compiled.gates)
    readout = math.prod(1 - chip.readout_errors[qubit] for qubit in compiled.measured)
    return gates**repeats * readout
