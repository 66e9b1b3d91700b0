import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.optimize import Bounds

from qhdopt import Problem, QuadraticProblem
from qhdopt.encodings import UnaryEncoding


@pytest.mark.parametrize(
    ("bounds", "message"),
    [
        ([(np.inf, np.inf)], "not a range"),
        ([(0, 1), (np.nan, 1)], "variable 1 are not a range"),
        ([(-np.finfo(float).max, np.finfo(float).max)], "width overflows"),
        ([(1, 0)], "reversed"),
        ([(0, 1, 2)], "pair for each variable"),
        ([], "pair for each variable"),
        ([(0, 1), (0,)], "rectangular"),
    ],
)
def test_bad_bounds(bounds, message):
    with pytest.raises(ValueError, match=message):
        Problem(np.sum, bounds)


def test_scipy_bounds():
    assert_array_equal(Problem(np.sum, Bounds([0, 1], 5)).bounds, [[0, 5], [1, 5]])
    problem = QuadraticProblem(np.eye(3), np.zeros(3), Bounds(-1, 1))
    assert_array_equal(problem.bounds, [[-1, 1]] * 3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.ones((2, 3)), [0, 0]), "square"),
        ((np.eye(2), [0, 0, 0]), r"shape \(2,\)"),
        (([[np.nan]], [0]), "Q must be finite"),
        ((sparse.csr_array([[np.inf]]), [0]), "Q must be finite"),
        (([[1j]], [0]), "real numbers"),
        (([[1]], [np.nan]), "b must be finite"),
        ((np.eye(2), [0, 0], [(0, 1)] * 3), "3 pairs, but there are 2"),
    ],
)
def test_bad_quadratics(arguments, message):
    with pytest.raises(ValueError, match=message):
        QuadraticProblem(*arguments)


@pytest.mark.parametrize("convert", [np.array, list, sparse.coo_matrix, "DataFrame"])
def test_triangular_integer_q_is_the_same_function(convert):
    if convert == "DataFrame":
        convert = pytest.importorskip("pandas").DataFrame
    Q = convert([[2, 3], [0, -4]])
    problem = QuadraticProblem(Q, [1, 0], offset=5)
    assert problem([1, 2]) == (2 + 6 - 16) / 2 + 1 + 5
    assert_array_equal(problem.gradient([[1, 2]]), [[2 + 3 + 1, 1.5 - 8]])
    assert sparse.issparse(problem.Q) == sparse.issparse(Q)
    assert pickle.loads(pickle.dumps(problem))([1, 2]) == 2


def test_arrays_are_not_shared_with_the_caller():
    Q, b, bounds = np.eye(2), np.ones(2), np.array([[0.0, 1], [0, 1]])
    problem = QuadraticProblem(Q, b, bounds)
    Q[:], b[:], bounds[:] = 9, 9, 9
    assert problem(problem.bounds[:, 1]) == 3


def test_finite_differences_at_walls_and_holes():
    problem = Problem(lambda x: x[0] ** 2 if x[0] <= 2 else np.nan, [(1, 3), (5, 5)])
    slopes = problem.gradient([[1, 5], [1.5, 5], [2, 5]])
    assert_allclose(slopes, [[2, 0], [3, 0], [4, 0]], rtol=1e-5)


@pytest.mark.parametrize(
    ("fun", "bounds", "x", "derivative"),
    [
        (np.exp, (0, 1e7), 1, np.e),
        (np.log, (1e-9, 1e3), 2e-6, 5e5),
        (lambda x: 1e3 + x, (1e-12, 10), 1e-12, 1),
        (lambda x: np.exp(x), (-1, 1), 1e-17, 1),
        (
            lambda x: np.sin(1e4 * (x - 1e3)),
            (1e3, 1e3 + 1e-3),
            1e3 + 1e-4,
            1e4 * np.cos(1),
        ),
    ],
    ids=["wide box", "decades", "tiny wall", "almost zero", "narrow box"],
)
def test_difference_steps_follow_the_point(fun, bounds, x, derivative):
    assert Problem(fun, [bounds]).gradient([x]) == pytest.approx(derivative, rel=1e-3)


def test_log_scale_is_checked():
    with pytest.raises(
        ValueError, match="Variable 1 has log_scale, so its bounds must"
    ):
        Problem(np.sum, [(0, 1)] * 2, log_scale=[False, True])
    with pytest.raises(ValueError, match="for each of the 2"):
        Problem(np.sum, [(1, 2)] * 2, log_scale=[True] * 3)


def test_a_gradient_may_reuse_its_buffer():
    buffer = np.empty(2)
    problem = Problem(np.sum, [(0, 1)] * 2, gradient=lambda x: np.negative(x, buffer))
    assert_array_equal(problem.gradient(np.eye(2)), -np.eye(2))


def test_a_function_that_is_not_really_vectorized_is_refused():
    with pytest.raises(ValueError, match=r"must return shape \(3,\)"):
        Problem(np.sum, [(0, 1)] * 2, vectorized=True)(np.ones((3, 2)))


def test_bad_points():
    with pytest.raises(ValueError, match=r"shape \(n, 2\)"):
        Problem(np.sum, [(0, 1)] * 2)([1, 2, 3])
    with pytest.raises(ValueError, match="inside the bounds"):
        Problem(np.sum, [(0, 1)], minimizer=[2])
    with pytest.raises(TypeError, match="fun must be a function"):
        Problem("x**2", [(0, 1)])


@pytest.mark.parametrize("end", [np.inf, None])
def test_an_encoding_refuses_an_open_range(end):
    encoding, bounds = UnaryEncoding(2), [(0, end)]
    with pytest.raises(ValueError, match="variable 0 are not finite"):
        encoding.encode([0.5], bounds)
    with pytest.raises(ValueError, match="variable 0 are not finite"):
        encoding.decode([0, 1], bounds)
