"""Other solvers for QUBOs, on one thread.

Each function takes a dimod model of spins and some seconds, and returns `run(seed)`,
which gives the lowest energy in about that time; or None if it cannot take the model.
Finding how many sweeps fill the time is not counted.
"""

import time
from functools import partial

import dimod
from dwave.samplers import SimulatedAnnealingSampler, TabuSampler
from scipy import sparse

from benchmarks.harness import is_installed

MOST_TABU_VARIABLES = 10_000  # it stores a dense matrix
MOST_BIFURCATION_VARIABLES, BIFURCATION_STEPS = 5000, 1200  # it does too


def to_model(problem):
    pairs = sparse.triu(problem.Q, 1, format="coo")
    linear = problem.b + problem.Q.diagonal() / 2
    terms = pairs.row, pairs.col, pairs.data
    model = dimod.BQM.from_numpy_vectors(linear, terms, problem.offset, "BINARY")
    return model.change_vartype("SPIN", inplace=False)


def one_long_anneal(sample, seconds):
    """Give the sweeps themselves all the time, so that setting up is free."""

    def timed(n_sweeps):
        started = time.perf_counter()
        sample(n_sweeps, 0)
        return time.perf_counter() - started

    setup, n_sweeps = min(timed(2), timed(2)), 100
    while (spent := timed(n_sweeps) - setup) < seconds / 3:
        n_sweeps *= 2
    return lambda seed: sample(int(n_sweeps * seconds / spent), seed).first.energy


def annealing(model, seconds):
    sample = SimulatedAnnealingSampler().sample
    return one_long_anneal(
        lambda n, seed: sample(model, num_sweeps=n, seed=seed), seconds
    )


def tabu(model, seconds):
    if model.num_variables > MOST_TABU_VARIABLES:
        return None
    sample, milliseconds = TabuSampler().sample, int(1e3 * seconds)
    return lambda seed: sample(model, timeout=milliseconds, seed=seed).first.energy


def open_jij(model, seconds):
    import openjij

    sample = openjij.SASampler().sample
    return one_long_anneal(
        lambda n, seed: sample(model, num_sweeps=n, seed=seed + 1, sparse=True), seconds
    )


def bifurcation(model, seconds, mode):
    """Run as many agents as can finish the library's schedule in the time."""
    import simulated_bifurcation as sb
    import torch

    if model.num_variables > MOST_BIFURCATION_VARIABLES:
        return None
    torch.set_num_threads(1)
    order = range(model.num_variables)
    fields, (rows, columns, weights), _ = model.to_numpy_vectors(order)
    couplings = sparse.coo_array((weights, (rows, columns)), [len(order)] * 2).toarray()
    terms = [torch.tensor(part, dtype=torch.float32) for part in (couplings, fields)]
    options = {
        "domain": "spin",
        "mode": mode,
        "verbose": False,
        "early_stopping": False,
    }

    def solve(n_agents, n_steps, **limit):
        started = time.perf_counter()
        spins, _ = sb.minimize(
            *terms, agents=n_agents, max_steps=n_steps, **options, **limit
        )
        return model.energy((spins.numpy(), order)), time.perf_counter() - started

    def seconds_per_step(n_agents):
        return (solve(n_agents, 101)[1] - solve(n_agents, 1)[1]) / 100

    n_agents = 1
    while BIFURCATION_STEPS * seconds_per_step(2 * n_agents) < seconds:
        n_agents *= 2

    def run(seed):
        torch.manual_seed(seed)
        return solve(n_agents, 10**9, timeout=seconds)[0]  # it times its loop alone

    return run


PEERS = {"annealing": annealing, "tabu": tabu}
if is_installed("openjij", "OpenJij"):
    PEERS["OpenJij"] = open_jij
if is_installed("simulated_bifurcation", "simulated bifurcation"):
    for mode in "ballistic", "discrete":
        PEERS[f"{mode} bifurcation"] = partial(bifurcation, mode=mode)
