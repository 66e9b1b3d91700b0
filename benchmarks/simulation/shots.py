"""Run QHDSimulator's defaults on the 22 functions, beside controls.

The defaults were chosen on these functions, many of which have their minimiser at the
centre. So all methods also run on boxes that are shifted at random. They all get the
same number of shots and the same refinement.

Give it the authors' success probabilities, as a CSV file with the columns `function`
and `qhd256`, to see how far the paper's settings are from them.
"""

import argparse
import csv
import warnings
from pathlib import Path

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from benchmarks.harness import parse_arguments, print_header, print_row
from qhdopt import Multistart, Problem, QHDSimulator, paper
from qhdopt.base import BaseOptimizer, Outcome
from qhdopt.datasets import FUNCTION_NAMES, load_function

TOLERANCE = 1e-6  # of fun_ above the minimum, for it to count as found
LARGEST_SHIFT, WALL_MARGIN = 0.3, 0.03  # as shares of the box's side
# These fall below their listed minimum, or repeat it, outside their box.
CONFINED = "alpine2", "holder", "hosaki", "michalewicz", "shubert"


class KeptCells(BaseOptimizer):
    """Uniform draws from the cells of the simulator's grid that clipping keeps."""

    def choose(self, potential):
        return potential < potential.max()

    def fit(self, problem):
        self.problem = problem
        return super().fit(problem)

    def take_shots(self, run):
        potential = QHDSimulator().hamiltonian(self.problem).potential
        n = round(potential.size**0.5)
        cells = np.argwhere(self.choose(potential.reshape(n, n)))
        return Outcome((run.rng.choice(cells, self.n_shots) + 1) / (n + 1))


class LowestCell(KeptCells):
    """Every shot at the lowest cell of that grid. Ties share the shots."""

    def choose(self, potential):
        return potential == potential.min()


METHODS = {
    "QHDSimulator": QHDSimulator(),
    "with linear scaling": QHDSimulator(scaling="linear"),
    "uniform in the kept cells": KeptCells(),
    "the lowest cell": LowestCell(),
    "Multistart": Multistart(),
}


def shifted(name, rng):
    """Return a function on a box that has moved, and still has the same minimum."""
    problem = load_function(name)
    low, high = problem.bounds.T
    side, minimizer = high - low, problem.minimizer
    up = np.minimum(LARGEST_SHIFT * side, minimizer - low - WALL_MARGIN * side)
    down = np.minimum(LARGEST_SHIFT * side, high - minimizer - WALL_MARGIN * side)
    if name in CONFINED:  # so their walls only move inwards
        low, high = low + rng.uniform(0, up), high - rng.uniform(0, down)
    else:
        low, high = np.array([low, high]) + rng.uniform(-down, up)
    return Problem(
        lambda x: problem(x.T),
        np.column_stack([low, high]),
        gradient=lambda x: problem.gradient(x.T).T,
        vectorized=True,
        name=name,
        minimum=problem.minimum,
        minimizer=minimizer,
    )


def measure(method, problem, seed):
    """Return the success before refinement, whether it found the minimum, seconds."""
    method.set_params(n_shots=1000, n_threads=1, random_state=seed).fit(problem)
    gap = method.fun_ - problem.minimum
    assert gap > -TOLERANCE, f"{problem.name} falls below its listed minimum"
    seconds = method.timings_.total - method.timings_.compile
    return method.history_.success_probability[-1], gap < TOLERANCE, seconds


def compare(title, names, n_seeds, make_problem):
    print_header(
        title,
        "mean success",
        "least success",
        "runs that find the minimum",
        "functions found in every run",
        "median fit, ms",
        "slowest fit, ms",
    )
    for label, method in METHODS.items():
        rows = [
            [measure(method, make_problem(name, k), k) for k in range(n_seeds)]
            for name in names
        ]
        success, found, seconds = np.moveaxis(rows, -1, 0)
        least = success.mean(axis=1)
        print_row(
            label,
            success.mean(),
            f"{least.min():.2g} ({names[least.argmin()]})",
            f"{found.sum():.0f} of {found.size}",
            f"{found.all(axis=1).sum()} of {len(names)}",
            round(1e3 * np.median(seconds)),
            round(1e3 * seconds.max()),
        )


def run_papers_settings(names, path):
    lines = path.read_text().splitlines() if path else []
    published = {row["function"]: float(row["qhd256"]) for row in csv.DictReader(lines)}
    print_header("the paper's settings", "success", "distance from published")
    rows = []
    for name in names:
        preset = paper.qhd().fit(load_function(name, rescaled=True))
        success = preset.history_.success_probability[-1]
        rows.append((success, abs(success - published.get(name, np.nan))))
        print_row(name, *rows[-1])
    print_row("mean", *np.mean(rows, axis=0))
    print_row("largest", *np.max(rows, axis=0))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("published", nargs="?", type=Path)
    parser.add_argument("--seeds", type=int, default=5, help="each has its own shift")
    parser.add_argument("--every", type=int, default=1, help="take every n-th function")
    arguments = parse_arguments(parser, seeds=1, every=4)
    names = FUNCTION_NAMES[:: arguments.every]

    def moved(name, seed):
        return shifted(name, np.random.default_rng([seed, FUNCTION_NAMES.index(name)]))

    warnings.simplefilter("ignore", ConvergenceWarning)
    compare("shifted boxes", names, arguments.seeds, moved)
    compare("listed boxes", names, arguments.seeds, lambda name, _: load_function(name))
    if arguments.published or not arguments.quick:
        run_papers_settings(names, arguments.published)


if __name__ == "__main__":
    main()
