"""The ``qhdopt`` command."""

import gc
import sys
import warnings
from collections.abc import Sequence

from qhdopt.cli._console import (
    FAILED,
    INTERRUPTED,
    interrupts_outside_llvm,
    leave_solver_behind,
    report,
)
from qhdopt.cli._parser import make_parser

__all__ = ["main"]

_FAILURES = ValueError, TypeError, OSError, ImportError, RuntimeError, MemoryError


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command.

    Parameters
    ----------
    argv : sequence of str, optional
        The arguments; by default, those of the process.

    Returns
    -------
    int
        The exit status: 0, or 2 after an error, 3 if nothing feasible was found, 4 if
        the objective seems unbounded, or 130 after Ctrl-C.
    """
    if argv is None:  # imports and compiling make many objects, and little garbage
        gc.set_threshold(100_000)
    try:
        with warnings.catch_warnings(), interrupts_outside_llvm():
            warnings.showwarning = lambda message, *_: report("warning", message)
            return _run(sys.argv[1:] if argv is None else argv)
    except KeyboardInterrupt as interrupt:
        report("interrupted", interrupt)
        if argv is None:  # the process is ours to end
            leave_solver_behind(INTERRUPTED)
        return INTERRUPTED
    except _FAILURES as error:
        report("error", error)
        return FAILED
    finally:
        if argv is None:  # spares a last collection at exit
            gc.freeze()


def _run(words: Sequence[str]) -> int:
    # These imports are slow, and --help or a mistyped flag should not wait for them.
    if "-AMPL" in words:
        from qhdopt.cli._ampl import serve

        return serve(words)
    arguments = make_parser().parse_args(words)
    if arguments.command == "solve":
        from qhdopt.cli._solve import solve

        return solve(arguments)
    if arguments.command == "compile":
        from qhdopt.cli._compile import compile_kernels

        return compile_kernels()
    from qhdopt.cli._compare import run_comparison

    return run_comparison(arguments)
