import numpy as np
import pytest

from qhdopt import DWaveQHD, Problem, QuadraticProblem, minimize, paper
from qhdopt.datasets import make_box_qp
from qhdopt.encodings import HammingEncoding
from qhdopt.schedules import AnnealerSchedule, LinearSchedule

dimod = pytest.importorskip("dimod")
QP = QuadraticProblem([[1, -2], [-2, -1]], [0.5, 1], [(0, 1), (-1, 2)])


def test_a_function_that_is_not_quadratic_goes_through_the_unary_encoding():
    problem = Problem(
        lambda v: v[1] ** 1.5 - np.exp(4 * v[0]) * (v[1] - 0.75), [(0, 1)] * 2
    )
    qhd = DWaveQHD(random_state=0).fit(problem)
    assert qhd.fun_ == pytest.approx(-12.6495, abs=1e-4)
    assert qhd.device_name_ == "rotor emulator"
    qhd.set_params(chain_strength=1).fit(problem)  # weak chains leave f its scale
    assert np.mean(problem(qhd.samples_) < -12) > 0.05  # of the grid, 0.012
    assert qhd.illegal_fraction_ < 0.2


@pytest.mark.parametrize("preset", [paper.dw_qhd, paper.dw_qaa])
def test_presets_solve_a_banded_qp(preset):
    problem = make_box_qp(12, random_state=0)
    best = minimize(problem, random_state=0).fun
    qhd = preset(n_shots=100, random_state=0).fit(problem)
    assert qhd.fun_ == pytest.approx(best)
    assert problem(qhd.samples_).mean() < 0.5  # uniform shots have 3.5


@pytest.mark.parametrize("emulator", ["rotor", "path-integral"])
def test_emulators_follow_the_curves(emulator):
    def mean_value(curves, seed=0):
        qhd = DWaveQHD(sampler=emulator, schedule=AnnealerSchedule(curves=curves))
        return (
            qhd.set_params(n_shots=40, refine=False, random_state=seed)
            .fit(QP)
            .values_.mean()
        )

    never_anneals = [(0, 10, 0.01), (1, 10, 0.01)]
    assert mean_value(None) < -1.5
    with pytest.warns(UserWarning, match="no better than uniform") as caught:
        assert np.mean([mean_value(never_anneals, seed) for seed in range(6)]) > -0.5
    assert len(caught) >= 3


@pytest.mark.parametrize("structured", [False, True])
def test_any_dimod_sampler(structured):
    sampler = dimod.ExactSolver()
    if structured:
        pairs = [(i, j) for i in range(6) for j in range(i)]
        sampler = dimod.StructureComposite(sampler, list(range(6)), pairs)
    qhd = DWaveQHD(
        sampler=sampler, encoding=HammingEncoding(3), n_shots=5, refine=False
    )
    assert qhd.fit(QP).fun_ == -3
    assert qhd.samples_.shape == (5, 2)
    assert qhd.sampleset_.first.energy == pytest.approx(-3)


def test_chain_strength_is_positive_without_couplings():
    from dwave.system.testing import MockDWaveSampler

    plan = DWaveQHD(sampler=MockDWaveSampler()).dry_run(QuadraticProblem([[0]], [0]))
    assert plan.chain_strength > 0


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"sampler": "leap"}, "'rotor', 'path-integral', 'qpu'"),
        ({"sampler": dimod.ExactSolver}, "an instance"),
        ({"schedule": LinearSchedule()}, "AnnealerSchedule"),
        ({"chain_strength": -1}, "positive"),
        ({"embedding": [[0]]}, "Mapping"),
    ],
)
def test_mistakes(parameters, message):
    with pytest.raises((TypeError, ValueError), match=message):
        DWaveQHD(**parameters).fit(QP)
