"""The search's own BFGS beside SciPy's solvers, on BBOB's functions with one minimum.

Each descends once, by differences, from the same random point. The score is the share
of `bbob.py`'s targets that it reaches within 100 calls a variable.
"""

import argparse
import contextlib
from functools import partial
from itertools import product

import numpy as np
from scipy import optimize

from benchmarks.functions.bbob import Finished, Scored
from benchmarks.harness import is_installed, parse_arguments, print_header, print_row
from qhdopt import Problem
from qhdopt.evaluation import view_of
from qhdopt.refinement._bfgs import BFGS

ONE_MINIMUM = 1, 2, 5, 6, 8, 9, 10, 11, 12, 13, 14


def ours(f, start):
    BFGS(view_of(Problem(f, f.bounds))).descend(start[None])


def scipys(method, f, start):
    options = {"maxiter": 10_000}
    optimize.minimize(
        f, start, method=method, bounds=f.bounds, tol=1e-13, options=options
    )


def score(solver, d, number, instance):
    f = Scored(number, instance, d, 100 * d)
    with contextlib.suppress(Finished):
        solver(f, np.random.default_rng([d, number, instance]).uniform(-4, 4, d))
    return f.score(f.budget)


def main():
    quick = parse_arguments(argparse.ArgumentParser(description=__doc__)).quick
    if not is_installed("ioh", "every BBOB function"):
        return
    sizes, instances = ([2, 5], [1]) if quick else ([2, 5, 10, 20], [1, 2])
    print_header("solver", "share of targets")
    solvers = {"ours": ours} | {m: partial(scipys, m) for m in ("SLSQP", "L-BFGS-B")}
    cases = list(product(sizes, ONE_MINIMUM, instances))
    for name, solver in solvers.items():
        print_row(name, np.mean([score(solver, *case) for case in cases]))


if __name__ == "__main__":
    main()
