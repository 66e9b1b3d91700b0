"""Problems from files, with a module for each format."""

from qhdopt.io._files import load_problem
from qhdopt.io._output import is_written_in_place, write_output
from qhdopt.io._solution import write_solution

__all__ = ["load_problem"]
