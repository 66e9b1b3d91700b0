"""``qhdopt solve``: one problem, by a search or by one fit."""

import argparse
import json
import time
import warnings
from itertools import combinations
from typing import Any

from scipy.optimize import OptimizeResult

from qhdopt.cli import _annealer
from qhdopt.cli._answer import Answer, describe, new_figure
from qhdopt.cli._console import INFEASIBLE, SUCCEEDED, UNBOUNDED, report, show
from qhdopt.cli._inputs import check_output, configure, is_file, load
from qhdopt.evaluation import Evaluator
from qhdopt.io import write_solution
from qhdopt.problems import Problem, features_of, in_file_sense, is_open, tape_of
from qhdopt.search import Request, answer, check_request, is_tiny


def solve(arguments: argparse.Namespace) -> int:
    """Solve, print and save; return the exit status."""
    problem = load(arguments.problem, arguments)
    estimator = _estimator(problem, arguments)
    annealer = _annealer.select_annealer(estimator, arguments)
    if annealer and arguments.dry_run:
        _annealer.show_plan(annealer.dry_run(problem), arguments.json)
        return SUCCEEDED
    for first, second in combinations(["output", "plot", "checkpoint"], 2):
        one, other = getattr(arguments, first), getattr(arguments, second)
        if one and other and one.resolve() == other.resolve():
            raise ValueError(
                f"--{first} and --{second} name the same file. Change one."
            )
    if arguments.output:
        check_output(arguments.output, [arguments.problem])
    if arguments.plot:
        check_output(arguments.plot, [arguments.problem])
        figure = new_figure(arguments.plot)

    # The command reports an infeasible answer itself, below.
    warnings.filterwarnings("ignore", "No solution is feasible")
    started = time.perf_counter()
    try:
        with _annealer.adding_resume_hint():
            result = (
                _annealer.resume(annealer, problem, arguments.resume)
                if annealer and arguments.resume is not None
                else _minimize(problem, estimator, arguments)
            )
    except KeyboardInterrupt as interrupt:
        if (so_far := getattr(interrupt, "result", None)) is not None:
            _print_and_save(Answer(problem, so_far), started, arguments)
        raise
    # A search keeps its first fit. That describes the result only if the problem is
    # a plain box, and no later round did better.
    fit = result.estimator
    if not estimator and (
        features_of(problem)
        or is_open(problem)
        or getattr(fit, "fun_", None) != result.fun
    ):
        fit = None
    found = Answer(problem, result, fit)
    is_feasible = _print_and_save(found, started, arguments)
    if arguments.plot:
        found.draw(figure)
        figure.savefig(arguments.plot, dpi=150)
    if not is_feasible:
        report("infeasible", result.message)
        return INFEASIBLE
    if found.is_unbounded:
        report("unbounded", result.message)
        return UNBOUNDED
    return SUCCEEDED


def _estimator(problem: Problem, arguments: argparse.Namespace) -> Any:
    """Return the estimator to fit, or None for a search."""
    limits = arguments.time_limit, arguments.target
    has_stop_rule = limits != (None, None) or arguments.patience != "auto"
    may_search = arguments.method == "auto" and arguments.n_shots is None
    if arguments.patience != "auto" and not may_search:
        raise ValueError(
            "--patience counts the rounds of a search, but --method and --n-shots "
            "ask for one fit. Leave out one or the other."
        )
    if arguments.patience is None and arguments.time_limit is None:
        raise ValueError("--patience none needs --time-limit, to end the search.")
    is_model = features_of(problem) or is_open(problem) or tape_of(problem)
    if may_search and (has_stop_rule or is_model or arguments.checkpoint):
        return None
    if may_search and not arguments.plot and is_tiny(Evaluator(problem)):
        return None
    from qhdopt.optimizers import choose_estimator  # which imports scikit-learn

    estimator = configure(choose_estimator(arguments.method, problem), arguments)
    return estimator.set_params(verbose=not arguments.quiet)


def _minimize(
    problem: Problem, estimator: Any, arguments: argparse.Namespace
) -> OptimizeResult:
    target = arguments.target
    request = Request(
        problem,
        method=estimator or "auto",
        random_state=arguments.random_state,
        time_limit=arguments.time_limit,
        target=None if target is None else in_file_sense(target, problem),
        patience=arguments.patience,
        checkpoint=arguments.checkpoint,
        options={"verbose": not arguments.quiet},
        starts_quickly=True,
    )
    return answer(check_request(request))


def _print_and_save(
    found: Answer, started: float, arguments: argparse.Namespace
) -> bool:
    """Print and save the point, and return whether it is feasible."""
    problem, result, fit = found
    summary = found.summarize(time.perf_counter() - started)
    try:
        if arguments.output:
            write_solution(arguments.output, problem, result.x, summary["fun"])
    finally:  # a full disk must not lose the answer
        kinds = {"is_search": fit is None, "is_file": is_file(arguments.problem)}
        show(json.dumps(summary) if arguments.json else describe(summary, **kinds))
    return summary["feasible"]
