"""Amazon Braket's API and its result bucket, with one small gate device and Garnet."""

import json
from collections import Counter
from itertools import combinations
from urllib.parse import unquote

import numpy as np
from braket.devices import LocalSimulator
from braket.ir.openqasm import Program

DEVICE_ARN = "arn:aws:braket:us-east-1::device/qpu/dummy/Loopback"
GARNET_ARN = "arn:aws:braket:eu-north-1::device/qpu/iqm/Garnet"
SV1_ARN = "arn:aws:braket:::device/quantum-simulator/amazon/sv1"
TASK_ARN = "arn:aws:braket:us-east-1:000000000000:quantum-task/0"
OPENQASM = "braket.ir.openqasm.program"
LADDER = [(1, 2), (3, 4), (5, 6), (7, 8), *((q, q + 2) for q in range(1, 7))]


def header(name, version="1"):
    return {"braketSchemaHeader": {"name": f"braket.{name}", "version": version}}


def simulator():
    capabilities = json.loads(LocalSimulator().properties.json())
    capabilities["service"]["shotsRange"] = [10, 5000]
    capabilities["paradigm"]["qubitCount"] = 8
    gates = ["H", "rx", "ry", "rz", "cnot"]
    capabilities["action"][OPENQASM]["supportedOperations"] = gates
    return capabilities


def qpu(vendor, version, native_gates, pairs, more_gates=()):
    """Return the capabilities of a chip that states no calibration."""
    qubits = sorted({qubit for pair in pairs for qubit in pair})
    graph = {
        str(q): [str(sum(pair) - q) for pair in pairs if q in pair] for q in qubits
    }
    is_complete = len(pairs) == len(list(combinations(qubits, 2)))
    capabilities = simulator()
    capabilities["action"] = {OPENQASM: capabilities["action"][OPENQASM]}
    capabilities["action"][OPENQASM]["supportedOperations"] += more_gates
    capabilities["service"]["deviceCost"] = {"price": 0.002, "unit": "shot"}
    capabilities["paradigm"] = {
        "connectivity": {"fullyConnected": is_complete, "connectivityGraph": graph},
        "qubitCount": len(qubits),
        "nativeGateSet": native_gates,
    }
    name = f"device_schema.{vendor}.{vendor}_device_capabilities"
    return capabilities | header(name, version)


def calibration(pairs, of_qubit, of_pair):
    """Return fidelities for each qubit and pair, as IQM and Rigetti state them."""
    seconds = {"value": 1e-5, "unit": "S"}
    single = [{"fidelityType": {"name": k}, "fidelity": f} for k, f in of_qubit.items()]
    kind = {"fidelityType": {"name": "INTERLEAVED_RANDOMIZED_BENCHMARKING"}}
    return {
        "oneQubitProperties": {
            str(qubit): {"T1": seconds, "T2": seconds, "oneQubitFidelity": single}
            for pair in pairs
            for qubit in pair
        },
        "twoQubitProperties": {
            f"{a}-{b}": {
                "twoQubitGateFidelity": [
                    kind | {"gateName": k, "fidelity": f} for k, f in of_pair.items()
                ]
            }
            for a, b in pairs
        },
    }


def iqm(one=0.9993, two=0.990, readout=0.982, pairs=LADDER):
    """The defaults are Garnet's medians, from Amazon's amazon-braket-examples."""
    of_qubit = {
        "READOUT_ERROR_0_TO_1": 1 - readout,  # an error, under the key "fidelity"
        "SIMULTANEOUS_RANDOMIZED_BENCHMARKING": one,
        "READOUT": readout,
    }
    stated = calibration(pairs, of_qubit, {"Two_Qubit_Clifford": two**3, "CZ": two})
    chip = qpu("iqm", "1", ["cz", "prx"], pairs, ["zz", "cphaseshift"])
    return chip | {"standardized": stated}


def rigetti(one=0.998, two=0.988, readout=0.96, pairs=LADDER, entangler="cz"):
    of_qubit = {"RANDOMIZED_BENCHMARKING": one, "READOUT": readout}
    stated = calibration(pairs, of_qubit, {entangler.upper(): two})
    chip = qpu("rigetti", "1", ["rx", "rz", entangler], pairs, ["cphaseshift"])
    return chip | {"standardized": stated}


def ionq(one=0.9999, two=0.9925, readout=0.9955):
    """All pairs are coupled, and only means are stated."""
    means = {"1Q": {"mean": one}, "2Q": {"mean": two}, "spam": {"mean": readout}}
    pairs = list(combinations(range(6), 2))
    chip = qpu("ionq", "1", ["GPI", "GPI2", "ZZ"], pairs, ["zz"])
    return chip | {"provider": {"fidelity": means, "timing": {"T1": 100, "T2": 1}}}


class FakeBraket:
    def __init__(self):
        self.capabilities = simulator()
        self.device = {"deviceStatus": "ONLINE", "providerName": "Dummy"}
        self.task = {"status": "COMPLETED"}
        self.tasks, self.accepts = [], True
        self.creation_status = 201  # with 500, the task exists and the answer is lost
        self.flips_coins = False
        self.only_probabilities = False  # as IonQ answers
        self.on_create = self.on_poll = lambda: None

    def __call__(self, request, body):
        path = unquote(request.path).split("?")[0]
        if path in (f"/device/{DEVICE_ARN}", f"/device/{SV1_ARN}"):
            return 200, self._describe("Loopback", self.capabilities)
        if path == f"/device/{GARNET_ARN}":
            return 200, self._describe("Garnet", iqm())
        is_open = self.accepts and self.device["deviceStatus"] in ("ONLINE", "PAUSED")
        region = request.headers["Authorization"].split("/")[2]
        if path == "/quantum-task" and is_open:
            task, tokens = json.loads(body), [t.get("clientToken") for t in self.tasks]
            if task["clientToken"] not in tokens:  # botocore's retries share one
                self.tasks.append(task | {"region": region})
            self.on_create()
            number = [*tokens, task["clientToken"]].index(task["clientToken"])
            return self.creation_status, {"quantumTaskArn": self.arn_of(number)}
        arns = map(self.arn_of, range(len(self.tasks)))
        visible = {arn: k for k, arn in enumerate(arns) if f":{region}:" in arn}
        if path == "/quantum-tasks":  # one to a page
            first = int(json.loads(body).get("nextToken", 0))
            found = [
                {"quantumTaskArn": arn, "tags": self.tasks[k].get("tags", {})}
                for arn, k in visible.items()
            ]
            more = {"nextToken": str(first + 1)} if found[first + 1 :] else {}
            return 200, {"quantumTasks": found[first : first + 1], **more}
        if (arn := path.removeprefix("/quantum-task/")) in visible:
            self.on_poll()
            place = {"outputS3Bucket": "bucket", "outputS3Directory": str(visible[arn])}
            return 200, self.task | place | {"quantumTaskArn": arn}
        if path.endswith("/results.json"):
            return 200, self._result(self.tasks[int(path.split("/")[-2])])
        return 400, {"__type": "ValidationException", "message": "Not here"}

    def arn_of(self, number):
        region = self.tasks[number].get("region", "us-east-1")
        return f"arn:aws:braket:{region}:000000000000:quantum-task/{number}"

    def _describe(self, name, capabilities):
        names = {"deviceName": name, "deviceType": "QPU"}
        return names | self.device | {"deviceCapabilities": json.dumps(capabilities)}

    def _result(self, task):
        """Simulate the program that was sent, and list the qubits backwards."""
        action, n_shots = json.loads(task["action"]), task["shots"]
        result = (
            LocalSimulator().run(Program(source=action["source"]), n_shots).result()
        )
        rows = result.measurements[:, ::-1].tolist()
        if self.flips_coins:
            rows = np.random.default_rng(1).integers(2, size=np.shape(rows)).tolist()
        shots = {"measurements": rows}
        if self.only_probabilities:
            counts = Counter("".join(map(str, row)) for row in sorted(rows))
            shares = {bits: count / n_shots for bits, count in counts.items()}
            shots = {"measurementProbabilities": self.report(shares)}
        return {
            **header("task_result.gate_model_task_result"),
            **shots,
            "measuredQubits": result.measured_qubits[::-1],
            "taskMetadata": {"id": TASK_ARN, "shots": n_shots, "deviceId": DEVICE_ARN},
            "additionalMetadata": {"action": action},
        }

    def report(self, shares):
        return shares
