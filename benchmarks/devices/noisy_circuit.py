"""BraketQHD's suggested settings under Braket's emulation of a QPU's noise.

    python -m benchmarks.devices.noisy_circuit CAPABILITIES.json

The file holds a device's capabilities, as ``AwsDevice(arn).properties.json()`` gives
them. Nothing is sent to AWS. None of the problems was used to choose the schedules.
With --quick and no file, the chip is the tests' mock of a small IQM device.
"""

import argparse
import contextlib
import json
import sys
from collections import Counter
from pathlib import Path

import numpy as np

import qhdopt
from benchmarks.harness import is_installed, parse_arguments, print_header, print_row
from qhdopt import Problem, QuadraticProblem
from qhdopt.datasets import make_box_qp

with contextlib.suppress(ModuleNotFoundError):
    from braket.circuits import Circuit, Gate, Noise
    from braket.devices import LocalSimulator
    from braket.emulation.local_emulator import LocalEmulator
    from braket.schema_common import BraketSchemaBase

SEEDS = range(1000, 1008)
QUICK_FAMILIES = "box QP, 2 variables", "sum of sines, 2 variables"


def bowl(seed):
    rng = np.random.default_rng(seed)
    root = rng.normal(size=(2, 2))
    Q = root @ root.T + 0.5 * np.eye(2)
    return QuadraticProblem(Q, -Q @ rng.random(2))


def waves(seed):
    rng = np.random.default_rng(seed)
    rates, shifts = 3 * rng.normal(size=(3, 2)), rng.uniform(0, 2 * np.pi, 3)
    return Problem(lambda x: np.sin(rates @ x + shifts).sum(), [(0, 1)] * 2)


FAMILIES = {
    "box QP, 2 variables": lambda seed: make_box_qp(2, random_state=seed),
    "box QP, 3 variables": lambda seed: make_box_qp(3, random_state=seed),
    "box QP, 5 variables": lambda seed: make_box_qp(5, random_state=seed),
    "convex QP, 2 variables": bowl,
    "sum of sines, 2 variables": waves,
}


def mock_capabilities():
    sys.path.append(str(Path(__file__).parents[2] / "tests"))
    import fake_braket

    print("The noise is that of a mock chip, with equal fidelities on all its qubits.")
    return fake_braket.iqm()


def load_emulator(path, two_qubit_fidelity):
    capabilities = json.loads(path.read_text()) if path else mock_capabilities()
    if two_qubit_fidelity:
        for pair in capabilities["standardized"]["twoQubitProperties"].values():
            for gate in pair["twoQubitGateFidelity"]:
                gate["fidelity"] = two_qubit_fidelity
    properties = BraketSchemaBase.parse_raw_schema(json.dumps(capabilities))
    return LocalEmulator.from_device_properties(properties)


def state_fidelity(emulator, circuit):
    def bare(circuit):
        kept = (i for i in circuit.instructions if isinstance(i.operator, Gate | Noise))
        return Circuit(kept)

    noisy = bare(emulator.noise_model.apply(circuit)).density_matrix()
    density = LocalSimulator("braket_dm").run(noisy, shots=0).result().values[0]
    state = LocalSimulator().run(bare(circuit).state_vector(), 0).result().values[0]
    return np.vdot(state, np.array(density) @ state).real


def measure(qhd, problem):
    """Return two fidelities, the best cell's share twice, and the fall in mean f."""
    simulated = state_fidelity(qhd.device, qhd.to_circuit(problem))
    shares = qhd.fit(problem).probabilities_.ravel()
    cells = np.stack(np.meshgrid(*qhd.grid_, indexing="ij"), axis=-1)
    values = problem(cells.reshape(len(shares), -1))
    fall = (values.mean() - shares @ values) / values.std()
    estimated = qhd.dry_run(problem).fidelity
    return estimated, simulated, shares[values.argmin()], 1 / len(shares), fall


def report(name, emulator, problems, *, suggested):
    rows, sizes = [], Counter()
    for problem in problems:
        qhd = qhdopt.BraketQHD(device=emulator, refine=False)
        if suggested:
            qhd.set_params(**qhd.dry_run(problem).suggestion)
        sizes[f"{qhd.resolution}, {qhd.n_steps or 4 * qhd.resolution}"] += 1
        rows.append(measure(qhd, problem))
    *means, fall = (f"{mean:.2g}" for mean in np.mean(rows, axis=0))
    least = min(row[-1] for row in rows)
    print_row(name, "; ".join(sizes), *means, f"{fall} ({least:.2g})")


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("capabilities", nargs="?", type=Path)
    parser.add_argument("--two-qubit-fidelity", type=float, help="for every coupler")
    arguments = parse_arguments(parser)
    if not (arguments.quick or arguments.capabilities):
        parser.error("give a file of capabilities, or --quick")
    if not is_installed("braket.emulation", "every emulation"):
        return
    emulator = load_emulator(arguments.capabilities, arguments.two_qubit_fidelity)
    print_header(
        "problems",
        "resolution, steps",
        "estimated fidelity",
        "simulated fidelity",
        "best cell",
        "if uniform",
        "fall in mean f (least)",
    )
    names, seeds = (QUICK_FAMILIES, SEEDS[:1]) if arguments.quick else (FAMILIES, SEEDS)
    for name in names:
        report(name, emulator, map(FAMILIES[name], seeds), suggested=True)
    if arguments.quick:  # the default circuit is deep, and slow to emulate
        print("\nLeft out of a quick run: the row with default settings.")
        return
    first = [make_box_qp(2, random_state=SEEDS[0])]
    report("one box QP, default settings", emulator, first, suggested=False)


if __name__ == "__main__":
    main()
