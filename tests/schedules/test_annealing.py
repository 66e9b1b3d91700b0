import numpy as np
import pytest
from numpy.testing import assert_allclose

from qhdopt.schedules import AnnealerSchedule, DilatedSchedule, LocalAdiabaticSchedule


def test_local_adiabatic_speed_follows_the_squared_gap():
    t = np.linspace(0, 10, 4001)
    s = LocalAdiabaticSchedule(n_states=64)(t)[1]
    ratio = np.gradient(s, t) / (1 - 4 * (1 - 1 / 64) * s * (1 - s))
    assert_allclose(s[[0, -1]], [0, 1], atol=1e-12)
    assert_allclose(ratio[1:-1], ratio[2000], rtol=1e-3)


def test_advantage_curves_and_the_papers_time_scale():
    schedule = AnnealerSchedule()
    assert schedule.energies(0)[0] == pytest.approx(9.63, abs=0.01)
    assert schedule.energies(800)[1] == pytest.approx(7.57, abs=0.01)
    assert schedule.time_scale(8) == pytest.approx(8.51e5, abs=500)
    assert schedule.effective_time(8) == pytest.approx(681, abs=0.5)
    assert schedule.to_qhd(8)(0)[0] == pytest.approx(500)
    assert DilatedSchedule(schedule, 1).drives_qubits


def test_own_curves():
    curves = [(0, 4, 0, 9), (0.5, 1, 2, 9), (1, 0, 8, 9)]
    schedule = AnnealerSchedule([(0, 0), (2, 0.5), (3, 1)], curves=curves)
    assert schedule.duration == 3
    assert_allclose(schedule.energies([1, 2.5]), [[2.5, 0.5], [1, 5]])
    assert_allclose(schedule(1), [1250, 500])


@pytest.mark.parametrize(
    "parameters",
    [
        {"points": [(1, 0), (2, 1)]},
        {"points": [(0, 0), (2, 1.5)]},
        {"points": [(0, 0), (2, 0.5), (2, 1)]},
        {"points": 20},
        {"curves": [(0, 1, 0), (0.5, 0, 1)]},
        {"curves": [(0, 1), (1, 0)]},
    ],
)
def test_mistakes(parameters):
    with pytest.raises(ValueError, match=f"{next(iter(parameters))} must be"):
        AnnealerSchedule(**parameters)(0)
