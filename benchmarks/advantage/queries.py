"""Queries of f to 99% success: QHD on an ideal quantum computer, and classical solvers.

One step of QHD is one query. Each shot is finished by a classical descent, whose calls
count too. A run that succeeds with chance p is repeated until all miss with chance 1%.
Classical solvers get values alone, for at most 20,000 calls a run, and are cut off
wherever that needs fewest calls. QHD's schedule and the settings of smoothing are
chosen by one random search, on other instances than those reported.

On the rotated wells, QHD's state is a product in the rotated coordinates. So its chance
is a product of simulations in one variable; tests/optimizers/test_terms.py checks that.
"""

import argparse
import contextlib
import math
import warnings
from functools import cache, partial

import numpy as np
from scipy import optimize, special

from benchmarks.harness import (
    is_installed,
    parse_arguments,
    picture,
    print_header,
    print_row,
    tune,
)
from benchmarks.simulation.shots import shifted
from qhdopt import Problem, QHDSimulator, minimize
from qhdopt.datasets import FUNCTION_NAMES, make_rotated_wells
from qhdopt.schedules import GeometricSchedule

WELL = np.polynomial.Polynomial([0, 1 / 16, -1, 0, 1])
DEEPER, BARRIER, _ = np.sort(WELL.deriv().roots())
SUCCESS, OFFSET = 0.0442, 0.5  # half way to the second minimum; of each coordinate
LINE = 8.0  # the length of a simulated axis
GAP = 1e-4  # of the standard deviation of one of the 22 functions
MOST_CALLS = 20_000  # in one run of a classical solver
TUNING_SEEDS = range(1000, 1003)
SCHEDULES = {
    "steps": (5, 2000),
    "dt": (0.05, 0.6),
    "start": (0.03, 3),
    "end": (1e-4, 0.1),
}
GRID_SCHEDULES = SCHEDULES | {
    "dt": (0.005, 0.3),
    "start": (1e-3, 0.3),
    "end": (1e-6, 1e-3),
}
SMOOTHINGS = {"pairs": (1, 150), "width": (0.05, 1), "rate": (0.05, 1.5)}
LARGEST_TUNED = 20  # variables; larger wells get the same smoothing


class Finished(BaseException):
    """The run has succeeded, or spent its budget."""


def calls_to_succeed(solver, problem, level, seed, budget=MOST_CALLS):
    """Run a solver once; return its calls, and whether f fell below `level`."""
    calls, value = 0, np.inf

    def f(x):
        nonlocal calls, value
        calls, value = calls + 1, problem(x)
        if value < level or calls >= budget:
            raise Finished
        return value

    with contextlib.suppress(Finished):
        solver(f, problem.bounds, np.random.default_rng(seed))
    return calls, value < level


def repeats(chance):
    """Return how many runs it takes for 99% success."""
    if chance >= 0.99:
        return 1.0
    return math.log(0.01) / math.log1p(-chance) if chance > 0 else math.inf


def to_99(runs):
    """Return the calls to 99% success, at the best cut-off, from some runs."""
    hits = sorted(calls for calls, has_hit in runs if has_hit)
    costs = (calls * repeats((k + 1) / len(runs)) for k, calls in enumerate(hits))
    return min(costs, default=math.inf)


def descend(f, bounds, rng, start=None):
    start = bounds.mean(axis=1) if start is None else start
    # Unless it is scaled, the first step would cross the box and leave the basin.
    scale = np.ptp(bounds, axis=1) / 100
    box = bounds / scale[:, None]
    optimize.minimize(lambda z: f(z * scale), start / scale, bounds=box)


def smoothing(f, bounds, rng, pairs, width, rate):
    """Descend on f blurred by a Gaussian, by sampled slopes; then on f. Restart."""
    (low, high), d = bounds.T, len(bounds)
    x, unit = (low + high) / 2, (high - low) / math.sqrt(4 * d)
    while True:
        mean, size, n = np.zeros(d), 0.0, math.ceil(pairs * d)
        for k, z in enumerate(rng.normal(size=(n, d))):
            ahead, behind = (
                (x + s * width * unit * z).clip(low, high) for s in (1, -1)
            )
            slope = f(ahead) - f(behind)
            size = max(abs(slope), 0.9 * size) or 1.0
            x = (x - rate * width * unit * z * slope / size / d).clip(low, high)
            mean += x * (k >= n // 2) / (n - n // 2)
        descend(f, bounds, rng, mean)
        x = mean + (rng.uniform(low, high) - mean) / math.sqrt(d)


def ours(f, bounds, rng):
    minimize(f, bounds, random_state=rng, max_evaluations=10**9, patience=None)


def dual_annealing(f, bounds, rng):
    optimize.dual_annealing(f, bounds, maxiter=10**7, seed=rng)


def cma_es(f, bounds, rng):
    import cma

    (low, high), seed = bounds.T, int(rng.integers(1, 2**31))
    options = {"bounds": [0, 1], "verbose": -9, "seed": seed}
    start = np.full(len(low), 0.5)
    cma.fmin2(lambda u: f(low + u * (high - low)), start, 0.2, options, restarts=9)


def classical_solvers():
    solvers = {"minimize": ours, "dual annealing": dual_annealing}
    if is_installed("cma", "CMA-ES"):
        solvers["CMA-ES"] = cma_es
    return solvers | {"one descent from the centre": descend}


def tuned_smoothing(cases, count, budget):
    def loss(**settings):
        solver = partial(smoothing, **settings)
        runs = [calls_to_succeed(solver, *case, 0, budget) for case in cases]
        return np.mean([math.log(calls if hit else 5 * calls) for calls, hit in runs])

    return partial(smoothing, **tune(loss, SMOOTHINGS, count))


def well_chances(shifts, steps, dt, start, end, width):
    """Return the chance of the deeper well in one variable, for each shift."""
    n_steps, chances = math.ceil(steps), []
    qhd = QHDSimulator(
        resolution=128,
        # The simulator's axis has length 1, which weakens K by LINE squared.
        schedule=GeometricSchedule(
            n_steps * dt / LINE, start_ratio=start / LINE**2, end_ratio=end / LINE**2
        ),
        initial_state=lambda x: np.exp(-((x[0] / width) ** 2) / 4),
        n_steps=n_steps,
        scaling=None,
        refine=False,
        n_shots=1,
    )
    for s in shifts:
        box = [(-LINE / 2, LINE / 2)]
        qhd.fit(Problem(lambda x, s=s: WELL(x[0] - s), box, vectorized=True))
        (y,) = qhd.grid_
        chances.append(
            qhd.probabilities_ @ ((BARRIER + s - y) / (y[1] - y[0]) + 0.5).clip(0, 1)
        )
    return np.array(chances)


def qhd_on_wells(d, offset, count):
    """Return the steps to 99% success, and the queries with a descent for each shot."""
    wells = make_rotated_wells(d, 0, offset=offset)
    start = wells.minimizer + np.random.default_rng(0).normal(0, 0.15, d)
    descent, _ = calls_to_succeed(partial(descend, start=start), wells, SUCCESS, 0)

    def costs(shifts, **schedule):
        chance = np.exp(d * np.log(well_chances(shifts, **schedule)).mean())
        steps = math.ceil(schedule["steps"])
        return steps * repeats(chance), (steps + descent) * repeats(chance)

    tuning, reported = (offset * ((2 * np.arange(n) + 1) / n - 1) for n in (6, 41))
    tuning, reported = np.unique(tuning), np.unique(reported)
    ranges = SCHEDULES | {"width": (0.2, 0.8)}
    return costs(reported, **tune(lambda **s: costs(tuning, **s)[0], ranges, count))


def grover_on_wells(d, offset):
    """Return pi/4 over the root of the share of the box in which f succeeds."""
    radius = math.sqrt(2 * SUCCESS / WELL.deriv(2)(DEEPER))
    ball = d * math.log(math.sqrt(math.pi) * radius) - special.gammaln(d / 2 + 1)
    box = d * math.log(2 * math.sqrt(d) * (1 + offset))
    return math.pi / 4 * math.exp((box - ball) / 2)


def on_wells(offset, arguments):
    """Return each method's queries at each size. One that fails is not tried again."""
    table, solvers = {}, classical_solvers()
    for d in arguments.variables:
        steps, queries = qhd_on_wells(d, offset, arguments.candidates)
        found = {"QHD": queries, "QHD, its steps alone": steps}
        found["Grover"] = grover_on_wells(d, offset)
        if d <= LARGEST_TUNED or "smoothing" not in solvers:
            wells = (make_rotated_wells(d, k, offset=offset) for k in TUNING_SEEDS)
            cases, count = [(one, SUCCESS) for one in wells], arguments.candidates // 4
            solvers["smoothing"] = tuned_smoothing(cases, count, 300 * d)
        for name, solver in solvers.items():
            found[name] = math.inf
            if table.get(name, [0])[-1] < math.inf:
                problems = (
                    make_rotated_wells(d, k, offset=offset)
                    for k in range(arguments.runs)
                )
                found[name] = to_99(
                    [
                        calls_to_succeed(solver, p, SUCCESS, k)
                        for k, p in enumerate(problems)
                    ]
                )
        for name, value in found.items():
            table.setdefault(name, []).append(value)
    print_header(f"offset {offset}", *arguments.variables)
    for name, values in table.items():
        print_row(name, *values)
    return table


@cache
def function_case(name, seed):
    problem = shifted(name, np.random.default_rng(seed))
    points = np.random.default_rng(0).uniform(*problem.bounds.T, (1000, 2))
    return problem, problem.minimum + GAP * problem(points).std()


@cache
def descent_from(name, seed, *start):
    return calls_to_succeed(
        partial(descend, start=np.array(start)), *function_case(name, seed), 0
    )


def qhd_on_function(name, seed, n_shots, steps, dt, start, end):
    schedule = GeometricSchedule(
        math.ceil(steps) * dt, start_ratio=start, end_ratio=end
    )
    qhd = QHDSimulator(schedule=schedule, n_steps=math.ceil(steps), scaling="linear")
    qhd.set_params(n_shots=n_shots, refine=False, random_state=0)
    shots = qhd.fit(function_case(name, seed)[0]).samples_
    calls, chance = np.mean([descent_from(name, seed, *shot) for shot in shots], axis=0)
    return (qhd.n_steps_ + calls) * repeats(chance)


def on_functions(arguments):
    """Return each method's queries on each function, with one setting for them all."""
    names, seed, count = (
        arguments.functions,
        TUNING_SEEDS[0],
        1 + arguments.candidates // 10,
    )

    def loss(**schedule):
        costs = [qhd_on_function(name, seed, 10, **schedule) for name in names]
        return np.log(np.minimum(costs, 1e5)).mean()

    schedule = tune(loss, GRID_SCHEDULES, count)
    print(f"\nQHD's schedule: {', '.join(f'{k} {v:.3g}' for k, v in schedule.items())}")
    table = {
        "QHD": [qhd_on_function(n, 0, 10 * arguments.runs, **schedule) for n in names]
    }
    table["Grover"] = [grover_on_function(name) for name in names]
    cases = [function_case(name, seed) for name in names]
    solvers = classical_solvers() | {"smoothing": tuned_smoothing(cases, count, 1000)}

    def random_starts(f, bounds, rng):
        while True:
            descend(f, bounds, rng, rng.uniform(*bounds.T))

    for label, solver in (solvers | {"random starts": random_starts}).items():
        table[label] = [
            to_99(
                [
                    calls_to_succeed(solver, *function_case(name, 0), k)
                    for k in range(arguments.runs)
                ]
            )
            for name in names
        ]
    print_header("22 functions", "median queries", "solved")
    for label, costs in table.items():
        print_row(label, np.median(costs), np.isfinite(costs).sum())
    return table


def grover_on_function(name, n=64):
    """Return pi/4 times the root of the cells, and a descent from the lowest."""
    problem, levels = function_case(name, 0)[0], np.arange(1, n + 1) / (n + 1)
    low, high = problem.bounds.T
    cells = low + (high - low) * np.reshape(np.meshgrid(levels, levels), (2, -1)).T
    calls, has_hit = descent_from(name, 0, *cells[problem(cells).argmin()])
    return math.pi / 4 * n + calls if has_hit else math.inf


def draw(arguments, centred, off_centre, functions):
    with picture(arguments.picture, 3, sharey=True) as panels:
        styles = {}
        for ax, table in zip(panels, (centred, off_centre), strict=False):
            for k, (name, values) in enumerate(table.items()):
                styles[name] = {
                    "color": f"C{k}",
                    "linewidth": 3 if name == "QHD" else 1.2,
                }
                ax.loglog(
                    arguments.variables, values, "o-", ms=3, label=name, **styles[name]
                )
            ax.set_xticks(arguments.variables, arguments.variables)
            ax.set(xlabel="variables", ylim=(3, 3e6))
        for name, costs in functions.items():
            style = styles.get(
                name, {"color": "black", "label": name, "linewidth": 1.2}
            )
            panels[2].plot(range(1, len(costs) + 1), np.sort(costs), **style)
        panels[0].set(title="rotated wells, centred", ylabel="queries of f")
        panels[1].set(title="rotated wells, off centre")
        panels[2].set(title="22 functions of two variables", xlabel="functions solved")
        handles = panels[0].lines + panels[2].lines[-1:]
        ax.figure.legend(
            handles=handles, loc="outside lower center", ncols=5, frameon=False
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--variables", type=int, nargs="+", default=[2, 5, 10, 20, 50, 100]
    )
    parser.add_argument("--functions", nargs="+", default=FUNCTION_NAMES)
    parser.add_argument("--runs", type=int, default=10)
    parser.add_argument("--candidates", type=int, default=300, help="QHD's schedules")
    parser.add_argument("--picture")
    quick = {"variables": [2], "functions": ["levy"], "runs": 2, "candidates": 4}
    arguments = parse_arguments(parser, **quick)
    warnings.simplefilter("ignore")
    tables = (
        on_wells(0, arguments),
        on_wells(OFFSET, arguments),
        on_functions(arguments),
    )
    if is_installed("matplotlib", "the picture"):
        draw(arguments, *tables)


if __name__ == "__main__":
    main()
