"""What a release has cached is still found and used."""

import shutil
import sys
from collections import Counter

import pytest
from release import cases
from release.fixtures import each_record, each_release, read_json, read_record

from qhdopt import DWaveQHD, Zoom
from qhdopt.analysis import compare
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


@each_comparison
def test_compare_finds_its_files(path, tmp_path, monkeypatch):
    record = read_record(path)
    if list(sys.version_info[:2]) != record["python"]:
        pytest.skip("the keys digest bytecode, which differs between Pythons")
    if (
        "sympy" in record["needs"]
        and sys.modules["sympy"].__version__ != record["sympy"]
    ):
        pytest.skip("the key digests the inner structure of a SymPy expression")
    cache = shutil.copytree(path.with_suffix(""), tmp_path / "trials")
    check_stored_rows(path.stem, record, cache, monkeypatch)


@each_comparison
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
