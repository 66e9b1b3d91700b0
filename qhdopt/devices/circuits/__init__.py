"""Circuits through Amazon Braket. It is private, and needs the braket extra."""

from qhdopt.devices.circuits._backends import LocalBackend, open_backend
from qhdopt.devices.circuits._gates import ising_terms, walsh_terms
from qhdopt.devices.circuits._plan import (
    CircuitPlan,
    TaskRequest,
    check_task,
    make_plan,
)
from qhdopt.devices.circuits._product_formula import ProductFormula
from qhdopt.devices.circuits._programs import is_same_circuit
from qhdopt.devices.circuits._tasks import find_task, other_circuit_error

__all__ = [
    "CircuitPlan",
    "LocalBackend",
    "ProductFormula",
    "TaskRequest",
    "check_task",
    "find_task",
    "is_same_circuit",
    "ising_terms",
    "make_plan",
    "open_backend",
    "other_circuit_error",
    "walsh_terms",
]
