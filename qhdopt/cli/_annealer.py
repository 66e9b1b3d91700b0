"""The flags of ``qhdopt solve`` that concern an annealer."""

import argparse
import json
import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from scipy.optimize import OptimizeResult

from qhdopt.cli._answer import FORMAT_VERSION
from qhdopt.cli._console import show
from qhdopt.devices import DeviceError, DeviceInterrupt
from qhdopt.evaluation import Archive, as_problem, view_of
from qhdopt.problems import Problem
from qhdopt.search import check_feasibility, result_of_fit

if TYPE_CHECKING:
    from qhdopt.optimizers import DWaveQHD

_PLAN_KEYS = (
    "sampler_name",
    "n_logical_qubits",
    "n_physical_qubits",
    "longest_chain",
    "n_jobs",
    "qpu_seconds",
    "n_slack_bits",
)


def select_annealer(estimator: Any, arguments: argparse.Namespace) -> "DWaveQHD | None":
    """Check the flags, and return the estimator if it is an annealer."""
    is_limited = (arguments.time_limit, arguments.target) != (None, None)
    if arguments.resume is not None and (arguments.dry_run or is_limited):
        raise ValueError("--resume cannot go with --dry-run, --time-limit or --target.")
    if arguments.checkpoint and (arguments.qpu or arguments.dry_run):
        raise ValueError("A QPU's jobs need no --checkpoint: --resume finds them.")
    if arguments.resume is not None and not arguments.qpu:
        raise ValueError("--resume needs --method dwave --qpu, as it may submit jobs.")
    if arguments.method == "dwave":
        return estimator.set_params(sampler="qpu") if arguments.qpu else estimator
    if arguments.qpu or arguments.dry_run:
        raise ValueError("--qpu and --dry-run need --method dwave.")
    return None


def show_plan(plan: Any, as_json: bool) -> None:
    """Print what would be submitted."""
    fields = {"format_version": FORMAT_VERSION}
    fields |= {key: getattr(plan, key) for key in _PLAN_KEYS}
    penalties = [penalty._asdict() for penalty in plan.penalties]
    show(json.dumps({**fields, "penalties": penalties}) if as_json else str(plan))


def resume(annealer: "DWaveQHD", problem: Problem, ids: list[str]) -> OptimizeResult:
    """Finish an earlier run, and answer as `minimize` would have."""
    view = view_of(problem)
    annealer.resume(as_problem(view), ids or None)
    result = result_of_fit(annealer, Archive(view))
    result.update(maxcv=0.0, status=0)
    return check_feasibility(result, view.evaluator)


@contextmanager
def adding_resume_hint() -> Iterator[None]:
    """Add to a device's error how to resume from the shell."""
    try:
        yield
    except (DeviceError, DeviceInterrupt) as error:
        if error.problem_ids:
            ids = shlex.join(error.problem_ids)
            error.add_note(f"From the shell, repeat this command with --resume {ids}")
        raise
