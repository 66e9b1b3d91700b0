"""An infeasible shot is a failure, in every measure of success."""

import os
import subprocess
import sys

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint

from qhdopt import Multistart, Problem, QHDSimulator, QuadraticProblem
from qhdopt.analysis import compare, success_probability
from qhdopt.analysis._fingerprint import problem_fingerprints

UNIFORM = Multistart(n_shots=200, refine=False, random_state=0)
KEYS = """
import numpy as np
from scipy import optimize, sparse
from qhdopt import QuadraticConstraint, QuadraticProblem
from qhdopt.analysis._fingerprint import problem_fingerprints
rows = [
    optimize.LinearConstraint(sparse.csr_array([[1.0, 2]]), 0, 2),
    optimize.NonlinearConstraint(lambda x: np.sin(x[0]), 0, 1),
    {"type": "ineq", "fun": lambda x, a: x[1] - a, "args": (0.1,)},
    QuadraticConstraint(np.eye(2), [0, 1], 0, 1),
]
problem = QuadraticProblem(np.eye(2), [0, 1], constraints=rows, integrality=[1, 0])
"""


def ramp(lower=0.5, **options):
    row = LinearConstraint([[1]], lower, np.inf)
    return QuadraticProblem([[0]], [1], constraints=row, **options)


@pytest.mark.parametrize("criterion", [{"radius": 0.1}, {"gap": 0.1}])
def test_success_needs_feasibility(criterion):
    problem = ramp(minimizer=[0.5])
    x = UNIFORM.fit(problem).samples_[:, 0]
    share = np.mean((x >= 0.5) & (x < 0.6))
    assert success_probability(UNIFORM, problem, **criterion) == share
    assert UNIFORM.history_.success_probability[-1] == share

    qhd = QHDSimulator(resolution=32, refine=False).fit(problem, lambda state: True)
    # The state is still uniform, and the cells 16/31, 17/31 and 18/31 succeed.
    assert success_probability(qhd, problem, **criterion) == pytest.approx(3 / 32)
    assert qhd.history_.success_probability == pytest.approx([3 / 32])


def test_an_integer_is_judged_after_rounding():
    problem = QuadraticProblem([[0]], [1], integrality=True, minimizer=[0])
    share = np.mean(UNIFORM.fit(problem).samples_ == 0)
    assert UNIFORM.history_.success_probability[-1] == share > 0.4


def test_a_fixed_point_that_is_infeasible_is_no_success():
    problem = ramp(bounds=(0.2, 0.2), minimizer=[0.2])
    assert QHDSimulator(refine=False).fit(problem).history_.success_probability == [0]


def test_compare_counts_only_feasible_shots(tmp_path):
    pytest.importorskip("pandas")
    problems = {"half": ramp(), "none": ramp(lower=2)}
    x = UNIFORM.fit(ramp()).samples_[:, 0]
    best = x[x >= 0.5].min()
    for _ in "computed", "read back":
        table = compare([UNIFORM], problems, cache=tmp_path, gap=0.1, verbose=False)
        assert table.best_value.tolist() == [best, np.inf]
        share = np.mean((x >= 0.5) & (x <= best + 0.1))
        assert table.success_probability.tolist() == [share, 0]
        assert table.error.isna().all()
        assert table.time_to_solution[1] == np.inf
    assert len(list(tmp_path.glob("*.json"))) == 2


def test_keys_follow_the_constraints(tmp_path):
    path = tmp_path / "limit.txt"
    path.write_text("1")
    name = str(path)
    reads = NonlinearConstraint(lambda x: x[0] - np.loadtxt(name), -np.inf, 0)
    problems = [ramp(), ramp(0.6), ramp(integrality=True), QuadraticProblem([[0]], [1])]
    problems.append(Problem(np.sum, [(0, 1)], constraints=reads))
    keys = [problem_fingerprints(problem)[0] for problem in problems]
    path.write_text("2")
    keys.append(problem_fingerprints(problems[-1])[0])
    assert len(set(keys)) == len(keys)


def test_keys_survive_a_fit_and_a_new_process():
    scope = {"__name__": "__main__"}
    exec(KEYS, scope)
    Multistart(n_shots=2, random_state=0).fit(scope["problem"])
    done = subprocess.run(
        [sys.executable, "-c", KEYS + "print(*problem_fingerprints(problem))"],
        env=os.environ | {"PYTHONHASHSEED": "7"},
        capture_output=True,
        text=True,
        check=True,
    )
    assert done.stdout.split() == problem_fingerprints(scope["problem"]) != []
