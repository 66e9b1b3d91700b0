"""Zoom: its boxes, its results, and that it pays for no round twice."""

import ast
import pickle
import re
import warnings
from types import SimpleNamespace
from urllib.parse import unquote

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import LinearConstraint
from sklearn.base import clone

from qhdopt import (
    BraketQHD,
    DWaveQHD,
    MeanFieldQHD,
    Multistart,
    Problem,
    QHDSimulator,
    QuadraticProblem,
    TensorQHD,
    Zoom,
    minimize,
)
from qhdopt.analysis import compare
from qhdopt.base import BaseOptimizer, Outcome
from qhdopt.devices import DeviceError
from qhdopt.encodings import HammingEncoding

MINIMIZER = np.array([0.3141, 0.7182])
Q = np.array([[2.0, 0.5], [0.5, 1.0]])
QP = QuadraticProblem(Q, -Q @ MINIMIZER, minimizer=MINIMIZER)
RAW = {"refine": False, "n_shots": 100, "n_threads": 1, "random_state": 0}
coarse_on_purpose = pytest.mark.filterwarnings(
    "ignore::sklearn.exceptions.ConvergenceWarning"
)


def scripted(take):
    """Return an estimator whose n-th fit gives the shots ``take(n, run)``."""
    runs = []

    class Scripted(BaseOptimizer):
        def take_shots(self, run):
            runs.append(run)
            return Outcome(np.array(take(len(runs) - 1, run), dtype=float))

    return Scripted(**RAW)


def cone(centre, bounds, **options):
    return Problem(
        lambda x: abs(x.T - centre).sum(axis=-1), bounds, vectorized=True, **options
    )


def shown_jobs(error):
    text = "\n".join([str(error), *getattr(error, "__notes__", [])])
    (jobs,) = re.findall(r"resume\(problem, (.*?)\)", text)
    return ast.literal_eval(jobs)


@coarse_on_purpose
def test_simulator_reaches_the_bottom_of_ackley():
    def ackley(x):
        z = x.T - [7.31, -12.9]
        bowl = 20 * (1 - np.exp(-0.2 * np.sqrt((z**2).mean(axis=-1))))
        return bowl + np.e - np.exp(np.cos(2 * np.pi * z).mean(axis=-1))

    problem = Problem(ackley, [(-32.768, 32.768)] * 2, vectorized=True)
    zoom = Zoom(QHDSimulator(resolution=32, **RAW), n_rounds=19).fit(problem)
    assert zoom.fun_ < 1e-9
    assert_allclose(zoom.sample(20), [[7.31, -12.9]] * 20, atol=1e-8)


def test_emulator_reaches_the_minimiser_of_three_variables():
    pytest.importorskip("dwave.system")
    Q, x = np.array([[4, 3, 1], [3, 4, 1], [1, 1, 9]]), np.array([0.31, 0.57, 0.83])
    zoom = Zoom(DWaveQHD(encoding=HammingEncoding(8), **RAW))
    assert np.linalg.norm(zoom.fit(QuadraticProblem(Q, -Q @ x)).x_ - x) < 5e-3
    assert zoom.jobs_ == [None] * 10


@coarse_on_purpose
def test_a_formula_stays_a_sum_of_terms():
    sympy = pytest.importorskip("sympy")
    x, y, z = variables = sympy.symbols("x y z")
    formula = sympy.cosh(x - 0.3) + (x - y) ** 2 + (z - 0.6) ** 2
    tensor = TensorQHD(4, resolution=8, **RAW)
    zoom = Zoom(tensor, 4).fit(Problem.from_sympy(formula, variables, (0, 1)))
    assert_allclose(zoom.x_, [0.3, 0.3, 0.6], atol=5e-3)


@given(
    low=st.floats(1e-6, 1e6),
    width=st.floats(1e-9, 1e9),
    place=st.floats(0, 1),
    is_log=st.booleans(),
    seed=st.integers(0, 100),
)
def test_boxes_stay_inside_and_ignore_the_order_of_shots(
    low, width, place, is_log, seed
):
    bounds = np.array([(low, low + width), (2, 2), (-40, 60)])
    problem = cone(
        [low + place * width, 2, 0.5],  # so that values tie
        bounds,
        log_scale=[is_log, False, False],
        integrality=[False, False, True],
    )

    def fit(random_state):
        def take(n, run):
            shots = np.random.default_rng([seed, n]).integers(9, size=(12, 2)) / 8
            taken.extend(run.problem.to_user(shots))
            return run.rng.permutation(shots)

        estimator = scripted(take)
        estimator.__class__.supported_features = frozenset({"integer variables"})
        return Zoom(estimator, 6, random_state=random_state).fit(problem)

    taken = []
    zoom = fit(1)
    assert zoom.fun_ == problem(taken).min()
    assert any((zoom.x_ == shot).all() for shot in taken)
    assert_array_equal(fit(2).boxes_, zoom.boxes_)
    assert_array_equal(zoom.boxes_.clip(bounds[:, :1], bounds[:, 1:]), zoom.boxes_)
    assert (np.diff(zoom.boxes_[:, ::2]) > 0).all()
    assert (zoom.boxes_[:, 2] % 1 == 0).all()


@pytest.mark.parametrize("levels", [np.linspace(0, 1, 9), np.arange(1, 5) / 5])
def test_it_moves_out_of_a_box_that_misses_the_minimum(levels):
    misled = scripted(lambda n, run: levels[:, None] if n > 1 else [[0.2]])
    zoom = Zoom(misled, 25).fit(cone([0.9], [(0, 1)], minimizer=[0.9]))
    assert zoom.boxes_[2, 0, 1] < 0.5
    assert zoom.fun_ < 1e-3
    assert_array_equal(zoom.history_.success_probability[[0, -1]], [0, 1])


def test_a_late_bad_round_loses_nothing():
    zoom = Zoom(scripted(lambda n, run: [[0.0 if n else 0.5]]), 3)
    zoom.fit(cone([0.5], [(0, 1)]))
    assert (zoom.fun_, zoom.best_round_, len(zoom.boxes_)) == (0, 0, 3)


def test_a_round_without_a_value_ends_the_fit():
    problem = Problem(lambda x: x[0] if x[0] > 0.4 else np.nan, [(0, 1)])
    with pytest.warns(UserWarning, match="NaN"):
        zoom = Zoom(scripted(lambda n, run: [[0.0 if n else 0.5]])).fit(problem)
    assert zoom.fun_ == 0.5


@pytest.mark.parametrize("centre", [0.0, 1.0, 1e6 + 0.1])
def test_it_stops_at_the_limits_of_floating_point(centre):
    problem = cone([centre], [(centre - 0.3, centre + 1)])
    zoom = Zoom(Multistart(**RAW), 500).fit(problem)
    assert len(zoom.boxes_) < 100
    assert zoom.fun_ < 1e-12 * max(centre, 1e-12)
    assert np.diff(zoom.boxes_[-1]) > 100 * np.spacing(centre)


def test_a_logarithmic_axis_is_zoomed_in_decades():
    problem = Problem(lambda x: abs(np.log(x[0] / 3e-9)), [(1e-12, 1e6)], log_scale=1)
    assert Zoom(Multistart(**RAW)).fit(problem).x_[0] == pytest.approx(3e-9, 1e-4, 0)


@coarse_on_purpose
def test_it_follows_an_equality_to_the_constrained_minimum():
    line = LinearConstraint([[1, 2]], 1.1, 1.1)
    problem = QuadraticProblem(np.eye(2), [0, 0], constraints=line)
    zoom = Zoom(QHDSimulator(resolution=32, **RAW), 14).fit(problem)
    assert_allclose(zoom.x_, [0.22, 0.44], atol=0.02)
    assert problem.violation(zoom.x_) < 1e-6


def test_it_refuses_what_its_estimator_refuses():
    problem = cone([0.5], [(0, 1)], constraints=LinearConstraint([[1]], 0, 0.4))
    with pytest.raises(ValueError, match="which TensorQHD cannot honour"):
        Zoom(TensorQHD()).fit(problem)
    assert Zoom(TensorQHD()).supported_features == {"integer variables"}


@coarse_on_purpose
def test_a_first_anchor_serves_the_first_round():
    field = MeanFieldQHD(resolution=16, first_anchor=[1, 0], **RAW)
    assert_allclose(Zoom(field, 3).fit(QP).x_, MINIMIZER, atol=0.05)


def test_common_parameters_default_to_the_estimators():
    zoom = Zoom(Multistart(**RAW), 2).set_params(estimator__n_shots=7)
    assert_array_equal(clone(zoom).fit(QP).solutions_, zoom.fit(QP).samples_)
    assert len(zoom.samples_) == 7
    zoom.set_params(n_shots=3, refine=True).fit(QP)
    assert_allclose(zoom.solutions_, [MINIMIZER] * 3)
    assert minimize(QP, method=Zoom(Multistart(), 2)).message.count("1000 shots") == 1


def test_a_warning_of_every_round_is_shown_once():
    def take(n, run):
        warnings.warn(f"Only {n / 7} is signal.", stacklevel=1)
        return [[0.5, 0.5]]

    with pytest.warns(UserWarning, match="signal") as caught:
        Zoom(scripted(take), 4).fit(QP)
    assert len(caught) == 1


def test_compare_counts_a_fit_as_one_shot():
    pytest.importorskip("pandas")
    zoom = Zoom(Multistart(**RAW), 8)
    row = compare([zoom], [QP], radius=0.01, verbose=False).iloc[0]
    assert (row.n_shots, row.success_probability) == (1, 1)
    assert row.best_value == zoom.fit(QP).fun_


def test_bad_arguments_are_named():
    zoom = Zoom(Multistart(), 1)
    for call, text in [
        (lambda: Zoom(Multistart).fit(QP), "estimator must be an instance"),
        (lambda: Zoom(zoom).fit(QP), "more n_rounds"),
        (lambda: Zoom(Multistart(), 0).fit(QP), "n_rounds must be at least 1"),
        (lambda: zoom.dry_run(QP), "Multistart has no dry_run"),
        (lambda: zoom.resume(QP, ValueError()), "nothing to resume"),
        (lambda: zoom.resume(QP, "job-0"), "an entry for each round"),
        (lambda: zoom.resume(QP, [["job-0"]]), "Multistart has no resume"),
        (lambda: zoom.resume(QP, [["job-0"], ["job-1"]]), "Raise n_rounds"),
    ]:
        with pytest.raises((TypeError, ValueError), match=text):
            call()


def test_a_price_is_totalled():
    class Priced(Multistart):
        def dry_run(self, problem):
            return SimpleNamespace(n_jobs=1, n_shots=self.n_shots, price=0.75)

    plan = Zoom(Priced(), 4, n_shots=50).dry_run(QP)
    assert (plan.n_jobs, plan.n_shots, plan.price) == (4, 200, 3)
    assert plan.qpu_seconds is None
    assert "3.00 USD" in str(plan)


def test_resuming_after_ctrl_c_gives_the_uninterrupted_fit():
    def interrupt(state):
        if state.time == 2:
            raise KeyboardInterrupt

    zoom = Zoom(Multistart(**RAW), 4)
    with pytest.raises(KeyboardInterrupt, match="finished 2 rounds") as caught:
        zoom.fit(QP, interrupt)
    with pytest.raises(ValueError, match="another problem"):
        zoom.resume(QuadraticProblem(Q, [1, 1]), caught.value)
    zoom.resume(QP, caught.value)
    whole = clone(zoom).fit(QP)
    assert_array_equal(zoom.samples_, whole.samples_)
    assert_array_equal(zoom.history_.time, [1, 2, 3, 4])


@pytest.fixture
def annealer(leap):
    qhd = DWaveQHD(sampler="qpu", encoding=HammingEncoding(4), **RAW)
    return Zoom(qhd, n_rounds=3)


def test_dry_run_foretells_the_bill(leap, annealer):
    plan = annealer.set_params(n_rounds=2, n_shots=1000).dry_run(QP)
    assert not leap.jobs
    annealer.fit(QP)
    assert (plan.n_jobs, plan.n_shots) == (len(leap.jobs), len(leap.reads))
    assert plan.qpu_seconds == pytest.approx(leap.billed / 1e6, rel=0.01)
    assert annealer.qpu_timing_["qpu_access_time"] == leap.billed


@pytest.mark.parametrize("by_ids", [False, True])
def test_only_the_failed_job_is_paid_for_again(leap, annealer, by_ids):
    leap.fates[3] = "CANCELLED"
    with pytest.raises(DeviceError) as caught:
        annealer.set_params(n_shots=1500).fit(QP)
    error = pickle.loads(pickle.dumps(caught.value))
    assert shown_jobs(error) == [["job-0", "job-1"], ["job-2", "job-3"]]
    with pytest.raises(TypeError, match="an entry for each round"):
        annealer.resume(QP, list(error.problem_ids))
    annealer.set_params(random_state=1)
    annealer.resume(QP, shown_jobs(error) if by_ids else error)
    assert len(leap.jobs) == 7
    assert annealer.jobs_[1:] == [["job-2", "job-3", "job-4"], ["job-5", "job-6"]]


@pytest.mark.parametrize(
    ("culprit", "kind"),
    [
        ("f", ZeroDivisionError),
        ("f", KeyboardInterrupt),
        ("callback", KeyboardInterrupt),
        ("refine", ZeroDivisionError),
    ],
)
def test_users_own_errors_lose_no_job(leap, annealer, culprit, kind):
    pending = [kind]

    def fail(place, result):
        if place == culprit and len(leap.jobs) >= 2 and pending:
            raise pending.pop()
        return result

    class Fragile(QuadraticProblem):
        def _values(self, points):
            return fail("f", super()._values(points))

    problem = Fragile(QP.Q, QP.b)
    annealer.set_params(refine=lambda problem, x0: fail("refine", x0))
    with pytest.raises(kind) as caught:
        annealer.fit(problem, lambda state: fail("callback", False))
    assert shown_jobs(caught.value) == [[f"job-{k}"] for k in range(len(leap.jobs))]
    annealer.resume(problem, caught.value)
    assert annealer.jobs_ == [["job-0"], ["job-1"], ["job-2"]]
    assert len(leap.jobs) == 3


def test_rounds_are_found_on_disk(leap, annealer):
    with pytest.raises(ValueError, match="No jobs"):
        annealer.resume(QP)
    boxes = annealer.set_params(n_rounds=2).fit(QP).boxes_
    n_paid = len(leap.jobs)
    assert_array_equal(annealer.set_params(n_rounds=3).resume(QP).boxes_[:2], boxes)
    assert len(leap.jobs) == 1.5 * n_paid


def test_a_failed_resume_keeps_the_later_rounds(leap, annealer):
    jobs = annealer.fit(QP).jobs_
    leap.fates[1] = "PENDING"
    with pytest.raises(DeviceError) as caught:
        clone(annealer).set_params(estimator__timeout=0.3).resume(QP, jobs)
    assert shown_jobs(caught.value) == jobs
    del leap.fates[1]
    again = clone(annealer).resume(QP, caught.value)
    assert_array_equal(again.boxes_, annealer.boxes_)
    assert len(leap.jobs) == 3


def test_a_live_sampler_is_shared_but_never_pickled(leap):
    pytest.importorskip("pandas")
    from dwave.system import DWaveSampler
    from fake_leap import TOKEN

    with DWaveSampler() as qpu:
        zoom = Zoom(DWaveQHD(sampler=qpu, encoding=HammingEncoding(4), **RAW), 2)
        assert clone(zoom).estimator.sampler is qpu
        row = compare([zoom], [QP], n_jobs=2, verbose=False).iloc[0]
        assert (row.clock, len(leap.jobs)) == ("qpu", 2)
        stored = pickle.dumps(zoom.fit(QP))
    assert TOKEN.encode() not in stored
    with pytest.raises(ValueError, match="left out when this estimator was pickled"):
        pickle.loads(stored).fit(QP)


@pytest.fixture
def tasks(aws, monkeypatch):
    """Give each task its own ARN, state and lasting result."""
    from fake_braket import TASK_ARN

    serve, stem = type(aws).__call__, TASK_ARN.rpartition("/")[0]
    book = SimpleNamespace(results=[], states={}, arn=lambda k: f"{stem}/{k}")

    def answer(fake, request, body):
        path = unquote(request.path).split("?")[0]
        if request.command == "POST":
            serve(fake, request, body)
            book.results.append(fake._result(fake.tasks[-1]))
            return 201, {"quantumTaskArn": book.arn(len(book.results) - 1)}
        if path.startswith("/quantum-task/"):
            k = int(path.rpartition("/")[2])
            place = {"outputS3Bucket": "bucket", "outputS3Directory": str(k)}
            state = book.states.get(k, "COMPLETED")
            return 200, place | {"quantumTaskArn": book.arn(k), "status": state}
        if path.startswith("/bucket/"):
            return 200, book.results[int(path.split("/")[2])]
        return serve(fake, request, body)

    monkeypatch.setattr(type(aws), "__call__", answer)
    return book


@pytest.mark.parametrize(
    ("state", "by_arns", "used"),
    [("QUEUED", True, [0, 1]), ("FAILED", False, [0, 2])],
)
@pytest.mark.filterwarnings("ignore:.*no better than uniform")  # too few steps
def test_only_a_dead_task_is_replaced(tasks, state, by_arns, used):
    from fake_braket import DEVICE_ARN

    qhd = BraketQHD(device=DEVICE_ARN, resolution=4, n_steps=4, timeout=0.05, **RAW)
    zoom = Zoom(qhd.set_params(s3_destination_folder=("bucket", "folder")), 2)
    tasks.states[1] = state
    with pytest.raises(DeviceError) as caught:
        zoom.fit(QP)
    if state == "QUEUED":
        del tasks.states[1]
    zoom.resume(QP, shown_jobs(caught.value) if by_arns else caught.value)
    assert zoom.jobs_ == list(map(tasks.arn, used))
    assert len(tasks.results) == used[-1] + 1
