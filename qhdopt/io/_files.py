"""Problems from files, whose format is told by their content."""

import os
from pathlib import Path
from typing import NamedTuple

from qhdopt.io._boxqp import read_boxqp
from qhdopt.io._numpy import read_npy, read_npz
from qhdopt.problems import QuadraticProblem


class ProblemFile(NamedTuple):
    """A problem, and whether the file asks to maximise its negative."""

    problem: QuadraticProblem
    is_negated: bool


def load_problem(path: str | os.PathLike[str]) -> QuadraticProblem:
    """Read a quadratic problem from a file.

    - BoxQP text holds n, then the n numbers of c, then Q by rows. It asks to
      **maximise** ``x @ Q @ x / 2 + c @ x`` on the unit box, so the problem returned
      is its **negative**.
    - A ``.npz`` archive holds ``Q`` and ``b``, and may hold ``bounds`` and
      ``offset``. A sparse Q is given by its CSR arrays ``Q_data``, ``Q_indices`` and
      ``Q_indptr``, or by ``Q_data``, ``Q_row`` and ``Q_col``.
    - A ``.npy`` file of the paper's holds Q, b and empty constraint arrays, saved
      one after another.

    Pickles are never loaded, and a file that has other constraints is refused.

    Parameters
    ----------
    path : str or path-like
        The file.

    Returns
    -------
    QuadraticProblem
        Named after the file.

    Raises
    ------
    ValueError
        If the content is not such a problem. The message names the place.
    """
    return read_file(path).problem


def read_file(path: str | os.PathLike[str]) -> ProblemFile:
    """Do the work of `load_problem`."""
    path = Path(path).expanduser()
    with path.open("rb") as file:
        start = file.peek(6)
        reader = read_boxqp
        if start.startswith(b"\x93NUMPY"):
            reader = read_npy
        elif start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            reader = read_npz
        try:
            problem = reader(file)
        except (ValueError, TypeError) as error:
            raise ValueError(f"{path}: {error}") from None
    problem.name = path.stem
    return ProblemFile(problem, reader is read_boxqp)
