"""Other solvers for box QPs. Each function returns (values of f, seconds in all)."""

import time

import casadi
import dimod
import numpy as np
import pyscipopt
from dwave.samplers import SimulatedAnnealingSampler
from scipy import optimize, sparse

from qhdopt.base import BaseOptimizer, Outcome
from qhdopt.encodings import HammingEncoding


class Refined(BaseOptimizer):
    """Shots from `draw(n_shots, rng)`, refined exactly as qhdopt's own are."""

    def __init__(self, draw, n_shots=1000):
        self.draw = draw
        self.n_shots = n_shots

    refine, random_state, verbose, n_threads = True, 0, False, 1

    def take_shots(self, run):
        return Outcome(self.draw(self.n_shots, run.rng))


def fit_timed(estimator, problem):
    seconds = min(estimator.fit(problem).timings_.total for _ in range(2))
    return estimator.values_, seconds


def annealing(problem, n_bits, n_sweeps, n_shots):
    """Return simulated annealing. Building its model and its temperatures is free."""
    matrix, offset = HammingEncoding(n_bits).to_qubo(problem)
    model = dimod.BQM(matrix.toarray(), "BINARY", offset=offset).spin.copy()
    sampler = SimulatedAnnealingSampler()
    betas = sampler.sample(model, num_sweeps=2).info["beta_range"]

    def draw(n, rng):
        reads = sampler.sample(
            model, num_reads=n, num_sweeps=n_sweeps, beta_range=betas, seed=1
        )
        spins = reads.record.sample[:, np.argsort(list(reads.variables))]
        return (spins.reshape(n, -1, n_bits) > 0).mean(axis=2)

    return Refined(draw, n_shots)


def multistart(solve, problem, seconds):
    rng, values, started = np.random.default_rng(0), [], time.perf_counter()
    while time.perf_counter() - started < seconds:
        values.append(solve(rng.random(problem.n_variables)))
    return np.array(values), time.perf_counter() - started


def tnc(problem, seconds):
    Q, b, box = sparse.csr_array(problem.Q).toarray(), problem.b, optimize.Bounds(0, 1)

    def value_and_gradient(x):
        slopes = Q @ x
        return x @ (slopes / 2 + b), slopes + b

    def solve(x0):
        options = {"jac": True, "method": "TNC", "bounds": box}
        return optimize.minimize(value_and_gradient, x0, **options).fun

    return multistart(solve, problem, seconds)


def ipopt(problem, seconds):
    x = casadi.MX.sym("x", problem.n_variables)
    Q = casadi.DM(sparse.csc_matrix(problem.Q))
    objective = casadi.bilin(Q, x, x) / 2 + casadi.dot(problem.b, x)
    quiet = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes"}}
    solver = casadi.nlpsol("solver", "ipopt", {"x": x, "f": objective}, quiet)
    return multistart(
        lambda x0: float(solver(x0=x0, lbx=0, ubx=1)["f"]), problem, seconds
    )


def scip(problem, target, seconds):
    """Run until `target` is reached: SCIP does not have to prove that it is optimal."""
    model = pyscipopt.Model()
    model.hideOutput()
    x = [model.addVar(lb=0, ub=1) for _ in problem.b]
    Q = sparse.coo_array(problem.Q)
    terms = [q / 2 * x[i] * x[j] for i, j, q in zip(Q.row, Q.col, Q.data, strict=True)]
    terms += [b * variable for b, variable in zip(problem.b, x, strict=True)]
    bound = model.addVar(lb=None)
    model.addCons(pyscipopt.quicksum(terms) <= bound)
    model.setObjective(bound)
    model.setParams({"limits/time": seconds, "limits/primal": target})
    model.optimize()
    return np.array([model.getPrimalbound()]), model.getSolvingTime()
