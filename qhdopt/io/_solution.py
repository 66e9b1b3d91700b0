"""A point as the lines that SCIP and Gurobi read, or as AMPL reads it."""

import os
import re
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from qhdopt._storage import write_output
from qhdopt.io._nl_tokens import Header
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


def write_ampl_solution(
    path: Path, header: Header, message: str, code: int, x: ArrayLike = ()
) -> None:
    """Write the answer to an .nl file. It has no dual values."""
    values, options = list(map(_exact, np.asarray(x, float))), header.options or ["0"]
    count, *rest = options
    given, tolerance = rest[: int(count)], rest[int(count) : int(count) + 1]
    if given[1:2] != ["3"]:  # AMPL's sign that a tolerance follows the options
        tolerance = []
    lines = [" ".join(message.split()), "", "Options", len(given) + 2 * len(tolerance)]
    lines += [*given, header.n_rows, 0, header.n_variables, len(values), *tolerance]
    write_output(
        path, "".join(f"{line}\n" for line in [*lines, *values, f"objno 0 {code}"])
    )


def _names(problem: Problem) -> list[str]:
    """Return a different word for each variable: their names, or x1, x2 and so on."""
    # SCIP also reads a space in a name of fixed MPS as an underscore.
    words = [re.sub(r"\s", "_", str(name)) for name in problem.variable_names or ()]
    if len(set(words) - {""}) == problem.n_variables:
        return words
    return [f"x{k + 1}" for k in range(problem.n_variables)]


def _exact(value: float) -> str:
    return repr(float(value) + 0.0).removesuffix(".0")
