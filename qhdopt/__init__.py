"""Quantum Hamiltonian Descent: global minimisation of a function on a box."""

from qhdopt import datasets, encodings, paper, schedules
from qhdopt.optimizers import (
    NAGD,
    QAA,
    SGD,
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
    "Problem",
    "QHDSimulator",
    "QuadraticProblem",
    "SemiclassicalQHD",
    "datasets",
    "encodings",
    "minimize",
    "paper",
    "schedules",
    "scipy_method",
]
