"""Braket's emulator, which accepts only native gates on coupled qubits."""

import json

import numpy as np
import pytest
from braket.circuits import Circuit, Gate, Noise
from braket.devices import LocalSimulator
from fake_braket import LADDER, ionq, iqm, rigetti
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

from qhdopt import BraketQHD, Problem, QHDSimulator
from qhdopt.analysis import circuit_resources
from qhdopt.datasets import make_box_qp
from qhdopt.schedules import GeometricSchedule

emulation = pytest.importorskip("braket.emulation.local_emulator")

PERFECT = {"one": 1, "two": 1, "readout": 1}
WAVE = Problem(lambda x: np.sin(4 * x[0] + 7 * x[1] ** 2), [(0, 1)] * 2)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize(
    ("chip", "problem"),
    [
        (iqm(**PERFECT), WAVE),
        (ionq(**PERFECT), WAVE),
        (rigetti(**PERFECT), make_box_qp(2, random_state=0)),
        (rigetti(**PERFECT, entangler="iswap"), make_box_qp(2, random_state=0)),
        (rigetti(**PERFECT, entangler="xx"), make_box_qp(2, random_state=0)),
    ],
    ids=["iqm", "ionq", "rigetti", "iswap", "xx"],
)
def test_a_perfect_chip_gives_the_simulators_probabilities(open_device, chip, problem):
    schedule = GeometricSchedule(0.3, start_ratio=0.05, end_ratio=0.05)
    shared = {"resolution": 4, "n_steps": 1, "scaling": "linear", "schedule": schedule}
    emulated = BraketQHD(device=open_device(chip).emulator(), refine=False, **shared)
    expected = QHDSimulator(refine=False, **shared).fit(problem).probabilities_
    assert_allclose(emulated.fit(problem).probabilities_, expected, atol=1e-8)
    assert np.ptp(expected) > 0.05
    emulated.device.validate(emulated.to_circuit(problem))


@pytest.mark.filterwarnings("ignore:.*no better than uniform")  # too few steps
def test_a_fit_is_free_seeded_and_like_the_emulators_own_shots(aws, open_device):
    emulator = open_device(iqm(two=0.9, readout=0.85)).emulator()
    problem = make_box_qp(3, random_state=1)
    qhd = BraketQHD(device=emulator, resolution=2, n_steps=2, min_fidelity=1)
    schedule = GeometricSchedule(0.5, start_ratio=0.14, end_ratio=0.02)
    qhd.set_params(schedule=schedule, refine=False, random_state=0).fit(problem)
    assert_array_equal(qhd.samples_, clone(qhd).fit(problem).samples_)
    assert (qhd.task_arn_, qhd.dry_run(problem).price, aws.tasks) == (None, 0, [])

    circuit = qhd.to_circuit(problem)
    assert set(circuit_resources(circuit).gates) == {"prx", "cz", "measure"}
    bits = emulator.run(circuit, shots=10_000).result().measurements
    shares = np.bincount(bits @ [4, 2, 1], minlength=8) / 10_000
    assert_allclose(qhd.probabilities_.ravel(), shares, atol=0.025)


@pytest.mark.parametrize("step", [1, -1])
def test_gates_follow_a_graph_that_lists_each_pair_one_way(open_device, step):
    pairs = [pair[::step] for pair in LADDER]
    chip = iqm(pairs=pairs)
    chip["paradigm"]["connectivity"]["connectivityGraph"] = {
        str(p): [str(q) for first, q in pairs if first == p] for p in range(1, 9)
    }
    qhd = BraketQHD(device=open_device(chip).emulator(), resolution=4, n_steps=1)
    circuit = qhd.to_circuit(make_box_qp(2, random_state=0))
    qhd.device.validate(circuit)
    used = {tuple(i.target) for i in circuit.instructions if i.operator.name == "CZ"}
    assert used & set(pairs) == used != set()


def state_fidelity(emulator, circuit):
    def simulate(backend, instructions, result_type):
        kept = Circuit(i for i in instructions if isinstance(i.operator, Gate | Noise))
        task = LocalSimulator(backend).run(result_type(kept), shots=0)
        return np.array(task.result().values[0])

    noisy = emulator.transform(circuit).instructions
    density = simulate("braket_dm", noisy, lambda c: c.density_matrix())
    state = simulate("braket_sv", circuit.instructions, lambda c: c.state_vector())
    return np.vdot(state, density @ state).real


@pytest.mark.parametrize(("n_variables", "seed"), [(2, 500), (3, 501), (4, 502)])
def test_the_suggestion_keeps_a_signal_at_garnets_fidelities(
    open_device, n_variables, seed
):
    problem = make_box_qp(n_variables, random_state=seed)
    emulator = open_device(iqm()).emulator()
    qhd = BraketQHD(device=emulator, refine=False, random_state=0)
    plan = qhd.dry_run(problem)
    assert plan.fidelity < 1e-6
    qhd.set_params(**plan.suggestion).fit(problem)
    cells = np.stack(np.meshgrid(*qhd.grid_), axis=-1).reshape(-1, n_variables)
    uniform = problem(cells)
    # The mean of 1,000 uniform shots would be off by 0.03 standard deviations.
    assert problem(qhd.samples_).mean() < uniform.mean() - 0.4 * uniform.std()
    simulated = state_fidelity(emulator, qhd.to_circuit(problem))
    assert plan.suggested_fidelity <= simulated <= 1.25 * plan.suggested_fidelity


def test_an_emulator_without_capabilities_is_refused():
    emulator = emulation.LocalEmulator.from_json(json.dumps(iqm()))
    with pytest.raises(ValueError, match=r"AwsDevice\.emulator\(\)"):
        BraketQHD(device=emulator).fit(WAVE)


def test_a_chip_with_unknown_gates_is_refused(open_device):
    emulator = open_device(rigetti(entangler="ecr")).emulator()
    with pytest.raises(ValueError, match=r"it needs \['cz'\]"):
        BraketQHD(device=emulator, resolution=2, n_steps=1).fit(WAVE)
