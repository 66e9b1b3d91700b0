import functools
import subprocess
import sys
import threading
import types

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import LinearConstraint

from qhdopt import NAGD, Problem, QHDSimulator, QuadraticConstraint, QuadraticProblem
from qhdopt.analysis._fingerprint import fingerprints, problem_fingerprints
from qhdopt.datasets import load_function
from qhdopt.schedules import CustomSchedule

# A needle at this place is too thin for any probe to see.
NEEDLE = "float(abs(x[0] - {}) < 1e-9)"
SOURCES = {
    "constant": f"f = lambda x: {NEEDLE.format('VALUE')}",
    "global": f"c = VALUE\nf = lambda x: {NEEDLE.format('c')}",
    "helper": f"def g(): return VALUE\nf = lambda x: {NEEDLE.format('g()')}",
    "memoised": (
        f"g = functools.cache(lambda: VALUE)\nf = lambda x: {NEEDLE.format('g()')}"
    ),
    "closure": f"f = (lambda c: lambda x: {NEEDLE.format('c[0]')})(np.array([VALUE]))",
    "default": "f = lambda x, c={'k': {VALUE}}: " + NEEDLE.format("min(c['k'])"),
    "partial": f"f = functools.partial(lambda c, x: {NEEDLE.format('c')}, VALUE)",
    "module": f"settings.c = VALUE\nf = lambda x: {NEEDLE.format('settings.c')}",
    "submodule": (
        f"settings.sub.c = VALUE\nf = lambda x: {NEEDLE.format('settings.sub.c')}"
    ),
    "counting dict": (
        "d = {'calls': 0, 'c': VALUE}\ndef f(x): d['calls'] += 1; return "
        + NEEDLE.format("d['c']")
    ),
    "fitted model": (
        "from sklearn.dummy import DummyRegressor\n"
        "m = DummyRegressor().fit([[0]], [VALUE])\n"
        f"f = lambda x: {NEEDLE.format('m.predict([x])[0]')}"
    ),
    "class": (
        "class F:\n c = property(lambda self: VALUE)\n"
        f" def at(self, x): return {NEEDLE.format('self.c')}\nf = F().at"
    ),
    "wrapper named as ours": (
        "from qhdopt.datasets import load_function\n"
        f"f = lambda x: {NEEDLE.format('VALUE')}\n"
        "f.__module__, f.__qualname__ = load_function.__module__, 'load_function'"
    ),
    "counter": (
        f"calls = []\nc = VALUE\ndef f(x): calls.append(1); return {NEEDLE.format('c')}"
    ),
}


def fingerprint(value):
    return fingerprints(value)[0]


def problem_fingerprint(problem):
    return problem_fingerprints(problem)[0]


def define(source, value):
    names = {"np": np, "functools": functools, "settings": types.ModuleType("settings")}
    names["__name__"] = "users_module"
    names["settings"].sub = types.ModuleType("settings.sub")
    exec(source.replace("VALUE", str(value)), names)
    return Problem(names["f"], [(0, 1)])


@pytest.mark.parametrize("source", SOURCES.values(), ids=SOURCES)
def test_every_edit_of_a_function_is_seen_and_nothing_else(source):
    problem = define(source, 0.25)
    first = problem_fingerprint(problem)
    assert (
        problem_fingerprint(problem)
        == first
        == problem_fingerprint(define(source, 0.25))
    )
    assert problem_fingerprint(define(source, 0.75)) != first


def test_a_file_that_f_reads_is_seen(tmp_path):
    path = tmp_path / "data"
    problem, keys = Problem(lambda x: float(path.read_text()), [(0, 1)]), set()
    for text in "12":
        path.write_text(text)
        keys.add(problem_fingerprint(problem))
    assert len(keys) == 2


def test_parameters_and_arrays_are_seen():
    Q = sparse.eye_array(2000, format="csr")
    changed = Q.copy()
    changed.data[1000] += 1e-15
    items = [
        NAGD(),
        NAGD(n_steps=5),
        NAGD(random_state=np.random.default_rng(0)),
        NAGD(random_state=np.random.default_rng(1)),
        QHDSimulator(schedule=CustomSchedule(abs, lambda t: t, 1)),
        QHDSimulator(schedule=CustomSchedule(abs, lambda t: 2 * t, 1)),
        QuadraticProblem(Q, np.ones(2000)),
        QuadraticProblem(Q, np.ones(2000), minimum=0),
        QuadraticProblem(changed, np.ones(2000)),
    ]
    keys = list(map(fingerprint, items))
    assert len(set(keys)) == len(items)
    assert keys == list(map(fingerprint, items))
    assert fingerprint(NAGD(verbose=True)) == keys[0]


def test_what_cannot_be_read_has_no_fingerprint():
    lock = threading.Lock()
    assert fingerprints([lock]) == []
    assert problem_fingerprints(Problem(lambda x: lock.locked(), [(0, 1)])) == []


@pytest.mark.slow
def test_formulas_have_one_fingerprint_in_every_process():
    pytest.importorskip("sympy")
    script = (
        "import sympy, qhdopt; from qhdopt.analysis._fingerprint import *;"
        "x, y = sympy.symbols('x y');"
        "f = sympy.sin(x) * y + sympy.pi / 3;"
        "p = qhdopt.Problem.from_sympy(f, [x, y], (0, 1));"
        "print(problem_fingerprints(p)[0], problem_fingerprints(p)[0])"
    )
    outputs = b" ".join(
        subprocess.check_output([sys.executable, "-c", script]) for _ in "12"
    )
    assert len(set(outputs.split())) == 1


def test_our_problems_differ_by_each_of_their_data():
    def quadratic(Q=((1, 0), (0, 1)), b=(0, 1), **options):
        return QuadraticProblem(Q, b, **options)

    rows = [
        LinearConstraint([[1, 1]], 0, 1),
        LinearConstraint([[1, 1]], 0, 2),
        LinearConstraint(sparse.csr_array([[1, 0]]), 0, 1),
        LinearConstraint(sparse.csr_array([[0, 1]]), 0, 1),
        QuadraticConstraint(np.eye(2), ub=1),
        QuadraticConstraint(np.eye(2), lb=1),
        QuadraticConstraint(np.eye(2), [0, 1], ub=1),
        QuadraticConstraint(2 * np.eye(2), ub=1),
    ]
    problems = [
        quadratic(),
        quadratic(Q=np.ones((2, 2))),
        quadratic(b=(1, 1)),
        quadratic(offset=1),
        quadratic(bounds=(0, 2)),
        quadratic(integrality=True),
        quadratic(minimizer=[0, 0]),
        *(quadratic(constraints=row) for row in rows),
        load_function("levy"),
        load_function("levy", rescaled=True),
        load_function("ackley"),
    ]
    assert len(set(map(problem_fingerprint, problems))) == len(problems)


def test_formulas_differ_and_their_rounding_does_not_count(monkeypatch):
    sympy = pytest.importorskip("sympy")
    x, y = sympy.symbols("x y")
    problems = [
        Problem.from_sympy(f, variables, (0, 1), constraints=rows)
        for f in (x - y, sympy.sin(x) - y)
        for variables in ([x, y], [y, x])
        for rows in ([], [x**2 <= y], [2 * x**2 <= y], [x**3 <= y], [x**5 <= y])
    ]
    problems += [load_function("levy"), QuadraticProblem([[1]], [1])]
    keys = list(map(problem_fingerprint, problems))
    assert len(set(keys)) == len(keys)

    exact = Problem._checked_values
    monkeypatch.setattr(Problem, "_checked_values", lambda *a: exact(*a) + 1e-12)
    assert list(map(problem_fingerprint, problems)) == keys


def test_a_subclass_counts_with_its_private_attributes():
    class Needle(QuadraticProblem):
        def __init__(self, place):
            super().__init__([[1]], [1])
            self._place = place

    assert problem_fingerprint(Needle(0.25)) != problem_fingerprint(Needle(0.75))
