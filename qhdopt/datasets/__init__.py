"""Ready-made problems."""

from qhdopt.datasets._functions import (
    FUNCTION_CATEGORIES,
    FUNCTION_NAMES,
    load_function,
)
from qhdopt.datasets._random import make_box_qp
from qhdopt.datasets._wells import make_rotated_wells
from qhdopt.io import load_problem

__all__ = [
    "FUNCTION_CATEGORIES",
    "FUNCTION_NAMES",
    "load_function",
    "load_problem",
    "make_box_qp",
    "make_rotated_wells",
]
