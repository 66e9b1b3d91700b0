"""The simulator against exact solutions and the paper's theorems."""

from math import log

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from oracles import evolve_densely, kinetic_matrix, on_axis
from scipy.integrate import solve_ivp
from strategies import in_ci

from qhdopt import Problem, QHDSimulator
from qhdopt.schedules import (
    BregmanSchedule,
    CustomSchedule,
    DilatedSchedule,
    GeometricSchedule,
)

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")

SMOOTH = Problem(
    lambda x: np.sin(5 * x[0] + 1) * np.cos(3 * x[1]), [(0, 1)] * 2, vectorized=True
)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize(
    ("n", "boundary"), [(4, "periodic"), (5, "periodic"), (4, "dirichlet")]
)
def test_order_of_the_splitting(order, n, boundary):
    schedule = CustomSchedule(lambda t: 0.05 / (1 + t), lambda t: 1 + 3 * t**2, 1.0)
    axis = np.arange(1, n + 1) / (n + 1)
    potential = SMOOTH([(x, y) for x in axis for y in axis])
    kinetic = sum(on_axis(kinetic_matrix(n, boundary), k, 2) for k in range(2))
    exact = evolve_densely(kinetic, potential, schedule, np.full(n * n, 1 / n))

    qhd = QHDSimulator(resolution=n, schedule=schedule, scaling=None, refine=False)
    qhd.set_params(order=order, boundary=boundary, initial_state="uniform")
    counts = [40, 80, 160, 320]
    errors = [
        np.linalg.norm(
            qhd.set_params(n_steps=k).fit(SMOOTH).wave_function_.ravel() - exact
        )
        for k in counts
    ]
    slope = np.polyfit(np.log(counts), np.log(errors), 1)[0]
    assert slope == pytest.approx(-order, abs=0.05)


@in_ci(10)
@given(duration=st.floats(0.1, 50), bend=st.floats(-0.9, 0.9))
def test_time_dilation_leaves_the_path(duration, bend):
    def clock(t):
        s = t / duration
        return 2 * (s + bend * s * (1 - s))

    schedule = GeometricSchedule(2, end_ratio=0.002)
    qhd = QHDSimulator(resolution=8, n_steps=4000, scaling="linear", refine=False)
    qhd.set_params(schedule=schedule, snapshot_times=[clock(duration / 2), 2])
    expected = qhd.fit(SMOOTH).snapshots_
    dilated = DilatedSchedule(schedule, duration, clock=clock)
    qhd.set_params(schedule=dilated, snapshot_times=[duration / 2, duration])
    assert_allclose(abs(qhd.fit(SMOOTH).snapshots_), abs(expected), atol=2e-3)


def run_convex(fun, half_width, end, n):
    """Evolve the paper's Gaussian under Nesterov's parameters, from t = 1.

    The simulator works on the unit box. A shift of gamma by 2 log(period), and one of
    beta by as much the other way, gives the dynamics of the real line.
    """
    period = 2 * half_width * n / (n + 1)
    schedule = BregmanSchedule(
        alpha=lambda t: log(2 / t),
        beta=lambda t: 2 * log(t) - 2 * log(period),
        gamma=lambda t: 2 * log(t) + 2 * log(period),
        duration=end - 1,
        start=1,
    )
    assert schedule.satisfies_ideal_scaling()
    qhd = QHDSimulator(
        resolution=n,
        schedule=schedule,
        n_steps=4000,
        scaling=None,
        initial_state=lambda x: np.exp(-(x[0] ** 2) / 4),
        snapshot_times=schedule.times(41),
        refine=False,
    )
    return qhd.fit(Problem(fun, [(-half_width, half_width)], vectorized=True))


def test_quadratic_model_follows_the_exact_solution_and_falls_as_t_cubed():
    def moments(t, m):  # <x^2>, <xp + px> / 2 and <p^2> close on themselves
        a, b = 2 / t**3, 2 * t**3
        return 2 * a * m[1], a * m[2] - b * m[0], -2 * b * m[1]

    history = run_convex(lambda x: x[0] ** 2 / 2, 8, 16, 4096).history_
    t, loss = history.time, history.expected_objective
    exact = solve_ivp(moments, (1, 16), [1, 0, 0.25], t_eval=t, rtol=1e-10, atol=1e-13)
    assert_allclose(loss, exact.y[0] / 2, rtol=5e-3)
    late = t > 3
    slope = np.polyfit(np.log(t[late]), np.log(loss[late]), 1)[0]
    assert slope == pytest.approx(-3, abs=0.25)


def test_lyapunov_function_never_rises():
    def convex(x):
        return np.log(np.cosh(x[0])) + x[0] ** 2 / 4

    qhd = run_convex(convex, 10, 4, 2048)
    x = qhd.grid_[0]
    momenta = 2 * np.pi * np.fft.fftfreq(len(x), x[1] - x[0])
    lyapunov = []
    for t, psi in zip(qhd.snapshot_times_, qhd.snapshots_, strict=True):
        j_psi = np.fft.ifft(momenta * np.fft.fft(psi)) / t**2 + x * psi
        lyapunov.append(
            np.sum(abs(j_psi) ** 2 / 2 + t**2 * convex([x]) * abs(psi) ** 2)
        )
    assert (np.diff(lyapunov) < 0).all()
