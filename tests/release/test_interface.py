"""Code and scripts written for a release still run. Additions are allowed."""

import csv
import importlib
import json
import sys
from operator import attrgetter
from types import ModuleType

import numpy as np
import pytest
from release.fixtures import (
    RELEASES,
    each_record,
    each_release,
    flags_of,
    output_of,
    parameters_of,
    read_json,
)

from qhdopt.datasets import load_function
from qhdopt.io import load_problem

MODULES = [
    pytest.param(module, names, id=f"{release.name}-{module}")
    for release in RELEASES
    for module, names in read_json(release / "interface.json").items()
]


def broken_parameters(old, new):
    """Return the names of the parameters that would break an old call."""
    broken = [
        name
        for k, (name, kind, default) in enumerate(old)
        if not any(
            later[:2] == [name, kind] and default in (None, later[2])  # None: required
            for later in (new[k : k + 1] if "POSITIONAL" in kind else new)
        )
    ]
    known = {name for name, _, _ in old}
    return broken + [
        name
        for name, kind, default in new
        if name not in known and default is None and not kind.startswith("VAR_")
    ]


@pytest.mark.parametrize(
    ("later", "broken"),
    [
        (lambda a, b=1, new=0, *, other=0, c=2, **options: 0, []),
        (lambda a=0, b=1, *, c=2: 0, []),
        (lambda a, new=0, b=1, *, c=2: 0, ["b"]),
        (lambda a, *, b=1, c=2: 0, ["b"]),
        (lambda a, b=1, *, c=3: 0, ["c"]),
        (lambda a, b=1: 0, ["c"]),
        (lambda a, b=1, *, c=2, new: 0, ["new"]),
    ],
)
def test_what_counts_as_a_break(later, broken):
    old = parameters_of(lambda a, b=1, *, c=2: 0)
    assert broken_parameters(old, parameters_of(later)) == broken


@pytest.mark.parametrize(("module_name", "names"), MODULES)
def test_names_and_signatures(module_name, names):
    if module_name == "qhdopt.plotting":
        pytest.importorskip("matplotlib")
    if "QHDSampler" in names:
        pytest.importorskip("dimod")
    module = importlib.import_module(module_name)
    listed = {*module.__all__, "QHDSampler"}  # which ``import *`` must not need
    assert {name for name in names if "." not in name} <= listed
    for name, old in names.items():
        value = attrgetter(name)(module)
        if "parameters" in old:
            assert not broken_parameters(old["parameters"], parameters_of(value)), name
        if "contains" in old:
            assert set(old["contains"]) <= set(value), name


@each_release
def test_subcommands_flags_and_methods(release):
    record = read_json(release / "command.json")
    for command, flags in record["flags"].items():
        assert {"--help"} < set(flags) <= set(flags_of(*command.split()))
    for start, methods in record["methods"].items():
        for method in methods:
            # An unknown method is refused before --help is reached.
            assert "usage:" in output_of(*start.split(), method, "--help")


@each_release
def test_json_of_solve(release):
    record = read_json(release / "command.json")
    old, new = record["solve"], json.loads(output_of(*record["runs"]["solve"]))
    assert {key: type(new[key]) for key in old} == {key: type(old[key]) for key in old}
    for key in old.keys() - {"seconds"}:
        assert new[key] == pytest.approx(old[key], abs=1e-6), key


@each_release
def test_json_of_a_dry_run(release):
    pytest.importorskip("dimod")
    record = read_json(release / "command.json")
    new = json.loads(output_of(*record["runs"]["dry_run"]))
    assert {key: new[key] for key in record["dry_run"]} == record["dry_run"]


@each_release
def test_csv_of_compare(release):
    pytest.importorskip("pandas")
    record = read_json(release / "command.json")
    old = record["compare"]
    (new,) = csv.DictReader(output_of(*record["runs"]["compare"]).splitlines())
    # Scripts may read columns by position, so new ones go at the end.
    assert list(new)[: len(old)] == list(old)
    for column in "problem", "optimizer", "sense", "clock", "n_shots", "format_version":
        assert new[column] == old[column]
    assert float(new["best_value"]) == pytest.approx(0, abs=1e-6)


@each_release
def test_estimator_written_from_the_manual(release, monkeypatch):
    code = (release / "adding_an_estimator.txt").read_text(encoding="utf-8")
    monkeypatch.setitem(sys.modules, "users_module", ModuleType("users_module"))
    exec(code, namespace := vars(sys.modules["users_module"]))
    problem = load_function("levy")
    walk = namespace["RandomWalk"](n_shots=200, random_state=0).fit(problem)
    uniform = np.random.default_rng(0).uniform(*problem.bounds.T, size=(200, 2))
    assert problem(walk.samples_).mean() < problem(uniform).mean() / 4
    assert walk.history_.time[-1] == 100
    assert walk.fun_ == pytest.approx(0, abs=1e-8)


@each_record("model.json")
def test_solution_file_and_json_of_a_model(path, tmp_path):
    record, model = read_json(path), path.with_suffix(".lp")
    old, new = path.with_suffix(".sol"), tmp_path / "model.sol"
    printed = output_of("solve", str(model), *record["flags"], "--output", str(new))
    types = {key: type(value) for key, value in json.loads(printed).items()}
    assert {k: type(v) for k, v in record["solve"].items()}.items() <= types.items()

    old_lines, new_lines = (
        [line.rsplit(" ", 1) for line in file.read_text(encoding="utf-8").splitlines()]
        for file in (old, new)
    )
    assert list(dict(new_lines)) == list(dict(old_lines))
    version, objective, *point = (float(number) for _, number in old_lines)
    assert [float(n) for _, n in new_lines] == pytest.approx(
        [version, objective, *point]
    )
    problem = load_problem(model, default_bounds=(-8, 8))
    assert -problem(np.loadtxt(old, usecols=1)) == pytest.approx(objective)
