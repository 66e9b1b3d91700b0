"""Check the readers on folders of models, against other readers and known solutions.

Usage: python -m benchmarks.models.readers DATA

DATA has the folders formats (LP, MPS and QPS files), qplib and binary (edge lists).
Each has a table optima.csv, with the columns file, sense, value, and in binary, kind.
Gurobi and pyqplib are the other readers. Where a value is published, or Gurobi reads a
file otherwise, SCIP also solves the problem as we read it. With --quick and no DATA,
the models are those of samples.py.
"""

import argparse
import contextlib
import csv
import tempfile
import warnings
from collections import Counter
from functools import partial
from pathlib import Path

import numpy as np
from scipy import sparse

from benchmarks.harness import is_installed, parse_arguments, print_header, print_row
from benchmarks.models.samples import write_samples
from qhdopt.io import load_problem
from qhdopt.problems import statement_of

with contextlib.suppress(ModuleNotFoundError):
    import gurobipy
with contextlib.suppress(ModuleNotFoundError):
    import pyqplib
with contextlib.suppress(ModuleNotFoundError):
    import pyscipopt

PEERS = {"Gurobi": "gurobipy", "pyqplib": "pyqplib", "SCIP": "pyscipopt"}
DEFAULT_BOUNDS = -1e4, 1e4
SECONDS = 20
SIGNS = {"minimize": 1, "maximize": -1}


def load(path, format=None):
    """Return the problem, and the refusal that default bounds overcame, if any."""
    try:
        return load_problem(path, format), ""
    except ValueError as error:
        if "default_bounds" not in str(error):
            raise
        return load_problem(path, format, DEFAULT_BOUNDS), "needs default_bounds"


def integer_flags(problem):
    return np.broadcast_to(problem.integrality, problem.n_variables).astype(bool)


def sorted_slacks(values, lower, upper):
    """Return the distances to the finite limits, whatever the order of the rows."""
    slacks = np.sort(np.append(values - lower, upper - values))
    return slacks[abs(slacks) < 1e20]


def differing(pairs):
    return [
        part
        for part, (a, b) in pairs.items()
        if np.shape(a) != np.shape(b) or not np.allclose(a, b, 1e-9, 1e-9)
    ]


def gurobi_value(expression, point):
    if isinstance(expression, gurobipy.QuadExpr):
        return gurobi_value(expression.getLinExpr(), point) + sum(
            expression.getCoeff(k)
            * point[expression.getVar1(k).VarName]
            * point[expression.getVar2(k).VarName]
            for k in range(expression.size())
        )
    return expression.getConstant() + sum(
        expression.getCoeff(k) * point[expression.getVar(k).VarName]
        for k in range(expression.size())
    )


def gurobi_slacks(model, point):
    rows = [(model.getRow(c), c.Sense, c.RHS) for c in model.getConstrs()]
    rows += [(model.getQCRow(c), c.QCSense, c.QCRHS) for c in model.getQConstrs()]
    for expression, sense, limit in rows:
        slack = limit - gurobi_value(expression, point)
        yield from {"<": [slack], ">": [-slack], "=": [slack, -slack]}[sense]


def compare_with_gurobi(path, problem):
    """Return the parts in which the readings differ, or None if they do not compare."""
    try:
        model = gurobipy.read(str(path), gurobipy.Env(params={"OutputFlag": 0}))
    except gurobipy.GurobiError:
        return None
    theirs = {v.VarName: v for v in model.getVars()}
    names = problem.variable_names
    if not set(theirs) <= set(names):  # it adds a variable for each range
        return None
    x = np.random.default_rng(0).uniform(-2, 2, len(names))
    # It reads a fixed variable named Constant as the objective's constant.
    x = np.where(np.diff(problem.bounds)[:, 0], x, problem.bounds[:, 0])
    point = dict(zip(names, x, strict=True))
    shared = [k for k, name in enumerate(names) if name in theirs]
    variables = [theirs[names[k]] for k in shared]
    bounds = np.array([(v.LB, v.UB) for v in variables])
    is_given = abs(bounds) < 1e20
    is_integer = integer_flags(problem)
    slacks = np.empty(0)
    if rows := statement_of(problem).rows:
        slacks = sorted_slacks(rows.values(x[None])[0], rows.lower, rows.upper)
    sign = SIGNS[problem.sense]
    pairs = {
        "sense": (sign, model.ModelSense),
        "objective": (sign * problem(x), gurobi_value(model.getObjective(), point)),
        "rows": (slacks, sorted(gurobi_slacks(model, point))),
        "bounds": (problem.bounds[shared][is_given], bounds[is_given]),
        "integrality": (is_integer[shared], [v.VType != "C" for v in variables]),
    }
    return differing(pairs)


def solve_with_scip(model):
    model.hideOutput()
    model.setParam("limits/time", SECONDS)
    model.optimize()
    return model.getObjVal() if model.getNSols() else np.nan


def scip_model(problem):
    """Hand SCIP the problem as we read it."""
    model, add_up = pyscipopt.Model(), pyscipopt.quicksum
    is_integer = integer_flags(problem)
    x = [
        model.addVar(lb=low, ub=high, vtype="I" if whole else "C")
        for (low, high), whole in zip(problem.bounds, is_integer, strict=True)
    ]
    if rows := statement_of(problem).rows:
        matrix = rows.polynomials.matrix
        monomials = x + [x[i] * x[j] for i, j in rows.polynomials.pairs.T]
        for k, (low, high) in enumerate(zip(rows.lower, rows.upper, strict=True)):
            row = matrix[[k]]
            terms = zip(row.indices, row.data, strict=True)
            total = add_up(value * monomials[j] for j, value in terms)
            model.addCons(pyscipopt.ExprCons(total, max(low, -1e20), min(high, 1e20)))
    Q, level = sparse.dok_array(problem.Q), model.addVar(lb=None)
    products = add_up(value / 2 * x[i] * x[j] for (i, j), value in Q.items())
    model.addCons(products + add_up(problem.b * np.array(x)) + problem.offset <= level)
    model.setObjective(SIGNS[problem.sense] * level, problem.sense)
    return model


def against(found, known, method):
    gap = abs(found - known) / max(1, abs(known))
    return (
        f"{method} agrees" if gap < 1e-5 else f"{method}: {found:.8g}, not {known:.8g}"
    )


def check_model(peers, path, problem, known):
    differences = compare_with_gurobi(path, problem) if "Gurobi" in peers else None
    verdict = f"Gurobi differs in {differences}" if differences else "Gurobi agrees"
    if differences is None:
        verdict = (
            "Gurobi cannot be compared" if "Gurobi" in peers else "Gurobi left out"
        )
    if "SCIP" not in peers:
        return f"{verdict}; SCIP left out"
    if "value" in known:
        found = solve_with_scip(scip_model(problem))
        return f"{verdict}; {against(found, float(known['value']), 'published value')}"
    if differences == []:
        return verdict
    model = pyscipopt.Model()
    model.hideOutput()
    try:
        model.readProblem(str(path))
    except OSError:
        return f"{verdict}; SCIP cannot read it"
    found, expected = solve_with_scip(scip_model(problem)), solve_with_scip(model)
    return f"{verdict}; {against(found, expected, 'optimum as SCIP reads it')}"


def compare_with_pyqplib(path, problem):
    theirs, rows = pyqplib.read_problem(str(path)), statement_of(problem).rows
    x = np.random.default_rng(0).uniform(-2, 2, problem.n_variables)
    bounds = np.column_stack([theirs.var_lb, theirs.var_ub])
    is_given = abs(bounds) < 1e20
    sign = SIGNS[problem.sense]
    is_integer = [kind != pyqplib.VarType.CONTINUOUS for kind in theirs.var_types]
    pairs = {
        "sense": (sign, SIGNS[theirs.obj.sense.name.lower()]),
        "objective": (sign * problem(x), theirs.obj_val(x)),
        "bounds": (problem.bounds[is_given], bounds[is_given]),
        "integrality": (integer_flags(problem), is_integer),
    }
    if rows:
        pairs["rows"] = (
            sorted_slacks(rows.values(x[None])[0], rows.lower, rows.upper),
            sorted_slacks(theirs.cons_val(x), theirs.cons_lb, theirs.cons_ub),
        )
    differences = differing(pairs)
    return f"pyqplib differs in {differences}" if differences else "pyqplib agrees"


def check_qplib(peers, path, problem, _):
    verdict = "pyqplib left out"
    if "pyqplib" in peers:
        verdict = compare_with_pyqplib(path, problem)
    if not path.with_suffix(".sol").exists():
        return verdict
    point = dict(map(str.split, path.with_suffix(".sol").read_text().splitlines()))
    value = float(point.pop("objvar"))
    x = np.array([float(point.pop(name, 0)) for name in problem.variable_names])
    outside = abs(x - x.clip(*problem.bounds.T)).max()
    if point or max(problem.violation(x), outside) > 1e-6:
        return f"{verdict}; the published solution does not fit"
    found = SIGNS[problem.sense] * problem(x)
    return f"{verdict}; {against(found, value, 'published solution')}"


def check_edges(path, problem, known):
    """Compare with the definition at a random point."""
    i, j, weights = np.loadtxt(path, skiprows=1, unpack=True)
    x = np.random.default_rng(0).integers(2, size=problem.n_variables)
    first, second = x[i.astype(int) - 1], x[j.astype(int) - 1]
    is_cut = known["kind"] == "maxcut"
    counts = first != second if is_cut else first * second * (1 + (i != j))
    is_same = SIGNS[problem.sense] * problem(x) == weights @ counts
    is_same &= problem.sense.startswith(known["sense"])
    return "the definition agrees" if is_same else "the definition differs"


def check_folders(data):
    peers = {
        name
        for name, module in PEERS.items()
        if is_installed(module, f"the checks with {name}")
    }
    print_header("file", "result", "note")
    tally = Counter()
    checks = {
        "formats": partial(check_model, peers),
        "qplib": partial(check_qplib, peers),
        "binary": check_edges,
    }
    for name, check in checks.items():
        table = csv.DictReader((data / name / "optima.csv").read_text().splitlines())
        optima = {data / name / row["file"]: row for row in table}
        for path in sorted((data / name).rglob("*")):
            if path.is_dir() or path.suffix in (".csv", ".sol"):
                continue
            known = optima.get(path, {})
            try:
                problem, note = load(path, known.get("kind"))
            except ValueError as error:
                result, note = "refused", str(error).removeprefix(f"{path}: ")
            else:
                result = check(path, problem, known)
            tally[name, result] += 1
            print_row(path.relative_to(data), result, note)
    print_header("folder", "result", "files")
    for key, count in tally.items():
        print_row(*key, count)


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("data", nargs="?", type=Path)
    arguments = parse_arguments(parser)
    warnings.simplefilter("ignore")
    if arguments.data:
        check_folders(arguments.data)
    elif arguments.quick:
        print("Sample models: a 'published' value here is their known minimum.")
        with tempfile.TemporaryDirectory() as folder:
            write_samples(Path(folder))
            check_folders(Path(folder))
    else:
        parser.error("give a folder of models, or --quick")


if __name__ == "__main__":
    main()
