"""The command's arguments."""

import argparse
import re
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

from qhdopt import __version__
from qhdopt._choices import FORMATS, METHODS

_PROBLEM_HELP = (
    "a model file (LP, MPS, .nl and others), or a test function such as levy"
)


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        # Otherwise -1e6 would be taken for a flag.
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def add_names(self, name: str, other: str, **options: Any) -> None:
        """Add a flag that is named as its keyword is, and another name for it."""
        action = self.add_argument(name, **options)
        options["help"] = f"the same as {name}"
        self.add_argument(other, dest=action.dest, **options)

    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message}. See '{self.prog} --help'.")


def make_parser() -> argparse.ArgumentParser:
    """Return the parser. A mistake in the arguments is a ValueError."""
    parser = _Parser(
        prog="qhdopt",
        description="Quantum Hamiltonian Descent.",
        epilog="For Pyomo, JuMP or AMPL: qhdopt STUB.nl -AMPL [key=value ...]",
    )
    parser.add_argument("-v", "--version", action="version", version=__version__)
    commands = parser.add_subparsers(required=True, dest="command", metavar="COMMAND")

    shared = _Parser(add_help=False)
    shared.add_names(
        "--random-state",
        "--seed",
        type=_count,
        metavar="N",
        help="makes the result repeatable",
    )
    shared.add_names(
        "--n-shots", "--shots", type=_count, metavar="N", help="how many shots to take"
    )
    shared.add_argument("--quiet", action="store_true", help="show no progress")
    shared.add_argument(
        "--format",
        type=str.lower,
        choices=FORMATS,
        help="default: detected from the file",
    )
    shared.add_argument(
        "--default-bounds",
        nargs=2,
        type=float,
        metavar=("LOW", "HIGH"),
        help="the range of variables that the model leaves unbounded",
    )

    solve = commands.add_parser("solve", parents=[shared], help="solve one problem")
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
    solve.add_argument(
        "--resume",
        nargs="*",
        metavar="ID",
        help="with --qpu: finish a run that was cut short, by default the latest",
    )
    solve.add_argument(
        "--time-limit", type=float, metavar="SECONDS", help="search no longer than this"
    )
    solve.add_argument(
        "--target",
        type=float,
        metavar="VALUE",
        help="stop at a feasible point whose objective is at least this good",
    )
    solve.add_argument(
        "--patience",
        type=read_patience,
        default="auto",
        metavar="ROUNDS",
        help="stop after this many rounds without progress; 'none' uses the whole "
        "--time-limit (default: auto)",
    )
    solve.add_argument(
        "--checkpoint",
        type=_path,
        metavar="FILE",
        help="keep the search's progress here; the same command again goes on from it",
    )
    solve.add_argument(
        "--output",
        type=_path,
        metavar="FILE.sol",
        help="save the point, as SCIP and Gurobi read it",
    )
    solve.add_argument("--json", action="store_true", help="print one JSON object")
    solve.add_argument("--plot", type=_path, metavar="FILE.png", help="draw the result")
    # Scripts may have these abbreviations, which other flags would make ambiguous.
    hide = partial(solve.add_argument, help=argparse.SUPPRESS)
    hide("--p", dest="plot", type=_path)
    hide("--d", dest="dry_run", action="store_true")
    hide("--r", dest="resume", nargs="*")

    compare = commands.add_parser(
        "compare", parents=[shared], help="run methods on problems, and write CSV"
    )
    compare.add_argument(
        "problems", nargs="+", metavar="FILE_OR_FUNCTION_NAME", help=_PROBLEM_HELP
    )
    compare.add_argument(
        "--methods",
        nargs="+",
        type=str.lower,
        choices=[*METHODS, "tnc"],
        default=["semiclassical", "nagd", "tnc"],
        metavar="M",
        help="from %(choices)s (default: semiclassical nagd tnc); all run locally",
    )
    compare.add_argument(
        "--output", type=_path, metavar="FILE.csv", help="default: standard output"
    )
    compare.add_argument(
        "--cache", metavar="FOLDER", help="store each finished fit here, and reuse it"
    )
    compare.add_names(
        "--workers", "--jobs", type=int, metavar="N", help="how many worker processes"
    )
    compare.add_argument(
        "--gap", type=float, help="a shot succeeds if f is within this of the best"
    )
    commands.add_parser("compile", help="compile the kernels now, as for an image")
    return parser


def _count(text: str) -> int:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"expected a whole number, got {text!r}")
    return int(text)


def _path(text: str) -> Path:
    return Path(text).expanduser()  # a shell leaves the ~ in --output=~/a.sol


def read_patience(text: str) -> int | str | None:
    """Return the patience that a word stands for."""
    words = {"auto": "auto", "none": None}
    return words[text.lower()] if text.lower() in words else _count(text)
