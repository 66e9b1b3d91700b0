"""The command's plans for tiny models, which compile nothing."""

import os
import subprocess
import sys
from itertools import combinations, product

import numpy as np
import pytest
from hypothesis import given
from scipy.optimize import LinearConstraint
from strategies import rate, seeds

from qhdopt import QuadraticConstraint, QuadraticProblem
from qhdopt.search import Request, answer

SCRIPT = """
import sys
from numba.core import event
from qhdopt.cli import main

with event.install_recorder("numba:compile") as compiled:
    for name in sys.argv[1:]:
        assert main(["solve", name, "--quiet"]) == 0
assert not compiled.buffer and "sklearn" not in sys.modules
"""
ROWS = "Subject To\n x + 2 y <= 3\nBounds\n x <= 2\n y <= 2\n"
MODELS = {
    "box.in": "2\n1 -2\n2 -3\n-3 -1\n",
    "ring.maxcut": "3 3\n1 2 1\n2 3 1\n3 1 1\n",
    "rows.lp": f"Minimize\n x - y + [ 2 x * y - y ^ 2 ] / 2\n{ROWS}End\n",
    "mixed.lp": f"Maximize\n 3 x + 4 y\n{ROWS}General\n y\nEnd\n",
}


def solve(problem, seed):
    return answer(Request(problem, random_state=seed, starts_quickly=True))


def test_they_need_no_kernel_and_no_scikit_learn(tmp_path):
    for name, text in MODELS.items():
        (tmp_path / name).write_text(text)
    empty_cache = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    command = [sys.executable, "-c", SCRIPT, *MODELS]
    subprocess.run(command, cwd=tmp_path, env=empty_cache, check=True)


@given(seeds)
def test_a_small_lattice_gives_its_lowest_feasible_point(seed):
    rng = np.random.default_rng(seed)
    Q, b, row = rng.normal(size=(4, 4)), rng.normal(size=4), rng.normal(size=4)
    rows = LinearConstraint(row, ub=0.5)
    problem = QuadraticProblem(Q + Q.T, b, (-2, 3), constraints=rows, integrality=True)
    points = [x for x in product(range(-2, 4), repeat=4) if row @ x <= 0.5]
    result = solve(problem, seed)
    assert result.fun == pytest.approx(min(x @ Q @ x + b @ x for x in np.array(points)))
    assert (result.minima[0].fun, result.nit) == (result.fun, 1)


@pytest.mark.parametrize("big_m", [1e3, 1e9])
def test_a_small_schedule_is_left_to_highs(big_m):
    lengths, weights = np.array([6, 3, 9, 1]), np.array([6, 4, 5, 9])
    A, upper = np.zeros((6, 2, 10)), np.zeros((6, 2))
    for k, (i, j) in enumerate(combinations(range(4), 2)):
        A[k][:, [i, j, 4 + k]] = [1, -1, big_m], [-1, 1, -big_m]
        upper[k] = big_m - lengths[i], -lengths[j]
    problem = QuadraticProblem(
        np.zeros((10, 10)),
        np.append(weights, np.zeros(6)),
        [(0, 100)] * 4 + [(0, 1)] * 6,
        constraints=LinearConstraint(A.reshape(12, 10), ub=upper.ravel()),
        integrality=np.arange(10) >= 4,
    )
    order = np.argsort(lengths / weights)  # Smith's rule
    starts = lengths[order].cumsum() - lengths[order]
    result = solve(problem, 0)
    assert result.fun == pytest.approx(weights[order] @ starts)
    assert result.nit < 20


def test_equalities_that_need_a_long_branch_and_bound_are_met():
    rng = np.random.default_rng(0)
    A, hidden = rng.integers(1, 100, (3, 20)), rng.integers(2, size=20)
    options = {"constraints": LinearConstraint(A, A @ hidden, A @ hidden)}
    b = rng.integers(1, 50, 20)
    problem = QuadraticProblem(np.zeros((20, 20)), b, integrality=True, **options)
    result = solve(problem, 0)
    assert result.success
    assert result.fun <= b @ hidden


def test_a_quadratic_on_a_sphere_gives_the_lowest_eigenvalue():
    def is_solved(seed):
        Q = np.random.default_rng(seed).normal(size=(3, 3))
        sphere = QuadraticConstraint(2 * np.eye(3), np.zeros(3), lb=1, ub=1)
        problem = QuadraticProblem(Q + Q.T, np.zeros(3), (-1, 1), constraints=sphere)
        result = solve(problem, seed)
        assert result.estimator is None
        return np.isclose(result.fun, np.linalg.eigvalsh(Q + Q.T)[0] / 2)

    assert rate(is_solved, 3) == 1
