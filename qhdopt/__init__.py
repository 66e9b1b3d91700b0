"""Quantum Hamiltonian Descent: global minimisation of a function on a box."""

from qhdopt import datasets, paper, schedules
from qhdopt.optimizers import QHDSimulator
from qhdopt.problems import Problem, QuadraticProblem

__version__ = "0.1.0"

__all__ = [
    "Problem",
    "QHDSimulator",
    "QuadraticProblem",
    "datasets",
    "paper",
    "schedules",
]
