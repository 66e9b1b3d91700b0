"""Chains and their strength, behind Ocean's composites and on the emulator."""

import functools

import dimod
import minorminer
import numpy as np
import pytest
from dwave.system import (
    AutoEmbeddingComposite,
    DWaveSampler,
    EmbeddingComposite,
    FixedEmbeddingComposite,
    LazyFixedEmbeddingComposite,
)
from sklearn.exceptions import ConvergenceWarning

from qhdopt import DWaveQHD, QuadraticProblem
from qhdopt.devices import DeviceError
from qhdopt.encodings import HammingEncoding

QP = QuadraticProblem([[1, -2], [-2, -1]], [0.5, 1], [(0, 1), (-1, 2)])
FOUR_BITS = {"encoding": HammingEncoding(4), "n_shots": 200, "random_state": 0}


def fixed(qpu, labels=range(8)):
    pairs = [(a, b) for a in labels for b in labels if a < b]
    chains = minorminer.find_embedding(pairs, qpu.edgelist, random_seed=1)
    return FixedEmbeddingComposite(qpu, chains)


COMPOSITES = {
    "bare": lambda qpu: qpu,
    "embedding": EmbeddingComposite,
    "auto": AutoEmbeddingComposite,
    "lazy": LazyFixedEmbeddingComposite,
    "fixed": fixed,
    "fixed, with other labels": lambda qpu: fixed(qpu, "abcdefghi"),
    "own search": lambda qpu: EmbeddingComposite(
        qpu, embedding_parameters={"random_seed": 3}
    ),
    "nested": lambda qpu: dimod.TrackingComposite(fixed(qpu)),
}


@pytest.fixture
def qpu(leap):
    with DWaveSampler() as sampler:
        yield sampler


def chain_strengths(model):
    """Return the couplings of a model on the chip that are far stronger than f's."""
    return {round(-J, 9) for J in model.spin.quadratic.values() if abs(J) > 5}


@pytest.mark.parametrize("wrap", COMPOSITES.values(), ids=COMPOSITES)
def test_strength_counts_and_broken_chains(leap, qpu, wrap):
    qhd = DWaveQHD(sampler=wrap(qpu), chain_strength=7, **FOUR_BITS)
    plan, leap.flips_coins = qhd.dry_run(QP), True
    with pytest.warns(ConvergenceWarning, match="no better than uniform"):
        qhd.fit(QP)

    assert chain_strengths(leap.models[0]) == {7}
    assert plan.n_physical_qubits == leap.models[0].num_variables > 8
    assert plan.longest_chain > 1
    assert plan.qpu_seconds == pytest.approx(leap.billed / 1e6, rel=0.01)
    chains = plan.embedding.values()
    broken = [len({read[q] for q in c}) > 1 for read in leap.reads for c in chains]
    assert qhd.chain_break_fraction_ == pytest.approx(np.mean(broken))
    assert qhd.chain_break_fraction_ > 0.1


@pytest.mark.parametrize("name", ["bare", "fixed", "nested"])
@pytest.mark.parametrize("form", [dict, lambda each: lambda bqm, embedding: each])
def test_a_strength_for_each_chain(leap, qpu, name, form):
    strengths = {bit: 10.0 + bit for bit in range(8)}
    sampler = COMPOSITES[name](qpu)
    qhd = DWaveQHD(sampler=sampler, chain_strength=form(strengths), **FOUR_BITS)
    plan, leap.fates[0] = qhd.dry_run(QP), "CANCELLED"
    with pytest.raises(DeviceError):
        qhd.fit(QP)
    expected = {strengths[k] for k, chain in plan.embedding.items() if len(chain) > 1}
    assert chain_strengths(leap.models[0]) == expected


@pytest.mark.parametrize(
    ("strengths", "message"),
    [
        ({0: 1.0}, "no entry for bit 1"),
        (dict.fromkeys(range(8), -1), "positive"),
        (lambda *_: -1, "chain_strength must"),
    ],
)
def test_a_faulty_mapping_is_refused(strengths, message):
    with pytest.raises(ValueError, match=message):
        DWaveQHD(chain_strength=strengths, **FOUR_BITS).dry_run(QP)


@pytest.mark.parametrize("name", ["embedding", "lazy", "fixed"])
def test_a_running_job_is_fetched_behind_a_composite(leap, qpu, name):
    qhd = DWaveQHD(sampler=COMPOSITES[name](qpu), timeout=0.3, **FOUR_BITS)
    leap.fates[0] = "PENDING"
    with pytest.raises(DeviceError, match="timeout"):
        qhd.fit(QP)
    del leap.fates[0]
    assert len(qhd.set_params(timeout=60).resume(QP, ["job-0"]).samples_) == 200
    assert len(leap.jobs) == 1


def test_a_running_job_that_a_composite_hides_is_replaced_with_a_warning(leap, qpu):
    class Own(EmbeddingComposite):
        pass

    qhd = DWaveQHD(sampler=Own(qpu), timeout=0.3, **FOUR_BITS)
    leap.fates[0] = "PENDING"
    with pytest.raises(DeviceError, match=r"resume\(problem, error\)") as caught:
        qhd.fit(QP)
    leap.fates[0] = "CANCELLED"
    with pytest.warns(UserWarning, match="job-0 cannot be fetched"):
        qhd.set_params(timeout=60).resume(QP, caught.value)
    assert len(qhd.samples_) == 200


@pytest.mark.parametrize("strength", [None, 30.0])
def test_emulator_has_the_energy_scale_of_the_embedded_model(
    qpu, monkeypatch, strength
):
    qhd = DWaveQHD(chain_strength=strength, **FOUR_BITS).set_params(n_shots=5)
    models, kind = [], "dwave.samplers.RotorModelAnnealingSampler.sample"
    draw = dimod.RandomSampler().sample
    monkeypatch.setattr(kind, lambda _, bqm, **kw: models.append(bqm) or draw(bqm))
    qhd.fit(QP)

    # A chip scales until a field reaches 4, or a coupling 1 or -2.
    plan = qhd.set_params(sampler=qpu).dry_run(QP)
    h, (_, _, J), _ = plan.embedded_bqm.spin.to_numpy_vectors()
    size = max(abs(h).max() / 4, J.max(), J.min() / -2)
    assert models[0].is_almost_equal(plan.bqm.spin / size)


def test_only_noise_gets_the_warning(monkeypatch):
    seeded = functools.partialmethod(dimod.RandomSampler.sample, seed=0)
    monkeypatch.setattr(dimod.RandomSampler, "sample", seeded)
    qhd = DWaveQHD(sampler=dimod.RandomSampler(), **FOUR_BITS)
    qhd.set_params(n_shots=5).fit(QP)  # too few to tell
    qhd.set_params(n_shots=200).fit(QuadraticProblem([[0]], [0]))  # nothing is better
    qhd.set_params(sampler=dimod.ExactSolver(), n_shots=256).fit(QP)
    with pytest.warns(ConvergenceWarning, match="256 raw shots of RandomSampler"):
        qhd.set_params(sampler=dimod.RandomSampler()).fit(QP)
