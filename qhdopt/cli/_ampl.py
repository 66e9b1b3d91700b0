"""AMPL's protocol for a solver, which Pyomo and JuMP speak too.

The client runs ``qhdopt STUB.nl -AMPL key=value ...``, and reads STUB.sol.
"""

import os
import re
from argparse import ArgumentTypeError
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from scipy.optimize import OptimizeResult

from qhdopt import __version__
from qhdopt.cli._console import SUCCEEDED, show
from qhdopt.cli._parser import read_patience
from qhdopt.io import load_problem, read_header, write_ampl_solution
from qhdopt.problems import Problem, in_file_sense
from qhdopt.search import (
    INFEASIBLE,
    NOTHING_FEASIBLE,
    UNBOUNDED,
    Request,
    answer,
    check_request,
)

_SOLVED, _NOTHING_FEASIBLE, _SEEMS_UNBOUNDED = 0, 200, 300
_AT_LIMIT, _INTERRUPTED, _FAILED = 400, 401, 500
_LIMITS = 1, 2, 3, 4  # statuses of `minimize`
_SETTING = re.compile(r"""([^\s=]+)(?:\s*=\s*|\s+|$)("[^"]*"|'[^']*'|\S*)""")


# For each option: its keyword in `minimize`, and how to read it.
_OPTIONS: dict[str, tuple[str, Callable[[str], Any]]] = {
    "time_limit": ("time_limit", float),
    "random_state": ("random_state", int),
    "target": ("target", float),
    "patience": ("patience", read_patience),
    "seed": ("random_state", int),
}


def serve(words: Sequence[str]) -> int:
    """Solve the model of a stub, and write the answer beside it."""
    stub, *settings = [word for word in words if word != "-AMPL"] or [""]
    stub = stub.removesuffix(".nl")
    header = read_header(model := Path(f"{stub}.nl"))

    def reply(message: str, code: int, x: Any = ()) -> None:
        message = f"qhdopt {__version__}: {message}"
        write_ampl_solution(Path(f"{stub}.sol"), header, message, code, x)
        if code != _FAILED:
            show(message)

    try:
        options = _read_options([os.environ.get("qhdopt_options", ""), *settings])  # noqa: SIM112
        problem = load_problem(model, "nl")
        if "target" in options:
            options["target"] = in_file_sense(options["target"], problem)
        result = answer(check_request(Request(problem, starts_quickly=True, **options)))
    except KeyboardInterrupt as interrupt:
        if (result := getattr(interrupt, "result", None)) is None:
            reply("Interrupted before any point was evaluated.", _INTERRUPTED)
        else:
            reply(_describe(problem, result), _INTERRUPTED, result.x)
    except Exception as error:
        reply(str(error), _FAILED)
        raise  # a client shows our message only if we fail too
    else:
        reply(_describe(problem, result), _code(result), result.x)
    return SUCCEEDED


def _read_options(texts: list[str]) -> dict[str, Any]:
    """Read ``key=value`` or ``key value``. A later setting replaces an earlier one."""
    options = {}
    for key, word in _SETTING.findall(" ".join(texts)):
        if key.lower() not in _OPTIONS:
            raise ValueError(f"There is no option {key!r}. Use {', '.join(_OPTIONS)}.")
        keyword, read = _OPTIONS[key.lower()]
        try:
            options[keyword] = read(word.strip("\"'"))
        except (ValueError, ArgumentTypeError):
            kind = "a number" if read is float else "a whole number"
            raise ValueError(
                f"The option {key} must be {kind}; got {word!r}."
            ) from None
    return options


def _code(result: OptimizeResult) -> int:
    if result.status in _LIMITS:
        return _AT_LIMIT
    codes = {INFEASIBLE: _NOTHING_FEASIBLE, UNBOUNDED: _SEEMS_UNBOUNDED}
    return codes.get(result.status, _SOLVED)


def _describe(problem: Problem, result: OptimizeResult) -> str:
    value = f"The objective is {in_file_sense(result.fun, problem):.10g}"
    if result.message.startswith(NOTHING_FEASIBLE):
        return f"{result.message} This is not a proof that the model is infeasible."
    if result.get("status") == UNBOUNDED:
        return f"{result.message} {value} there."
    return f"{value}, which is not proved to be the global optimum. {result.message}"
