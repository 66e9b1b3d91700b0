"""Quantum Hamiltonian Descent: global minimisation of a function on a box."""

from qhdopt import analysis, datasets, devices, encodings, paper, schedules
from qhdopt.optimizers import (
    NAGD,
    QAA,
    SGD,
    BraketQHD,
    DWaveQHD,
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
