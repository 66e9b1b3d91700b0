"""Instances of MINLPLib: who reaches the listed value, and how soon, on one thread.

The folder has .nl files, and lists the kind of each: quadratic or nonlinear. No solver
is given ranges that the file does not have. SCIP saves each quadratic one as an LP
file, which both solvers then read, and judges their points. On the others, CasADi's own
reader of the file judges the points of all but SCIP.
"""

import argparse
import multiprocessing
import os
import tempfile
import time
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.harness import (
    is_installed,
    list_instances,
    parse_arguments,
    print_row,
    replacing,
    show_races,
)
from benchmarks.models.presolve import random_jobs
from benchmarks.models.samples import NONLINEAR
from qhdopt import minimize
from qhdopt.io import load_problem
from qhdopt.problems import statement_of

GAP = 1e-4  # from the listed value, relative to it or to 1
TOLERANCE = 1e-5  # of the judges, for rows
QUIET = {"print_time": False, "show_eval_warnings": False}


def scip_model(path):
    import pyscipopt

    model = pyscipopt.Model()
    model.hideOutput()
    model.readProblem(str(path))
    return model


def scip(path, sign, target, seconds, seed):
    """Return the seconds to the target, or infinity."""
    model = scip_model(path)
    model.setParams({"limits/time": seconds, "limits/primal": sign * target})
    started = time.perf_counter()
    model.optimize()
    has_reached = model.getNSols() and sign * model.getObjVal() <= target
    return time.perf_counter() - started if has_reached else np.inf


def on_lp_file(path, sign, target, seconds, seed):
    problem, started = load_problem(path), time.perf_counter()
    limits = {"target": target, "time_limit": seconds, "patience": None}
    result = minimize(problem, random_state=seed, n_threads=1, **limits)
    taken, judge = time.perf_counter() - started, scip_model(path)
    judge.setParam("numerics/feastol", TOLERANCE)
    point = judge.createSol()
    values = dict(zip(problem.variable_names, result.x, strict=True))
    for variable in judge.getVars():
        judge.setSolVal(point, variable, values[variable.name])
    is_low = sign * judge.getSolObjVal(point) <= target + 1e-9 * abs(target)
    return taken if is_low and judge.checkSol(point, False, original=True) else np.inf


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
    "nonlinear": {
        "minimize": searching(),
        "control: without QHD": searching(**dict.fromkeys(QHD_ROUNDS)),
        "SCIP": scip,
        "Ipopt starts": ipopt,
        "Bonmin": bonmin,
    },
    "quadratic": {"minimize": on_lp_file, "SCIP": scip},
}


def read_instances(kind, arguments, scratch):
    """Yield each instance's file, its sign, and the value to reach when minimised."""
    for path, _, row, minimum in list_instances(arguments.folder, arguments.only):
        if row["kind"] == kind:
            if kind == "quadratic":
                model, path = scip_model(path), scratch / f"{path.stem}.lp"
                model.writeProblem(str(path), verbose=False)
            yield path, row["sign"], minimum + GAP * max(1, abs(minimum))


def race(solvers, instances, arguments):
    seconds = {name: [] for name in solvers}
    for path, *goal in instances:
        solvers["minimize"](path, *goal, 0.1, 0)  # loads what this model needs
        for name, solver in solvers.items():
            seconds[name].append(solver(path, *goal, arguments.seconds, arguments.seed))
        if arguments.verbose:
            print_row(path.stem, *(own[-1] for own in seconds.values()))
    return seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path)
    parser.add_argument("--kinds", nargs="+", choices=SOLVERS, default=list(SOLVERS))
    parser.add_argument("--only", default="", help="a pattern for instances' names")
    parser.add_argument("--seconds", type=float, default=5.0)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--verbose", action="store_true")
    parser.add_argument("--picture")
    arguments = parse_arguments(parser)
    if not all(is_installed(name, "MINLPLib") for name in ("casadi", "pyscipopt")):
        return
    for M in 1e3, 1e9:  # compiles the kernels
        minimize(random_jobs(0, 4, M)[0], patience=5)
    races = {}
    with threadpool_limits(1), tempfile.TemporaryDirectory() as folder:
        (sample := Path(folder, "sample.nl")).write_text(NONLINEAR)
        for kind in arguments.kinds if arguments.folder else ["nonlinear"]:
            instances = [(sample, 1, -0.3678)]
            if arguments.folder:
                instances = read_instances(kind, arguments, Path(folder))
            races[kind] = race(SOLVERS[kind], instances, arguments)
    show_races(races, "seconds", arguments.picture, "instances solved")


if __name__ == "__main__":
    main()
