"""`minimize` beside other global optimizers on BBOB, at equal numbers of calls.

The score at a budget is the share of 11 targets that a run had reached by then: f - f*
from 1e2 down to 1e-8, a decade apart. Peers restart until the budget is spent, and one
run of theirs serves all budgets. `minimize` suits its plan to `max_evaluations`, so it
has a run for each. Two controls take QHD out of it, and change nothing else.
"""

import argparse
import contextlib
import threading
import warnings
from functools import partial
from itertools import product

import bbob_peers as peers
import joblib
import numpy as np
from common import is_installed, parse_arguments, print_header, print_row
from controls import KINDS, replacing

import qhdopt
from qhdopt.search.rounds._waves import GRID_RESOLUTIONS, LINE_RESOLUTION

with contextlib.suppress(ModuleNotFoundError):
    import ioh

TARGETS = 10.0 ** np.arange(2, -9, -1)
BUDGETS = 100, 1000, 10_000  # calls a variable
QUICK_FUNCTIONS = 1, 8, 21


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


OURS = ours, lowest_cells, uniform_samples
FOR_MANY_CALLS = peers.dual_annealing, peers.differential_evolution, peers.bipop_cma_es
FOR_FEW_CALLS = peers.slsqp, peers.cobyqa, peers.lq_cma_es, peers.optuna_default
SOLVERS = {one.__name__: one for one in (*OURS, *FOR_MANY_CALLS, *FOR_FEW_CALLS)}


def run(solver, d, number, instance, budget):
    f, rng = (
        Scored(number, instance, d, budget),
        np.random.default_rng([d, number, instance]),
    )
    with contextlib.suppress(Finished), warnings.catch_warnings(action="ignore"):
        while True:
            solver(f, rng)
    return f


def scores(solver, budgets, d, *function):
    if solver in OURS:
        return [run(solver, d, *function, n * d).score(n * d) for n in budgets]
    f = run(solver, d, *function, max(budgets) * d)
    return [f.score(n * d) for n in budgets]


def add_cases(parser):
    parser.add_argument("--instances", nargs="+", type=int, default=[1, 2])
    parser.add_argument("--variables", nargs="+", type=int, default=[2, 5, 10, 20])
    parser.add_argument("--jobs", type=int, default=-1)


def by_size(score, arguments):
    """Return the mean of `score(d, number, instance)` for each d, and then for all."""
    numbers = QUICK_FUNCTIONS if arguments.quick else range(1, 25)
    cases = product(arguments.variables, numbers, arguments.instances)
    results = joblib.Parallel(arguments.jobs, batch_size=1)(
        joblib.delayed(score)(*case) for case in cases
    )
    means = np.mean(np.split(np.array(results), len(arguments.variables)), axis=1)
    return np.concatenate([means, means.mean(axis=0, keepdims=True)])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    usual = [one.__name__ for one in (*OURS, *FOR_MANY_CALLS)]
    parser.add_argument("--solvers", nargs="+", choices=SOLVERS, default=usual)
    parser.add_argument("--budgets", nargs="+", type=int, default=BUDGETS)
    add_cases(parser)
    arguments = parse_arguments(parser, instances=[1], variables=[2], jobs=1)
    if not is_installed("ioh", "every BBOB function"):
        return
    sizes = [f"{d} variables" for d in arguments.variables]
    print_header("solver", "calls a variable", *sizes, "mean")
    for name in arguments.solvers:
        if name not in peers.NEEDS or is_installed(peers.NEEDS[name], name):
            means = by_size(
                partial(scores, SOLVERS[name], arguments.budgets), arguments
            )
            for budget, row in zip(arguments.budgets, means.T, strict=True):
                print_row(name, budget, *(f"{share:.3f}" for share in row))


if __name__ == "__main__":
    main()
