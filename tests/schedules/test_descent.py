from math import log

import numpy as np
import pytest
from numpy.testing import assert_allclose

from qhdopt.schedules import (
    BregmanSchedule,
    CustomSchedule,
    DilatedSchedule,
    GeometricSchedule,
    NesterovSchedule,
)


def polynomial_family(beta_power=2, gamma_power=2):
    return BregmanSchedule(
        lambda t: log(2 / t),
        lambda t: beta_power * log(t),
        lambda t: gamma_power * log(t),
        duration=9,
        start=1,
    )


def test_geometric_ratio_and_product():
    a, b = GeometricSchedule(4, start_ratio=1, end_ratio=1e-4)([0, 2, 4])
    assert_allclose(a / b, [1, 1e-2, 1e-4])
    assert_allclose(a * b, 1)


def test_nesterov_is_a_bregman_schedule():
    t = np.linspace(1, 10, 7)
    assert_allclose(NesterovSchedule(regularization=1e-12)(t), polynomial_family()(t))


@pytest.mark.parametrize(
    ("powers", "ideal"),
    [((2, 2), True), ((1, 2), True), ((3, 2), False), ((2, 3), False)],
)
def test_ideal_scaling(powers, ideal):
    assert polynomial_family(*powers).satisfies_ideal_scaling() is ideal


def test_dilation_multiplies_by_the_speed_of_the_clock():
    dilated = DilatedSchedule(polynomial_family(), 3, clock=lambda t: 1 + t**2)
    t = np.linspace(0, 3, 5)
    assert_allclose(dilated(t)[1], 2 * t * 2 * (1 + t**2) ** 3, atol=1e-8)
    assert_allclose(DilatedSchedule(polynomial_family(), 3)(0), [6, 6])


@pytest.mark.parametrize(
    ("schedule", "message"),
    [
        (GeometricSchedule(-1), "duration must be positive"),
        (GeometricSchedule(end_ratio=0), "end_ratio"),
        (CustomSchedule(lambda t: 1 / t, abs, 1), "is inf at t = 0"),
        (CustomSchedule(abs, lambda t: -1, 1), "potential weight"),
        (CustomSchedule(abs, lambda t: (t, t), 1), "one number for each time"),
        (CustomSchedule(1, abs, 1), "kinetic must be a function"),
        (DilatedSchedule(NesterovSchedule(), 1, clock=lambda t: 1 - t), "increase"),
        (DilatedSchedule(NesterovSchedule(), 1, clock=lambda t: 20 * t), "between"),
    ],
)
def test_bad_schedules(schedule, message):
    with pytest.raises((TypeError, ValueError), match=message):
        schedule([0, 1])
