"""Other solvers for quadratic programs, on one thread.

Each function builds its model, which is not timed, and returns `run(target, seconds,
seed)`. That gives the time to the first feasible point at or below `target`, or
infinity. A solver that cannot take the problem gives None in place of `run`.
"""

import contextlib
import time

import numpy as np
from scipy import optimize, sparse

from benchmarks.harness import is_installed
from qhdopt.problems import statement_of

with contextlib.suppress(ModuleNotFoundError):
    import casadi
with contextlib.suppress(ModuleNotFoundError):
    import pyscipopt

FEASIBLE = 1e-6


def parts_of(problem):
    """Return the rows' matrix over the monomials, the products' factors, and limits."""
    if (rows := statement_of(problem).rows) is None:
        nothing = sparse.csr_array((0, problem.n_variables))
        return nothing, np.empty((2, 0), int), np.empty(0), np.empty(0)
    return rows.polynomials.matrix, rows.polynomials.pairs, rows.lower, rows.upper


def integers_of(problem):
    flags = False if problem.integrality is None else problem.integrality
    return np.broadcast_to(flags, problem.n_variables)


def from_random_starts(problem, solve):
    def run(target, seconds, seed):
        rng, spent = np.random.default_rng(seed), 0.0
        while spent < seconds:
            started = time.perf_counter()
            x = solve(rng.uniform(*problem.bounds.T)).clip(*problem.bounds.T)
            spent += time.perf_counter() - started
            if problem(x) <= target and problem.violation(x) <= FEASIBLE:
                return spent
        return np.inf

    return None if integers_of(problem).any() else run


def slsqp(problem):
    matrix, (first, second), lower, upper = parts_of(problem)
    m, d = len(lower), problem.n_variables
    Q, A = sparse.csr_array(problem.Q).toarray(), matrix[:, :d].toarray()
    terms = matrix[:, d:].tocoo()
    i, j = first[terms.col], second[terms.col]
    places = np.append(terms.row * d + i, terms.row * d + j), np.append(j, i)
    hessians = sparse.csr_array((np.tile(terms.data, 2), places), shape=(m * d, d))

    def block(kind, rows, sign, limits):
        own = hessians[(rows[:, None] * d + np.arange(d)).ravel()]
        linear, bent = A[rows], lambda x: (own @ x).reshape(-1, d)
        return {
            "type": kind,
            "fun": lambda x: sign * ((linear + bent(x) / 2) @ x - limits[rows]),
            "jac": lambda x: sign * (linear + bent(x)),
        }

    sides = [
        ("eq", lower == upper, 1, lower),
        ("ineq", (lower < upper) & np.isfinite(lower), 1, lower),
        ("ineq", (lower < upper) & np.isfinite(upper), -1, upper),
    ]
    options = {
        "jac": lambda x: Q @ x + problem.b,
        "method": "SLSQP",
        "bounds": optimize.Bounds(*problem.bounds.T),
        "constraints": [
            block(kind, np.flatnonzero(rows), sign, limits)
            for kind, rows, sign, limits in sides
            if rows.any()
        ],
        "options": {"ftol": 1e-8, "maxiter": 500},
    }
    return from_random_starts(
        problem,
        lambda x0: (
            optimize.minimize(lambda x: x @ (Q @ x / 2 + problem.b), x0, **options).x
        ),
    )


def ipopt_solver(problem, seconds=1e6):
    """Return a function from a start to Ipopt's end."""
    matrix, (first, second), lower, upper = parts_of(problem)
    x = (casadi.SX if len(first) else casadi.MX).sym("x", problem.n_variables)
    monomials = casadi.vertcat(x, x[first] * x[second]) if len(first) else x
    Q = casadi.DM(sparse.csc_matrix(problem.Q))
    model = {
        "x": x,
        "f": casadi.bilin(Q, x, x) / 2 + casadi.dot(problem.b, x),
        "g": casadi.densify(casadi.DM(sparse.csc_matrix(matrix)) @ monomials),
    }
    settings = {"print_level": 0, "sb": "yes", "bound_relax_factor": 0}
    settings["max_wall_time"] = float(seconds)
    solver = casadi.nlpsol(
        "solver", "ipopt", model, {"print_time": False, "ipopt": settings}
    )
    low, high = problem.bounds.T
    limits = {"lbx": low, "ubx": high, "lbg": lower, "ubg": upper}
    return lambda x0: solver(x0=x0, **limits)["x"].full().ravel()


def ipopt(problem):
    if integers_of(problem).any():
        return None
    return from_random_starts(problem, ipopt_solver(problem))


def _expressions(problem, x, add_up):
    """Return f and each row with its limits, in a modelling layer's variables."""
    matrix, pairs, lower, upper = parts_of(problem)
    monomials = [*x, *(x[i] * x[j] for i, j in pairs.T)]
    Q = sparse.coo_array(problem.Q)
    terms = [q / 2 * x[i] * x[j] for i, j, q in zip(Q.row, Q.col, Q.data, strict=True)]
    terms += [b * variable for b, variable in zip(problem.b, x, strict=True)]
    rows = [
        add_up(
            matrix.data[k] * monomials[matrix.indices[k]] for k in range(start, stop)
        )
        for start, stop in zip(matrix.indptr, matrix.indptr[1:], strict=False)
    ]
    return add_up(terms) + problem.offset, zip(rows, lower, upper, strict=True)


def _add_rows(add, rows):
    for row, lower, upper in rows:
        if lower == upper:
            add(row == lower)
        if -np.inf < lower < upper:
            add(row >= lower)
        if lower < upper < np.inf:
            add(row <= upper)


def scip(problem):
    model = pyscipopt.Model()
    x = [
        model.addVar(lb=low, ub=high, vtype="I" if is_integer else "C")
        for (low, high), is_integer in zip(
            problem.bounds, integers_of(problem), strict=True
        )
    ]
    objective, rows = _expressions(problem, x, pyscipopt.quicksum)
    _add_rows(model.addCons, rows)
    bound = model.addVar(lb=None)
    model.addCons(objective <= bound)
    model.setObjective(bound)

    def run(target, seconds, seed):
        fresh = pyscipopt.Model(sourceModel=model, origcopy=True)
        fresh.hideOutput()
        fresh.setParams({"limits/time": seconds, "limits/primal": target})
        fresh.setParam("randomization/randomseedshift", seed)
        started = time.perf_counter()
        fresh.optimize()
        return (
            time.perf_counter() - started
            if fresh.getPrimalbound() <= target
            else np.inf
        )

    return run


def gurobi(problem):
    """Gurobi's free wheel takes only small models."""
    import gurobipy

    with contextlib.suppress(gurobipy.GurobiError):
        model = gurobipy.Model(env=gurobipy.Env(params={"OutputFlag": 0, "Threads": 1}))
        kinds = np.where(integers_of(problem), "I", "C")
        x = [
            model.addVar(low, high, vtype=kind)
            for (low, high), kind in zip(problem.bounds, kinds, strict=True)
        ]
        objective, rows = _expressions(problem, x, gurobipy.quicksum)
        _add_rows(model.addConstr, rows)
        model.setObjective(objective)

        def run(target, seconds, seed):
            model.reset(1)
            model.Params.BestObjStop, model.Params.TimeLimit = target, seconds
            model.Params.Seed = seed
            started = time.perf_counter()
            model.optimize()
            is_solved = model.SolCount and model.ObjVal <= target
            return time.perf_counter() - started if is_solved else np.inf

        run(-np.inf, 0.01, 0)  # raises if the model is too large
        return run
    return None


PEERS = {"SCIP": scip, "Gurobi": gurobi, "Ipopt starts": ipopt, "SLSQP starts": slsqp}
MODULES = {scip: "pyscipopt", gurobi: "gurobipy", ipopt: "casadi", slsqp: "scipy"}


def installed_peers():
    return {
        name: peer for name, peer in PEERS.items() if is_installed(MODULES[peer], name)
    }
