"""Functions to minimise, each with its box."""

from qhdopt.problems._problem import Problem
from qhdopt.problems._quadratic import QuadraticProblem

__all__ = ["Problem", "QuadraticProblem"]
