"""What Zoom gains without refinement, beside one fit and beside uniform shots.

python -m benchmarks.devices.zoom [number of instances] [first seed]

Zoom's rule was chosen on seeds below 100. The default seeds start at 1000.
"""

import argparse
import warnings
from functools import partial

import numpy as np
from scipy.stats import ortho_group
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

import qhdopt
from benchmarks.harness import is_installed, parse_arguments, print_header, print_row
from qhdopt import Multistart, Problem, QHDSimulator, QuadraticProblem, Zoom
from qhdopt.encodings import HammingEncoding


def shifted_ackley(rng):
    shift = rng.uniform(-20, 20, 2)

    def ackley(x):
        z = x.T - shift
        cone = 20 * (1 - np.exp(-0.2 * np.sqrt((z**2).mean(axis=-1))))
        return cone + np.e - np.exp(np.cos(2 * np.pi * z).mean(axis=-1))

    return Problem(ackley, [(-32.768, 32.768)] * 2, vectorized=True, minimizer=shift)


def convex_qp(condition, rng):
    axes = ortho_group.rvs(3, random_state=rng)
    Q = axes * np.geomspace(1, condition, 3) @ axes.T
    minimizer = rng.uniform(0.1, 0.9, 3)
    return QuadraticProblem(Q, -Q @ minimizer, minimizer=minimizer)


class GreedyZoom(Zoom):
    """A box on the best 3% of the shots, which suits uniform ones better."""

    _covered_share = 0.03


def value(fit, problem):
    return fit.fun_


def distance(fit, problem):
    return float(np.linalg.norm(fit.x_ - problem.minimizer))


def compare_on(name, make_problem, estimator, n_rounds, error, target, seeds):
    own = type(estimator).__name__
    methods = {
        f"Zoom({own})": Zoom(estimator, n_rounds),
        "Zoom(Multistart)": Zoom(Multistart(), n_rounds),
        "the same, best 3%": GreedyZoom(Multistart(), n_rounds),
        f"{own} once": estimator,
    }
    for label, method in methods.items():
        errors = []
        for seed in seeds:
            problem = make_problem(np.random.default_rng(seed))
            settings = {"refine": False, "n_threads": 1, "random_state": seed}
            fit = clone(method).set_params(**settings).fit(problem)
            errors.append(error(fit, problem))
        hits = f"{sum(e < target for e in errors)} of {len(errors)}"
        print_row(name, label, hits, f"{np.median(errors):.0e}", f"{max(errors):.0e}")


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("count", nargs="?", type=int, default=20, help="of instances")
    parser.add_argument("first", nargs="?", type=int, default=1000, help="seed")
    arguments = parse_arguments(parser, count=1)
    seeds = range(arguments.first, arguments.first + arguments.count)
    # The first grid cannot resolve Ackley's ripples, and says so.
    warnings.simplefilter("ignore", ConvergenceWarning)
    print_header("problem", "method", "on target", "median error", "worst error")
    simulator = QHDSimulator(resolution=32)
    compare_on("Ackley", shifted_ackley, simulator, 19, value, 1e-9, seeds)
    if not is_installed("dimod", "the QPs, on the annealer's emulator"):
        return
    emulator = qhdopt.DWaveQHD(sampler="rotor", encoding=HammingEncoding(8))
    for condition in [3] if arguments.quick else [3, 30, 100]:
        name, make = f"QP, condition {condition}", partial(convex_qp, condition)
        compare_on(name, make, emulator, 10, distance, 5e-3, seeds)


if __name__ == "__main__":
    main()
