"""SemiclassicalQHD beside SciPy's global optimizers, at equal time, in 20 variables.

Each function is shifted at random, and its minimum is 0. All get a vectorised function
where they can use one, and the exact gradient for their local searches. SciPy's solvers
restart until they have had the time that qhdopt took, and keep their best.
"""

import time

import numpy as np
from common import print_header, print_row
from scipy import optimize

from qhdopt import Problem, SemiclassicalQHD

D, N_SEEDS = 20, 5
TURN = 2 * np.pi


def rastrigin(z):
    return (z**2 + 10 - 10 * np.cos(TURN * z)).sum(0)


def rastrigin_gradient(z):
    return 2 * z + 10 * TURN * np.sin(TURN * z)


def ackley(z):
    radius, ripple = np.sqrt((z**2).mean(0)), np.exp(np.cos(TURN * z).mean(0))
    return 20 + np.e - 20 * np.exp(-0.2 * radius) - ripple


def ackley_gradient(z):
    radius, ripple = np.sqrt((z**2).mean(0)), np.exp(np.cos(TURN * z).mean(0))
    cone = 4 * np.exp(-0.2 * radius) * z / (radius + 1e-300)
    return (cone + TURN * ripple * np.sin(TURN * z)) / D


def styblinski_tang(z):
    return (z**2 * (z**2 - 16) + 5 * z).sum(0) / 2 + 39.1661657037714 * D


def styblinski_tang_gradient(z):
    return 2 * z * (z**2 - 8) + 2.5


def best_within(seconds, solver, **options):
    deadline, best = time.perf_counter() + seconds, np.inf

    def out_of_time(*_):
        return time.perf_counter() > deadline

    rng = np.random.default_rng(0)
    while not out_of_time():
        best = min(best, solver(seed=rng, callback=out_of_time, **options).fun)
    return best


def contest(function, gradient, half_width, seed):
    shift = np.random.default_rng(seed).uniform(-0.4, 0.4, D) * half_width
    box = [(-half_width, half_width)] * D

    def f(x):
        return function((x.T - shift).T)

    def slope(x):
        return gradient((x.T - shift).T)

    ours = SemiclassicalQHD(random_state=seed)
    ours.fit(Problem(f, box, gradient=slope, vectorized=True))
    seconds, shared = ours.timings_.total, {"func": f, "bounds": box}
    local = {"method": "L-BFGS-B", "jac": slope, "bounds": box}
    annealing = best_within(
        seconds, optimize.dual_annealing, maxiter=250, minimizer_kwargs=local, **shared
    )
    evolution = best_within(
        seconds,
        optimize.differential_evolution,
        vectorized=True,
        updating="deferred",
        **shared,
    )
    return seconds, ours.fun_, annealing, evolution


def main():
    print_header(
        f"median of {N_SEEDS} shifts",
        "seconds",
        "SemiclassicalQHD",
        "dual_annealing",
        "differential_evolution",
    )
    for case in [
        (rastrigin, rastrigin_gradient, 5.12),
        (ackley, ackley_gradient, 32.768),
        (styblinski_tang, styblinski_tang_gradient, 5),
    ]:
        results = [contest(*case, seed) for seed in range(N_SEEDS)]
        print_row(case[0].__name__, *np.median(results, axis=0).round(6))


if __name__ == "__main__":
    main()
