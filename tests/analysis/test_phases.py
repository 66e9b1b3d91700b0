import numpy as np
import pytest
from numpy.testing import assert_allclose

from qhdopt import Problem, QHDSimulator, paper
from qhdopt.analysis import three_phases
from qhdopt.datasets import load_function
from qhdopt.encodings import HammingEncoding


def test_levy_has_the_authors_figures():
    phases = three_phases(paper.qhd(duration=2), load_function("levy", True), [2, 0], 6)
    assert_allclose(phases.times, [2, 0])
    assert_allclose(phases.energy_ratio, [1.764262, 2.499925], atol=2e-3)
    assert_allclose(phases.success_probability, [0.169992, 0.031677], atol=2e-3)
    assert_allclose(phases.spectrum[:, 0], [0.940595, 0.662133], atol=2e-3)
    assert phases.spectrum[1, 4:].sum() == pytest.approx(0.147111, abs=1e-5)
    assert phases.semiclassical_limit == pytest.approx(1.3819, abs=1e-4)


def test_an_oscillator_reaches_its_limit_whatever_its_offset_and_box():
    problem = Problem(lambda x: 7 + x[0] ** 2 + x[2] ** 2, [(-1, 1), (5, 5), (-2, 2)])
    phases = three_phases(paper.qhd(64, duration=4), problem, np.linspace(0, 4, 17), 3)
    assert phases.semiclassical_limit == pytest.approx(5 / 3)
    assert_allclose(phases.energy_ratio[[0, -1]], [2.5, 5 / 3], atol=0.03)
    assert 0 < phases.boundaries[0] < phases.boundaries[1] < 4
    assert phases.success_probability[-1] > 0.8


def test_unequal_grids_follow_their_variables():
    def bowl(x, y):
        return 3 * (x - 0.3) ** 2 + (y - 0.6) ** 2

    straight = Problem(lambda v: bowl(*v), [(0, 1)] * 2)
    swapped = Problem(lambda v: bowl(v[2], v[0]), [(0, 1), (2, 2), (0, 1)])
    first = three_phases(paper.qhd((32, 16), 3), straight, [0, 1, 3], 4)
    second = three_phases(paper.qhd((16, 1, 32), 3), swapped, [0, 1, 3], 4)
    assert_allclose(first.spectrum, second.spectrum, atol=1e-9)
    assert_allclose(first.energy_ratio, second.energy_ratio)
    assert first.spectrum[-1, 0] > 0.95


def test_no_limit_on_a_wall_and_no_boundary_out_of_reach():
    phases = three_phases(paper.qhd(32), Problem(np.sum, [(0, 1)]), [0])
    assert phases.energy_ratio[0] == pytest.approx(4, abs=0.01)
    assert np.isnan([phases.semiclassical_limit, *phases.boundaries]).all()


@pytest.mark.parametrize(
    ("estimator", "d", "times", "message"),
    [
        (QHDSimulator(encoding=HammingEncoding()), 2, [0], "encoding=None"),
        (QHDSimulator(), 2, [], "at least one time"),
        (QHDSimulator(resolution=4), 1, [0], "n_levels"),
        (QHDSimulator(), 4, [0], "resolution=16"),
    ],
)
def test_mistakes(estimator, d, times, message):
    with pytest.raises(ValueError, match=message):
        three_phases(estimator, Problem(np.sum, [(0, 1)] * d), times)
