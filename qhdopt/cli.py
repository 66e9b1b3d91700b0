"""The ``qhdopt`` command."""

import argparse
import json
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from qhdopt import __version__
from qhdopt.datasets import FUNCTION_NAMES, load_function
from qhdopt.datasets._files import read_file
from qhdopt.optimizers import DWaveQHD
from qhdopt.optimizers._base import BaseOptimizer
from qhdopt.optimizers._minimize import METHODS, choose_estimator
from qhdopt.problems import Problem

__all__ = ["main"]

_JSON_FORMAT_VERSION = 1
_FAILED, _INTERRUPTED = 2, 130
_PROBLEM_HELP = "a BoxQP text, .npz or .npy file, or a test function such as levy"


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command.

    Parameters
    ----------
    argv : sequence of str, optional
        The arguments; by default, those of the process.

    Returns
    -------
    int
        The exit status: 0, or 2 after an error, or 130 after Ctrl-C.
    """
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_: _report("warning", message)
            arguments = _make_parser().parse_args(argv)
            arguments.run(arguments)
    except KeyboardInterrupt as interrupt:
        _report("interrupted", interrupt)
        return _INTERRUPTED
    except (
        ValueError,
        TypeError,
        OSError,
        ImportError,
        RuntimeError,
        MemoryError,
    ) as error:
        _report("error", error)
        return _FAILED
    return 0


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message}. See '{self.prog} --help'.")


def _make_parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="qhdopt", description="Quantum Hamiltonian Descent.")
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    shared = _Parser(add_help=False)
    shared.add_argument(
        "--seed", type=_count, metavar="N", help="for the same result again"
    )
    shared.add_argument(
        "--shots", type=_count, metavar="N", help="how many shots to take"
    )
    shared.add_argument("--quiet", action="store_true", help="show no progress")

    solve = commands.add_parser("solve", parents=[shared], help="solve one problem")
    solve.set_defaults(run=_solve)
    solve.add_argument("problem", metavar="FILE_OR_FUNCTION_NAME", help=_PROBLEM_HELP)
    solve.add_argument(
        "--method",
        type=str.lower,
        choices=["auto", *METHODS],
        default="auto",
        help="the estimator (default: auto)",
    )
    solve.add_argument(
        "--qpu",
        action="store_true",
        help="with --method dwave: use a QPU of Leap, which costs money",
    )
    solve.add_argument(
        "--dry-run",
        action="store_true",
        help="with --method dwave: show what would be submitted, and stop",
    )
    solve.add_argument("--json", action="store_true", help="print one JSON object")
    return parser


def _count(text: str) -> int:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"expected a whole number, got {text!r}")
    return int(text)


def _solve(arguments: argparse.Namespace) -> None:
    problem, is_negated = _load(arguments.problem)
    estimator = _configure(choose_estimator(arguments.method, problem), arguments)
    estimator.set_params(verbose=not arguments.quiet)
    if arguments.qpu or arguments.dry_run:
        if not isinstance(estimator, DWaveQHD):
            raise ValueError("--qpu and --dry-run need --method dwave.")
        if arguments.qpu:
            estimator.set_params(sampler="qpu")
        if arguments.dry_run:
            _show_plan(estimator.dry_run(problem), arguments.json)
            return
    estimator.fit(problem)
    values = estimator.values_[np.isfinite(estimator.values_)]
    reached = values - estimator.fun_ <= 1e-7 * max(abs(values).max(), 1e-5)
    result = {
        "format_version": _JSON_FORMAT_VERSION,
        "sense": "maximize" if is_negated else "minimize",
        "fun": 0.0 - estimator.fun_ if is_negated else estimator.fun_,
        "x": estimator.x_.tolist(),
        "method": type(estimator).__name__,
        "device": getattr(estimator, "device_name_", None),
        "shots": len(estimator.values_),
        "share": reached.sum() / len(estimator.values_),
        "seconds": estimator.timings_.total,
    }
    print(json.dumps(result) if arguments.json else _describe(result))


def _show_plan(plan: Any, as_json: bool) -> None:
    names = "n_logical_qubits", "n_physical_qubits", "longest_chain", "n_jobs"
    fields = {
        name: getattr(plan, name) for name in ("sampler_name", *names, "qpu_seconds")
    }
    print(
        json.dumps({"format_version": _JSON_FORMAT_VERSION, **fields})
        if as_json
        else plan
    )


def _describe(result: dict[str, Any]) -> str:
    label = "maximum" if result["sense"] == "maximize" else "minimum"
    shots = f"{result['shots']} shots of {result['method']}"
    shots += f" ({result['device']})" if result["device"] else ""
    return (
        f"{label}  {result['fun']:.10g}\n"
        f"at       {' '.join(f'{x:.8g}' for x in result['x'])}\n"
        f"share    {result['share']:.1%} of {shots}\n"
        f"time     {result['seconds']:.3g} s"
    )


def _load(name: str) -> tuple[Problem, bool]:
    """Return a file's or a test function's problem, and whether it is negated."""
    path = Path(name).expanduser()
    if path.exists() and not (path.is_dir() and name in FUNCTION_NAMES):
        return read_file(name)
    if not name.isidentifier():
        raise ValueError(f"There is no file {name!r}.")
    try:
        return load_function(name), False
    except ValueError as error:
        raise ValueError(f"There is no file {name!r}. {error}") from None


def _configure(
    estimator: BaseOptimizer, arguments: argparse.Namespace
) -> BaseOptimizer:
    if arguments.shots is not None:
        estimator.set_params(n_shots=arguments.shots)
    return estimator.set_params(random_state=arguments.seed)


def _report(kind: str, message: object) -> None:
    parts = [str(message), *getattr(message, "__notes__", [])]
    line = " ".join(" ".join(parts).split()) or type(message).__name__
    print(f"qhdopt: {kind}: {line}", file=sys.stderr)
