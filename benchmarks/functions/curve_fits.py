"""`least_squares` on NIST's nonlinear regressions, beside `minimize` and SciPy.

A box reaches 10 or 100 times as far from zero as the largest of each parameter's two
starts and its certified value. A run succeeds at the certified sum of squares, to 1e-4.
Its calls are those that it needed to get there first. Without a folder, it runs on six
other models with made-up data.
"""

import argparse
import contextlib
import re
import warnings
from itertools import product
from pathlib import Path

import numpy as np
from numpy import exp
from scipy import optimize

import qhdopt
from benchmarks.harness import parse_arguments, show_races, without
from qhdopt.problems import SumOfSquares


def ratio(b, x):
    top, bottom = np.split(b, [len(b) // 2 + 1])
    return np.polyval(top[::-1], x) / (1 + x * np.polyval(bottom[::-1], x))


def peaks(b, x):
    return b[0] * exp(-b[1] * x) + sum(
        h * exp(-(((x - c) / w) ** 2)) for h, c, w in (b[2:5], b[5:])
    )


def periods(b, x):
    waves = b[1:].reshape(-1, 3)
    angles = 2 * np.pi * x[:, None] / waves[:, 0]
    return b[0] + np.cos(angles) @ waves[:, 1] + np.sin(angles) @ waves[:, 2]


def saturation(b, x):
    return b[0] * (1 - exp(-b[1] * x))


# By the start of a file's name.
MODELS = {
    "Bennett5": lambda b, x: b[0] * (b[1] + x) ** (-1 / b[2]),
    "BoxBOD": saturation,
    "Chwirut": lambda b, x: exp(-b[0] * x) / (b[1] + b[2] * x),
    "Gauss": peaks,
    "Kirby2": ratio,
    "Lanczos": lambda b, x: exp(-np.outer(x, b[1::2])) @ b[::2],
    "MGH09": lambda b, x: b[0] * (x**2 + x * b[1]) / (x**2 + x * b[2] + b[3]),
    "MGH17": lambda b, x: b[0] + b[1] * exp(-x * b[3]) + b[2] * exp(-x * b[4]),
    "Misra1a": saturation,
    "Misra1c": lambda b, x: b[0] * (1 - (1 + 2 * b[1] * x) ** -0.5),
    "Nelson": lambda b, x, z: b[0] - b[1] * x * exp(-b[2] * z),
    "Rat42": lambda b, x: b[0] / (1 + exp(b[1] - b[2] * x)),
    "Thurber": ratio,
    # Others, for which data are made up.
    "arrhenius": lambda b, x: b[0] * exp(b[1] / (x + b[2])),
    "damped": lambda b, x: b[0] * exp(-b[1] * x) * np.sin(b[2] * x + b[3]),
    "line": lambda b, x: b[0] / b[1] * exp(-(((x - b[2]) / b[1]) ** 2)),
    "periods": periods,
    "richards": lambda b, x: b[0] / (1 + exp(b[1] - b[2] * x)) ** (1 / b[3]),
    "spectrum": peaks,
}

# The true parameters, and the range of x.
MADE_UP = {
    "arrhenius": ([0.01, 4000, 280], (20, 140)),
    "damped": ([3, 0.2, 9, 1], (0, 10)),
    "line": ([2, 6, 530], (480, 580)),
    "periods": ([8, 37, 1.5, 0.5, 15, -0.4, 1.2], (0, 200)),
    "richards": ([500, 6, 0.9, 1.5], (0, 15)),
    "spectrum": ([60, 0.02, 80, 50, 12, 45, 85, 15], (0, 150)),
}


class Solved(BaseException):
    """The certified value is reached."""


class Regression:
    def __init__(self, name, sizes, certified, y, *predictors):
        self.name, self.sizes, self._certified = name, sizes, certified
        self._model = next(f for start, f in MODELS.items() if name.startswith(start))
        self._y, self._predictors, self.n_calls = y, predictors, 0

    def __call__(self, b):
        self.n_calls += 1
        residuals = self._model(b, *self._predictors) - self._y
        if residuals @ residuals <= (1 + 1e-4) * self._certified:
            raise Solved
        return residuals


def read(path):
    head, _, data = path.read_text().rpartition("Data:")
    starts = re.findall(r"b\d+ += +(\S+) +(\S+) +(\S+) +\S+\n", head)
    certified = float(re.search(r"Residual Sum of Squares: +(\S+)", head)[1])
    y, *predictors = np.loadtxt(data.splitlines()[1:]).T
    y = np.log(y) if "log[y]" in head else y
    return Regression(
        path.stem, abs(np.array(starts, float)).max(1), certified, y, *predictors
    )


def make_up(name):
    """Return noisy data, and certify them by a descent from the true parameters."""
    truth, x = np.array(MADE_UP[name][0], float), np.linspace(*MADE_UP[name][1], 100)
    y = MODELS[name](truth, x)
    y += 0.03 * y.std() * np.random.default_rng(0).normal(size=len(x))
    fit = optimize.least_squares(lambda b: MODELS[name](b, x) - y, truth, x_scale="jac")
    return Regression(name, 1.5 * abs(truth), 2 * fit.cost, y, x)


def scipy_restarted(residuals, bounds, random_state):
    rng = np.random.default_rng(random_state)
    while residuals.n_calls < 1000 * len(bounds):
        with contextlib.suppress(ValueError):  # a start at which the model has no value
            start = rng.uniform(*bounds.T)
            optimize.least_squares(residuals, start, bounds=bounds.T, x_scale="jac")


def without_qhd(residuals, bounds, random_state):
    cost = SumOfSquares(residuals, None)
    without("FitSweeps")(cost, bounds, random_state=random_state)


def summed(residuals, bounds, random_state):
    def cost(b):
        return np.sum(residuals(b) ** 2)

    qhdopt.minimize(cost, bounds, random_state=random_state)


SOLVERS = {
    "least_squares": qhdopt.least_squares,
    "control: without QHD": without_qhd,
    "minimize, on the sum": summed,
    "SciPy's, from random starts": scipy_restarted,
}


def calls_needed(solver, regression, factor, seed):
    regression.n_calls, bounds = 0, factor * np.outer(regression.sizes, [-1, 1])
    try:
        with warnings.catch_warnings(action="ignore"):
            solver(regression, bounds, random_state=seed)
    except Solved:
        return regression.n_calls
    return np.inf


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, help="with NIST's .dat files")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--picture")
    arguments = parse_arguments(parser, seeds=1)
    regressions = list(map(make_up, ["damped"] if arguments.quick else MADE_UP))
    if arguments.folder:
        regressions = list(map(read, sorted(arguments.folder.glob("*.dat"))))
    runs = list(product(regressions, range(arguments.seeds)))
    races = {
        f"a box {factor} times as far": {
            name: [calls_needed(solver, one, factor, seed) for one, seed in runs]
            for name, solver in SOLVERS.items()
        }
        for factor in (10, 100)
    }
    show_races(races, "calls", arguments.picture)


if __name__ == "__main__":
    main()
