"""Time-to-solution on box QPs, one thread each, refinement included.

Each folder is one family of instances. If it has an optima.csv (a file name, then the
optimum in the file's own sense), success is measured against that; otherwise against
the best value of a long run. Without a folder, two families are generated.

A solver that never succeeds is given the time that one success would have meant, so
its figure is a lower bound.
"""

import argparse
from itertools import product
from pathlib import Path

import numpy as np
import qp_peers as peers
from common import GAP, print_header, print_row, read_family
from threadpoolctl import threadpool_limits

from qhdopt import Multistart, QuadraticProblem, SemiclassicalQHD
from qhdopt.analysis import time_to_solution
from qhdopt.datasets import make_box_qp

N_SHOTS = 2000


def make_dense(n, seed):
    rng = np.random.default_rng(seed)
    upper = np.triu(rng.integers(-50, 51, (n, n)) * (rng.random((n, n)) < 0.5))
    return QuadraticProblem(upper + np.triu(upper, 1).T, rng.integers(-100, 101, n))


def measure(problem, seconds):
    """Return each solver's time-to-solution and whether it succeeded at all."""
    minimum = problem.minimum
    if minimum is None:
        long_run = SemiclassicalQHD(n_steps=300, n_shots=10_000, random_state=1)
        minimum = long_run.fit(problem).fun_

    def score(values, total):
        hits = np.count_nonzero(values <= minimum + GAP)
        return time_to_solution(
            max(hits, 1) / len(values), total / len(values)
        ), hits > 0

    def fitted(estimator):
        return score(*peers.fit_timed(estimator, problem))

    results = {
        "SemiclassicalQHD": fitted(
            SemiclassicalQHD(n_shots=N_SHOTS, n_threads=1, random_state=0)
        ),
        "random starts, our refinement": fitted(
            Multistart(n_shots=N_SHOTS, n_threads=1, random_state=0)
        ),
    }
    for n_bits, n_sweeps in [*product([1], [3, 10, 30, 100]), *product([8], [3, 30])]:
        annealer = peers.annealing(problem, n_bits, n_sweeps, N_SHOTS // n_bits**2)
        results[f"annealing, {n_bits} bits, {n_sweeps} sweeps"] = fitted(annealer)
    results["random starts, TNC"] = score(*peers.tnc(problem, seconds))
    results["random starts, IPOPT"] = score(*peers.ipopt(problem, seconds))
    results["SCIP"] = score(*peers.scip(problem, minimum + GAP, 2 * seconds))
    return results


def report(name, problems, seconds):
    results = [measure(problem, seconds) for problem in problems]
    print_header(
        f"{name}: {len(results)} instances", "median, ms", "over ours", "solved"
    )
    medians = {key: np.median([row[key][0] for row in results]) for key in results[0]}
    for key, median in medians.items():
        solved = sum(row[key][1] for row in results)
        print_row(key, 1e3 * median, median / medians["SemiclassicalQHD"], solved)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="*", type=Path)
    parser.add_argument("--seconds", type=float, default=1, help="for each slow solver")
    parser.add_argument("--min-variables", type=int, default=40)
    arguments = parser.parse_args()
    families = {folder.name: read_family(folder) for folder in arguments.folders} or {
        "banded": [
            make_box_qp(n, random_state=k) for k, n in enumerate([50, 60, 75] * 7)
        ],
        "dense": [make_dense(n, k) for k, n in enumerate([40, 70, 100] * 3)],
    }
    with threadpool_limits(1):
        for name, problems in families.items():
            large = (p for p in problems if p.n_variables >= arguments.min_variables)
            report(name, large, arguments.seconds)


if __name__ == "__main__":
    main()
