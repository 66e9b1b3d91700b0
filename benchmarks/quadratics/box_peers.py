"""Solvers for box QPs, in the form of peers.py."""

import time
from functools import partial

import numpy as np
from scipy import optimize, sparse

from benchmarks.harness import is_installed
from benchmarks.quadratics.peers import from_random_starts, installed_peers
from qhdopt import Multistart
from qhdopt.base import BaseOptimizer, Outcome
from qhdopt.encodings import HammingEncoding

N_SWEEPS, N_BIFURCATION_STEPS = 30, 50


def refined_shots(problem, estimator):
    """Fit again and again, with twice the shots each time, until the target is met."""

    def run(target, seconds, seed):
        rng, started = np.random.default_rng(seed), time.perf_counter()
        estimator.n_shots, estimator.n_threads, estimator.random_state = 16, 1, rng
        while time.perf_counter() - started < seconds:
            if estimator.fit(problem).fun_ <= target:
                return time.perf_counter() - started
            estimator.n_shots *= 2
        return np.inf

    return run


def annealing(problem):
    """Anneal on the corners with dwave-samplers, and refine as for our own shots."""
    import dimod
    from dwave.samplers import SimulatedAnnealingSampler

    matrix, offset = HammingEncoding(1).to_qubo(problem)
    model = dimod.BQM(matrix.toarray(), "BINARY", offset=offset).spin.copy()
    sampler = SimulatedAnnealingSampler()
    betas = sampler.sample(model, num_sweeps=2).info["beta_range"]

    class Annealing(BaseOptimizer):
        def take_shots(self, run):
            reads = sampler.sample(
                model,
                num_reads=self.n_shots,
                num_sweeps=N_SWEEPS,
                beta_range=betas,
                seed=int(run.rng.integers(2**31)),
            )
            return Outcome(
                reads.record.sample[:, np.argsort(list(reads.variables))] > 0
            )

    return refined_shots(problem, Annealing())


def bifurcation(problem):
    """Run simulated bifurcation on the corners, and refine as for our own shots."""
    import simulated_bifurcation as sb
    import torch

    torch.set_num_threads(1)
    matrix = torch.tensor(HammingEncoding(1).to_qubo(problem)[0].toarray()).float()
    options = {"domain": "binary", "best_only": False, "verbose": False}

    class Bifurcation(BaseOptimizer):
        def take_shots(self, run):
            torch.manual_seed(int(run.rng.integers(2**31)))
            steps = {"max_steps": N_BIFURCATION_STEPS, "early_stopping": False}
            bits, _ = sb.minimize(matrix, agents=self.n_shots, **steps, **options)
            return Outcome(bits.numpy())

    return refined_shots(problem, Bifurcation())


def scipy_starts(method):
    def prepare(problem):
        Q, b = sparse.csr_array(problem.Q).toarray(), problem.b

        def value_and_gradient(x):
            slopes = Q @ x
            return x @ (slopes / 2 + b), slopes + b

        options = {"jac": True, "method": method, "bounds": optimize.Bounds(0, 1)}
        return from_random_starts(
            problem, lambda x0: optimize.minimize(value_and_gradient, x0, **options).x
        )

    return prepare


def box_peers():
    peers = installed_peers()
    del peers["SLSQP starts"]  # the two below are made for a box
    peers |= {f"{name} starts": scipy_starts(name) for name in ("TNC", "L-BFGS-B")}
    peers["control: random starts, refined"] = partial(
        refined_shots, estimator=Multistart()
    )
    if is_installed("dwave.samplers", "simulated annealing"):
        peers["control: annealing, refined"] = annealing
    if is_installed("simulated_bifurcation", "simulated bifurcation"):
        peers["control: bifurcation, refined"] = bifurcation
    return peers
