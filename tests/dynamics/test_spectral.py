import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import expm
from strategies import in_ci, seeds

from qhdopt._kernels.waves._packets import fill_phases
from qhdopt._kernels.waves._tiled import TiledPropagator
from qhdopt.dynamics._array_propagators import ScipyPropagator
from qhdopt.dynamics._dense import make_propagator
from qhdopt.hamiltonians._kinetic import Laplacian, SymmetricField, TransverseField

power_of_two_shapes = (
    st.lists(st.integers(2, 11), min_size=1, max_size=6)
    .map(lambda bits: [b for k, b in enumerate(bits) if sum(bits[: k + 1]) <= 16])
    .map(lambda bits: tuple(2**b for b in bits))
)


def laplacians(shape, periodic=True):
    return [Laplacian(n, periodic) for n in shape]


def random_run(shape, n_steps, seed):
    rng = np.random.default_rng(seed)
    state = rng.normal(size=shape) + 1j * rng.normal(size=shape)
    angles = rng.random(n_steps) / max(shape), rng.normal(size=n_steps + 1) * 20
    return state / np.linalg.norm(state), rng.normal(size=shape), angles


@in_ci(60)
@example(shape=(2048,), n_steps=17, dtype="float64", n_threads=1, seed=0)
@example(shape=(4,) * 6, n_steps=3, dtype="float32", n_threads=1, seed=0)
@example(shape=(4, 2**14), n_steps=3, dtype="float64", n_threads=2, seed=0)
@example(shape=(8, 4, 64, 16), n_steps=3, dtype="float32", n_threads=2, seed=0)
@example(shape=(32, 32, 32), n_steps=4, dtype="float32", n_threads=3, seed=0)
@example(shape=(32,) * 4, n_steps=2, dtype="float64", n_threads=2, seed=0)
@given(
    shape=power_of_two_shapes,
    n_steps=st.integers(1, 5),
    dtype=st.sampled_from(["float64", "float32"]),
    n_threads=st.integers(1, 3),
    seed=seeds,
)
def test_compiled_kernel_equals_scipy(shape, n_steps, dtype, n_threads, seed):
    state, potential, angles = random_run(shape, n_steps, seed)
    compiled = make_propagator(laplacians(shape), state, potential, dtype, n_threads)
    assert isinstance(compiled, TiledPropagator)
    reference = ScipyPropagator(laplacians(shape), state, potential, "float64", 1)
    for propagator in (compiled, reference) * 2:
        propagator.advance(*angles)
    tolerance = 1e-10 if dtype == "float64" else 3e-5
    assert np.linalg.norm(compiled.amplitudes() - reference.amplitudes()) < tolerance
    assert_allclose(compiled.density(), reference.density(), atol=tolerance)


def plateau_with_wells(shape, seed):
    """Return a potential that is 1 but for a box at a corner and some lone cells."""
    rng = np.random.default_rng(seed)
    potential = np.ones(shape)
    corner = potential[tuple(slice(n - n // 3, None) for n in shape)]
    corner[...] = rng.random(corner.shape)
    potential.flat[rng.integers(potential.size, size=5)] = 0.5
    return potential


@pytest.mark.parametrize(
    "shape",
    [(64, 128), (4, 2048), (32,) * 3, (32,) * 4, (16, 32, 16, 32), (8,) * 5, (4,) * 7],
)
@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_steps_joined_on_a_plateau_equal_separate_ones(shape, dtype):
    # With a long axis, these steps take several batches of tables.
    state, _, angles = random_run(shape, 9, 0)
    potential = plateau_with_wells(shape, 0)
    one, three = (
        make_propagator(laplacians(shape), state, potential, dtype, n_threads)
        for n_threads in (1, 3)
    )
    reference = ScipyPropagator(laplacians(shape), state, potential, "float64", 1)
    for propagator in (one, three, reference) * 2:
        propagator.advance(*angles)
    tolerance = 1e-10 if dtype == "float64" else 1e-4
    assert np.linalg.norm(one.amplitudes() - reference.amplitudes()) < tolerance
    assert_array_equal(one.amplitudes(), three.amplitudes())


@pytest.mark.parametrize("has_plateau", [False, True])
@pytest.mark.parametrize(
    ("field", "n_axes"),
    [
        (SymmetricField(8, 0.7), 1),
        (SymmetricField(8, 0.7), 5),
        (SymmetricField(5, 0.7), 5),
        (TransverseField(5, 0.7), 3),
    ],
)
@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_rotations_equal_matrix_exponentials(field, n_axes, has_plateau, dtype):
    shape = (field.size,) * n_axes
    state, potential, angles = random_run(shape, 4, 0)
    if has_plateau:
        potential = plateau_with_wells(shape, 0)
    propagator = make_propagator([field] * n_axes, state, potential, dtype, 2)
    propagator.advance(*angles)

    for kinetic, weight in zip([*angles[0], 0], angles[1], strict=True):
        state = state * np.exp(-1j * weight * potential)
        rotation = expm(-1j * kinetic * field.apply(np.eye(field.size)))
        for _ in shape:  # each round moves the first axis to the end
            state = np.tensordot(state, rotation, (0, 1))
    tolerance = 1e-11 if dtype == "float64" else 3e-5
    assert np.linalg.norm(propagator.amplitudes() - state) < tolerance


def norm_after(shape, periodic, dtype, n_steps, seed):
    state, potential, angles = random_run(tuple(shape), n_steps, seed)
    axes = laplacians(shape, periodic)
    propagator = make_propagator(axes, state, potential, dtype, 2)
    propagator.advance(*angles)
    return propagator.density().sum()


def drift_limit(dtype, n_steps):
    """Rounded twiddle factors may change the norm by a few roundings in every step."""
    return 10 * n_steps * float(np.finfo(dtype).eps)


@given(
    st.one_of(
        st.lists(st.integers(2, 17), min_size=1, max_size=3), power_of_two_shapes
    ),
    st.booleans(),
    st.sampled_from(["float64", "float32"]),
    seeds,
)
def test_norm_is_preserved(shape, periodic, dtype, seed):
    norm = norm_after(shape, periodic, dtype, 10, seed)
    assert norm == pytest.approx(1, abs=drift_limit(dtype, 10))


# Between them these take both innermost passes, the passes that do not fit the cache,
# padded lanes, the spare tile, several batches of tables, two threads, the real
# transform and scipy.fft.
@pytest.mark.parametrize(
    ("shape", "periodic"),
    [
        ((4096,), True),
        ((8, 2048), True),
        ((128, 256), True),
        ((32, 8, 16), True),
        ((32, 32, 32), True),
        ((31, 9), False),
    ],
)
@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_norm_is_preserved_over_a_long_run(shape, periodic, dtype):
    norm = norm_after(shape, periodic, dtype, 2000, 0)
    assert norm == pytest.approx(1, abs=drift_limit(dtype, 2000) / 2)


def test_rational_phases_are_exact_to_rounding():
    turns = np.linspace(-2, 2, 4004)
    phases = np.empty((1, 2, turns.size))
    fill_phases(phases, np.ones(1), turns)
    exact = np.exp(2j * np.pi * turns)
    assert_allclose(phases[0], [exact.real, exact.imag], atol=3e-15, rtol=0)
