"""The handling of arguments that solve and compare share."""

import argparse
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from qhdopt._storage import is_written_in_place
from qhdopt.datasets import FUNCTION_NAMES, load_function
from qhdopt.io import load_problem
from qhdopt.problems import Problem


def is_file(name: str) -> bool:
    """Tell whether a name stands for a file, and not for a test function."""
    path = Path(name).expanduser()
    return path.exists() and not (path.is_dir() and name in FUNCTION_NAMES)


def load(name: str, arguments: argparse.Namespace) -> Problem:
    """Return a file's or a test function's problem."""
    if is_file(name):
        return load_problem(name, arguments.format, arguments.default_bounds)
    if not name.isidentifier():
        raise ValueError(f"There is no file {name!r}.")
    try:
        return load_function(name)
    except ValueError as error:
        raise ValueError(f"There is no file {name!r}. {error}") from None


def configure(estimator: Any, arguments: argparse.Namespace) -> Any:
    """Give an estimator the shots and the seed."""
    if arguments.n_shots is not None:
        estimator.set_params(n_shots=arguments.n_shots)
    return estimator.set_params(random_state=arguments.random_state)


def check_output(path: Path, inputs: Sequence[str]) -> None:
    """Refuse, before any work, a path that cannot be written or that is an input."""
    if path.resolve() in [Path(name).expanduser().resolve() for name in inputs]:
        raise ValueError(
            f"{path} is an input, and would be overwritten. Choose another."
        )
    if is_written_in_place(path) and path.exists():
        is_writable = not path.is_dir() and os.access(path, os.W_OK)
    else:
        folder = path.resolve().parent
        is_writable = folder.is_dir() and os.access(folder, os.W_OK)
    if not is_writable:
        raise ValueError(
            f"{path} cannot be written. Name a file in a folder that exists."
        )
