"""Models as people write them: MINLPLib against SCIP, big-M, and the cost of presolve.

Usage: python benchmarks/models.py [minlplib] [sequencing] [presolve] --data FOLDER

FOLDER has .nl files, and values.csv with the columns name, kind, sense and value. SCIP
saves each quadratic instance as an LP file, which both solvers then read. Each has one
thread and stops at the listed value. SCIP judges all points.
"""

import argparse
import csv
import re
import tempfile
import time
from itertools import combinations, permutations
from pathlib import Path

import numpy as np
from common import (
    is_installed,
    median_seconds,
    parse_arguments,
    print_header,
    print_row,
)
from scipy import sparse
from scipy.optimize import LinearConstraint

from qhdopt import QuadraticProblem, minimize
from qhdopt.io import load_problem
from qhdopt.structure import Structure, presolve

GAP = 1e-4  # from the listed value, relative to it or to 1
TOLERANCE = 1e-5  # of the judge, for rows


def read_instances(folder, kind, pattern):
    """Yield each instance's file, its sign, and the value to reach when minimised."""
    for row in csv.DictReader((folder / "values.csv").read_text().splitlines()):
        if row["kind"] == kind and re.search(pattern, row["name"]):
            sign, value = -1 if row["sense"] == "max" else 1, float(row["value"])
            target = sign * value + GAP * max(1, abs(value))
            yield folder / f"{row['name']}.nl", sign, target


def scip_model(path):
    import pyscipopt

    model = pyscipopt.Model()
    model.hideOutput()
    model.readProblem(str(path))
    return model


def run_scip(path, sign, target, seconds):
    """Return the seconds to the target, or infinity."""
    model = scip_model(path)
    model.setParams({"limits/time": seconds, "limits/primal": sign * target})
    started = time.perf_counter()
    model.optimize()
    has_reached = model.getNSols() and sign * model.getObjVal() <= target
    return time.perf_counter() - started if has_reached else np.inf


def run_ours(path, sign, target, seconds, seed):
    problem, started = load_problem(path), time.perf_counter()
    limits = {"target": target, "time_limit": seconds, "patience": None}
    result = minimize(problem, random_state=seed, n_threads=1, **limits)
    taken, judge = time.perf_counter() - started, scip_model(path)
    judge.setParam("numerics/feastol", TOLERANCE)
    point = judge.createSol()
    values = dict(zip(problem.variable_names, result.x, strict=True))
    for variable in judge.getVars():
        judge.setSolVal(point, variable, values[variable.name])
    is_low = sign * judge.getSolObjVal(point) <= target + 1e-9 * abs(target)
    return taken if is_low and judge.checkSol(point, False, original=True) else np.inf


def print_race(names, times):
    """Print a row for each solver, from its seconds on each instance."""
    print_header("solver", "reached", "median seconds", "missed")
    for solver, own in times.items():
        missed = [name for name, t in zip(names, own, strict=True) if t == np.inf]
        reached = f"{len(names) - len(missed)} of {len(names)}"
        print_row(solver, reached, np.median(own), " ".join(missed))


def minlplib(arguments):
    if not (arguments.data and is_installed("pyscipopt", "MINLPLib")):
        return
    names, times = [], {"qhdopt": [], "SCIP": []}
    for M in 1e3, 1e9:  # compiles the kernels
        minimize(random_jobs(0, 4, M)[0], patience=5)
    instances = read_instances(arguments.data, "quadratic", arguments.only)
    seconds, seed = arguments.seconds, arguments.seed
    with tempfile.TemporaryDirectory() as folder:
        for source, *goal in instances:
            path = Path(folder, source.name).with_suffix(".lp")
            scip_model(source).writeProblem(str(path), verbose=False)
            run_ours(path, *goal, 0.1, 0)
            names.append(path.stem)
            times["qhdopt"].append(run_ours(path, *goal, seconds, seed))
            times["SCIP"].append(run_scip(path, *goal, seconds))
            if arguments.verbose:
                print_row(path.stem, *(own[-1] for own in times.values()))
    print_race(names, times)


def random_jobs(seed, n, M):
    """Return jobs on one machine with either-or rows, and the best of all orders."""
    rng, pairs = np.random.default_rng(seed), list(combinations(range(n), 2))
    lengths, weights, releases = rng.integers([1, 1, 0], [10, 10, 11], (n, 3)).T
    A, limits = np.zeros((2 * len(pairs), d := n + len(pairs))), []
    for k, (i, j) in enumerate(pairs):
        A[2 * k, [i, j, n + k]], A[2 * k + 1, [j, i, n + k]] = [1, -1, M], [1, -1, -M]
        limits += [M - lengths[i], -lengths[j]]
    problem = QuadraticProblem(
        np.zeros((d, d)),
        np.pad(weights, (0, d - n)),
        [(release, 100) for release in releases] + [(0, 1)] * len(pairs),
        constraints=LinearConstraint(A, ub=limits),
        integrality=np.arange(d) >= n,
    )
    now = cost = 0
    for job in np.array(list(permutations(range(n)))).T:
        start = np.maximum(now, releases[job])
        now, cost = start + lengths[job], cost + weights[job] * start
    return problem, cost.min()


def sequencing(arguments):
    counts, seconds = np.zeros((2, 2), int), []
    for seed, M in enumerate(np.geomspace(1e3, 1e12, arguments.models)):
        problem, best = random_jobs(seed, 4 + seed % 5, M)
        started = time.perf_counter()
        result = minimize(problem, random_state=seed, n_threads=1)
        seconds.append(time.perf_counter() - started)
        counts[int(abs(result.fun - best) > 1e-6 * best), int(not result.success)] += 1
    print_header("sequencing", "success=True", "success=False", "median seconds")
    print_row("right", *counts[0], np.median(seconds))
    print_row("wrong", *counts[1], "")


def sparse_program(n, has_slacks):
    """Return a nonconvex QP whose rows have five terms, with or without a slack."""
    rng, m = np.random.default_rng(0), n // 2
    places = np.arange(m).repeat(5), rng.integers(n, size=5 * m)
    A = sparse.csr_array((rng.uniform(1, 2, 5 * m), places), (m, n))
    limits, bounds = A @ rng.random(n), [(0, 1)] * n
    if has_slacks:
        A, bounds = sparse.hstack([A, sparse.eye_array(m)]), bounds + [(0, 10)] * m
    Q = sparse.diags_array(np.pad(rng.normal(size=n), (0, len(bounds) - n)))
    b, rows = rng.normal(size=len(bounds)), LinearConstraint(A, limits, limits)
    return QuadraticProblem(Q, b, bounds, constraints=rows)


def cost_of_presolve(arguments):
    print_header("variables", "slacks", "left", "presolve, ms", "share of a solve")
    for has_slacks in False, True:
        for n in arguments.sizes:
            problem = sparse_program(n, has_slacks)
            form = Structure(problem).quadratic
            seconds = median_seconds(lambda p=problem, f=form: presolve(p, f))
            left = getattr(presolve(problem, form), "problem", problem).n_variables
            share = ""
            if n <= 2000:
                solve = median_seconds(lambda p=problem: minimize(p, random_state=0), 1)
                share = f"{seconds / solve:.1%}"
            print_row(problem.n_variables, has_slacks, left, 1e3 * seconds, share)


TABLES = {"minlplib": minlplib, "sequencing": sequencing, "presolve": cost_of_presolve}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", help=f"some of {', '.join(TABLES)}")
    parser.add_argument("--data", type=Path)
    parser.add_argument("--only", default="", help="a pattern for instances' names")
    parser.add_argument("--seconds", type=float, default=5.0)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--models", type=int, default=200)
    parser.add_argument("--sizes", type=int, nargs="+", default=20 * 10 ** np.arange(5))
    parser.add_argument("--verbose", action="store_true")
    arguments = parse_arguments(parser, models=3, sizes=[20])
    for name in arguments.tables or TABLES:
        TABLES[name](arguments)


if __name__ == "__main__":
    main()
