"""The estimator that a `method` of `minimize` stands for."""

from importlib import import_module

import numpy as np
from sklearn.base import clone

from qhdopt._choices import METHODS
from qhdopt._kernels.trajectories import BLOCK
from qhdopt._validation import check_option
from qhdopt.base import BaseOptimizer
from qhdopt.evaluation import View, view_of
from qhdopt.optimizers._semiclassical import SemiclassicalQHD
from qhdopt.optimizers._simulator import QHDSimulator
from qhdopt.problems import Problem

_MOST_SIMULATED_VARIABLES = 4  # their default grid has a million cells
_PROGRAM_SHOTS = 128  # few, as each takes long to refine under constraints


def named_estimator(name: str) -> BaseOptimizer:
    """Return one of `METHODS`, with its defaults."""
    return getattr(import_module("qhdopt.optimizers"), METHODS[name])()


def choose_estimator(
    method: str | BaseOptimizer, problem: Problem | View
) -> BaseOptimizer:
    """Return a new estimator; for "auto", the one that suits the problem best."""
    if isinstance(method, BaseOptimizer):
        return clone(method)
    name = method.lower() if isinstance(method, str) else method
    check_option("method", name, ("auto", *METHODS))
    if name != "auto":
        return named_estimator(name)
    unit = view_of(problem)
    if unit.is_quadratic:
        n_shots = quadratic_shots(unit) if unit.is_plain else _PROGRAM_SHOTS
        return SemiclassicalQHD(n_shots=n_shots)
    if (d := unit.n_free) <= _MOST_SIMULATED_VARIABLES:
        return QHDSimulator()
    objective = unit.evaluator.objective
    calls = 1 if objective.gradients else 2 * d  # for one shot, at each step
    affordable = (20_000 // d if objective.takes_batches else 1000) // calls
    return SemiclassicalQHD(n_shots=_whole_blocks(affordable, 1024))


def quadratic_shots(view: View) -> int:
    """Return the shots for a quadratic: fewer where each costs more."""
    assert view.form is not None
    return _whole_blocks(10**8 // (view.form.Q.size + 100 * max(1, view.n_free)), 4096)


def _whole_blocks(affordable: int, most: int) -> int:
    """Round down to whole blocks, since the kernel runs a block at a time."""
    return int(np.clip(affordable // BLOCK * BLOCK, BLOCK, most))
