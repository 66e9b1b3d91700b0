"""Max-Cut and QUBO on one thread, beside annealers and simulated bifurcation.

Without a folder, graphs are generated, and the best of all runs is the goal.

"race" gives each solver the same time, and shows the median shortfall. Its controls are
our search without joins, without reheats, and with random spins for trajectories.
"target" shows the seconds that `minimize` takes to reach the listed value.
"""

import argparse
import time
from pathlib import Path

import numpy as np
from scipy import sparse
from threadpoolctl import threadpool_limits

from benchmarks.harness import (
    KINDS,
    is_installed,
    parse_arguments,
    print_header,
    print_row,
    read_families,
    replacing,
    without,
)
from qhdopt import QuadraticProblem, minimize


def random_spins(couplings, n_steps, rng, heat):
    return rng.choice(np.int8([-1, 1]), (32, couplings.shape[0]))


class RandomSpins(KINDS["Anneals"]):
    anneals, growth = (random_spins, random_spins), 1


VARIANTS = {
    "minimize": minimize,
    "no joining": without("JoinedShots", "JoinedMinima"),
    "no reheats": without("Reheats"),
    "no trajectories": replacing(Anneals=RandomSpins),
}


def max_cut(ends, weights, name):
    shape = (np.max(ends) + 1,) * 2
    W = sparse.coo_array((weights * (ends[0] != ends[1]), tuple(ends)), shape)
    W = sparse.csr_array(W + W.T)
    return QuadraticProblem(2 * W, -W.sum(axis=1), integrality=True, name=name)


def generate(side):
    """Yield Max-Cut on a random graph, and on a torus with weights of +-1."""
    rng, n = np.random.default_rng(0), side**2
    nodes = np.arange(n).reshape(side, side)
    neighbours = np.ravel([np.roll(nodes, 1, axis) for axis in (0, 1)])
    for name, ends, weights in [
        ("random", rng.integers(n, size=(2, 3 * n)), np.ones(3 * n)),
        ("torus", (np.tile(nodes.ravel(), 2), neighbours), rng.choice([-1, 1], 2 * n)),
    ]:
        yield max_cut(ends, weights, name)


def ours(problem, variant, seconds):
    def run(seed):
        return variant(
            problem, random_state=seed, time_limit=seconds, patience=None
        ).fun

    return run


def show_race(problems, arguments):
    variants, peers = {"minimize": minimize}, {}
    if not arguments.alone:
        variants = VARIANTS
        if is_installed("dwave.samplers", "all peers"):
            from benchmarks.quadratics.binary_peers import PEERS, to_model

            peers = PEERS
    print_header("instance", "variables", *variants, *peers)
    table = []
    for problem in problems:
        runs = [ours(problem, each, arguments.seconds) for each in variants.values()]
        runs += [peer(to_model(problem), arguments.seconds) for peer in peers.values()]
        seeds = range(arguments.seeds)
        values = np.array([[run(s) if run else np.nan for s in seeds] for run in runs])
        best = np.nanmin(values) if problem.minimum is None else problem.minimum
        table.append(np.median(values, axis=1) - best)
        print_row(problem.name, problem.n_variables, *(f"{v:g}" for v in table[-1]))
    print_row("total", "", *(f"{v:g}" for v in np.sum(table, axis=0)))
    if peers:
        own, rivals = np.array(table)[:, 0], np.array(table)[:, len(variants) :]
        rival = np.nanmin(rivals, axis=1)
        print(
            f"\nThe best peer of each instance totals {rival.sum():g}. minimize is no "
            f"worse on {(own <= rival).sum()} of {len(own)}."
        )


def show_target(problems, arguments):
    print_header("instance", "runs solved", "median, s", "slowest, s")
    for problem in problems:
        limits = {"target": problem.minimum, "time_limit": arguments.seconds}
        seconds = []
        for seed in range(arguments.seeds):
            started = time.perf_counter()
            fun = minimize(problem, random_state=seed, patience=None, **limits).fun
            spent = time.perf_counter() - started
            seconds.append(spent if fun <= problem.minimum else np.inf)
        solved = f"{np.isfinite(seconds).sum()} of {len(seconds)}"
        print_row(problem.name, solved, np.median(seconds), max(seconds))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", nargs="?", choices=["race", "target"], default="race")
    parser.add_argument("folder", nargs="?", type=Path)
    parser.add_argument("--only", default="", help="a pattern of file names")
    parser.add_argument("--seconds", type=float, default=1.0, help="for each run")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--alone", action="store_true", help="no peers and no controls")
    arguments = parse_arguments(parser, seeds=1, seconds=0.3)
    if arguments.table == "target" and not arguments.folder:
        parser.error("target needs a folder")
    problems = generate(30 if arguments.quick else 70)
    if arguments.folder:
        (problems,) = read_families([arguments.folder], arguments.only).values()
    minimize(next(generate(10)))  # compiles
    with threadpool_limits(1):
        (show_race if arguments.table == "race" else show_target)(problems, arguments)


if __name__ == "__main__":
    main()
