"""`AskTell` on BBOB, beside `cmaes` and Optuna. The targets are those of bbob.py."""

import argparse
from functools import partial

import cmaes
import numpy as np

from benchmarks.functions import bbob, peers
from benchmarks.harness import is_installed, parse_arguments, show_races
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
    "AskTell, singly": partial(ask_tell, batch_size=1),
    "AskTell, batches": partial(ask_tell, batch_size=BATCH_SIZE),
    "AskTell, rolling": rolling,
    "cmaes, batches": cma_es,
    "Optuna, batches": partial(peers.optuna_default, batch_size=BATCH_SIZE),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--budget", type=int, default=100, help="calls a variable")
    parser.add_argument("--picture")
    bbob.add_cases(parser)
    arguments = parse_arguments(parser, **bbob.QUICK, budget=10)
    if is_installed("ioh", "every BBOB function"):
        races = {"BBOB": bbob.race(SOLVERS, arguments.budget, arguments)}
        show_races(races, "calls a variable", arguments.picture, "targets reached")


if __name__ == "__main__":
    main()
