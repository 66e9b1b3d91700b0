"""A point as the ``name value`` lines that SCIP and Gurobi read."""

import os
import re
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from qhdopt._storage import write_output
from qhdopt.problems import Problem

_FORMAT_VERSION = 1
# SCIP or Gurobi skips a line that begins with one of these, unless it is indented.
_SKIPPED_STARTS = "#", "name", "endata", "=obj="


def write_solution(
    path: str | os.PathLike[str], problem: Problem, x: ArrayLike, objective: float
) -> None:
    """Write a .sol file. `objective` must already have the sign of the model file."""
    lines = [
        f"# qhdopt solution, format version {_FORMAT_VERSION}",
        f"# Objective value = {_exact(objective)}",
    ]
    for name, value in zip(_names(problem), np.asarray(x, float), strict=True):
        indent = " " if name.lower().startswith(_SKIPPED_STARTS) else ""
        lines.append(f"{indent}{name} {_exact(value)}")
    write_output(Path(path).expanduser(), "\n".join(lines) + "\n")


def _names(problem: Problem) -> list[str]:
    """Return a different word for each variable: their names, or x1, x2 and so on."""
    # SCIP also reads a space in a name of fixed MPS as an underscore.
    words = [re.sub(r"\s", "_", str(name)) for name in problem.variable_names or ()]
    if len(set(words) - {""}) == problem.n_variables:
        return words
    return [f"x{k + 1}" for k in range(problem.n_variables)]


def _exact(value: float) -> str:
    return repr(float(value) + 0.0).removesuffix(".0")
