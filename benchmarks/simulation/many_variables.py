"""Single estimators on functions of 20 variables, before and after refinement.

Each function is shifted at random, vectorised, has its gradient, and has the minimum 0.
Multistart is the control: uniform shots, with the same refinement.
"""

import argparse

import numpy as np

from benchmarks.functions.formulas import (
    ackley,
    ackley_gradient,
    rastrigin,
    rastrigin_gradient,
    styblinski_tang,
    styblinski_tang_gradient,
)
from benchmarks.harness import parse_arguments, print_header, print_row
from qhdopt import MeanFieldQHD, Multistart, Problem, SemiclassicalQHD

D, N_SEEDS = 20, 5


def contest(kind, function, gradient, half_width, seed):
    shift = np.random.default_rng(seed).uniform(-0.4, 0.4, (D, 1)) * half_width
    problem = Problem(
        lambda x: function(x - shift),
        [(-half_width, half_width)] * D,
        gradient=lambda x: gradient(x - shift),
        vectorized=True,
    )
    fit = kind(random_state=seed).fit(problem)
    return problem(fit.samples_).mean(), fit.fun_, fit.timings_.total


def main():
    quick = parse_arguments(argparse.ArgumentParser(description=__doc__)).quick
    seeds = range(1 if quick else N_SEEDS)
    print_header("function", "estimator", "mean raw shot", "best refined", "seconds")
    for case in [
        (rastrigin, rastrigin_gradient, 5.12),
        (ackley, ackley_gradient, 32.768),
        (styblinski_tang, styblinski_tang_gradient, 5),
    ]:
        for kind in MeanFieldQHD, SemiclassicalQHD, Multistart:
            results = [contest(kind, *case, seed) for seed in seeds]
            medians = np.median(results, axis=0).round(6)
            print_row(case[0].__name__, kind.__name__, *medians)


if __name__ == "__main__":
    main()
