"""Models with either-or rows and a huge M, and the cost of presolve."""

import argparse
import time
from itertools import combinations, permutations

import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint

from benchmarks.harness import (
    median_seconds,
    parse_arguments,
    print_header,
    print_row,
)
from qhdopt import QuadraticProblem, minimize
from qhdopt.structure import Structure, presolve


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


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", type=int, default=200)
    parser.add_argument("--sizes", type=int, nargs="+", default=20 * 10 ** np.arange(5))
    arguments = parse_arguments(parser, models=3, sizes=[20])
    sequencing(arguments)
    cost_of_presolve(arguments)


if __name__ == "__main__":
    main()
