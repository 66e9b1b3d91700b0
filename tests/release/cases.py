"""A user's own code, as the stored pickles and cache keys refer to it.

Pickles name this module and its functions, and cache keys digest their bytecode. So add
to it, but do not move, rename or edit what is here.
"""

import math

import numpy as np

from qhdopt import QAA, Problem, QHDSimulator, QuadraticProblem
from qhdopt.datasets import load_function
from qhdopt.encodings import HammingEncoding, Radix2Encoding
from qhdopt.schedules import GeometricSchedule, LinearSchedule


def bowl(x):
    u, v = x[0] - 0.25, x[1] + 0.5
    return u * u + 2 * v * v + 1


def bowl_gradient(x):
    return np.array([2 * (x[0] - 0.25), 4 * (x[1] + 0.5)])


def falling(t):
    return 0.1 / (1 + t)


def rising(t):
    return 1 + t


def alpha(t):
    return math.log(2 / t)


def beta(t):
    return 2 * math.log(t)


def clock(t):
    return t * t


def symbolic_problem():
    import sympy

    x, y = sympy.symbols("x y")
    return Problem.from_sympy((x**2 - 1) ** 2 + (2 * y - x) ** 2 + 3, [x, y], (-2, 2))


def leap_problem():
    return QuadraticProblem([[1, -2], [-2, -1]], [0.5, 1], [(0, 1), (-1, 2)])


# A cache key holds f at 16 points, bit for bit. These use only sums and products that
# round alike on every CPU, with or without fused multiply-add.
COMPARED_PROBLEMS = {
    "quadratic": lambda: QuadraticProblem([[0, 2], [2, 0]], [0, 0], (-1, 1)),
    "test_function": lambda: load_function("sumofsquares"),
    "sympy": symbolic_problem,
    "function": lambda: Problem(bowl, [(-1, 1), (-2, 1)], minimum=1),
}


def compared_optimizers():
    shared = {"n_shots": 8, "random_state": 0}
    return {
        "qhd": QHDSimulator(
            encoding=HammingEncoding(4), schedule=GeometricSchedule(2), **shared
        ),
        "qaa": QAA(encoding=Radix2Encoding(2), schedule=LinearSchedule(2), **shared),
        "tnc": "tnc",
    }
