"""``qhdopt compile``: fill the cache of kernels, by a small run that needs each."""

import warnings
from itertools import product
from typing import Any

import numpy as np
from scipy.optimize import LinearConstraint

from qhdopt.cli._console import SUCCEEDED, show
from qhdopt.encodings import HammingEncoding
from qhdopt.optimizers import QAA, MeanFieldQHD, QHDSimulator, TensorQHD
from qhdopt.problems import QuadraticProblem
from qhdopt.search import minimize


def compile_kernels() -> int:
    """Compile, and return the exit status."""
    Q, b = np.ones((4, 4)) - 2 * np.eye(4), np.linspace(-1, 1, 4)
    warnings.simplefilter("ignore")  # these runs are too short
    show("compiling the searches of quadratics")
    for rows, integers in product([(), LinearConstraint(b, ub=0.1)], [False, True]):
        problem = QuadraticProblem(Q, b, constraints=rows, integrality=integers)
        minimize(problem, random_state=0)

    show("compiling the wave functions")
    box, cube = (QuadraticProblem(Q[:d, :d], b[:d]) for d in (2, 3))
    short: dict[str, Any] = {"n_steps": 2, "refine": False}
    MeanFieldQHD(**short).fit(box)
    TensorQHD(**short).fit(box)
    for dtype in "float32", "float64":
        QAA(dtype=dtype, **short).fit(box)
        QHDSimulator(dtype=dtype, **short).fit(box)
        QHDSimulator(dtype=dtype, **short).fit(cube)
        QHDSimulator(dtype=dtype, encoding=HammingEncoding(8), **short).fit(box)
    QHDSimulator(extra_terms=[(box, abs)], **short).fit(box)
    return SUCCEEDED
