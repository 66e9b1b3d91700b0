"""Quantum Hamiltonian Descent: global minimisation of a function on a box."""

import importlib
import importlib.util
from typing import TYPE_CHECKING, Any

from qhdopt import _old_paths

if TYPE_CHECKING:
    from qhdopt import analysis, base, datasets, devices, encodings, paper, schedules
    from qhdopt.interfaces import AskTell, scipy_method
    from qhdopt.optimizers import (
        NAGD,
        QAA,
        SGD,
        BraketQHD,
        DWaveQHD,
        GradientQHD,
        MeanFieldQHD,
        Multistart,
        QHDSimulator,
        SemiclassicalQHD,
        TensorQHD,
        Zoom,
    )
    from qhdopt.problems import Problem, QuadraticConstraint, QuadraticProblem
    from qhdopt.search import least_squares, minimize

__version__ = "0.3.0"

__all__ = [
    "NAGD",
    "QAA",
    "SGD",
    "AskTell",
    "BraketQHD",
    "DWaveQHD",
    "GradientQHD",
    "MeanFieldQHD",
    "Multistart",
    "Problem",
    "QHDSimulator",
    "QuadraticConstraint",
    "QuadraticProblem",
    "SemiclassicalQHD",
    "TensorQHD",
    "Zoom",
    "analysis",
    "base",
    "datasets",
    "devices",
    "encodings",
    "least_squares",
    "minimize",
    "paper",
    "schedules",
    "scipy_method",
]


def __getattr__(name: str) -> Any:
    # Names are imported on first use. The dependencies take over a second to import,
    # and ``qhdopt --help`` needs none of them.
    is_module = name.isidentifier() and not name.startswith("__")
    if is_module and importlib.util.find_spec(f"qhdopt.{name}"):
        return importlib.import_module(f"qhdopt.{name}")
    if name in __all__:
        # The search would import the estimators later, inside the user's time limit.
        for package in "optimizers", "search", "problems", "interfaces":
            module = importlib.import_module(f"qhdopt.{package}")
            if name in module.__all__:
                return globals().setdefault(name, getattr(module, name))
    raise AttributeError(f"module 'qhdopt' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
