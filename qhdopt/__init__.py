"""Quantum Hamiltonian Descent: global minimisation of a function on a box."""

import importlib
from types import ModuleType

from qhdopt import analysis, datasets, devices, encodings, paper, schedules
from qhdopt.optimizers import (
    NAGD,
    QAA,
    SGD,
    BraketQHD,
    DWaveQHD,
    Multistart,
    QHDSimulator,
    SemiclassicalQHD,
    minimize,
    scipy_method,
)
from qhdopt.problems import Problem, QuadraticProblem

__version__ = "0.1.0"

__all__ = [
    "NAGD",
    "QAA",
    "SGD",
    "BraketQHD",
    "DWaveQHD",
    "Multistart",
    "Problem",
    "QHDSimulator",
    "QuadraticProblem",
    "SemiclassicalQHD",
    "analysis",
    "datasets",
    "devices",
    "encodings",
    "minimize",
    "paper",
    "schedules",
    "scipy_method",
]


def __getattr__(name: str) -> ModuleType:
    # Plotting needs an extra, so it is imported on first use.
    if name == "plotting":
        return importlib.import_module("qhdopt.plotting")
    raise AttributeError(f"module 'qhdopt' has no attribute {name!r}")
