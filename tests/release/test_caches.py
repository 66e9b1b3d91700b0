"""What a release has cached is still found and used."""

import functools
import inspect
import json
import pkgutil
import shutil
import sys
from collections import Counter
from dis import opmap

import pytest
from release import cases
from release.fixtures import HERE, each_record, each_release, read_json, read_record
from release.make_old_digests import TABLE

from qhdopt import DWaveQHD, MeanFieldQHD, Problem, Zoom
from qhdopt.analysis import _compare, _fingerprint, compare
from qhdopt.base import BaseOptimizer
from qhdopt.devices import DeviceError
from qhdopt.encodings import HammingEncoding

each_comparison = each_record("compare/*.json")


class Recomputed(BaseException):
    """No Exception, which `compare` would turn into a row."""


def refuse(*args, **kwargs):
    raise Recomputed


def check_stored_rows(name, record, cache, monkeypatch):
    for estimator in BaseOptimizer, Zoom:
        monkeypatch.setattr(estimator, "fit", refuse)
    optimizers = cases.optimizers_for(name)
    problems = {name: cases.COMPARED_PROBLEMS[name]()}
    table = compare(optimizers, problems, cache=cache, verbose=False)
    assert table["error"].isna().all()
    for row, stored in zip(table.to_dict("records"), record["rows"], strict=True):
        assert {column: row[column] for column in stored} == pytest.approx(stored)
    with pytest.raises(Recomputed):
        compare(optimizers, problems, cache=cache / "empty", verbose=False)


@pytest.fixture
def edited_package(monkeypatch):
    """Change what later versions may: code, private names, and added attributes."""
    renamed = []
    for name, facts in read_json(TABLE).items():
        if "QHDSampler" in name:
            continue
        value = pkgutil.resolve_name(name)
        if "code" in facts:
            # Bytes after the last return never run, but they are in the digest.
            code = value.__code__
            longer = code.replace(co_code=code.co_code + bytes([opmap["NOP"], 0]))
            monkeypatch.setattr(value, "__code__", longer)
        renamed.append((value, value.__module__, value.__qualname__))
        value.__module__, value.__qualname__ = "qhdopt._elsewhere", f"_{len(renamed)}"

    def add_attribute(kind, name, value):
        def initialize(self, *args, **kwargs):
            original(self, *args, **kwargs)
            setattr(self, name, value)

        original = kind.__init__
        monkeypatch.setattr(kind, "__init__", functools.wraps(original)(initialize))
        monkeypatch.setattr(kind, name, None, raising=False)

    add_attribute(Problem, "_later", [1, 2])
    add_attribute(MeanFieldQHD, "later", 3)
    signature = inspect.signature(MeanFieldQHD.__init__)
    later = inspect.Parameter("later", inspect.Parameter.KEYWORD_ONLY, default=3)
    parameters = [*signature.parameters.values(), later]
    MeanFieldQHD.__init__.__signature__ = signature.replace(parameters=parameters)
    assert MeanFieldQHD().get_params()["later"] == 3
    _fingerprint._old_facts.cache_clear()
    yield
    for value, *names in renamed:
        value.__module__, value.__qualname__ = names


@each_comparison
@pytest.mark.parametrize("is_edited", [False, True], ids=["as it is", "edited"])
def test_compare_finds_its_files(path, is_edited, tmp_path, monkeypatch, request):
    record = read_record(path)
    if list(sys.version_info[:2]) != record["python"]:
        pytest.skip("the keys digest bytecode, which differs between Pythons")
    if (
        "sympy" in record["needs"]
        and sys.modules["sympy"].__version__ != record["sympy"]
    ):
        pytest.skip("the key digests the inner structure of a SymPy expression")
    cache = shutil.copytree(path.with_suffix(""), tmp_path / "trials")
    if is_edited:
        request.getfixturevalue("edited_package")
    check_stored_rows(path.stem, record, cache, monkeypatch)
    # The trials now have their new keys too.
    for name in record["files"].values():
        (cache / name).unlink()
    check_stored_rows(path.stem, record, cache, monkeypatch)


@pytest.mark.parametrize("is_edited", [False, True], ids=["as it is", "edited"])
def test_new_keys_are_the_same_in_every_version_and_python(is_edited, request):
    if is_edited:
        request.getfixturevalue("edited_package")
    keys = {
        name: _fingerprint.problem_fingerprints(cases.COMPARED_PROBLEMS[name]())[0]
        for name in ("quadratic", "test_function", "quadratic_row", "lp_file")
    }
    for name, optimizer in cases.optimizers_for("estimators").items():
        if name != "subclass":  # the user's code, whose bytecode counts
            keys[name] = _fingerprint.fingerprints(optimizer)[0]
    assert keys == read_json(HERE / "keys.json")


def test_every_old_path_leads_somewhere_and_has_each_python():
    pytest.importorskip("dimod")
    table = read_json(TABLE)
    assert len(_fingerprint._old_facts()) == len(table)
    pythons = {tuple(facts["code"]) for facts in table.values() if "code" in facts}
    assert pythons == {("3.11", "3.12", "3.13", "3.14")}


@pytest.mark.parametrize(
    ("row", "outdated"),
    [
        ({"TensorQHD"}, {"tensor"}),
        ({"QHDSimulator"}, {"zoom", "to_qhd"}),
        ({"QAA", "OneHotEncoding"}, {"one_hot"}),
        ({"Multistart"}, {"subclass"}),
        ({"DWaveQHD", "qpu"}, set()),
        ({"SGD", "saddle"}, {"sgd"}),
    ],
)
def test_a_revision_outdates_only_its_own_trials(row, outdated, tmp_path, monkeypatch):
    problem = cases.COMPARED_PROBLEMS["quadratic"]()
    problem.name = "saddle"
    arguments = {"": problem}, cases.optimizers_for("estimators"), (None, None)
    before = _compare._cache_paths(tmp_path, *arguments)
    monkeypatch.setattr(_compare, "_REVISIONS", (*_compare._REVISIONS, row))
    after = _compare._cache_paths(tmp_path, *arguments)
    assert {pair[1] for pair in after if after[pair] != before[pair]} == outdated


def test_an_old_trial_serves_neither_a_revision_nor_over_a_new_one(
    tmp_path, monkeypatch
):
    record = read_record(HERE / "0.2.0/compare/binary.json")
    if list(sys.version_info[:2]) != record["python"]:
        pytest.skip("the keys digest bytecode, which differs between Pythons")
    cache = shutil.copytree(HERE / "0.2.0/compare/binary", tmp_path / "trials")
    (old,) = cache.iterdir()
    check_stored_rows("binary", record, cache, monkeypatch)
    old.write_text(json.dumps(read_json(old) | {"time_per_shot": 1e6}))
    check_stored_rows("binary", record, cache, monkeypatch)

    monkeypatch.setattr(_compare, "_REVISIONS", [{"Multistart"}])
    with pytest.raises(Recomputed):
        compare(
            cases.optimizers_for("binary"), [cases.PROBLEMS["binary"]()], cache=cache
        )


@each_comparison
@pytest.mark.slow
def test_compare_reads_its_files_on_any_python(path, tmp_path, monkeypatch):
    record, cache = read_record(path), tmp_path / "trials"
    # A new run shows what each file is called here; it then gets the stored content.
    for label, optimizer in cases.optimizers_for(path.stem).items():
        before = set(cache.glob("*.json"))
        problem = cases.COMPARED_PROBLEMS[path.stem]()
        compare([optimizer], [problem], cache=cache, verbose=False)
        (new,) = set(cache.glob("*.json")) - before
        shutil.copyfile(path.with_suffix("") / record["files"][label], new)
    check_stored_rows(path.stem, record, cache, monkeypatch)


@each_release
def test_embedding_is_found_without_a_search(release, leap, tmp_path, monkeypatch):
    monkeypatch.setattr("minorminer.find_embedding", refuse)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    qhd = DWaveQHD(sampler="qpu", encoding=HammingEncoding(4), n_shots=40)
    with pytest.raises(Recomputed):
        qhd.dry_run(cases.leap_problem())

    shutil.copytree(release / "embeddings", tmp_path / "qhdopt" / "embeddings")
    chains = read_json(release / "embedding.json")
    assert qhd.fit(cases.leap_problem()).embedding_ == dict(enumerate(chains))
    assert set(leap.models[0].variables) == {q for chain in chains for q in chain}


@each_record("jobs.json")
def test_journal_resumes_and_pays_only_for_the_rest(path, leap, tmp_path):
    record, problem = read_json(path), cases.leap_problem()
    # Give Leap the jobs that it had then: one answered, and one cancelled.
    leap.fates[1] = "CANCELLED"
    embeddings = shutil.copytree(path.parent / "embeddings", tmp_path / "embeddings")
    with pytest.raises(DeviceError) as first:
        cases.paid_fit(job_folder=False, embedding_cache=embeddings).fit(problem)
    for job, label in zip(leap.jobs, record["labels"], strict=True):
        job["label"] = label

    folder = shutil.copytree(path.with_suffix(""), tmp_path / "jobs")
    qhd = cases.paid_fit(job_folder=folder).resume(problem)
    n_missing = qhd.n_shots - record["n_samples"]
    assert [job["params"]["num_reads"] for job in leap.jobs[2:]] == [n_missing]
    paid = Counter(map(tuple, first.value.samples))
    assert not paid - Counter(map(tuple, qhd.samples_))
