import numpy as np
from hypothesis import example, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from strategies import seeds

from qhdopt.dynamics._line_waves import CompiledLineWaves, NumpyLineWaves
from qhdopt.hamiltonians._kinetic import Laplacian


@example(bits=10, n_rows=70, n_steps=40, seed=0)  # two batches, on two threads
@given(
    bits=st.integers(2, 8),
    n_rows=st.integers(1, 9),
    n_steps=st.integers(0, 6),
    seed=seeds,
)
def test_compiled_rows_equal_their_numpy_twin(bits, n_rows, n_steps, seed):
    rng, axis = np.random.default_rng(seed), Laplacian(2**bits, periodic=True)
    phases = rng.random(n_steps) / axis.size, rng.normal(0, 9, (n_steps + 1, 2))
    potentials = rng.normal(size=(2, n_rows, axis.size))
    compiled, twin = CompiledLineWaves(axis, n_rows, 2), NumpyLineWaves(axis, n_rows)
    for rows in (compiled, twin) * 2:
        rows.advance(*phases, *potentials)
    assert_allclose(compiled.density(), twin.density(), atol=1e-10)
