"""Folders of instances, with their best known values.

A folder has one CSV file. Its columns are file (or name, for .nl files), and either
sense and value, or maximum or minimum. It may also have type, which names a family, and
kind, which is an edge list's format. MATLAB's files hold H, f, A, b, Aeq, beq, LB, UB
and cons.
"""

import csv
import re
from collections import defaultdict

import numpy as np
from scipy import io, sparse
from scipy.optimize import LinearConstraint

from qhdopt import QuadraticProblem
from qhdopt.io import load_problem


def list_instances(folder, pattern=""):
    """Yield the file, family, row and least value of each whose names match."""
    (table,) = folder.glob("*.csv")
    for row in csv.DictReader(table.read_text().splitlines()):
        path = folder / (row.get("file") or f"{row['name']}.nl")
        family = row.get("type") or path.parent.name
        sign = -1 if "maximum" in row or row.get("sense") == "max" else 1
        value = float(row.get("value") or row.get("maximum") or row["minimum"])
        if re.search(pattern, f"{family} {path.name}"):
            yield path, family, row | {"sign": sign}, sign * value


def read_families(folders, pattern=""):
    """Return a list of problems for each family, each with its `minimum`."""
    families = defaultdict(list)
    for folder in folders:
        for path, family, row, minimum in list_instances(folder, pattern):
            if path.suffix == ".mat":
                problem = _read_matlab(path)
            else:
                problem = load_problem(path, row.get("kind"))
            problem.minimum = minimum
            families[family].append(problem)
    return families


def _read_matlab(path):
    arrays = {
        name: np.asarray(value.toarray() if sparse.issparse(value) else value, float)
        for name, value in io.loadmat(path).items()
        if not name.startswith("_")
    }
    b, beq, low, high = (arrays[name].ravel() for name in ("b", "beq", "LB", "UB"))
    blocks = [(arrays["A"], -np.inf, b), (arrays["Aeq"], beq, beq)]
    return QuadraticProblem(
        arrays["H"],
        arrays["f"],
        np.column_stack([low, high]),
        offset=arrays.get("cons", np.zeros(1)).item(),
        constraints=[LinearConstraint(*block) for block in blocks if block[0].size],
        name=path.stem,
    )
