"""What each kind of round is worth: the search without it, on the problems it serves.

A row has the runs that reach the known minimum within the budget, and the geometric
mean of their cost beside that of the whole search. A miss costs twice the budget. Cost
is calls of f and its gradient or, for a quadratic, the search's own count of work, of
which 1e9 is about a second. BBOB has its share of targets, as in bbob.py.
"""

import argparse
import re
import warnings
from functools import partial
from itertools import chain, product
from pathlib import Path

import joblib
import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint, linear_sum_assignment

from benchmarks.functions import bbob, constrained, defaults
from benchmarks.functions.formulas import ackley, rastrigin
from benchmarks.harness import (
    is_installed,
    parse_arguments,
    print_header,
    print_row,
    read_families,
    replacing,
    without,
)
from benchmarks.quadratics.programs import choose_four
from qhdopt import Problem, QuadraticProblem
from qhdopt.evaluation import view_of
from qhdopt.search._plans import PLANS, Wait

CALLS_PER_VARIABLE = 2000
BBOB_BUDGETS = 100, 1000, 10_000  # calls a variable
FIRST_KINDS = "Anneals", "BoxTrajectories", "ProgramTrajectories"  # others need them
FIRST_ROUND = 5e6  # about its work on a small quadratic; no run counts as cheaper


def functions(*names):
    for name in names:
        for f, box, minimum, gradient in defaults.FAMILIES[name](
            np.random.default_rng(1)
        ):
            yield Problem(f, box, gradient=gradient, minimum=minimum)


def plateaus():
    """Yield bowls that are hidden by a flat penalty in nearly all of the box."""
    for d in 4, 6, 9, 12:
        yield Problem(
            lambda x: ((x - 0.05) ** 2).sum() if x.sum() <= 1 else 1e10,
            [(0, 1)] * d,
            minimum=0,
        )


def with_gradients():
    """Yield two clusters, and rotated functions with their gradients."""
    yield from functions("Lennard-Jones, 39", "Lennard-Jones, 57")
    for (f, half_width), d in product([(rastrigin, 5.12), (ackley, 32.8)], [3, 5, 10]):
        rng = np.random.default_rng(d)
        turn, shift = np.linalg.qr(rng.normal(size=(d, d)))[0], rng.uniform(-2, 2, d)
        box = [(-half_width, half_width)] * d
        plain = Problem(lambda x, f=f, R=turn, c=shift: f(R @ (x - c)), box)
        yield Problem(plain.__call__, box, gradient=plain.gradient, minimum=0)


def lattices():
    """Yield the two designs, and small programs as black boxes."""
    yield from constrained.designs()
    for seed in range(3):
        source = choose_four(20, seed, is_binary=True)
        yield Problem(
            source.__call__,
            source.bounds,
            constraints=source.constraints,
            integrality=True,
            minimum=source.minimum,
        )
        rng = np.random.default_rng(seed)
        root, centre = rng.normal(size=(6, 6)), rng.integers(-15, 16, 6)
        yield Problem(
            lambda x, A=root, c=centre: np.abs(A @ (x - c)).sum(),
            [(-20, 20)] * 6,
            constraints=LinearConstraint(np.ones(6), ub=centre.sum() + 2),
            integrality=True,
            minimum=0,
        )


def tables():
    """Yield lattices of random values, on which no point says anything of another."""
    for side in 6, 10, 14:
        table = np.random.default_rng(side).random((side,) * 3)
        yield Problem(
            lambda x, table=table: table[*x.astype(int)],
            [(0, side - 1)] * 3,
            integrality=True,
            minimum=table.min(),
        )


def ripples_with_rows():
    """Yield Rastrigin's function with an equality, or with half its variables whole."""
    for d in 2, 4, 8:
        rng = np.random.default_rng(d)
        centre, row = rng.integers(-3, 4, d), rng.random(d)
        for options in (
            {"constraints": LinearConstraint(row, row @ centre, row @ centre)},
            {"integrality": np.arange(d) % 2},
        ):
            yield Problem(
                lambda x, c=centre: rastrigin(x - c),
                [(-5, 5)] * d,
                minimum=0,
                **options,
            )


def penalised():
    """Yield QUBOs of knapsacks and of assignments, whose rows are penalties."""
    for n in 20, 30, 40:
        rng = np.random.default_rng(n)
        weights = rng.integers(5, 60, n)
        values, capacity = weights + rng.integers(0, 20, n), weights.sum() // 2
        best = np.zeros(capacity + 1)  # for each capacity, by dynamic programming
        for weight, value in zip(weights, values, strict=True):
            best[weight:] = np.maximum(best[weight:], best[:-weight] + value)
        with_slack = np.append(weights, 2 ** np.arange(6))
        yield QuadraticProblem(
            10 * np.outer(with_slack, with_slack),
            -np.pad(values, (0, 6)) - 10 * capacity * with_slack,
            offset=5 * capacity**2,
            integrality=True,
            minimum=-best[-1],
        )
    for n in 12, 16, 20:
        rng = np.random.default_rng(n)
        costs = rng.integers(100, size=(n, n))
        ones, eye = np.ones((1, n)), np.eye(n)
        rows = sparse.csr_array(np.vstack([np.kron(eye, ones), np.kron(ones, eye)]))
        yield QuadraticProblem(
            400 * rows.T @ rows,
            costs.ravel() - 800,
            offset=400 * n,
            integrality=True,
            minimum=costs[linear_sum_assignment(costs)].sum(),
        )


def equalities():
    """Yield linear programs whose rows leave one point of the lattice."""
    for seed in range(4):
        rng = np.random.default_rng(seed)
        A, hidden = rng.integers(-20, 21, (6, 10)), rng.integers(-4, 5, 10)
        costs = rng.random(10)
        yield QuadraticProblem(
            np.zeros((10, 10)),
            costs,
            (-4, 4),
            constraints=LinearConstraint(A, A @ hidden, A @ hidden),
            integrality=True,
            minimum=costs @ hidden,
        )


def cost(left_out, problem, seed, arguments):
    """Return the cost of reaching the minimum, and whether it was reached."""
    view, contexts = view_of(problem), []
    target = problem.minimum + (1e-4 * abs(problem.minimum) or 1e-6) * (
        not view.is_ising
    )

    def wait(context):
        contexts.append(context)
        return Wait(all_work=arguments.work)

    budget = (
        arguments.work if view.is_quadratic else CALLS_PER_VARIABLE * view.n_variables
    )
    limits = {"max_evaluations": budget, "patience": None}
    if view.is_quadratic or arguments.defaults:
        limits = {}
    minimize = replacing(wait if view.is_quadratic else None, **dict.fromkeys(left_out))
    with warnings.catch_warnings(action="ignore"):
        result = minimize(problem, random_state=seed, target=target, **limits)
    spent = result.nfev + result.njev
    if view.is_quadratic:
        spent = max(contexts[0].budget.work if contexts else 0, FIRST_ROUND)
    is_solved = result.success and result.fun <= target
    return (
        spent if is_solved else 2 * max(budget, spent * arguments.defaults)
    ), is_solved


def variants(problems, pattern):
    """Yield what to leave out: nothing, then each kind that a plan can run without."""
    plans = [next(p for p in PLANS if p.suits(view_of(one))) for one in problems]
    kinds = {
        kind.__name__: None
        for plan in plans
        for kind in plan.rounds
        if re.search(pattern, kind.__name__)
        if kind.__name__ not in FIRST_KINDS
    }
    yield from [(), *((name,) for name in kinds)]


def show_family(name, problems, arguments):
    print_header(f"{name}: without", "runs solved", "cost")
    cases, whole = list(product(problems, range(arguments.seeds))), None
    for left_out in variants(problems, arguments.kinds):
        costs, solved = np.transpose([cost(left_out, *c, arguments) for c in cases])
        whole = costs if whole is None else whole
        ratio = np.exp(np.log(costs / whole).mean())
        print_row(
            *left_out or ["nothing"], f"{solved.sum():.0f} of {len(cases)}", ratio
        )


def bbob_scores(left_out, d, number, instance):
    solver = partial(bbob.ours, minimize=without(*left_out))
    f = bbob.run(solver, d, number, instance, BBOB_BUDGETS[-1] * d)
    return [f.score(n * d) for n in BBOB_BUDGETS]


def show_bbob(arguments):
    print_header("BBOB: without", *(f"{n:,} calls a variable" for n in BBOB_BUDGETS))
    cases = list(product([2, 5, 10], range(1, 25), [3, 4]))
    for left_out in variants([Problem(sum, [(0, 1)])], arguments.kinds):
        scores = joblib.Parallel(arguments.workers, batch_size=1)(
            joblib.delayed(bbob_scores)(left_out, *case) for case in cases
        )
        print_row(*left_out or ["nothing"], *np.mean(scores, axis=0))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="*", type=Path)
    parser.add_argument("--only", default="", help="a pattern of families")
    parser.add_argument("--kinds", default="", help="a pattern of kinds of round")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--work", type=float, default=1e9, help="for a quadratic")
    parser.add_argument(
        "--defaults", action="store_true", help="patience, not a budget"
    )
    parser.add_argument("--workers", type=int, default=-1, help="for BBOB")
    arguments = parse_arguments(parser, seeds=1, only="plateaus")
    families = {
        "functions": functions("the paper's 22, 2", "Shekel, 4", "Rastrigin, 20"),
        "plateaus": plateaus(),
        "gradients": with_gradients(),
        "lattices": lattices(),
        "tables": tables(),
        "ripples": ripples_with_rows(),
        "equalities": equalities(),
        "penalties": penalised(),
        **{
            folder.name: chain(*read_families([folder]).values())
            for folder in arguments.folders
        },
    }
    if is_installed("pymoo", "G1 to G24"):
        families["G1 to G24"] = map(constrained.g_problem, range(1, 25))
    for name, problems in families.items():
        if re.search(arguments.only, name):
            show_family(name, list(problems), arguments)
    if re.search(arguments.only, "BBOB") and is_installed("ioh", "BBOB"):
        show_bbob(arguments)


if __name__ == "__main__":
    main()
