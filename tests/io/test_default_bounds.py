import pickle

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from qhdopt import Multistart
from qhdopt.problems import _variables
from qhdopt.problems._open_ends import warn_if_on_assumed_bound
from qhdopt.problems.constraints import _ranges

OPEN = "min\n a + b + c + d\nst\n a + b <= 30\nbounds\n b >= 2\n c free\ngen\n d\nend"


def test_variables_that_nothing_bounds_are_named(load):
    problem = load(OPEN)
    assert_array_equal(problem.bounds[2:], [(-np.inf, np.inf), (0, np.inf)])
    with pytest.raises(ValueError, match=r"variables c and d .*--default-bounds"):
        Multistart().fit(problem)


def test_defaults_fill_only_the_open_ends_and_an_answer_there_gets_a_warning(load):
    problem = pickle.loads(pickle.dumps(load(OPEN, default_bounds=(-5, 7.5))))
    assert_array_equal(problem.bounds, [(0, 28), (2, 30), (-5, 7.5), (0, 7)])
    warn_if_on_assumed_bound(problem, [28, 2, -4.9, 0])
    with pytest.warns(
        UserWarning, match="variables c and d on a bound.*default_bounds"
    ):
        warn_if_on_assumed_bound(problem, [0, 2, -5 + 1e-9, 7])


def test_defaults_that_are_not_needed_leave_no_trace(load):
    problem = load("min\n x\nst\n x <= 3\nend", default_bounds=(0, 3))
    assert "_assumed_ends" not in vars(problem)
    warn_if_on_assumed_bound(problem, [3])


def test_ranges_are_derived_once(load, monkeypatch):
    were_open = []

    def derive(bounds, rows):
        were_open.append(np.isinf(bounds).any())
        return _ranges.derive_ranges(bounds, rows)

    monkeypatch.setattr(_variables, "derive_ranges", derive)
    load(OPEN, default_bounds=(-5, 5))
    assert sum(were_open) == 1


@pytest.mark.parametrize(
    ("default_bounds", "message"),
    [
        ((-9, -1), "line 2: .*leaves no value for variable d"),
        *((bad, "one finite pair") for bad in [5, (1, 0), (0, np.inf), (0, np.nan)]),
    ],
)
def test_bad_defaults(load, default_bounds, message):
    with pytest.raises(ValueError, match=message):
        load(OPEN, default_bounds=default_bounds)


@pytest.mark.parametrize(
    ("objective", "row", "bounds", "expected"),
    [
        ("min\n t", "t + [ -3 x^2 ] >= 1", "t free\n -1 <= x <= 2", (1, 13)),
        ("max\n t", "2 t + [ 3 x^2 ] <= 4", "t free\n -1 <= x <= 2", (-4, 2)),
        ("min\n t", "t + [ 3 x^2 ] >= -1", "-1 <= x <= 2", (0, 0)),
        ("min\n t", "t + [ -3 x^2 ] = 1", "t free\n x free", (1, 301)),
        # Here the objective drives t away, or t matters elsewhere.
        ("max\n t", "t + [ -3 x^2 ] >= 1", "-1 <= x <= 2", (0, 10)),
        ("min\n t", "t + [ -3 x^2 ] >= 1\n t - x >= 5", "-1 <= x <= 2", (0, 10)),
        ("min\n t + [ -t^2 ] / 2", "t + [ -3 x^2 ] >= 1", "-1 <= x <= 2", (0, 10)),
    ],
)
def test_a_variable_that_stands_for_the_objective(
    load, objective, row, bounds, expected
):
    text = f"{objective}\nst\n {row}\nbounds\n {bounds}\nend"
    assert tuple(load(text, default_bounds=(-10, 10)).bounds[0]) == expected
