"""Problems from files, with a module for each format."""

from qhdopt.io._files import load_problem
from qhdopt.io._nl import read_header
from qhdopt.io._solution import write_ampl_solution, write_solution

__all__ = ["load_problem"]
