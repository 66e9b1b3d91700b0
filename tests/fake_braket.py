"""Amazon Braket's API and its result bucket, with one small gate device."""

import json
from urllib.parse import unquote

from braket.devices import LocalSimulator
from braket.ir.openqasm import Program

DEVICE_ARN = "arn:aws:braket:us-east-1::device/qpu/dummy/Loopback"
SV1_ARN = "arn:aws:braket:::device/quantum-simulator/amazon/sv1"
TASK_ARN = "arn:aws:braket:us-east-1:000000000000:quantum-task/0"
OPENQASM = "braket.ir.openqasm.program"


class FakeBraket:
    def __init__(self):
        self.capabilities = json.loads(LocalSimulator().properties.json())
        self.capabilities["service"]["shotsRange"] = [10, 5000]
        self.capabilities["paradigm"]["qubitCount"] = 8
        gates = ["H", "rx", "ry", "rz", "cnot"]
        self.capabilities["action"][OPENQASM]["supportedOperations"] = gates
        self.device = {"deviceStatus": "ONLINE", "providerName": "Dummy"}
        self.task = {"status": "COMPLETED"}
        self.tasks, self.accepts = [], True
        self.on_poll = lambda: None

    def __call__(self, request, body):
        path = unquote(request.path).split("?")[0]
        if path in (f"/device/{DEVICE_ARN}", f"/device/{SV1_ARN}"):
            capabilities = json.dumps(self.capabilities)
            names = {"deviceName": "Loopback", "deviceType": "QPU"}
            return 200, self.device | names | {"deviceCapabilities": capabilities}
        if request.command == "POST" and self.accepts:
            self.tasks.append(json.loads(body))
            return 201, {"quantumTaskArn": TASK_ARN}
        if path == f"/quantum-task/{TASK_ARN}":
            self.on_poll()
            place = {"outputS3Bucket": "bucket", "outputS3Directory": "folder"}
            return 200, self.task | place | {"quantumTaskArn": TASK_ARN}
        if path == "/bucket/folder/results.json":
            return 200, self._result()
        return 400, {"__type": "ValidationException", "message": "Not here"}

    def _result(self):
        """Simulate the program that was sent, and list the qubits backwards."""
        action, n_shots = json.loads(self.tasks[-1]["action"]), self.tasks[-1]["shots"]
        result = (
            LocalSimulator().run(Program(source=action["source"]), n_shots).result()
        )
        return {
            "braketSchemaHeader": {
                "name": "braket.task_result.gate_model_task_result",
                "version": "1",
            },
            "measurements": result.measurements[:, ::-1].tolist(),
            "measuredQubits": result.measured_qubits[::-1],
            "taskMetadata": {"id": TASK_ARN, "shots": n_shots, "deviceId": DEVICE_ARN},
            "additionalMetadata": {"action": action},
        }
