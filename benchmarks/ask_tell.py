"""`AskTell` on BBOB, beside `minimize`, `cmaes` and Optuna. The score is bbob.py's."""

import argparse
from functools import partial

import bbob
import bbob_peers as peers
import cmaes
import numpy as np
from common import is_installed, parse_arguments, print_header, print_row

from qhdopt import AskTell

BATCH_SIZE = 8


def ask_tell(f, rng, batch_size):
    search = AskTell(f.bounds, random_state=rng)
    while True:
        points = search.ask(batch_size)
        search.tell(points, [f(x) for x in points])


def rolling(f, rng):
    """Keep 8 points out, and replace each when it returns, as a queue of jobs does."""
    search = AskTell(f.bounds, random_state=rng)
    pending = list(search.ask(BATCH_SIZE))
    while True:
        x = pending.pop(rng.integers(2))
        search.tell(x, f(x))
        pending += list(search.ask())


def cma_es(f, rng):
    strategy = cmaes.CMA(
        peers.start(f, rng),
        2.0,
        np.array(f.bounds, float),
        seed=int(rng.integers(2**31)),
        population_size=BATCH_SIZE,
    )
    while not strategy.should_stop():
        points = [strategy.ask() for _ in range(BATCH_SIZE)]
        strategy.tell([(x, f(x)) for x in points])


SOLVERS = {
    "minimize": bbob.ours,
    "singly": partial(ask_tell, batch_size=1),
    "batches": partial(ask_tell, batch_size=BATCH_SIZE),
    "rolling": rolling,
    "cmaes": cma_es,
    "optuna": partial(peers.optuna_default, batch_size=BATCH_SIZE),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--solvers", nargs="+", choices=SOLVERS, default=list(SOLVERS))
    parser.add_argument("--budgets", nargs="+", type=int, default=[30, 100])
    bbob.add_cases(parser)
    arguments = parse_arguments(
        parser, instances=[1], variables=[2], budgets=[10], jobs=1
    )
    if not is_installed("ioh", "every BBOB function"):
        return
    sizes = [f"{d} variables" for d in arguments.variables]
    print_header("solver", "calls a variable", *sizes, "mean")
    for name in arguments.solvers:
        if name != "optuna" or is_installed(name, name):
            score = partial(bbob.scores, SOLVERS[name], arguments.budgets)
            means = bbob.by_size(score, arguments)
            for budget, row in zip(arguments.budgets, means.T, strict=True):
                print_row(name, budget, *(f"{share:.3f}" for share in row))


if __name__ == "__main__":
    main()
