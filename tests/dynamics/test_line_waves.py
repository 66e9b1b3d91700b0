import numpy as np
from hypothesis import example, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from strategies import seeds

from qhdopt._kernels.waves._lines import CompiledLineWaves
from qhdopt.dynamics._array_propagators import NumpyLineWaves
from qhdopt.hamiltonians._kinetic import Laplacian


@example(bits=10, n_lines=70, n_steps=40, seed=0)  # two batches, on two threads
@given(
    bits=st.integers(2, 8),
    n_lines=st.integers(1, 9),
    n_steps=st.integers(0, 6),
    seed=seeds,
)
def test_compiled_waves_equal_their_numpy_twin(bits, n_lines, n_steps, seed):
    rng, axis = np.random.default_rng(seed), Laplacian(2**bits, periodic=True)
    phases = rng.random(n_steps) / axis.size, rng.normal(0, 9, (n_steps + 1, 2))
    potentials = rng.normal(size=(2, n_lines, axis.size))
    compiled = CompiledLineWaves(axis.energies(), n_lines, 2)
    twin = NumpyLineWaves(axis, n_lines)
    for waves in (compiled, twin) * 2:
        waves.advance(*phases, *potentials)
    assert_allclose(compiled.density(), twin.density(), atol=1e-10)
