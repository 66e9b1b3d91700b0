"""What every estimator promises. A new one joins by a line in ESTIMATORS."""

import _thread
import pickle
import threading
import time
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, sparse
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.utils import estimator_checks

from qhdopt import (
    NAGD,
    QAA,
    SGD,
    BraketQHD,
    DWaveQHD,
    Multistart,
    Problem,
    QHDSimulator,
    QuadraticProblem,
    SemiclassicalQHD,
)
from qhdopt.encodings import HammingEncoding, UnaryEncoding

ESTIMATORS = {
    "simulator": QHDSimulator(),
    "simulator-dirichlet": QHDSimulator(resolution=15, boundary="dirichlet"),
    "simulator-hamming": QHDSimulator(encoding=HammingEncoding()),
    "qaa": QAA(),
    "qaa-unary": QAA(encoding=UnaryEncoding(4)),
    "nagd": NAGD(),
    "sgd": SGD(),
    "multistart": Multistart(),
    "semiclassical": SemiclassicalQHD(),
    "dwave": DWaveQHD(),
    "braket": BraketQHD(resolution=4),
}
EXTRAS = {"dwave": "dwave.system", "braket": "braket"}

BOX = [(-1.0, 2.0), (10.0, 10.5)]
MINIMIZER = np.array([0.5, 10.125])


def bowl(x):
    return (x[0] - 0.5) ** 2 + 30 * (x[1] - 10.125) ** 2 + 1


def make_bowl(**options):
    return Problem(bowl, BOX, vectorized=True, **options)


@pytest.fixture(params=ESTIMATORS)
def estimator(request):
    if request.param in EXTRAS:
        pytest.importorskip(EXTRAS[request.param])
    return clone(ESTIMATORS[request.param]).set_params(random_state=0, n_shots=100)


@pytest.mark.parametrize(
    "check",
    [
        estimator_checks.check_estimator_cloneable,
        estimator_checks.check_estimator_repr,
        estimator_checks.check_get_params_invariance,
        estimator_checks.check_set_params,
        estimator_checks.check_no_attributes_set_in_init,
        estimator_checks.check_parameters_default_constructible,
        estimator_checks.check_do_not_raise_errors_in_init_or_set_params,
        estimator_checks.check_valid_tag_types,
    ],
)
def test_follows_scikit_learn(estimator, check):
    check(type(estimator).__name__, estimator)


def test_fitted_attributes(estimator):
    problem = make_bowl(minimizer=MINIMIZER)
    before = estimator.get_params()
    assert estimator.fit(problem) is estimator
    assert estimator.get_params() == before
    assert estimator.samples_.shape == estimator.solutions_.shape == (100, 2)
    assert_array_equal(estimator.values_, problem(estimator.solutions_))
    assert (estimator.values_ <= problem(estimator.samples_)).all()
    assert estimator.fun_ == estimator.values_.min() == pytest.approx(1, abs=1e-9)
    assert_allclose(estimator.x_, MINIMIZER, atol=1e-5)
    history = estimator.history_
    assert set(history) == {"time", "expected_objective", "success_probability"}
    assert len({len(column) for column in history.values()}) == 1
    assert (np.diff(history.time) > 0).all()
    assert set(estimator.timings_) == {"run", "refine", "compile", "total"}
    assert estimator.score(problem) == pytest.approx(-estimator.values_.mean())


def test_raw_shots_beat_uniform_ones(estimator):
    problem = make_bowl()
    estimator.set_params(refine=False).fit(problem)
    assert_array_equal(estimator.solutions_, estimator.samples_)
    assert "success_probability" not in estimator.history_
    uniform_excess = 9 / 12 + 30 * (0.25 / 12 + 0.125**2)
    share = (estimator.values_.mean() - 1) / uniform_excess
    assert 0.7 < share < 1.3 if isinstance(estimator, Multistart) else share < 0.5


def test_sample_draws_afresh_and_never_calls_f(estimator):
    calls = []
    with pytest.raises(NotFittedError, match="fit"):
        estimator.sample()
    estimator.fit(Problem(lambda x: calls.append(1) or 0 * x[0], BOX, vectorized=True))
    calls.clear()
    assert estimator.sample().shape == (1, 2)
    assert not np.array_equal(estimator.sample(50), estimator.sample(50))
    assert_array_equal(estimator.sample(50, 3), estimator.sample(50, 3))
    assert not calls


def test_pickles_once_fitted_even_to_a_lambda(estimator):
    estimator.fit(Problem(lambda x: bowl(x), BOX, vectorized=True))
    copy = pickle.loads(pickle.dumps(estimator))
    assert_array_equal(copy.solutions_, estimator.solutions_)
    assert_array_equal(copy.sample(5), estimator.sample(5))


@pytest.mark.parametrize("seed", [int, np.random.default_rng, np.random.RandomState])
def test_one_seed_gives_one_result_whatever_the_threads(estimator, seed):
    global_state = pickle.dumps(np.random.get_state())  # noqa: NPY002
    results = []
    for n_threads in (1, 3):
        estimator.set_params(n_threads=n_threads)
        estimator.set_params(random_state=seed(5)).fit(make_bowl())
        results.append((estimator.samples_, estimator.solutions_))
    assert_array_equal(*results)
    assert pickle.dumps(np.random.get_state()) == global_state  # noqa: NPY002


def test_units_of_f_do_not_matter(estimator):
    def wells(x):
        return bowl(x) + np.sin(5 * x[0])

    estimator.set_params(refine=False)
    plain = estimator.fit(Problem(wells, BOX, vectorized=True)).samples_
    scaled = Problem(lambda x: 1e6 * wells(x) + 42, BOX, vectorized=True)
    close = np.isclose(estimator.fit(scaled).samples_, plain, atol=1e-3)
    assert close.mean() > 0.9


@pytest.mark.parametrize("method", ["tnc", "l-bfgs-b"])
def test_scipy_refinement(estimator, method):
    estimator.set_params(refine=method, n_shots=5).fit(make_bowl())
    assert_allclose(estimator.values_, 1, atol=1e-6)


def test_own_refinement_sees_each_distinct_shot_once(estimator):
    starts = []

    def refine(problem, x0):
        starts.append(tuple(x0))
        return optimize.OptimizeResult(x=MINIMIZER)

    estimator.set_params(refine=refine).fit(make_bowl())
    assert sorted(starts) == sorted(set(map(tuple, estimator.samples_)))
    assert_allclose(estimator.values_, 1)


def test_fixed_variables(estimator):
    def f(x):
        return bowl(x[[1, 3]]) + x[0] * x[2]

    estimator.fit(Problem(f, [(2, 2), BOX[0], (3, 3), BOX[1]], vectorized=True))
    assert_allclose(estimator.x_, [2, 0.5, 3, 10.125], atol=1e-5)
    assert (estimator.sample(20)[:, [0, 2]] == [2, 3]).all()
    if hasattr(estimator, "grid_"):
        shape = estimator.probabilities_.shape
        assert shape == tuple(map(len, estimator.grid_))
        assert shape[0] == shape[2] == 1


def test_all_variables_fixed(estimator):
    usual = set(vars(estimator.fit(make_bowl())))
    estimator.fit(Problem(lambda x: x[0] * x[1], [(2, 2), (3, 3)]))
    assert set(vars(estimator)) == usual
    assert estimator.fun_ == 6
    assert_array_equal(estimator.sample(2), [[2, 3], [2, 3]])


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_undefined_part_counts_as_worst(estimator, bad):
    problem = Problem(lambda x: np.where(x[0] < 0, bad, bowl(x)), BOX, vectorized=True)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        estimator.fit(problem)
    assert ["NaN or infinite" in str(w.message) for w in caught] == [True]
    assert caught[0].filename == __file__
    assert estimator.fun_ == pytest.approx(1)
    assert np.isfinite(estimator.history_.expected_objective).all()


@pytest.mark.parametrize(
    "result", [np.nan, -np.inf, 1j, np.ones(2), None, "1"], ids=repr
)
def test_bad_values_are_refused_with_a_point(estimator, result):
    with pytest.raises(ValueError, match=r"x = \[-?\d"):
        estimator.fit(Problem(lambda x: result, BOX))


def test_f_may_change_its_argument_and_return_an_array(estimator):
    def rude(x):
        value = np.array([bowl(x)])
        x[:] = 1e9
        return value

    estimator.fit(Problem(rude, BOX, vectorized=True))
    assert_allclose(estimator.x_, MINIMIZER, atol=1e-5)


@pytest.mark.parametrize("n_good_calls", [0, 12])
def test_exception_of_f_comes_through(estimator, n_good_calls):
    error, calls = StopIteration("mine"), []

    def f(x):
        calls.append(1)
        if len(calls) > n_good_calls:
            raise error
        return bowl(x)

    with pytest.raises(StopIteration) as caught:
        estimator.fit(Problem(f, BOX, vectorized=True))
    assert caught.value is error


@pytest.mark.parametrize(
    ("problem", "minimum"),
    [
        (Problem(lambda x: np.cos(x[0]), [(0, 5)], vectorized=True), -1),
        (Problem(lambda x: 0 * x[0] + 7, BOX, vectorized=True), 7),
        (QuadraticProblem(np.zeros((2, 2)), [0, 0]), 0),
        (QuadraticProblem(np.zeros((2, 2)), [1, -2]), -2),
        (QuadraticProblem([[2]], [-1]), -0.25),
        (
            QuadraticProblem(sparse.coo_array([[-2, 2], [0, 2]]), [0, -1], (-1, 2)),
            -4.25,
        ),
    ],
    ids=["one variable", "constant", "zero", "linear", "one-variable QP", "sparse"],
)
def test_degenerate_problems(estimator, problem, minimum):
    assert estimator.fit(problem).fun_ == pytest.approx(minimum, abs=1e-9)


@pytest.mark.parametrize("refine", [True, "tnc", "l-bfgs-b"])
def test_f_is_never_called_outside_the_box(estimator, refine):
    low, high = np.array([[0.1, -0.7], [0.3, 1e-3]])

    def f(x):
        assert ((low <= x.T) & (high >= x.T)).all()
        return x[1] - x[0]

    estimator.set_params(refine=refine, n_shots=10)
    estimator.fit(Problem(f, np.column_stack([low, high]), vectorized=True))
    assert_allclose(estimator.x_, [0.3, -0.7], atol=1e-9)


def test_callback_gets_copies(estimator):
    def vandal(state):
        for value in state.values():
            if isinstance(value, np.ndarray):
                value[...] = 0

    expected = estimator.fit(make_bowl()).samples_
    assert_array_equal(estimator.fit(make_bowl(), vandal).samples_, expected)


def test_callback_stops_the_run_and_leaves_a_usable_fit(estimator):
    times = []
    estimator.fit(make_bowl(), lambda state: times.append(state.time) or "stop")
    assert list(estimator.history_.time) == times
    assert len(times) == 1
    assert estimator.fun_ == pytest.approx(1)
    assert estimator.sample(3).shape == (3, 2)


def test_too_large_a_state_is_refused_before_f_is_called(estimator):
    if "max_memory" not in estimator.get_params():
        pytest.skip("holds no wave function")
    with pytest.raises(ValueError, match="SemiclassicalQHD"):
        estimator.fit(Problem(lambda x: 1 / 0, [(0, 1)] * 40))


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_ctrl_c_stops_a_long_run(estimator):
    if isinstance(estimator, DWaveQHD | BraketQHD | Multistart):
        pytest.skip("has no loop of steps; devices are tested against their services")
    estimator.fit(make_bowl()).set_params(n_steps=2_000_000)
    n_threads = threading.active_count()
    timer = threading.Timer(0.5, _thread.interrupt_main)
    timer.start()
    with pytest.raises(KeyboardInterrupt):
        estimator.fit(make_bowl())
    timer.join()
    time.sleep(0.01)
    assert threading.active_count() <= n_threads
    assert estimator.fun_ == pytest.approx(1)


@pytest.mark.parametrize(
    "parameters",
    [{"n_shots": 0}, {"n_shots": 1e3}, {"refine": "bfgs"}, {"random_state": "seed"}],
    ids=repr,
)
def test_bad_parameters_are_named(estimator, parameters):
    with pytest.raises((ValueError, TypeError), match=next(iter(parameters))):
        estimator.set_params(**parameters).fit(make_bowl())


def test_a_bare_function_is_refused(estimator):
    with pytest.raises(TypeError, match=r"Problem\(fun, bounds\)"):
        estimator.fit(bowl)


def test_prints_only_when_verbose(estimator, capsys):
    estimator.fit(make_bowl())
    assert capsys.readouterr() == ("", "")
    estimator.set_params(verbose=True).fit(make_bowl())
    out, err = capsys.readouterr()
    assert not out
    assert "100%" in err
