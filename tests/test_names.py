"""One thing has one name everywhere, and its other released names work too."""

import threading

import joblib
import pytest

from qhdopt import minimize
from qhdopt.analysis import compare
from qhdopt.cli._ampl import _read_options
from qhdopt.cli._parser import make_parser
from qhdopt.datasets import load_function

BOX = [(-1, 2)]


def bowl(x):
    return (x[0] - 0.5) ** 2


def test_the_objective_may_be_given_as_fun():
    for name in "fun", "fun_or_problem":
        result = minimize(bounds=BOX, max_evaluations=20, **{name: bowl})
        assert result.x == pytest.approx([0.5])


def test_n_jobs_is_workers_in_minimize():
    batches = []

    def counting_map(function, points):
        batches.append(points)
        return map(function, points)

    minimize(bowl, BOX * 3, max_evaluations=30, n_jobs=counting_map, random_state=0)
    assert batches


@pytest.mark.parametrize("name", ["workers", "n_jobs"])
def test_workers_is_n_jobs_in_compare(name):
    pytest.importorskip("pandas")

    def fail(problem, x0):
        raise ValueError(threading.get_ident())

    with joblib.parallel_config("threading"):
        table = compare([fail], [load_function("levy")], verbose=False, **{name: 2})
    assert int(table["error"][0].split()[1]) != threading.get_ident()


@pytest.mark.parametrize(
    "keywords", [{"fun": bowl}, {"workers": 2, "n_jobs": 3}], ids=["fun", "workers"]
)
def test_two_names_at_once_are_refused(keywords):
    with pytest.raises(TypeError, match="are the same argument"):
        minimize(bowl, BOX, **keywords)


@pytest.mark.parametrize(
    ("keyword", "other"),
    [("random_state", "seed"), ("n_shots", "shots"), ("workers", "jobs")],
)
def test_a_flag_is_named_as_its_keyword(keyword, other):
    for flag in keyword.replace("_", "-"), other:
        arguments = make_parser().parse_args(["compare", "levy", f"--{flag}", "3"])
        assert getattr(arguments, keyword) == 3


def test_abbreviations_that_new_flags_would_spoil():
    arguments = make_parser().parse_args(["solve", "levy", "--r", "a", "--se", "1"])
    assert (arguments.resume, arguments.random_state) == (["a"], 1)


def test_ampl_takes_both_names_of_the_seed():
    for name in "seed", "random_state":
        assert _read_options([f"{name}=4"]) == {"random_state": 4}
