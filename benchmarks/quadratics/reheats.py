"""Choose the constants of the reheated trajectories, on generated graphs.

A random search tries settings on a sparse, a dense and a planar graph. A cell has the
mean shortfall from the best cut of any run. No graph of the G-set takes part.
"""

import argparse

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.harness import (
    KINDS,
    parse_arguments,
    print_header,
    print_row,
    replacing,
    tune,
    without,
)
from benchmarks.quadratics.binary import max_cut
from qhdopt import minimize

RANGES = {
    "share": (0.7, 5),
    "n_steps": (200, 1500),
    "least_depth": (0.25, 0.55),
    "most_depth": (0.55, 0.95),
    "cycles_per_parent": (1, 8),
}


def planar_edges(n, rng):
    """Return a triangulation, in which each new node splits a random face."""
    faces, edges = [(0, 1, 2)] * 2, [(0, 1), (1, 2), (0, 2)]
    for node in range(3, n):
        a, b, c = faces.pop(rng.integers(len(faces)))
        faces += [(a, b, node), (a, c, node), (b, c, node)]
        edges += [(a, node), (b, node), (c, node)]
    return np.transpose(edges)


def generate(n):
    rng = np.random.default_rng(0)
    edges = {
        "sparse": rng.integers(2 * n, size=(2, 11 * n // 2)),
        "dense": rng.integers(n, size=(2, 8 * n)),
        "planar": np.hstack([planar_edges(n, rng), planar_edges(n, rng)]),
    }
    return [max_cut(ends, np.ones(ends.shape[1]), name) for name, ends in edges.items()]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nodes", type=int, default=2000)
    parser.add_argument("--seconds", type=float, default=1.0, help="for each run")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--settings", type=int, default=12, help="how many to try")
    arguments = parse_arguments(parser, nodes=200, seconds=0.1, seeds=1, settings=2)
    problems, values = generate(arguments.nodes), {}
    limits = {"time_limit": arguments.seconds, "patience": None}

    def total(name, solver):
        values[name] = [
            [solver(p, random_state=s, **limits).fun for s in range(arguments.seeds)]
            for p in problems
        ]
        return np.sum(values[name])

    def loss(**settings):
        settings["n_steps"] = round(settings["n_steps"])
        name = ", ".join(f"{key} {value:.3g}" for key, value in settings.items())
        kind = type("Reheats", (KINDS["Reheats"],), settings)
        return total(name, replacing(Reheats=kind))

    minimize(problems[0], time_limit=0.1)  # compiles
    with threadpool_limits(1):
        total("the defaults", replacing())
        total("control: no reheats", without("Reheats"))
        tune(loss, RANGES, arguments.settings)
    best = np.min(list(values.values()), axis=(0, 2))
    print_header("settings", *(problem.name for problem in problems), "total")
    for name, own in values.items():
        shortfalls = np.mean(own, axis=1) - best
        print_row(name, *shortfalls, shortfalls.sum())


if __name__ == "__main__":
    main()
