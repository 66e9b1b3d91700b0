import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from strategies import seeds

from qhdopt.dynamics._packets import fill_phases
from qhdopt.dynamics._spectral import ScipyPropagator, spectral_propagator
from qhdopt.dynamics._tiled import TiledPropagator

POWER_OF_TWO_SHAPES = [
    (2**bits,) * d for d in range(1, 7) for bits in range(2, 12) if bits * d <= 16
]


def random_run(shape, n_steps, seed):
    rng = np.random.default_rng(seed)
    state = rng.normal(size=shape) + 1j * rng.normal(size=shape)
    angles = rng.random(n_steps) / shape[0], rng.normal(size=n_steps + 1) * 20
    return state / np.linalg.norm(state), rng.normal(size=shape), angles


@settings(max_examples=60)
@example(shape=(2048,), n_steps=17, dtype="float64", n_threads=1, seed=0)
@example(shape=(32, 32, 32), n_steps=4, dtype="float32", n_threads=3, seed=0)
@given(
    shape=st.sampled_from(POWER_OF_TWO_SHAPES),
    n_steps=st.integers(1, 5),
    dtype=st.sampled_from(["float64", "float32"]),
    n_threads=st.integers(1, 3),
    seed=seeds,
)
def test_compiled_kernel_equals_scipy(shape, n_steps, dtype, n_threads, seed):
    state, potential, angles = random_run(shape, n_steps, seed)
    compiled = spectral_propagator(
        state, potential, periodic=True, dtype=dtype, n_threads=n_threads
    )
    assert isinstance(compiled, TiledPropagator)
    reference = ScipyPropagator(state, potential, True, "float64", 1)
    for propagator in (compiled, reference) * 2:
        propagator.advance(*angles)
    tolerance = 1e-10 if dtype == "float64" else 3e-5
    assert np.linalg.norm(compiled.amplitudes() - reference.amplitudes()) < tolerance
    assert_allclose(compiled.density(), reference.density(), atol=tolerance)


@given(n=st.integers(2, 17), d=st.integers(1, 3), periodic=st.booleans(), seed=seeds)
def test_norm_is_preserved(n, d, periodic, seed):
    state, potential, angles = random_run((n,) * d, 50, seed)
    propagator = spectral_propagator(
        state, potential, periodic=periodic, dtype="float64", n_threads=1
    )
    propagator.advance(*angles)
    assert propagator.density().sum() == pytest.approx(1, abs=1e-12)


def test_polynomial_phases_are_exact_to_rounding():
    turns = np.linspace(-2, 2, 4004)
    phases = np.empty((1, 2, turns.size))
    fill_phases(phases, np.ones(1), turns)
    exact = np.exp(2j * np.pi * turns)
    assert_allclose(phases[0], [exact.real, exact.imag], atol=3e-15, rtol=0)
