"""Large sparse nonconvex QPs with linear rows, on one thread, beside Ipopt.

There is a row for every ten variables, and half of them are equalities. Ipopt has one
random start, and is stopped at the time limit. The control is random starts of
qhdopt's own local solver.
"""

import argparse
import resource
import time

import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint

from benchmarks.harness import is_installed, parse_arguments, print_header, print_row
from benchmarks.quadratics.peers import ipopt_solver
from qhdopt import Multistart, QuadraticProblem, SemiclassicalQHD, minimize

# The variables, whether Q is banded, and the entries drawn for a row of Q and of A.
CASES = [
    (1000, True, 3, 10),
    (10_000, True, 3, 10),
    (100_000, True, 3, 10),
    (10_000, False, 3, 10),
    (10_000, False, 30, 100),
]
QUICK_CASES = [(200, True, 3, 10), (200, False, 3, 10)]


def make_problem(n, is_banded, in_objective, in_row):
    rng, m = np.random.default_rng(0), n // 10
    i = np.arange(n).repeat(in_objective)
    j = (i + rng.integers(1, 10 if is_banded else n, len(i))) % n
    Q = sparse.csr_array((rng.normal(size=len(i)), (i, j)), shape=(n, n))
    places = np.arange(m).repeat(in_row), rng.integers(n, size=m * in_row)
    A = sparse.csr_array((rng.normal(size=m * in_row), places), shape=(m, n))
    upper = A @ rng.random(n)
    rows = LinearConstraint(A, np.where(np.arange(m) % 2, upper, -np.inf), upper)
    return QuadraticProblem(Q + Q.T, rng.normal(size=n), constraints=rows)


def outcome(problem, solve):
    started = time.perf_counter()
    x = solve()
    seconds = time.perf_counter() - started
    return f"{problem(x):.1f} in {seconds:.3g} s, off by {problem.violation(x):.0e}"


def compare(problem):
    options = {"random_state": 0, "n_threads": 1}
    return [
        outcome(problem, lambda: minimize(problem, **options).x),
        outcome(
            problem, lambda: SemiclassicalQHD(n_shots=4, **options).fit(problem).x_
        ),
        outcome(problem, lambda: Multistart(n_shots=4, **options).fit(problem).x_),
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=120, help="for Ipopt")
    arguments = parse_arguments(parser, seconds=3)
    cases = QUICK_CASES if arguments.quick else CASES
    minimize(make_problem(100, True, 3, 10))  # compiles
    names = "minimize", "4 shots of SemiclassicalQHD", "4 random starts"
    print_header("variables", "Q", "nonzeros", *names, "peak GB so far")
    for case in cases:
        problem = make_problem(*case)
        nonzeros = problem.Q.nnz + problem.constraints[0].A.nnz
        cells = compare(problem)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
        print_row(case[0], "banded" if case[1] else "scattered", nonzeros, *cells, peak)
    if not is_installed("casadi", "Ipopt"):
        return
    print_header("variables", "Q", "Ipopt")
    for case in cases[:2]:  # the others take Ipopt far longer
        problem = make_problem(*case)
        solve, start = (
            ipopt_solver(problem, arguments.seconds),
            np.random.default_rng(0).random(case[0]),
        )
        cell = outcome(problem, lambda solve=solve, start=start: solve(start))
        print_row(case[0], "banded" if case[1] else "scattered", cell)


if __name__ == "__main__":
    main()
