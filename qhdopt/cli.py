"""The ``qhdopt`` command."""

import argparse
import json
import os
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from qhdopt import __version__
from qhdopt._storage import as_plain_text, write_atomically
from qhdopt._validation import import_extra
from qhdopt.analysis import compare
from qhdopt.base import BaseOptimizer
from qhdopt.datasets import FUNCTION_NAMES, load_function
from qhdopt.io._files import read_file
from qhdopt.optimizers import DWaveQHD, Multistart
from qhdopt.problems import Problem
from qhdopt.problems._unit import UnitProblem
from qhdopt.search._estimators import METHODS, choose_estimator

__all__ = ["main"]

_JSON_FORMAT_VERSION = _CSV_FORMAT_VERSION = 1
_SENSES = {False: "minimize", True: "maximize"}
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
    solve.add_argument("--plot", type=Path, metavar="FILE.png", help="draw the result")

    sweep = commands.add_parser(
        "compare", parents=[shared], help="run methods on problems, and write CSV"
    )
    sweep.set_defaults(run=_compare)
    sweep.add_argument(
        "problems", nargs="+", metavar="FILE_OR_FUNCTION_NAME", help=_PROBLEM_HELP
    )
    sweep.add_argument(
        "--methods",
        nargs="+",
        type=str.lower,
        choices=[*METHODS, "tnc"],
        default=["semiclassical", "nagd", "tnc"],
        metavar="M",
        help="from %(choices)s (default: semiclassical nagd tnc); all run locally",
    )
    sweep.add_argument(
        "--output", type=Path, metavar="FILE.csv", help="default: standard output"
    )
    sweep.add_argument("--cache", metavar="FOLDER", help="keep finished pairs here")
    sweep.add_argument("--jobs", type=int, metavar="N", help="worker processes")
    sweep.add_argument("--gap", type=float, help="success is f within this of the best")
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
    if arguments.plot:
        _check_output(arguments.plot, [arguments.problem])
        figure = _new_figure(arguments.plot)
    estimator.fit(problem)
    values = estimator.values_[np.isfinite(estimator.values_)]
    reached = values - estimator.fun_ <= 1e-7 * max(abs(values).max(), 1e-5)
    result = {
        "format_version": _JSON_FORMAT_VERSION,
        "sense": _SENSES[is_negated],
        "fun": 0.0 - estimator.fun_ if is_negated else estimator.fun_,
        "x": estimator.x_.tolist(),
        "method": type(estimator).__name__,
        "device": getattr(estimator, "device_name_", None),
        "shots": len(estimator.values_),
        "share": reached.sum() / len(estimator.values_),
        "seconds": estimator.timings_.total,
    }
    print(json.dumps(result) if arguments.json else _describe(result))
    if arguments.plot:
        _draw(figure, estimator, problem, is_negated)
        figure.savefig(arguments.plot, dpi=150)


def _compare(arguments: argparse.Namespace) -> None:
    loaded = {name: _load(name) for name in arguments.problems}
    if arguments.output:
        _check_output(arguments.output, arguments.problems)
    methods = {**METHODS, "tnc": lambda: Multistart(refine="tnc")}
    table = compare(
        {name: _configure(methods[name](), arguments) for name in arguments.methods},
        {name: problem for name, (problem, _) in loaded.items()},
        arguments.jobs,
        arguments.cache,
        gap=arguments.gap,
        verbose=not arguments.quiet,
    )
    is_negated = table["problem"].map(lambda name: loaded[name][1])
    table.loc[is_negated, "best_value"] *= -1
    table.insert(2, "sense", is_negated.map(_SENSES))
    table["format_version"] = _CSV_FORMAT_VERSION
    text = table.map(as_plain_text).to_csv(index=False, lineterminator="\n")
    if arguments.output:
        write_atomically(arguments.output, text)
    else:
        print(text, end="")
    if n_failed := table["error"].notna().sum():
        _report(
            "warning", f"{n_failed} of {len(table)} pairs failed; see the error column."
        )


def _check_output(path: Path, inputs: Sequence[str]) -> None:
    """Refuse now what would fail, or destroy an input, after the work is done."""
    if path.resolve() in [Path(name).resolve() for name in inputs]:
        raise ValueError(
            f"{path} is an input, and would be overwritten. Choose another."
        )
    if path.is_dir() or not os.access(path.parent, os.W_OK):
        raise ValueError(
            f"{path} cannot be written. Name a file in a folder that exists."
        )


def _new_figure(path: Path) -> Any:
    figure = import_extra("matplotlib.figure", "analysis").Figure(
        (10, 4.2), layout="constrained"
    )
    if path.suffix[1:].lower() not in figure.canvas.get_supported_filetypes():
        raise ValueError(f"{path} is no kind of picture. Use .png, .pdf or .svg.")
    return figure


def _draw(
    figure: Any, estimator: BaseOptimizer, problem: Problem, is_negated: bool
) -> None:
    from qhdopt import plotting

    left, right = figure.subplots(1, 2)
    if UnitProblem(problem).n_free in (1, 2):
        plotting.plot_landscape(problem, estimator, ax=left)
    else:
        plotting.plot_values(estimator, ax=left)
    plotting.plot_loss(estimator, ax=right)
    if is_negated:
        figure.suptitle("f is the negative of the objective that the file maximises")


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
