"""The estimator that a `method` of `minimize` stands for."""

from collections.abc import Callable

import numpy as np
from sklearn.base import clone

from qhdopt._validation import check_option
from qhdopt.base import BaseOptimizer
from qhdopt.optimizers import (
    NAGD,
    QAA,
    SGD,
    BraketQHD,
    DWaveQHD,
    MeanFieldQHD,
    QHDSimulator,
    SemiclassicalQHD,
)
from qhdopt.problems import Problem
from qhdopt.problems._structure import QuadraticForm, try_quadratic_form
from qhdopt.problems._unit import UnitProblem

METHODS: dict[str, Callable[[], BaseOptimizer]] = {
    "qhd": QHDSimulator,
    "meanfield": MeanFieldQHD,
    "semiclassical": SemiclassicalQHD,
    "qaa": QAA,
    "nagd": NAGD,
    "sgd": SGD,
    "dwave": DWaveQHD,
    "braket": BraketQHD,
}
MOST_SIMULATED_VARIABLES = 4


def is_automatic(method: str | BaseOptimizer) -> bool:
    """Tell whether `method` leaves the choice to qhdopt."""
    return isinstance(method, str) and method.lower() == "auto"


def choose_estimator(method: str | BaseOptimizer, problem: Problem) -> BaseOptimizer:
    """Return a new estimator; for "auto", the one that suits the problem best."""
    if isinstance(method, BaseOptimizer):
        return clone(method)
    name = method.lower() if isinstance(method, str) else method
    check_option("method", name, ("auto", *METHODS))
    if name != "auto":
        return METHODS[name]()
    unit = UnitProblem(problem)
    if (form := try_quadratic_form(unit)) is not None:
        return SemiclassicalQHD(n_shots=quadratic_shots(form))
    if (d := unit.n_free) <= MOST_SIMULATED_VARIABLES:
        return QHDSimulator()
    objective = unit.evaluator.objective
    calls = 1 if objective.gradients else 2 * d
    affordable = (20_000 // d if objective.takes_batches else 1000) // calls
    return SemiclassicalQHD(n_shots=_whole_blocks(affordable, 1024))


def quadratic_shots(form: QuadraticForm) -> int:
    """Return the shots for a quadratic: fewer where each costs more."""
    return _whole_blocks(10**8 // (form.Q.size + 100 * max(1, len(form.b))), 4096)


def _whole_blocks(affordable: int, most: int) -> int:
    return int(np.clip(affordable // 32 * 32, 32, most))
