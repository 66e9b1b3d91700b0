"""AMPL's .nl files: values and derivatives against Pyomo's, and damaged files."""

import gzip
import pickle
import struct
import subprocess
import sys
import tempfile
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from nl_files import environ, plants, write
from numpy.testing import assert_allclose

from qhdopt import QuadraticProblem, minimize
from qhdopt.io import load_problem
from qhdopt.problems import statement_of

# Maximise 3 + y - (x - 1)^2 with x + 2 y <= 7, from x = 2. y is an integer.
HEADER = (
    "g3 1 1 0\n2 1 1 0 0\n0 1\n0 0\n0 1 0\n0 0 0 1\n0 1 0 0 0\n2 1\n0 0\n0 0 0 0 0\n"
)
BODY = (
    "C0|n1|O0 1|o1|n3|o5|o0|v0|n-1|n2|x1|0 2|r|1 8|b|3|0 0 9|k1|1|J0 2|0 1|1 2|G0 1|1 1"
)
SMALL = HEADER + BODY.replace("|", "\n") + "\n"


def binary(order):
    """Return SMALL in the binary form."""
    parts = [
        ("cicd", b"C", 0, b"n", 1),
        ("ciicich", b"O", 0, 1, b"o", 1, b"s", 3),
        ("cicicicicd", b"o", 5, b"o", 0, b"v", 0, b"l", -1, b"n", 2),
        ("ciidccd", b"x", 1, 0, 2, b"r", b"1", 8),
        ("cccddcii", b"b", b"3", b"0", 0, 9, b"k", 1, 1),
        ("ciiididciiid", b"J", 0, 2, 0, 1, 1, 2, b"G", 0, 1, 1, 1),
        ("ciii4sii", b"S", 0, 1, 4, b"rank", 0, -5),
    ]
    header = "b" + HEADER[1:].replace("0 0 0 1", f"0 0 {1 + (order == '>')} 1")
    return header.encode() + b"".join(struct.pack(order + f, *v) for f, *v in parts)


@pytest.fixture
def read(tmp_path):
    def read(content, name="model.nl"):
        data = content.encode() if isinstance(content, str) else content
        (tmp_path / name).write_bytes(data)
        return load_problem(tmp_path / name)

    return read


@pytest.mark.parametrize(
    "content",
    [
        SMALL,
        SMALL.replace("\n", "\t# remark\r\n\r\n"),
        SMALL.replace("\n", "\r"),
        "\ufeff\n" + SMALL.rstrip(),
        SMALL.encode("utf-16"),
        gzip.compress(binary("<"), mtime=0),
        binary(">"),
    ],
    ids=range(7),
)
def test_every_form_gives_the_same_quadratic_problem(read, content):
    problem = read(content, "model.txt")
    assert (type(problem), problem.sense) == (QuadraticProblem, "maximize")
    assert problem.integrality.tolist() == [False, True]
    assert problem.bounds.tolist() == [[-np.inf, 7], [0, 9]]
    assert (problem([4, 2]), problem.violation([4, 2])) == (4, 1)
    assert statement_of(problem).start.tolist() == [2, 0]


def test_a_search_begins_at_the_files_point(read):
    assert minimize(read(SMALL), max_evaluations=1).x.tolist() == [2, 0]


def test_names_come_from_the_files_beside_it(read, tmp_path):
    (tmp_path / "model.col").write_text("flow[a b]\r\ngröße\r\n", "utf-8")
    (tmp_path / "model.row").write_text("budget\nprofit\n")
    problem = read(SMALL)
    assert problem.variable_names == ("flow[a b]", "größe")
    assert problem.constraints[0].names == ["budget"]
    (tmp_path / "model.col").write_text("of\nanother\nmodel\n")
    with pytest.warns(UserWarning, match=r"model\.col is ignored"):
        assert read(SMALL).variable_names == ("x0", "x1")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("2 1 1 0 0", "2 1 2 0 0", "several objectives"),
        ("2 1 1 0 0", "2 1 1 0 0 1", "logical constraints"),
        ("r\n1 8", "r\n5 1 1", "complementarity"),
        ("0 0 0 1\n", "0 1 0 1\n", "imported functions"),
        ("C0", "S0 1 sosno\n0 1\nC0", "SOS constraints"),
        ("o5", "o64", "piecewise-linear"),
        ("o5", "o99", "the operation .o99."),
        ("v0", "v7", "line 18: v7 is not a variable"),
        ("0 0 9", "0 9 0", "bounds 9 and 0 of variable x1"),
        ("n3", "n3,5", "decimal points"),
        ("0 1 0 0 0", "0 5 0 0 0", "more integers than variables"),
    ],
)
def test_refusals_name_the_cause(read, old, new, message):
    with pytest.raises(ValueError, match=message):
        read(SMALL.replace(old, new, 1))


@pytest.mark.parametrize("content", [SMALL.encode()[:-1], binary("<")[:-25]], ids="tb")
def test_a_file_that_is_cut_anywhere_is_refused(read, content):
    for size in range(len(HEADER), len(content)):
        with pytest.raises(ValueError, match=r"cut short|expected"):
            read(content[:size])


def test_a_false_header_takes_no_memory(read):
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="declares 1,000,000,000 variables"):
            read(SMALL.replace("2 1 1 0 0", "1000000000 1 1 0 0"))
        assert tracemalloc.get_traced_memory()[1] < 10**7
    finally:
        tracemalloc.stop()


def test_deep_nesting_and_much_sharing(read):
    assert read(SMALL.replace("o5", "o16\n" * 100_000 + "o5"))([4, 2]) == 4
    doublings = "".join(f"V{k + 3} 0 0\no0\nv{k + 2}\nv{k + 2}\n" for k in range(99))
    text = SMALL.replace("0 0 0 0 0\n", f"100 0 0 0 0\nV2 1 0\n1 1\nn0\n{doublings}")
    assert read(text.replace("n3", "v101"))([1, 1]) == -(2.0**99)
    environ()
    expected = 9.0
    for _ in range(100_000):
        expected = np.sin(expected)
    problem = read(SMALL.replace("o5", "o41\n" * 100_000 + "o5"))
    assert pickle.loads(pickle.dumps(problem))([4, 2]) == pytest.approx(expected - 5)


def test_only_a_nonlinear_model_needs_the_extra(read, tmp_path):
    read(SMALL)
    (tmp_path / "other.nl").write_text(SMALL.replace("n2", "n3"))
    code = (
        "import sys; sys.modules['casadi'] = None; from qhdopt.io import load_problem;"
        "print(load_problem('model.nl')); load_problem('other.nl')"
    )
    command = [sys.executable, "-c", code]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.stdout.startswith("QuadraticProblem")
    assert 'pip install ".[nonlinear]"' in done.stderr


def test_integers_are_found_in_each_group(tmp_path):
    pyo, m = environ(), plants()
    m.n = pyo.Var(range(3), within=pyo.Integers, bounds=(1, 5))
    m.z = pyo.Var(range(3), bounds=(1, 5))
    m.more = pyo.Constraint(expr=m.n[0] * m.z[0] + m.n[1] * m.z[1] <= 9)
    m.f.expr += m.n[1] / m.z[1] + m.n[2] / m.z[2]
    problem = load_problem(write(m, tmp_path))
    flags = [m.find_component(name).is_integer() for name in problem.variable_names]
    assert problem.integrality.tolist() == flags


# Each keeps its argument where the function is smooth and of moderate size.
UNARY = {
    **dict.fromkeys(["sin", "cos", "atan", "tanh", "asinh"], lambda e, pyo: e),
    **dict.fromkeys(["log", "log10", "sqrt", "acosh"], lambda e, pyo: 2 + e**2),
    **dict.fromkeys(
        ["exp", "tan", "sinh", "cosh", "asin", "acos", "atanh"],
        lambda e, pyo: pyo.sin(e) / 2,
    ),
}
BINARY = {
    "add": lambda a, b, pyo: a + b,
    "subtract": lambda a, b, pyo: 3 * a - b / 7,
    "multiply": lambda a, b, pyo: a * b,
    "square": lambda a, b, pyo: (a - b + 1) ** 2,
    "divide": lambda a, b, pyo: a / (2 + b**2),
    "power": lambda a, b, pyo: (1 + a**2) ** pyo.sin(b) + 2 ** pyo.cos(a),
    "kink": lambda a, b, pyo: abs(a + 0.123) * b,
    "if": lambda a, b, pyo: pyo.Expr_if(a + 0.123 >= b, a, b**3),
}
TREES = st.recursive(
    st.integers(0, 2),
    lambda inner: (
        st.tuples(st.sampled_from([*UNARY, "named"]), inner)
        | st.tuples(st.sampled_from([*BINARY]), inner, inner)
    ),
    max_leaves=7,
)


def grow(tree, m, pyo):
    if isinstance(tree, int):
        return m.x[tree]
    name, *parts = tree[0], *(grow(part, m, pyo) for part in tree[1:])
    if name == "named":
        m.add_component(
            f"e{len(m.component_map())}", named := pyo.Expression(expr=parts[0])
        )
        return named * named + named
    if name in UNARY:
        return getattr(pyo, name)(UNARY[name](*parts, pyo))
    return BINARY[name](*parts, pyo)


@settings(max_examples=max(80, settings().max_examples))
@given(TREES, TREES, st.integers(0, 2**32))
def test_values_and_derivatives_are_pyomos(objective, row, seed):
    pyo = environ()
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), bounds=(-1, 1))
    m.f = pyo.Objective(expr=grow(objective, m, pyo) + 5 * sum(m.x.values()))
    m.g = pyo.Constraint(expr=grow(row, m, pyo) + 4 * m.x[0] <= 0.5)
    with tempfile.TemporaryDirectory() as folder:
        problem = load_problem(write(m, folder))

    def theirs(x):
        for name, value in zip(problem.variable_names, x, strict=True):
            m.find_component(name).value = float(value)
        return np.array([m.f(), m.g() - 0.5])

    x, rows = (
        np.random.default_rng(seed).uniform(-0.9, 0.9, 3),
        statement_of(problem).rows,
    )
    assert_allclose(
        [problem(x), (rows.values(x[None]) - rows.upper).item()], theirs(x), 1e-9, 1e-9
    )
    (own,) = rows.functions or [rows.polynomials]
    slopes = (
        np.transpose([theirs(x + h) - theirs(x - h) for h in 1e-7 * np.eye(3)]) / 2e-7
    )
    found = np.vstack([problem.gradient(x), own.jacobian(x).toarray()])
    assert_allclose(found, slopes, 1e-4, 1e-5 * (1 + abs(theirs(x)).max()))
