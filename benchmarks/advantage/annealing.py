"""Is it tunnelling? QHD beside classical annealing, on the same potential and steps.

Langevin dynamics reads a gradient at each step. Gibbs sampling draws each variable
afresh from its whole line of the grid, so it can jump barriers along the axes. Every
method has one schedule for a family, the best of equally many that one random search
tries on other instances. No shot is refined.
"""

import argparse
import warnings
from functools import cache

import numpy as np

from benchmarks.harness import (
    is_installed,
    parse_arguments,
    picture,
    print_header,
    print_row,
    tune,
)
from benchmarks.simulation.shots import shifted
from qhdopt import QHDSimulator, TensorQHD
from qhdopt.datasets import FUNCTION_NAMES, make_box_qp
from qhdopt.schedules import GeometricSchedule

CELLS, LEVELS, WALKERS = 64, 8, 300  # along an axis of a function, and of a QP
GAP = 0.1  # from the least f on a QP's grid
RATIOS = {"duration": (3, 300), "start": (1e-3, 1), "end": (1e-6, 1e-2)}
TEMPERATURES = {"hot": (0.01, 3), "cold": (1e-4, 0.1)}
DRIFTS = TEMPERATURES | {"dt": (1e-5, 0.3)}
RAW = {"scaling": "linear", "refine": False, "random_state": 0, "n_threads": 1}


def langevin(gradient, d, n_steps, hot, cold, dt, margin):
    """Return walkers on the unit box. A step's drift is capped, or it would blow up."""
    rng = np.random.default_rng(0)
    u = rng.uniform(margin, 1 - margin, (WALKERS, d))
    for T in np.geomspace(hot, cold, n_steps):
        u -= (dt * gradient(u)).clip(-0.1, 0.1)
        u += np.sqrt(2 * T * dt) * rng.normal(size=u.shape)
        u = u.clip(margin, 1 - margin)
    return u


@cache
def function_case(name, seed):
    """Return a shifted function, V on its grid, and the cells near its minimiser."""
    problem = shifted(name, np.random.default_rng(seed))
    V = QHDSimulator(**RAW).hamiltonian(problem).potential.reshape(CELLS, CELLS)
    low, high = problem.bounds.T
    cells = (np.indices(V.shape).T + 1) / (CELLS + 1)
    distances = np.linalg.norm(
        cells - (problem.minimizer - low) / (high - low), axis=-1
    )
    return problem, V, distances.T < 0.1


def qhd_on_function(case, n_steps, duration, start, end):
    problem, _, is_near = function_case(*case)
    schedule = GeometricSchedule(duration, start_ratio=start, end_ratio=end)
    qhd = QHDSimulator(schedule=schedule, n_steps=n_steps, n_shots=1, **RAW).fit(
        problem
    )
    return qhd.probabilities_[is_near].sum()


def langevin_on_function(case, n_steps, **settings):
    _, V, is_near = function_case(*case)
    slopes = np.stack(np.gradient(V, 1 / (CELLS + 1)), axis=-1)

    def cells(u):
        return tuple((u * (CELLS + 1) - 0.5).astype(int).T)

    margin = 1 / (CELLS + 1)
    walkers = langevin(
        lambda u: slopes[cells(u)], 2, n_steps, margin=margin, **settings
    )
    return is_near[cells(walkers)].mean()


def gibbs_on_function(case, n_steps, hot, cold):
    """Follow the exact distribution of the sampler."""
    _, V, is_near = function_case(*case)
    chances = np.full(V.shape, 1 / V.size)
    heights = [V - V.min(axis, keepdims=True) for axis in (0, 1)]
    for T in np.geomspace(hot, cold, n_steps):
        for axis in 0, 1:
            weights = np.exp(-np.minimum(heights[axis] / T, 50))
            weights /= weights.sum(axis, keepdims=True)
            chances = weights * chances.sum(axis, keepdims=True)
    return chances[is_near].sum()


@cache
def qp_case(d, seed):
    """Return a banded QP, its grid, and the least f there, by dynamic programming."""
    problem, levels = (
        make_box_qp(d, random_state=seed),
        np.arange(1, LEVELS + 1) / (LEVELS + 1),
    )
    Q, best = np.pad(problem.Q.toarray(), (2, 0)), np.zeros((LEVELS, LEVELS))
    before, last, own = np.ix_(levels, levels, levels)
    for k, b in enumerate(problem.b, 2):
        terms = own * (
            b + Q[k, k] * own / 2 + Q[k, k - 1] * last + Q[k, k - 2] * before
        )
        best = (best[..., None] + terms).min(axis=0)
    return problem, levels, best.min()


def qhd_on_qp(case, n_steps, duration, start, end):
    schedule = GeometricSchedule(duration, start_ratio=start, end_ratio=end)
    qhd = TensorQHD(4, resolution=LEVELS, schedule=schedule, n_steps=n_steps, **RAW)
    return qhd.set_params(n_shots=WALKERS).fit(qp_case(*case)[0]).samples_


def langevin_on_qp(case, n_steps, **settings):
    problem, levels, _ = qp_case(*case)
    Q, b = problem.Q.toarray(), problem.b
    u = langevin(lambda u: u @ Q + b, len(b), n_steps, margin=levels[0], **settings)
    return np.rint(u * (LEVELS + 1)) / (LEVELS + 1)


def gibbs_on_qp(case, n_steps, hot, cold):
    (problem, levels, _), rng = qp_case(*case), np.random.default_rng(0)
    Q, b = problem.Q.toarray(), problem.b
    x, couplings = rng.choice(levels, (WALKERS, len(b))), Q - np.diag(Q.diagonal())
    column = levels[:, None, None]
    for T in np.geomspace(hot, cold, n_steps):
        for own in (slice(k, None, 3) for k in range(3)):  # these are not coupled
            lines = column * (
                x @ couplings[:, own] + b[own] + Q.diagonal()[own] * column / 2
            )
            sums = np.exp(np.maximum((lines.min(axis=0) - lines) / T, -50)).cumsum(
                axis=0
            )
            x[:, own] = levels[
                (sums < rng.random(sums.shape[1:]) * sums[-1]).sum(axis=0)
            ]
    return x


def on_functions(arguments):
    methods = {
        "QHD": (qhd_on_function, RATIOS),
        "Langevin": (langevin_on_function, DRIFTS),
        "Gibbs": (gibbs_on_function, TEMPERATURES),
    }
    print_header("22 functions", "mean success", "median", "schedule")
    table = {}
    for label, (method, ranges) in methods.items():

        def successes(seed, method=method, **settings):
            cases = ((name, seed) for name in arguments.functions)
            return [method(case, arguments.steps, **settings) for case in cases]

        best = tune(
            lambda **s: -np.mean(successes(1000, **s)), ranges, arguments.candidates
        )
        table[label] = found = np.mean(
            [successes(k, **best) for k in range(arguments.runs)], axis=0
        )
        print_row(label, found.mean(), np.median(found), describe(best))
    return table


def on_qps(arguments):
    methods = {
        "QHD": (qhd_on_qp, RATIOS),
        "Langevin": (langevin_on_qp, DRIFTS),
        "Gibbs": (gibbs_on_qp, TEMPERATURES),
    }
    print_header("banded QPs", "mean success", "mean excess of f", "schedule")
    table = {}
    for label, (method, ranges) in methods.items():

        def excesses(seed, method=method, **settings):
            problem, _, least = qp_case(*(case := (arguments.variables, seed)))
            return problem(method(case, arguments.steps, **settings)) - least

        best = tune(
            lambda **s: excesses(1000, **s).mean(), ranges, arguments.candidates
        )
        found = np.array([excesses(k, **best) for k in range(3 * arguments.runs)])
        table[label] = (found < GAP).mean(axis=1)
        print_row(label, table[label].mean(), found.mean(), describe(best))
    return table


def describe(settings):
    return ", ".join(f"{name} {value:.2g}" for name, value in settings.items())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--functions", nargs="+", default=FUNCTION_NAMES)
    parser.add_argument("--variables", type=int, default=50)
    parser.add_argument("--steps", type=int, default=1000)
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--candidates", type=int, default=30)
    parser.add_argument("--picture")
    quick = {
        "functions": ["levy"],
        "variables": 6,
        "steps": 50,
        "runs": 1,
        "candidates": 2,
    }
    arguments = parse_arguments(parser, **quick)
    warnings.simplefilter("ignore")
    tables = {"functions": on_functions(arguments), "QPs": on_qps(arguments)}
    if is_installed("matplotlib", "the picture"):
        with picture(arguments.picture, 2, sharey=True) as panels:
            for ax, (kind, table) in zip(panels, tables.items(), strict=True):
                for label, found in table.items():
                    ranks = range(1, len(found) + 1)
                    ax.plot(ranks, np.sort(found)[::-1], "o-", ms=3, label=label)
                ax.set(xlabel=f"{kind}, each method's best first")
            panels[0].set(ylabel="success of a raw shot", title="two variables")
            panels[1].set(title=f"{arguments.variables} variables")
            panels[0].legend(frameon=False)


if __name__ == "__main__":
    main()
