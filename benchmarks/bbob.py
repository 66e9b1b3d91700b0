"""`minimize` beside other global optimizers on BBOB, at equal numbers of calls.

A run has 10,000 calls a variable. Its score at a budget is the share of 11 targets that
it had reached by then: f - f* from 1e2 down to 1e-8, a decade apart. Peers restart
until the budget is spent. Two controls take QHD out of `minimize`, and change nothing
else.
"""

import argparse
import contextlib
import warnings
from itertools import product

import joblib
import numpy as np
from common import is_installed, parse_arguments, print_header, print_row
from controls import KINDS, replacing
from scipy import optimize

import qhdopt
from qhdopt.search.rounds._waves import GRID_RESOLUTIONS, LINE_RESOLUTION

with contextlib.suppress(ModuleNotFoundError):
    import cma
with contextlib.suppress(ModuleNotFoundError):
    import ioh

TARGETS = 10.0 ** np.arange(2, -9, -1)
BUDGETS = 100, 1000, 10_000
QUICK_FUNCTIONS = 1, 8, 21


class Finished(BaseException):
    """The budget is spent, or the last target is reached."""


class Scored:
    """A BBOB function that notes when each target is reached, and ends the run."""

    def __init__(self, number, instance, d):
        self._function = ioh.get_problem(number, instance, d)
        self._minimum = self._function.optimum.y
        self.bounds, self.budget = [(-5, 5)] * d, BUDGETS[-1] * d
        self._calls, self._hits = 0, []

    def __call__(self, x):
        value = self._function(x)
        self._calls += 1
        while value - self._minimum <= TARGETS[len(self._hits)]:
            self._hits.append(self._calls)
            if len(self._hits) == len(TARGETS):
                raise Finished
        if self._calls == self.budget:
            raise Finished
        return value

    def scores(self):
        calls_each = np.array(self._hits) / len(self.bounds)
        return [np.sum(calls_each <= budget) / len(TARGETS) for budget in BUDGETS]


def ours(f, rng, minimize=qhdopt.minimize):
    minimize(f, f.bounds, random_state=rng, max_evaluations=f.budget, patience=None)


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


def dual_annealing(f, rng):
    optimize.dual_annealing(f, f.bounds, maxiter=10**7, seed=rng)


def differential_evolution(f, rng):
    optimize.differential_evolution(
        f, f.bounds, maxiter=10**7, tol=0, atol=1e-10, seed=rng
    )


def bipop_cma_es(f, rng):
    options = {"bounds": [-5, 5], "verbose": -9, "seed": int(rng.integers(1, 2**31))}
    start = lambda: rng.uniform(-4, 4, len(f.bounds))  # noqa: E731
    cma.fmin2(f, start, 2.0, options, restarts=9, bipop=True)


SOLVERS = {
    solver.__name__: solver
    for solver in [
        ours,
        lowest_cells,
        uniform_samples,
        dual_annealing,
        differential_evolution,
        bipop_cma_es,
    ]
}


def score(solver, d, number, instance):
    f, rng = Scored(number, instance, d), np.random.default_rng([d, number, instance])
    with contextlib.suppress(Finished), warnings.catch_warnings(action="ignore"):
        while True:
            SOLVERS[solver](f, rng)
    return f.scores()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--solvers", nargs="+", choices=SOLVERS, default=list(SOLVERS))
    parser.add_argument("--instances", nargs="+", type=int, default=[1, 2])
    parser.add_argument("--variables", nargs="+", type=int, default=[2, 5, 10, 20])
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parse_arguments(parser, instances=[1], variables=[2], jobs=1)
    if not is_installed("ioh", "every BBOB function"):
        return
    solvers = [
        solver
        for solver in arguments.solvers
        if solver != "bipop_cma_es" or is_installed("cma", solver)
    ]
    numbers = QUICK_FUNCTIONS if arguments.quick else range(1, 25)
    cases = list(product(arguments.variables, numbers, arguments.instances))
    print_header("solver", *[f"{d} variables" for d in arguments.variables], "mean")
    for solver in solvers:
        scores = joblib.Parallel(arguments.jobs, batch_size=1)(
            joblib.delayed(score)(solver, *case) for case in cases
        )
        means = np.reshape(scores, (len(arguments.variables), -1, len(BUDGETS))).mean(1)
        cells = [" ".join(f"{share:.2f}" for share in row) for row in means]
        print_row(solver, *cells, " ".join(f"{share:.3f}" for share in means.mean(0)))


if __name__ == "__main__":
    main()
