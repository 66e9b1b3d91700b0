"""Where a circuit runs: a simulator or an emulator on this machine, or on AWS."""

import os
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
from botocore.exceptions import BotoCoreError, ClientError
from braket.aws import AwsDevice
from braket.circuits import Circuit, Gate, Instruction, Noise
from braket.device_schema import DeviceActionType
from braket.devices import LocalSimulator
from numpy.typing import NDArray

from qhdopt._validation import FloatArray, warn
from qhdopt.devices._errors import DeviceError
from qhdopt.devices._journal import JobJournal
from qhdopt.devices.circuits._calibration import Chip, read_chip
from qhdopt.devices.circuits._compiler import verbatim_circuit
from qhdopt.devices.circuits._limits import Limit
from qhdopt.devices.circuits._product_formula import ProductFormula
from qhdopt.devices.circuits._programs import count_bytes
from qhdopt.devices.circuits._tasks import create_task, fetch_result, read_shots

_UPGRADE = "Run: pip install --upgrade amazon-braket-sdk amazon-braket-schemas"
# From Braket's documentation; a device's capabilities do not list these.
_MOST_PROGRAM_BYTES = 5_000_000
_MOST_IONQ_GATES, _MOST_RESERVED_IONQ_GATES = 2000, 5000
_MOST_ANKAA_COMPILED_GATES = 20_000

_Limits = dict[str, Limit]  # by the name of what they count


class Backend(ABC):
    """A device's gates, limits, calibration and price."""

    is_paid = False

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

    @cached_property
    def chip(self) -> Chip | None:
        return read_chip(self.device.properties)

    @abstractmethod
    def limits(self, formula: ProductFormula, n_compiled: int, n_shots: int) -> _Limits:
        """Return the limits that apply to a circuit of `n_compiled` native gates."""

    def status(self) -> str:
        """Return the device's status at this moment."""
        return "ONLINE"

    def price(self, n_shots: int) -> float | None:
        """Return the cost of the shots in USD, if it is known."""
        return 0.0

    def build(self, formula: ProductFormula) -> Circuit:
        """Return the circuit as this device takes it."""
        return formula.build()


class LocalBackend(Backend):
    """Braket's simulator on this machine."""

    _most_qubits, _most_gates = 20, 300_000

    def limits(self, formula: ProductFormula, n_compiled: int, n_shots: int) -> _Limits:
        return {
            "qubits": Limit(formula.n_qubits, min(self._n_qubits, self._most_qubits)),
            "gates": Limit(formula.n_gates, self._most_gates),
        }

    def probabilities(self, formula: ProductFormula) -> FloatArray:
        """Return the exact distribution: the simulator's own shots cannot be seeded."""
        return _probabilities(self.device, formula.build())


class EmulatorBackend(LocalBackend):
    """Braket's model of a QPU's noise. It compiles nothing, so that is done here."""

    # A density matrix of n qubits is as large as a state of 2 n.
    _most_qubits, _most_gates = 10, 20_000

    def build(self, formula: ProductFormula) -> Circuit:
        if self.chip is None:
            raise ValueError(
                f"{self.name} states no calibration, so there is no noise to emulate. "
                "Use device='local'."
            )
        return verbatim_circuit(formula, self.chip)

    def probabilities(self, formula: ProductFormula) -> FloatArray:
        # The emulator's `run` cannot be seeded, and its checks take a time that grows
        # with the square of the gates. So only its noise model is used.
        circuit = self.build(formula)
        measured = circuit.instructions[-formula.n_qubits :]
        number = {item.target[0]: k for k, item in enumerate(measured)}
        noisy = Circuit(
            Instruction(item.operator, [number[qubit] for qubit in item.target])
            for item in self.device.noise_model.apply(circuit).instructions
            if isinstance(item.operator, Gate | Noise)
        )
        noisy.i(range(formula.n_qubits))  # or a qubit without gates would vanish
        return _probabilities(LocalSimulator("braket_dm"), noisy)


class AwsBackend(Backend):
    """A device of Amazon Braket. `AwsDevice.run` itself checks none of its limits."""

    is_paid = True

    def limits(self, formula: ProductFormula, n_compiled: int, n_shots: int) -> _Limits:
        fewest, most = self.device.properties.service.shotsRange
        is_ionq = str(self.device.provider_name).lower() == "ionq"
        limits = {
            "shots": Limit(
                n_shots, most, 1 if is_ionq and self._is_reserved else fewest
            ),
            "qubits": Limit(formula.n_qubits, self._n_qubits),
        }
        if is_ionq:
            most = _MOST_RESERVED_IONQ_GATES if self._is_reserved else _MOST_IONQ_GATES
            limits["gates"] = Limit(formula.n_gates, most)
        elif self.name.lower() == "ankaa-3":
            limits["compiled gates"] = Limit(n_compiled, _MOST_ANKAA_COMPILED_GATES)
        return limits | {"bytes": Limit(count_bytes(formula), _MOST_PROGRAM_BYTES)}

    def status(self) -> str:
        try:
            self.device.refresh_metadata()
        except (BotoCoreError, ClientError) as error:
            raise DeviceError(f"{self.name} could not be reached: {error}") from None
        except Exception as error:
            raise _unreadable(self.name, error) from None
        return str(self.device.status)

    def price(self, n_shots: int) -> float | None:
        cost = self.device.properties.service.deviceCost
        if cost is None or cost.unit != "shot" or self._is_reserved:
            return None
        return float(cost.price * n_shots)

    def submit(
        self, formula: ProductFormula, n_shots: int, s3_folder: Any, journal: JobJournal
    ) -> str:
        """Create a task, and return its ARN."""
        folder, circuit = _check_folder(s3_folder), formula.build()
        if self.device.status == "PAUSED":
            warn(
                f"{self.name} is PAUSED, so the task will wait in its queue. If that "
                "outlasts timeout, finish later with resume."
            )
        journal.warn_if_killed()
        return create_task(self.device, circuit, n_shots, folder, journal)

    def collect(
        self, arn: str, n_qubits: int, timeout: float, rng: np.random.Generator
    ) -> tuple[NDArray[np.int8], str | None]:
        """Wait for a task; return the bits of each shot, and its OpenQASM."""
        result = fetch_result(self.device, arn, timeout)
        bits = read_shots(result, arn, n_qubits, rng)
        return bits, getattr(result.additional_metadata.action, "source", None)

    @property
    def _is_reserved(self) -> bool:
        # `DirectReservation` sets these, and the SDK reads them when it submits.
        device = os.getenv("AMZN_BRAKET_RESERVATION_DEVICE_ARN")
        slot = os.getenv("AMZN_BRAKET_RESERVATION_TIME_WINDOW_ARN")
        return bool(slot) and device == self.device.arn


def open_backend(device: Any) -> Backend:
    """Return the backend for an estimator's `device`."""
    if isinstance(device, LocalSimulator):
        return LocalBackend(device)
    if hasattr(device, "transform"):  # older SDKs have no class to test for
        return _open_emulator(device)
    if not isinstance(device, AwsDevice):
        name = getattr(device, "value", device)  # Braket's enum of ARNs
        if not isinstance(name, str):
            raise TypeError(
                f"A {type(device).__name__} cannot be the device. Pass 'local', an "
                "ARN, an AwsDevice, its emulator() or a LocalSimulator."
            )
        if name == "local":
            return LocalBackend(LocalSimulator())
        device = _open_arn(str(name))
    if device.properties is None:
        raise _unreadable(device.name, "their format is unknown")
    return AwsBackend(device)


def _open_arn(arn: str) -> AwsDevice:
    try:
        return AwsDevice(arn)
    except (ImportError, AttributeError) as error:  # a schema that it does not have
        raise _unreadable(arn, error) from None
    except (BotoCoreError, ClientError, ValueError) as error:
        if type(error).__module__.startswith("pydantic"):  # newer SDKs only warn
            raise _unreadable(arn, error) from None
        raise DeviceError(
            f"The device {arn} could not be opened: {error}. Check the ARN, and "
            "your AWS credentials and region."
        ) from None


def _open_emulator(emulator: Any) -> EmulatorBackend:
    try:
        emulator.properties  # noqa: B018
    except (AttributeError, NotImplementedError):
        raise ValueError(
            "This emulator does not tell its device's capabilities. Make it with "
            "AwsDevice.emulator() or LocalEmulator.from_device_properties. If you did, "
            f"the SDK is too old. {_UPGRADE}"
        ) from None
    return EmulatorBackend(emulator)


def _unreadable(name: str, reason: object) -> DeviceError:
    return DeviceError(
        f"This version of Braket's SDK cannot read the capabilities of {name} "
        f"({reason}). {_UPGRADE}"
    )


def _check_folder(folder: Any) -> tuple[str, str] | None:
    parts = np.array(folder, dtype=object, ndmin=1).tolist()
    if folder is None or not parts:
        return None
    if len(parts) != 2 or not all(isinstance(p, str | os.PathLike) for p in parts):
        raise ValueError(
            "s3_destination_folder must be a pair of strings, (bucket, prefix); got "
            f"{folder!r}."
        )
    return str(parts[0]), str(parts[1])


def _probabilities(simulator: LocalSimulator, circuit: Circuit) -> FloatArray:
    result = simulator.run(circuit.probability(), shots=0).result()
    probabilities = np.array(result.values[0], dtype=float).clip(min=0)
    return probabilities / probabilities.sum()
