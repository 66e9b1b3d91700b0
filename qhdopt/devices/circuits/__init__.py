"""Circuits through Amazon Braket. It is private, and needs the braket extra."""

from qhdopt.devices.circuits._backends import LocalBackend, open_backend
from qhdopt.devices.circuits._gates import ising_terms, walsh_terms
from qhdopt.devices.circuits._product_formula import ProductFormula

__all__ = [
    "LocalBackend",
    "ProductFormula",
    "ising_terms",
    "open_backend",
    "walsh_terms",
]
