"""Quadratic programs, on one thread, beside other solvers.

A run succeeds if it is feasible to 1e-6 and within 1e-4 (relative) of the listed value,
or within 0.01 for a box QP. Building a peer's model is not timed. With --quick and no
folder, the problems are generated, and solved by enumeration.
"""

import argparse
import time
from collections import defaultdict
from itertools import combinations
from pathlib import Path

import numpy as np
from scipy.optimize import LinearConstraint
from threadpoolctl import threadpool_limits

from benchmarks.harness import (
    GAP,
    is_installed,
    parse_arguments,
    picture,
    print_header,
    print_row,
    read_families,
    show_races,
)
from benchmarks.quadratics.box_peers import box_peers
from benchmarks.quadratics.peers import FEASIBLE, installed_peers
from qhdopt import Multistart, QuadraticProblem, SemiclassicalQHD, minimize
from qhdopt.problems import features_of

N_SHOTS = 64


def choose_four(n, seed, is_binary):
    """Return a concave QP with sum(x) = 4. Its minimum is at a vertex, so is binary."""
    rng = np.random.default_rng(seed)
    root = rng.normal(size=(n, n))
    problem = QuadraticProblem(
        -root @ root.T,
        rng.normal(size=n),
        constraints=LinearConstraint(np.ones(n), 4, 4),
        integrality=is_binary,
        name=f"choose-4-of-{n}-{seed}",
    )
    vertices = np.eye(n)[list(combinations(range(n), 4))].sum(axis=1)
    problem.minimum = problem(vertices).min()
    return problem


def generate_families():
    families = {
        family: [choose_four(10, seed, is_binary) for seed in range(2)]
        for family, is_binary in [("continuous", False), ("binary", True)]
    }
    box = QuadraticProblem(-np.eye(5), np.linspace(0, 1, 5), minimum=-0.75)
    return families | {"box": [box]}


def target_of(problem):
    if not features_of(problem):
        return problem.minimum + GAP
    return problem.minimum + 1e-4 * (abs(problem.minimum) or 1)


def timed(problem, seed, **limits):
    started = time.perf_counter()
    result = minimize(problem, random_state=seed, n_threads=1, **limits)
    is_solved = result.maxcv <= FEASIBLE and result.fun <= target_of(problem)
    return result, is_solved, time.perf_counter() - started


def ours(problem):
    def run(target, seconds, seed):
        _, is_solved, spent = timed(
            problem, seed, target=target, time_limit=seconds, patience=None
        )
        return spent if is_solved else np.inf

    return run


def show_defaults(families, arguments):
    print_header("family", "instances", "runs solved", "of", "median, s", "slowest, s")
    for family, problems in families.items():
        runs = [timed(p, seed)[1:] for p in problems for seed in range(arguments.seeds)]
        solved, seconds = np.transpose(runs)
        print_row(
            family,
            len(problems),
            int(solved.sum()),
            len(runs),
            np.median(seconds),
            max(seconds),
        )


def show_race(families, arguments):
    """Give the time until each solver first has the value."""
    races = {}
    for family, problems in families.items():
        peers = installed_peers() if features_of(problems[0]) else box_peers()
        races[family] = seconds = defaultdict(list)
        for problem in problems:  # the solvers take turns, as the machine drifts
            for name, prepare in {"minimize": ours, **peers}.items():
                if run := prepare(problem):
                    for seed in range(arguments.seeds):
                        spent = run(target_of(problem), arguments.seconds, seed)
                        is_in_time = spent <= arguments.seconds
                        seconds[name].append(spent if is_in_time else np.inf)
    show_races(races, "seconds", arguments.picture)


def share_of_shots(kind, problem):
    fit = kind(n_shots=N_SHOTS, random_state=0).fit(problem)
    is_feasible = problem.violation(fit.solutions_) <= FEASIBLE
    return (is_feasible & (fit.values_ <= target_of(problem))).mean()


def show_shots(families, arguments):
    """Give the share of single shots that refinement takes to the value."""
    kinds = {"SemiclassicalQHD": SemiclassicalQHD, "control: random starts": Multistart}
    shares = {
        f"{family} ({len(problems)})": [
            np.mean([share_of_shots(kind, problem) for problem in problems])
            for kind in kinds.values()
        ]
        for family, problems in families.items()
    }
    print_header("family (instances)", *kinds)
    for family, row in shares.items():
        print_row(family, *row)
    if arguments.picture and is_installed("matplotlib", "the picture"):
        with picture(arguments.picture, 1) as (ax,):
            places, columns = np.arange(len(shares)), np.transpose([*shares.values()])
            for k, (name, column) in enumerate(zip(kinds, columns, strict=True)):
                ax.barh(places + 0.4 * k, column, 0.4, label=name, fc=["C0", "0.7"][k])
            ax.set_yticks(places + 0.2, shares)
            ax.set(xlabel="share of refined shots at the best known value")
            ax.invert_yaxis()
            ax.figure.legend(loc="outside upper center", ncols=2, frameon=False)


def show_gaps(families, arguments):
    print_header(
        "instance", "type", "violation", "found", "listed", "gap, %", "seconds"
    )
    for family, problems in families.items():
        for problem in problems:
            limits = {"target": target_of(problem), "time_limit": arguments.seconds}
            result, _, seconds = timed(problem, 0, patience=None, **limits)
            gap = 100 * (result.fun - problem.minimum) / abs(problem.minimum or 1)
            values = f"{result.fun:.7g}", f"{problem.minimum:.7g}"
            print_row(problem.name, family, result.maxcv, *values, gap, seconds)


TABLES = {
    "defaults": show_defaults,
    "race": show_race,
    "shots": show_shots,
    "gaps": show_gaps,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", nargs="?", choices=TABLES, help="--quick: all")
    parser.add_argument("folders", nargs="*", type=Path)
    parser.add_argument("--only", default="", help="a pattern of families or instances")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--seconds", type=float, default=5.0, help="for each run")
    parser.add_argument("--picture")
    arguments = parse_arguments(parser, seeds=1, seconds=0.5)
    if not (arguments.quick or arguments.folders):
        parser.error("give a table and folders, or --quick")
    families = generate_families()
    for problems in families.values():
        minimize(problems[0])  # compiles
    if arguments.folders:
        families = read_families(arguments.folders, arguments.only)
    with threadpool_limits(1):
        for table in [arguments.table] if arguments.table else TABLES:
            TABLES[table](families, arguments)


if __name__ == "__main__":
    main()
