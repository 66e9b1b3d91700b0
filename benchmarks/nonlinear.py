"""Nonlinear instances of MINLPLib: who reaches the listed value, on one thread.

Usage: python benchmarks/nonlinear.py FOLDER

FOLDER is as for models.py. No solver is given ranges that the file does not have.
CasADi's own reader of the file judges the points of all but SCIP.
"""

import argparse
import multiprocessing
import os
import tempfile
import time
from pathlib import Path

import numpy as np
from common import is_installed, parse_arguments, print_row
from controls import replacing
from models import TOLERANCE, print_race, read_instances, run_scip
from sample_models import NONLINEAR
from threadpoolctl import threadpool_limits

from qhdopt.io import load_problem
from qhdopt.problems import statement_of

QUIET = {"print_time": False, "show_eval_warnings": False}


class Judge:
    """A model as CasADi reads it, which is a minimisation."""

    def __init__(self, path, target):
        import casadi

        self.model, self.target = casadi.NlpBuilder(), target
        self.model.import_nl(str(path))
        x, g = casadi.vcat(self.model.x), casadi.vcat(self.model.g)
        self.program = {"x": x, "f": self.model.f, "g": g}
        self.function = casadi.Function("judge", [x], [self.model.f, g])
        model = self.model
        self.limits = {
            "lbx": model.x_lb,
            "ubx": model.x_ub,
            "lbg": model.g_lb,
            "ubg": model.g_ub,
        }
        self.is_integer = np.array(model.discrete, bool)

    def accepts(self, x):
        model = self.model
        f, g = (part.full().ravel() for part in self.function(x))
        excesses = model.g_lb - g, g - model.g_ub, model.x_lb - x, x - model.x_ub
        is_whole = (abs(x - x.round())[self.is_integer] <= TOLERANCE).all()
        is_feasible = is_whole and (np.concatenate(excesses) <= TOLERANCE).all()
        return is_feasible and f[0] <= self.target + 1e-9 * abs(self.target)


def searching(**changes):
    def run(path, sign, target, seconds, seed):
        problem, started = load_problem(path), time.perf_counter()
        limits = {"target": target, "time_limit": seconds, "patience": None}
        x0 = statement_of(problem).start
        x0 = x0 if x0 is None else x0.clip(*problem.bounds.T)
        result = replacing(**changes)(problem, random_state=seed, x0=x0, **limits)
        taken = time.perf_counter() - started
        return taken if Judge(path, target).accepts(result.x) else np.inf

    return run


def ipopt(path, sign, target, seconds, seed):
    """Solve from random starts; then round any integers, and solve again."""
    import casadi

    judge, rng, started = (
        Judge(path, target),
        np.random.default_rng(seed),
        time.perf_counter(),
    )
    options = {
        "print_level": 0,
        "sb": "yes",
        "mu_strategy": "adaptive",
        "max_iter": 500,
    }
    options = QUIET | {"expand": True, "ipopt": options | {"max_wall_time": seconds}}
    solver = casadi.nlpsol("ipopt", "ipopt", judge.program, options)
    low, high = np.array([judge.model.x_lb, judge.model.x_ub])
    while time.perf_counter() - started < seconds:
        length, zero = 10 ** rng.uniform(-1, 3), np.clip(0, low, high)
        ends = np.where(
            np.isinf([low, high]), [zero - length, zero + length], [low, high]
        )
        x = solver(x0=rng.uniform(*ends), **judge.limits)["x"].full().ravel()
        if judge.is_integer.any():
            lbx, ubx = np.where(judge.is_integer, x.round(), [low, high])
            x = (
                solver(x0=x, **judge.limits | {"lbx": lbx, "ubx": ubx})["x"]
                .full()
                .ravel()
            )
        if judge.accepts(x) and (taken := time.perf_counter() - started) < seconds:
            return taken
    return np.inf


def bonmin(path, sign, target, seconds, seed):
    """Run in a process of its own, since Bonmin may crash or overrun its limit."""
    taken = multiprocessing.Value("d", np.inf)
    process = multiprocessing.Process(
        target=_bonmin, args=(path, target, seconds, taken)
    )
    process.start()
    process.join(2 * seconds)
    process.kill()
    return taken.value


def _bonmin(path, target, seconds, taken):
    import casadi

    for stream in 1, 2:
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
    judge, started = Judge(path, target), time.perf_counter()
    options = {"discrete": judge.model.discrete, "bonmin": {"time_limit": seconds}}
    solver = casadi.nlpsol(
        "bonmin", "bonmin", judge.program, QUIET | options | {"expand": True}
    )
    if judge.accepts(solver(x0=judge.model.x_init, **judge.limits)["x"].full().ravel()):
        taken.value = time.perf_counter() - started


QHD_ROUNDS = "ModelTrajectories", "ConstrainedWaves", "MeanFields", "Grids"
SOLVERS = {
    "qhdopt": searching(),
    "no-QHD": searching(**dict.fromkeys(QHD_ROUNDS)),
    "SCIP": lambda path, sign, target, seconds, _: run_scip(
        path, sign, target, seconds
    ),
    "Ipopt": ipopt,
    "Bonmin": bonmin,
}


def race(instances, arguments):
    solvers = [
        s for s in arguments.solvers if s != "SCIP" or is_installed("pyscipopt", s)
    ]
    names, times = [], {solver: [] for solver in solvers}
    for path, *goal in instances:
        names.append(path.stem)
        for solver, own in times.items():
            own.append(SOLVERS[solver](path, *goal, arguments.seconds, arguments.seed))
        if arguments.verbose:
            print_row(path.stem, *(own[-1] for own in times.values()))
    print_race(names, times)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path)
    parser.add_argument("--solvers", nargs="+", choices=SOLVERS, default=list(SOLVERS))
    parser.add_argument("--only", default="", help="a pattern for instances' names")
    parser.add_argument("--seconds", type=float, default=5.0)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--verbose", action="store_true")
    arguments = parse_arguments(parser)
    if not is_installed("casadi", "nonlinear models"):
        return
    with threadpool_limits(1), tempfile.TemporaryDirectory() as folder:
        (sample := Path(folder, "sample.nl")).write_text(NONLINEAR)
        instances = [(sample, 1, -0.3678)]
        if arguments.folder:
            instances = read_instances(arguments.folder, "nonlinear", arguments.only)
        race(instances, arguments)


if __name__ == "__main__":
    main()
