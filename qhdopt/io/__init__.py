"""Problems from files, with a module for each format."""

from qhdopt.io._files import load_problem

__all__ = ["load_problem"]
