"""`minimize` beside other global optimizers on BBOB, at equal numbers of calls.

A function has 11 targets: f - f* from 1e2 down to 1e-8, a decade apart. Peers restart
until the budget is spent. `minimize` suits its plan to `max_evaluations`, so there is a
race for each budget. Two controls take QHD out of it, and change nothing else.
"""

import argparse
import contextlib
import threading
import warnings
from functools import partial
from itertools import product

import joblib
import numpy as np

import qhdopt
from benchmarks.functions import peers
from benchmarks.harness import (
    KINDS,
    is_installed,
    parse_arguments,
    replacing,
    show_races,
)
from qhdopt.search.rounds._waves import GRID_RESOLUTIONS, LINE_RESOLUTION

with contextlib.suppress(ModuleNotFoundError):
    import ioh

TARGETS = 10.0 ** np.arange(2, -9, -1)
QUICK_FUNCTIONS = 1, 8, 21
QUICK = {"instances": [1], "variables": [2], "workers": 1}


class Finished(BaseException):
    """The budget is spent, or the last target is reached."""


class Scored:
    """A BBOB function that notes when each target is reached, and ends the run."""

    def __init__(self, number, instance, d, budget):
        self._function = ioh.get_problem(number, instance, d)
        self._minimum, self._lock = self._function.optimum.y, threading.Lock()
        self.bounds, self.budget = [(-5, 5)] * d, budget
        self.n_calls, self._hits = 0, []

    def __call__(self, x):
        with self._lock:
            if self.n_calls == self.budget or len(self._hits) == len(TARGETS):
                raise Finished
            value = self._function(x)
            self.n_calls += 1
            n_reached = np.count_nonzero(value - self._minimum <= TARGETS)
            self._hits += [self.n_calls] * (n_reached - len(self._hits))
            return value

    def costs(self):
        """Return the calls a variable that each target took, or infinity."""
        missed = [np.inf] * (len(TARGETS) - len(self._hits))
        return np.array(self._hits + missed) / len(self.bounds)

    def score(self, budget):
        return np.count_nonzero(np.array(self._hits) <= budget) / len(TARGETS)


def ours(f, rng, minimize=qhdopt.minimize, **keywords):
    limits = {"max_evaluations": f.budget, "patience": None}
    minimize(f, f.bounds, random_state=rng, **limits, **keywords)


class LowestOfGrid(KINDS["Grids"]):
    def _measure(self, qhd):
        cells = np.array(list(product(*qhd.grid_)))
        return cells[[self._context.evaluator.values(cells).argmin()]]


class LowestOfLines(KINDS["MeanFields"]):
    def _measure(self, qhd):
        tables = zip(qhd.grid_, qhd.potentials_, strict=True)
        return np.array([[axis[table.argmin()] for axis, table in tables]])


def sampling(kind, count):
    """Return `kind` with as many uniform points, and a descent from the best."""

    class Uniform(kind):
        def run(self):
            view = self._view
            points = self._rng.random((count(view.n_free), view.n_free))
            best = view.to_user(points[view.values(points).argmin()])
            self._context.descend_on(view, view.to_axes(best), 0.01)

    return Uniform


def lowest_cells(f, rng):
    ours(f, rng, replacing(Grids=LowestOfGrid, MeanFields=LowestOfLines))


def uniform_samples(f, rng):
    on_grid = sampling(KINDS["Grids"], lambda d: GRID_RESOLUTIONS[d] ** d)
    on_lines = sampling(KINDS["MeanFields"], lambda d: LINE_RESOLUTION * d)
    ours(f, rng, replacing(Grids=on_grid, MeanFields=on_lines))


FEW_CALLS = {
    "minimize": ours,
    "dual_annealing": peers.dual_annealing,
    "SLSQP starts": peers.slsqp,
    "COBYQA starts": peers.cobyqa,
    "lq-CMA-ES": peers.lq_cma_es,
}
MANY_CALLS = {
    "minimize": ours,
    "dual_annealing": peers.dual_annealing,
    "differential_evolution": peers.differential_evolution,
    "BIPOP-CMA-ES": peers.bipop_cma_es,
    "control: lowest cells": lowest_cells,
    "control: uniform samples": uniform_samples,
}


def run(solver, d, number, instance, budget):
    f, rng = (
        Scored(number, instance, d, budget),
        np.random.default_rng([d, number, instance]),
    )
    with contextlib.suppress(Finished), warnings.catch_warnings(action="ignore"):
        while True:
            solver(f, rng)
    return f


def add_cases(parser):
    parser.add_argument("--instances", nargs="+", type=int, default=[1, 2])
    parser.add_argument("--variables", nargs="+", type=int, default=[2, 5, 10, 20])
    parser.add_argument("--workers", type=int, default=-1)


def on_each_case(measure, arguments):
    """Return an array of `measure(d, number, instance)`, in the order of the sizes."""
    numbers = QUICK_FUNCTIONS if arguments.quick else range(1, 25)
    cases = product(arguments.variables, numbers, arguments.instances)
    parallel = joblib.Parallel(arguments.workers, batch_size=1)
    return np.array(parallel(joblib.delayed(measure)(*case) for case in cases))


def costs(solver, budget, d, *function):
    return run(solver, d, *function, budget * d).costs()


def race(solvers, budget, arguments):
    """Return each solver's cost for each target, with `budget` calls a variable."""
    return {
        name: on_each_case(partial(costs, solver, budget), arguments).ravel()
        for name, solver in solvers.items()
        if not (module := peers.NEEDS.get(name)) or is_installed(module, name)
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--budgets", nargs="+", type=int, default=[100, 10_000])
    parser.add_argument("--picture")
    add_cases(parser)
    arguments = parse_arguments(parser, **QUICK, budgets=[10, 1100])
    if is_installed("ioh", "every BBOB function"):
        races = {
            f"a budget of {budget:,}": race(
                FEW_CALLS if budget <= 1000 else MANY_CALLS, budget, arguments
            )
            for budget in arguments.budgets
        }
        show_races(races, "calls a variable", arguments.picture, "targets reached")


if __name__ == "__main__":
    main()
