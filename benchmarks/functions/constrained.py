"""G1 to G24 of CEC 2006, from pymoo, and two mixed-integer designs, as black boxes.

A run succeeds if it is feasible to 1e-6 and within 1e-4 (relative) of the listed value.
The control is SciPy's SLSQP from random starts, with the same calls.
"""

import argparse
import contextlib
import warnings
from functools import lru_cache

import numpy as np
from scipy import optimize
from scipy.optimize import NonlinearConstraint

from benchmarks.harness import is_installed, parse_arguments, print_header, print_row
from qhdopt import Problem, minimize

with contextlib.suppress(ModuleNotFoundError):
    from pymoo.problems import get_problem

CALLS_PER_VARIABLE = 2000
QUICK_NUMBERS = 6, 8, 24


def g_problem(number):
    source = get_problem(f"g{number}")

    @lru_cache(maxsize=4096)
    def outputs(x):
        found = {}
        source._evaluate(np.array([x]), found)  # noqa: SLF001 (`evaluate` is far slower)
        return {name: np.ravel(value) for name, value in found.items()}

    def rows(name, lower):
        return NonlinearConstraint(lambda x: outputs(tuple(x))[name], lower, 0)

    constraints = [rows("G", -np.inf)] if source.n_ieq_constr else []
    constraints += [rows("H", 0)] if source.n_eq_constr else []
    return Problem(
        lambda x: outputs(tuple(x))["F"][0],
        np.column_stack([source.xl, source.xu]),
        constraints=constraints,
        name=f"G{number}",
        minimum=source.pareto_front().min(),
    )


def designs():
    def cost(x):
        shell, head, radius, length = x * [0.0625, 0.0625, 1, 1]
        steel = 0.6224 * shell * radius * length + 1.7781 * head * radius**2
        return steel + shell**2 * (3.1661 * length + 19.84 * radius)

    def margins(x):
        volume = np.pi * x[2] ** 2 * (x[3] + 4 / 3 * x[2])
        return [
            *(0.0625 * x[:2] - x[2] * np.array([0.0193, 0.00954])),
            volume - 1296000,
        ]

    yield Problem(
        cost,
        [(1, 99), (1, 99), (10, 200), (10, 200)],
        constraints={"type": "ineq", "fun": margins},
        integrality=[1, 1, 0, 0],
        name="pressure vessel",
        minimum=6059.714335,
    )
    yield Problem(
        lambda x: (1 / 6.931 - x[0] * x[1] / (x[2] * x[3])) ** 2,
        [(12, 60)] * 4,
        integrality=True,
        name="gear train",
        minimum=2.700857e-12,
    )


def succeeds(problem, x):
    is_low = problem(x) <= problem.minimum + 1e-4 * abs(problem.minimum)
    return is_low and problem.violation(x) <= 1e-6


def search(problem, seed):
    budget = CALLS_PER_VARIABLE * problem.n_variables
    return succeeds(
        problem, minimize(problem, max_evaluations=budget, random_state=seed).x
    )


def slsqp_starts(problem, seed):
    rng, left = np.random.default_rng(seed), CALLS_PER_VARIABLE * problem.n_variables

    def counted(x):
        nonlocal left
        if (left := left - 1) < 0:
            raise StopIteration
        return problem(x)

    options = {"bounds": problem.bounds, "constraints": problem.constraints}
    options |= {"method": "SLSQP", "options": {"ftol": 1e-10, "maxiter": 300}}
    with contextlib.suppress(StopIteration):
        while True:
            end = optimize.minimize(counted, rng.uniform(*problem.bounds.T), **options)
            if succeeds(problem, end.x):
                return True
    return False


def show_g_problems(numbers, seeds):
    problems = [g_problem(number) for number in numbers]
    print_header("solver", "solved, for each seed", "missed (in so many runs)")
    for name, solve in ("minimize", search), ("SLSQP starts", slsqp_starts):
        solved = np.array(
            [[solve(problem, seed) for seed in seeds] for problem in problems]
        )
        misses = zip(problems, (~solved).sum(axis=1), strict=True)
        missed = ", ".join(f"{problem.name} ({n})" for problem, n in misses if n)
        print_row(name, ", ".join(map(str, solved.sum(axis=0))), missed)


def show_designs(seeds):
    print_header("design", "solved with the defaults", "median calls")
    for problem in designs():
        results = [minimize(problem, random_state=seed) for seed in seeds]
        n_solved = sum(succeeds(problem, result.x) for result in results)
        print_row(
            problem.name,
            f"{n_solved} of {len(seeds)}",
            int(np.median([r.nfev for r in results])),
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    arguments = parse_arguments(parser, seeds=1)
    seeds = range(arguments.seeds)
    warnings.simplefilter("ignore")  # some of the functions have no value in places
    if is_installed("pymoo", "G1 to G24"):
        show_g_problems(QUICK_NUMBERS if arguments.quick else range(1, 25), seeds)
    show_designs(seeds)


if __name__ == "__main__":
    main()
