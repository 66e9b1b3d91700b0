"""What a release has pickled still loads and works."""

import importlib
import inspect
import pickle
from collections import Counter

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal, assert_equal
from release import cases
from release.fixtures import HERE, RELEASES, each_record, each_release, load
from scipy.optimize import OptimizeResult
from sklearn.base import BaseEstimator, clone

import qhdopt
from qhdopt.devices import DeviceError
from qhdopt.encodings import QUBO, HammingEncoding, Ising

each_fit = each_record("fits/*.json")


def check_problem(problem, record):
    assert (problem.name, problem.minimum) == (record["name"], record["minimum"])
    assert f"n_variables={len(record['bounds'])}" in repr(problem)
    assert_array_equal(problem.bounds, record["bounds"])
    points = record["points"]
    assert_allclose(problem(points), record["values"], rtol=1e-9)
    assert_allclose(problem.gradient(points), record["gradients"], rtol=1e-5)
    assert_allclose(problem.violation(points), record.get("violations", 0), atol=1e-12)
    assert repr(problem.variable_names) == record.get("variable_names", "None")
    for name, value in record.get("attributes", {}).items():
        assert np.asarray(getattr(problem, name)).tolist() == value


@pytest.mark.parametrize(("name", "n_fits"), [("0.1.0", 16), ("0.2.0", 30)])
def test_the_releases_are_found(name, n_fits):
    # Without their files, the tests of this folder would be skipped in silence.
    assert HERE / name in RELEASES
    assert len(list(HERE.glob(f"{name}/fits/*.pickle"))) == n_fits


@each_fit
def test_fit_keeps_its_results(path):
    (estimator, problem), record = load(path)
    assert type(estimator) is getattr(qhdopt, record["class"])
    assert [name for name in record["attributes"] if not hasattr(estimator, name)] == []
    assert_array_equal(estimator.x_, record["x"])
    assert estimator.fun_ == record["fun"]
    assert_array_equal(estimator.sample(5, random_state=0), record["sample"])
    assert estimator.sample(2).shape == (2, len(record["x"]))
    assert estimator.score(problem) == pytest.approx(record["score"])
    check_problem(problem, record["problem"])


@each_fit
def test_fit_keeps_its_parameters(path):
    (loaded, problem), record = load(path)
    for estimator in loaded, clone(loaded), pickle.loads(pickle.dumps(loaded)):
        assert repr(estimator).startswith(f"{record['class']}(")
        assert "n_shots=24" in repr(estimator)
        parameters = estimator.get_params()
        assert set(record["parameters"]) <= set(parameters)
        plain = record["plain_parameters"]
        assert {name: parameters[name] for name in plain} == plain
        if "weights" in record:
            schedule = estimator.schedule
            assert_allclose(schedule(schedule.times(4)), record["weights"], atol=1e-9)
        if "bits" in record:
            bits = estimator.encoding.encode(
                record["problem"]["points"], problem.bounds
            )
            assert_array_equal(bits, record["bits"])


@each_fit
@pytest.mark.filterwarnings("ignore:.*no better than uniform")  # too few steps
def test_fit_can_be_repeated(path):
    (estimator, problem), record = load(path)
    if path.stem == "dwave_disconnected":
        assert "<disconnected DWaveSampler>" in repr(estimator)
        with pytest.raises(ValueError, match=r"set_params\(sampler="):
            estimator.fit(problem)
        estimator.set_params(sampler="rotor")
    estimator.set_params(n_shots=30).fit(problem)
    assert estimator.samples_.shape == (30, len(record["x"]))
    # The problems are easy, so that other shots reach the same minimum.
    assert estimator.fun_ == pytest.approx(record["fun"], abs=1e-6)


@each_fit
def test_parameter_added_after_the_pickle_has_its_default(path):
    (estimator, _), _ = load(path)
    parts = [p for p in estimator.get_params().values() if isinstance(p, BaseEstimator)]
    for part in estimator, *parts:
        for name, parameter in inspect.signature(type(part)).parameters.items():
            # Pickling itself reads these two, to leave out a live connection.
            if parameter.default is parameter.empty or name in ("sampler", "device"):
                continue
            older = pickle.loads(pickle.dumps(part))
            del vars(older)[name]
            restored = pickle.loads(pickle.dumps(older))
            assert repr(restored).startswith(f"{type(part).__name__}(")
            assert restored.get_params()[name] == parameter.default
            assert getattr(clone(restored), name) == parameter.default


@each_release
def test_all_test_functions(release):
    problems, record = load(release / "test_functions")
    assert len(problems) >= 22
    for name, problem in problems.items():
        check_problem(problem, record["problems"][name])


@each_release
def test_result_of_minimize(release):
    result, record = load(release / "minimize")
    assert isinstance(result, OptimizeResult)
    assert type(result.estimator) is getattr(qhdopt, record.pop("estimator"))
    assert_equal({name: result[name] for name in record}, record)
    again = qhdopt.minimize(cases.bowl, [(-1, 1), (-2, 1)], result.estimator)
    assert_allclose(again.x, [0.25, -0.5], atol=1e-5)


@each_release
def test_qubo_and_ising(release):
    (qubo, ising), record = load(release / "qubo")
    assert (type(qubo), type(ising)) == (QUBO, Ising)
    bits = np.array(record["bits"])
    assert_allclose(qubo.energy(bits), record["energy"])
    for model in ising, qubo.to_ising():
        assert_allclose(model.energy(1 - 2 * bits), record["energy"])


@each_release
def test_success_probability(release):
    p, record = load(release / "probability")
    assert {"value": p, "low": p.low, "high": p.high} == record
    assert 0 < p.low < p < p.high < 1


@each_record("references/*.json")
def test_references_to_functions_and_classes(path):
    values, record = load(path)
    module = importlib.import_module(record["module"])
    assert values == {name: getattr(module, name) for name in record["names"]}


@each_release
def test_device_error_resumes_and_pays_only_for_the_rest(release, leap):
    error, record = load(release / "device_error")
    assert type(error) is DeviceError
    assert str(error) == record["message"]
    assert list(error.problem_ids) == record["problem_ids"]
    assert len(error.samples) == record["n_samples"] == 600
    assert_allclose(error.samples.mean(axis=0), record["mean"])

    qhd = qhdopt.DWaveQHD(sampler="qpu", encoding=HammingEncoding(4), n_shots=1200)
    qhd.set_params(random_state=0).resume(cases.leap_problem(), error)
    assert [job["params"]["num_reads"] for job in leap.jobs] == [600]
    assert len(qhd.samples_) == 1200
    assert not Counter(map(tuple, error.samples)) - Counter(map(tuple, qhd.samples_))
    assert qhd.fun_ == pytest.approx(-3)


@each_record("problems/*.json")
def test_problem_with_constraints_or_integers(path):
    loaded, record = load(path)
    for problem in loaded, pickle.loads(pickle.dumps(loaded)):
        check_problem(problem, record["problem"])
    fit = qhdopt.Multistart(n_shots=24, random_state=0).fit(loaded)
    assert fit.fun_ == pytest.approx(record["fun"], abs=1e-5)


@each_record("searches/*.json")
def test_result_of_a_search(path):
    (result, problem), record = load(path)
    for found, stored in (
        (result, record["fields"]),
        (result.history, record["history"]),
    ):
        assert {name: np.asarray(found[name]).tolist() for name in stored} == stored
    assert problem(result.x) == pytest.approx(result.fun)
    if record["estimator"]:
        assert type(result.estimator) is getattr(qhdopt, record["estimator"])
        assert result.estimator.sample(2).shape == (2, problem.n_variables)


@each_record("hamiltonians/*.json")
def test_hamiltonian(path):
    H, record = load(path)
    assert type(H) is qhdopt.hamiltonians.Hamiltonian
    state = np.arange(len(H.potential))
    assert_allclose(H.at(1.0) @ state, record["product"], atol=1e-9)
    assert_allclose(H.kinetic @ state, record["kinetic"], atol=1e-9)


@each_record("plans/*.json")
def test_plan(path):
    plan, record = load(path)
    assert [name for name in record["attributes"] if not hasattr(plan, name)] == []
    assert {name: getattr(plan, name) for name in record["plain"]} == record["plain"]
    assert "qubits" in repr(plan)


@each_record("sampler.json")
def test_sampler(path):
    sampler, _ = load(path)
    assert sampler.n_threads == 1
    reads = sampler.sample_ising({"a": 1}, {("a", "b"): -2}, num_reads=4, seed=0)
    assert reads.first.sample == {"a": -1, "b": -1}


@each_record("errors.json")
def test_errors(path):
    errors, record = load(path)
    assert list(map(str, errors)) == record["messages"]


@each_record("zoom_error.json")
def test_zoom_resumes_from_an_error(path):
    error, record = load(path)
    # With another seed, rounds that ran again would have other boxes.
    qhd = qhdopt.QHDSimulator(resolution=8, n_shots=24, random_state=1)
    zoom = qhdopt.Zoom(qhd, 3).resume(qhdopt.Problem(cases.bowl, cases.BOX), error)
    assert len(zoom.boxes_) == 3
    assert_array_equal(zoom.boxes_[:2], record["boxes"])
    assert zoom.fun_ == pytest.approx(1)


@each_record("zoom_device_error.json")
def test_zoom_pays_only_for_the_round_that_failed(path, leap):
    error, _ = load(path)
    zoom = qhdopt.Zoom(cases.paid_fit(24), 2).resume(cases.leap_problem(), error)
    assert len(zoom.boxes_) == 2
    assert [job["params"]["num_reads"] for job in leap.jobs] == [24]
    assert zoom.fun_ == pytest.approx(-3)
