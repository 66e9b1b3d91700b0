"""Small nonlinear models, written by Pyomo itself."""

import math
import tempfile
from pathlib import Path

import pytest

from qhdopt.io import load_problem


def environ():
    pytest.importorskip("casadi")
    return pytest.importorskip("pyomo.environ")


def write(model, folder, **options):
    path = Path(folder, "model.nl")
    model.write(str(path), io_options={"symbolic_solver_labels": True, **options})
    return path


def as_problem(model, minimum=None):
    with tempfile.TemporaryDirectory() as folder:
        problem = load_problem(write(model, folder))
    problem.minimum = minimum
    return problem


def ripples():
    """On the unit circle, f has five minima, and the least is -1.1 at (-1, 0)."""
    pyo = environ()
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(-2, 2)), pyo.Var(bounds=(-2, 2))
    m.circle = pyo.Constraint(expr=m.x**2 + m.y**2 == 1)
    m.f = pyo.Objective(expr=16 * m.x**5 - 20 * m.x**3 + 5.1 * m.x)
    return m


SETUPS, WORTHS = [3, 1, 4, 1, 5, 9, 2, 6, 5, 3], [7, 2, 6, 4, 9, 8, 3, 9, 7, 5]


def plants():
    """Open three plants, each with a set-up cost and diminishing returns; maximise."""
    pyo = environ()
    m, sites = pyo.ConcreteModel(), range(len(SETUPS))
    m.output = pyo.Var(sites, within=pyo.NonNegativeReals)
    m.is_open, m.profit = pyo.Var(sites, within=pyo.Binary), pyo.Var()
    m.only_if = pyo.Constraint(
        sites, rule=lambda m, k: m.output[k] <= 50 * m.is_open[k]
    )
    m.three = pyo.Constraint(expr=sum(m.is_open.values()) == 3)
    gains = (
        WORTHS[k] * pyo.log(1 + m.output[k]) - m.output[k] - SETUPS[k] * m.is_open[k]
        for k in sites
    )
    m.books = pyo.Constraint(expr=m.profit == sum(gains))
    m.f = pyo.Objective(expr=m.profit, sense=pyo.maximize)
    return m


# A plant that is open makes its worth less 1.
BEST_PROFIT = sum(
    sorted(w * math.log(w) - (w - 1) - s for s, w in zip(SETUPS, WORTHS, strict=True))[
        -3:
    ]
)
