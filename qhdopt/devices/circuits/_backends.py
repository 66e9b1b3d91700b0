"""Where a circuit runs: Braket's local simulator, or a device of AWS."""

import time
from typing import Any

import numpy as np
from botocore.exceptions import BotoCoreError, ClientError
from braket.aws import AwsDevice, AwsQuantumTask
from braket.circuits import Circuit
from braket.circuits.serialization import IRType
from braket.device_schema import DeviceActionType
from braket.devices import LocalSimulator
from numpy.typing import NDArray

from qhdopt._validation import FloatArray
from qhdopt.devices._errors import DeviceError, DeviceInterrupt
from qhdopt.devices.circuits._product_formula import ProductFormula

_MOST_LOCAL_QUBITS, _MOST_LOCAL_GATES = 20, 300_000
# From Braket's documentation; a device's properties do not list these.
_MOST_PROGRAM_BYTES, _MOST_GATES_BY_PROVIDER = 5_000_000, {"ionq": 2000}
_SHORTEST_GATE_BYTES = len("h q[0];\n")
_LONGEST_POLL_INTERVAL = 1.0


class _OtherCircuitError(Exception):
    pass


class _Backend:
    def __init__(self, device: Any) -> None:
        self.device = device
        self.name = str(device.name)
        actions = getattr(device.properties, "action", {})
        if DeviceActionType.OPENQASM not in actions:
            raise ValueError(
                f"{self.name} does not run circuits. Choose a gate device."
            )
        operations = actions[DeviceActionType.OPENQASM].supportedOperations
        self.gates = {name.lower() for name in operations}
        self._n_qubits = int(device.properties.paradigm.qubitCount)


class LocalBackend(_Backend):
    """Braket's simulator on this machine."""

    def check(self, formula: ProductFormula, n_shots: int) -> None:
        """Refuse a circuit that would take hours."""
        n_qubits = min(self._n_qubits, _MOST_LOCAL_QUBITS)
        if formula.n_qubits > n_qubits or formula.n_gates > _MOST_LOCAL_GATES:
            raise formula.too_large(
                f"the local simulator is practical up to {n_qubits} qubits and "
                f"{_MOST_LOCAL_GATES:,} gates"
            )

    def probabilities(self, circuit: Circuit) -> FloatArray:
        """Return the exact distribution: the simulator's own shots cannot be seeded."""
        result = self.device.run(circuit.probability(), shots=0).result()
        probabilities = np.array(result.values[0], dtype=float).clip(min=0)
        return probabilities / probabilities.sum()


class AwsBackend(_Backend):
    """A device of Amazon Braket. `AwsDevice.run` itself checks none of its limits."""

    def check(self, formula: ProductFormula, n_shots: int) -> None:
        """Refuse what the device would, before any task is created."""
        try:
            self.device.refresh_metadata()
        except (BotoCoreError, ClientError) as error:
            raise DeviceError(f"{self.name} could not be reached: {error}") from None
        if self.device.status != "ONLINE":
            raise DeviceError(
                f"{self.name} is {self.device.status}. Choose another device, or wait."
            )
        fewest, most = self.device.properties.service.shotsRange
        if not fewest <= n_shots <= most:
            raise ValueError(
                f"n_shots must be from {fewest} to {most} on {self.name}, "
                f"got {n_shots}."
            )
        if formula.n_qubits > self._n_qubits:
            raise formula.too_large(f"{self.name} has {self._n_qubits} qubits")
        most_gates = _MOST_GATES_BY_PROVIDER.get(str(self.device.provider_name).lower())
        if most_gates and formula.n_gates > most_gates:
            raise formula.too_large(f"{self.name} takes {most_gates:,} gates")
        self._check_bytes(formula, formula.n_gates * _SHORTEST_GATE_BYTES)

    def submit(
        self, formula: ProductFormula, circuit: Circuit, n_shots: int, s3_folder: Any
    ) -> str:
        """Create a task, and return its ARN."""
        self._check_bytes(formula, len(circuit.to_ir(IRType.OPENQASM).source))
        doubt = (
            "A task may have been created: look in Braket's console before you retry."
        )
        try:
            return str(self.device.run(circuit, s3_folder, shots=n_shots).id)
        except ClientError as error:
            raise DeviceError(f"{self.name} did not accept the task: {error}") from None
        except BotoCoreError as error:
            raise DeviceError(f"{self.name} did not answer: {error}. {doubt}") from None
        except KeyboardInterrupt:
            raise DeviceInterrupt(doubt) from None

    def collect(self, arn: str, n_qubits: int, timeout: float) -> NDArray[np.int8]:
        """Wait for a task, and return a row of bits for each shot."""
        later = f"To finish without paying again, call resume(problem, {arn!r})."
        failure: DeviceError | DeviceInterrupt
        try:
            task = AwsQuantumTask(arn, aws_session=self.device.aws_session)
            state = _wait(task, timeout)
            if state == "COMPLETED":
                return _bits_in_order(task.result(), n_qubits)
            if state in task.TERMINAL_STATES:
                reason = task.metadata().get("failureReason", "no reason was given")
                failure = DeviceError(f"Task {arn} ended as {state}: {reason}")
            else:
                failure = DeviceError(
                    f"Task {arn} is still {state} after timeout={timeout:g} s, and "
                    f"goes on. {later}"
                )
        except KeyboardInterrupt:
            failure = DeviceInterrupt(f"Task {arn} goes on. {later}")
        except _OtherCircuitError as error:
            failure = DeviceError(f"Task {arn} is of another circuit: {error}.")
        except Exception as error:
            failure = DeviceError(f"Task {arn} could not be read: {error}. {later}")
        failure.task_arn = arn
        raise failure

    def _check_bytes(self, formula: ProductFormula, n_bytes: int) -> None:
        if n_bytes > _MOST_PROGRAM_BYTES:
            raise formula.too_large("Braket takes a program of at most 5 MB")


def open_backend(device: Any) -> LocalBackend | AwsBackend:
    """Return the backend for an estimator's `device`."""
    if isinstance(device, LocalSimulator):
        return LocalBackend(device)
    if isinstance(device, AwsDevice):
        return AwsBackend(device)
    if device == "local":
        return LocalBackend(LocalSimulator())
    try:
        found = AwsDevice(device)
    except (BotoCoreError, ClientError, ValueError) as error:
        raise DeviceError(
            f"The device {device} could not be opened: {error}. Check the ARN, and "
            "your AWS credentials and region."
        ) from None
    return AwsBackend(found)


def _wait(task: AwsQuantumTask, timeout: float) -> str:
    deadline, pause = time.monotonic() + timeout, 0.01
    while (state := task.metadata()["status"]) not in task.TERMINAL_STATES:
        if time.monotonic() > deadline:
            break
        time.sleep(pause)
        pause = min(2 * pause, _LONGEST_POLL_INTERVAL)
    return str(state)


def _bits_in_order(result: Any, n_qubits: int) -> NDArray[np.int8]:
    measured = list(result.measured_qubits)
    if sorted(measured) != list(range(n_qubits)):
        raise _OtherCircuitError(
            f"it measured {len(measured)} qubits, and this problem and resolution have "
            f"{n_qubits}"
        )
    return np.asarray(result.measurements, dtype=np.int8)[:, np.argsort(measured)]
