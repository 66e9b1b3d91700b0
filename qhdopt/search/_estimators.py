"""The estimator that a `method` of `minimize` stands for."""

import difflib
from collections.abc import Iterable

import numpy as np
from sklearn.base import clone

from qhdopt import optimizers
from qhdopt._choices import METHODS
from qhdopt._kernels.trajectories import BLOCK
from qhdopt._validation import check_option
from qhdopt.base import BaseOptimizer
from qhdopt.evaluation import View, view_of
from qhdopt.optimizers import QHDSimulator, SemiclassicalQHD
from qhdopt.problems import Problem

_MOST_SIMULATED_VARIABLES = 4
_PROGRAM_SHOTS = 128
_OTHER_NAMES = {
    "A_eq": "Use constraints=scipy.optimize.LinearConstraint(A, b, b)",
    "A_ub": "Use constraints=scipy.optimize.LinearConstraint(A, ub=b)",
    "disp": "Use verbose",
    "jac": "Use gradient",
    "log_scale": "Pass Problem(fun, bounds, log_scale=...)",
    "maxfev": "Use max_evaluations",
    "maxfun": "Use max_evaluations",
    "maximize": "Minimise -f",
    "maxiter": "Use max_evaluations or patience",
    "n_jobs": "Use workers",
    "options": "Pass each option as a keyword",
    "rng": "Use random_state",
    "seed": "Use random_state",
    "shots": "Use n_shots",
    "tol": "Use target or patience",
}
_KEYWORDS = (
    "bounds", "method", "random_state", "x0", "args", "constraints", "integrality",
    "gradient", "vectorized", "max_evaluations", "time_limit", "target", "patience",
    "workers", "checkpoint", "callback",
)  # fmt: skip


def is_automatic(method: str | BaseOptimizer) -> bool:
    """Tell whether `method` leaves the choice to qhdopt."""
    return isinstance(method, str) and method.lower() == "auto"


def named_estimator(name: str) -> BaseOptimizer:
    """Return one of `METHODS`, with its defaults."""
    return getattr(optimizers, METHODS[name])()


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
    calls = 1 if objective.gradients else 2 * d
    affordable = (20_000 // d if objective.takes_batches else 1000) // calls
    return SemiclassicalQHD(n_shots=_whole_blocks(affordable, 1024))


def check_options(options: Iterable[str], estimator: BaseOptimizer) -> None:
    """Catch names from other libraries, and misspelt keywords of `minimize`."""
    parameters = list(estimator.get_params(deep=False))
    for name in sorted(options):
        if name.partition("__")[0] in parameters:
            continue
        fault = f"minimize has no option {name!r}"
        if name in _OTHER_NAMES:
            raise TypeError(f"{fault}. {_OTHER_NAMES[name]}.")
        for close in difflib.get_close_matches(name, _KEYWORDS, 1, cutoff=0.7):
            raise TypeError(f"{fault}. Did you mean {close}?")
        raise ValueError(
            f"Invalid parameter {name!r}. minimize takes {', '.join(_KEYWORDS)}, and "
            f"the parameters of {type(estimator).__name__}: {', '.join(parameters)}."
        )


def quadratic_shots(view: View) -> int:
    """Return the shots for a quadratic: fewer where each costs more."""
    assert view.form is not None
    return _whole_blocks(10**8 // (view.form.Q.size + 100 * max(1, view.n_free)), 4096)


def _whole_blocks(affordable: int, most: int) -> int:
    """Round down to whole blocks, since the kernel runs a block at a time."""
    return int(np.clip(affordable // BLOCK * BLOCK, BLOCK, most))
