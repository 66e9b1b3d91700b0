"""Time whole fits of the simulator, and tell how far its steps are from converged.

The cases are QHDSimulator's defaults in four variables, and `paper.sim_qhd()`. The
distance is the total variation between the final distribution and that of a run with
several times the steps, whose own error falls as the square of that factor.
"""

import argparse
import warnings

import numpy as np

from benchmarks.harness import median_seconds, parse_arguments, print_header, print_row
from qhdopt import Problem, QHDSimulator, paper
from qhdopt.datasets import load_problem, make_box_qp

SHIFT = np.array([[0.7], [-1.1], [0.3], [1.6]])


def styblinski_tang(x):
    squares = x * x
    return (squares * squares - 16 * squares + 5 * x).sum(0)


def rastrigin(x):
    return ((x - SHIFT) ** 2 - 10 * np.cos(2 * np.pi * (x - SHIFT))).sum(0)


def rosenbrock(x):
    return (100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2).sum(0)


FUNCTIONS = {
    "styblinski_tang": (styblinski_tang, 5),
    "rastrigin": (rastrigin, 5.12),
    "rosenbrock": (rosenbrock, 2),
}
CASES = *FUNCTIONS, "box_qp", "sim_qhd"
QUICK_CASES = "styblinski_tang", "sim_qhd"


def make_case(name, options):
    if name == "sim_qhd":
        generated = make_box_qp(3 if options.quick else 5, random_state=0)
        return paper.sim_qhd(), load_problem(options.qp) if options.qp else generated
    qhd = QHDSimulator(resolution=16 if options.quick else None)
    if name == "box_qp":
        return qhd, make_box_qp(4, random_state=0)
    function, side = FUNCTIONS[name]
    return qhd, Problem(function, [(-side, side)] * 4, vectorized=True)


def measure(case, options):
    """Return the steps, the seconds and the distance."""
    qhd, problem = make_case(case, options)
    qhd.set_params(n_threads=options.threads, random_state=0)
    seconds = median_seconds(lambda: qhd.fit(problem), options.repeats)
    n_steps, usual = qhd.n_steps_, qhd.probabilities_
    qhd.set_params(n_steps=options.finer * n_steps).fit(problem)
    return n_steps, seconds, abs(usual - qhd.probabilities_).sum() / 2


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--qp", help="a problem file for sim_qhd; by default one is generated")
    add("--cases", nargs="+", choices=CASES, default=CASES)
    add("--threads", type=int, help="by default, all")
    add("--repeats", type=int, default=3, help="fits to take the median time of")
    add("--finer", type=int, default=6, help="the reference's factor")
    options = parse_arguments(parser, cases=QUICK_CASES, repeats=1)
    warnings.simplefilter("ignore")
    print_header("case", "steps", "seconds", "distance")
    for case in options.cases:
        print_row(case, *measure(case, options))


if __name__ == "__main__":
    main()
