"""The public contract, and what our own estimators promise beyond it.

A new estimator joins by a line in ESTIMATORS.
"""

import threading
import time
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, sparse
from sklearn.base import clone

from qhdopt import (
    NAGD,
    QAA,
    SGD,
    BraketQHD,
    DWaveQHD,
    GradientQHD,
    MeanFieldQHD,
    Multistart,
    Problem,
    QHDSimulator,
    QuadraticProblem,
    SemiclassicalQHD,
    TensorQHD,
    Zoom,
)
from qhdopt.encodings import HammingEncoding, UnaryEncoding
from qhdopt.testing import check_optimizer

ESTIMATORS = {
    "simulator": QHDSimulator(),
    "simulator-dirichlet": QHDSimulator(resolution=15, boundary="dirichlet"),
    "simulator-hamming": QHDSimulator(encoding=HammingEncoding()),
    "gradient": GradientQHD(beta=0.01),
    "mean-field": MeanFieldQHD(resolution=32),
    "tensor": TensorQHD(8, resolution=8, n_steps=300),
    "qaa": QAA(),
    "qaa-unary": QAA(encoding=UnaryEncoding(4)),
    "nagd": NAGD(),
    "sgd": SGD(),
    "multistart": Multistart(),
    "semiclassical": SemiclassicalQHD(),
    "dwave": DWaveQHD(),
    "braket": BraketQHD(resolution=4),
    "zoom": Zoom(Multistart(), n_rounds=3),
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


def test_keeps_the_public_contract(estimator):
    check_optimizer(estimator)


def test_a_result_that_is_read_too_soon_asks_for_a_fit(estimator):
    with pytest.raises(AttributeError, match=r"Call fit\(problem\) first"):
        _ = estimator.x_
    with pytest.raises(AttributeError, match="no attribute 'colour'"):
        _ = estimator.colour


def test_raw_shots_beat_uniform_ones(estimator):
    problem = make_bowl()
    estimator.set_params(refine=False).fit(problem)
    assert "success_probability" not in estimator.history_
    uniform_excess = 9 / 12 + 30 * (0.25 / 12 + 0.125**2)
    share = (estimator.values_.mean() - 1) / uniform_excess
    assert 0.7 < share < 1.3 if isinstance(estimator, Multistart) else share < 0.5


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize("refine", [True, False, "l-bfgs-b"])
@pytest.mark.parametrize("fun", [bowl, np.subtract.reduce], ids=["bowl", "corner"])
@pytest.mark.slow
def test_f_is_not_asked_what_it_has_told(estimator, fun, refine, vectorized):
    seen = []

    def recording(x):
        seen.extend(map(tuple, np.atleast_2d(x.T)))
        return fun(x)

    estimator.set_params(refine=refine, n_shots=10)
    estimator.fit(Problem(recording, BOX, vectorized=vectorized))
    # Differences taken around neighbouring points may happen to share one.
    assert len(seen) - len(set(seen)) <= vectorized + 0.02 * len(seen)
    assert all(seen.count(tuple(x)) <= 1 + vectorized for x in estimator.samples_)


def test_units_of_f_do_not_matter(estimator):
    def wells(x):
        return bowl(x) + np.sin(5 * x[0])

    estimator.set_params(refine=False)
    plain = estimator.fit(Problem(wells, BOX, vectorized=True)).samples_
    scaled = Problem(lambda x: 1e6 * wells(x) + 42, BOX, vectorized=True)
    close = np.isclose(estimator.fit(scaled).samples_, plain, atol=1e-3)
    assert close.mean() > 0.9


@pytest.mark.parametrize("method", ["tnc", "l-bfgs-b", "cma"])
@pytest.mark.slow
def test_named_refinement(estimator, method):
    estimator.set_params(refine=method, n_shots=5).fit(make_bowl())
    assert_allclose(estimator.values_, 1, atol=1e-6)


def test_fixed_variables_keep_the_usual_attributes(estimator):
    bounds = [(2, 2), BOX[0], (3, 3), BOX[1]]
    estimator.fit(Problem(lambda x: bowl(x[1::2]), bounds, vectorized=True))
    if hasattr(estimator, "probabilities_"):
        shape = estimator.probabilities_.shape
        assert shape == tuple(map(len, estimator.grid_))
        assert shape[0] == shape[2] == 1
    usual = set(vars(estimator))
    assert set(vars(estimator.fit(Problem(np.prod, [(2, 2), (3, 3)])))) == usual


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_undefined_part_gets_one_warning_at_the_callers_line(estimator, bad):
    problem = Problem(lambda x: np.where(x[0] < 0, bad, bowl(x)), BOX, vectorized=True)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        estimator.fit(problem)
    assert ["NaN or infinite" in str(w.message) for w in caught] == [True]
    assert caught[0].filename == __file__
    assert estimator.fun_ == pytest.approx(1)


@pytest.mark.parametrize(
    "result", [np.nan, -np.inf, 1j, np.ones(2), None, "1"], ids=repr
)
def test_bad_values_are_refused_with_a_point(estimator, result):
    with pytest.raises(ValueError, match=r"x = \[-?\d"):
        estimator.fit(Problem(lambda x: result, BOX))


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
    assert (error.result is None) == (n_good_calls == 0)


def test_nonconvex_sparse_quadratic(estimator):
    problem = QuadraticProblem(sparse.coo_array([[-2, 2], [0, 2]]), [0, -1], (-1, 2))
    assert estimator.fit(problem).fun_ == pytest.approx(-4.25, abs=1e-9)


def unbounded_bfgs(problem, x0):
    return optimize.minimize(problem, x0, jac=problem.gradient, method="BFGS")


@pytest.mark.parametrize("refine", ["tnc", "l-bfgs-b", "cma", unbounded_bfgs])
def test_f_is_never_called_outside_the_box(estimator, refine):
    low, high = np.array([[0.1, -0.7], [0.3, 1e-3]])

    def f(x):
        assert ((low <= x.T) & (high >= x.T)).all()
        return x[1] - x[0]

    estimator.set_params(refine=refine, n_shots=10)
    estimator.fit(Problem(f, np.column_stack([low, high]), vectorized=True))
    assert_allclose(estimator.x_, [0.3, -0.7], atol=1e-9)


def test_too_large_a_state_is_refused_before_f_is_called(estimator):
    if not hasattr(estimator, "hamiltonian"):
        pytest.skip("holds no dense wave function")
    with pytest.raises(ValueError, match="SemiclassicalQHD"):
        estimator.fit(Problem(lambda x: 1 / 0, [(0, 1)] * 40))


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_ctrl_c_stops_a_long_run(estimator, press_ctrl_c):
    if isinstance(estimator, DWaveQHD | BraketQHD | Multistart | Zoom):
        pytest.skip("has no loop of steps; devices are tested against their services")
    estimator.fit(make_bowl()).set_params(n_steps=2_000_000)
    n_threads = threading.active_count()
    timer = threading.Timer(0.5, press_ctrl_c)
    timer.start()
    with pytest.raises(KeyboardInterrupt):
        estimator.fit(make_bowl())
    timer.join()
    time.sleep(0.01)
    assert threading.active_count() <= n_threads
    assert estimator.fun_ == pytest.approx(1)


def test_shows_progress_when_verbose(estimator, capsys):
    estimator.set_params(verbose=True).fit(make_bowl())
    out, err = capsys.readouterr()
    assert not out
    assert "100%" in err
