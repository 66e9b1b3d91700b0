"""`minimize` with its defaults on plain functions: its success, calls and own cost.

dual_annealing, with its defaults, gets the same functions. A run succeeds if it ends
within 1e-6 of the published minimum.
"""

import argparse
import time
import warnings
from functools import partial

import numpy as np
from scipy import optimize

from benchmarks.functions.formulas import (
    ackley,
    hartmann6,
    lennard_jones,
    lennard_jones_gradient,
    rastrigin,
    schwefel,
    shekel,
    styblinski_tang,
)
from benchmarks.harness import parse_arguments, print_header, print_row
from qhdopt import minimize
from qhdopt.datasets import FUNCTION_NAMES, load_function


def fixed(fun, bounds, minimum, gradient=None):
    return lambda rng: [(fun, bounds, minimum, gradient)]


def shifted(fun, half_width, d, most=0.4):
    def cases(rng):
        shift = rng.uniform(-most, most, d) * half_width
        return [(lambda x: fun(x - shift), [(-half_width, half_width)] * d, 0, None)]

    return cases


def papers_functions(rng):
    """Move each box whose minimum is near its centre; the others have it elsewhere."""
    for problem in map(load_function, FUNCTION_NAMES):
        widths = np.ptp(problem.bounds, axis=1)
        is_central = all(abs(problem.minimizer - problem.bounds.mean(1)) < 0.1 * widths)
        shift = is_central * rng.uniform(-0.25, 0.25, 2) * widths
        yield problem.__call__, problem.bounds + shift[:, None], problem.minimum, None


def cluster(n_atoms, minimum):
    return fixed(
        lennard_jones, [(-2, 2)] * 3 * n_atoms, minimum, lennard_jones_gradient
    )


FAMILIES = {
    **{f"bowl, {d}": shifted(lambda z: z @ z, 5, d) for d in (2, 5, 20)},
    "the paper's 22, 2": papers_functions,
    "Hartmann, 6": fixed(hartmann6, [(0, 1)] * 6, -3.322368),
    "Shekel, 4": fixed(shekel, [(0, 10)] * 4, -10.5364098),
    **{
        f"{name}, {d}": family(d)
        for d in (20, 100)
        for name, family in {
            "Rastrigin": partial(shifted, rastrigin, 5.12),
            "Ackley": partial(shifted, ackley, 32.768),
            # A larger shift would bring a deeper well into the box.
            "Schwefel": partial(shifted, schwefel, 500, most=0.04),
            "Styblinski-Tang": partial(shifted, styblinski_tang, 5),
        }.items()
    },
    "Lennard-Jones, 39": cluster(13, -44.326801),  # Wales and Doye, 1997
    "Lennard-Jones, 57": cluster(19, -72.659782),
}
QUICK_FAMILIES = "bowl, 2", "Hartmann, 6", "Shekel, 4", "Rastrigin, 20"


def ours(fun, bounds, gradient, seed):
    return minimize(fun, bounds, gradient=gradient, random_state=seed)


def annealing(fun, bounds, gradient, seed):
    local = gradient and {"method": "L-BFGS-B", "jac": gradient, "bounds": bounds}
    return optimize.dual_annealing(fun, bounds, minimizer_kwargs=local, seed=seed)


def defaults(names, n_seeds):
    print_header(
        "function, variables",
        "solved",
        "median calls",
        "dual_annealing",
        "median calls",
    )
    for name in names:
        family, cells = FAMILIES[name], []
        for solver in ours, annealing:
            runs = [
                (result.fun <= minimum + 1e-6, result.nfev)
                for seed in range(n_seeds)
                for fun, bounds, minimum, gradient in family(
                    np.random.default_rng([1, seed])
                )
                for result in [solver(fun, bounds, gradient, seed)]
            ]
            solved, calls = np.transpose(runs)
            cells += [f"{solved.sum()} of {len(runs)}", f"{np.median(calls):,.0f}"]
        print_row(name, *cells)


def own_cost(n_calls):
    def cheap(x):
        return float(x @ x + np.sin(7 * x[0]))

    print_header("variables", "microseconds a call, f included", "dual_annealing")
    for d in 1, 2, 5, 20:
        bounds, paces = [(-5, 4)] * d, []
        for solve in (
            partial(minimize, max_evaluations=n_calls, patience=None, random_state=0),
            partial(optimize.dual_annealing, maxfun=n_calls, maxiter=10**6, seed=0),
        ):
            start = time.perf_counter()
            calls = solve(cheap, bounds).nfev
            paces.append(1e6 * (time.perf_counter() - start) / calls)
        print_row(d, *paces)
    print_header("variables", "milliseconds a call, with 100 calls a variable")
    for d in 2, 10, 20:
        start, limits = (
            time.perf_counter(),
            {"max_evaluations": 100 * d, "patience": None},
        )
        calls = minimize(cheap, [(-5, 4)] * d, random_state=0, **limits).nfev
        print_row(d, 1e3 * (time.perf_counter() - start) / calls)


def slow_functions(sizes, n_calls, limited_sizes):
    def slow(x, seconds):
        time.sleep(seconds)
        return np.sum(x**2 - 10 * np.cos(2 * np.pi * x))

    def timed(d, **options):
        start = time.perf_counter()
        result = minimize(slow, [(-5, 4)] * d, random_state=0, patience=None, **options)
        return result.x, time.perf_counter() - start

    print_header(
        "variables",
        f"{n_calls:,} calls of 10 ms, s",
        "two workers, s",
        "ratio",
        "same x",
    )
    for d in sizes:
        (x, alone), (y, together) = (
            timed(d, args=0.01, max_evaluations=n_calls, workers=n) for n in (1, 2)
        )
        print_row(d, alone, together, alone / together, np.array_equal(x, y))
    print_header("variables", "seconds with time_limit=1")
    for d in limited_sizes:
        print_row(d, timed(d, args=1e-4, time_limit=1)[1])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parts = {
        "defaults": lambda: defaults(FAMILIES, arguments.seeds),
        "cost": lambda: own_cost(50_000),
        "slow": lambda: slow_functions([2, 5, 20], 1500, [2, 20, 100]),
    }
    quick_parts = {
        "defaults": lambda: defaults(QUICK_FAMILIES, arguments.seeds),
        "cost": lambda: own_cost(2000),
        "slow": lambda: slow_functions([2], 100, [2]),
    }
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--seeds", type=int, default=5)
    arguments = parse_arguments(parser, seeds=1)
    warnings.simplefilter("ignore")  # atoms that meet in a corner make f undefined
    for part in arguments.parts:
        (quick_parts if arguments.quick else parts)[part]()


if __name__ == "__main__":
    main()
