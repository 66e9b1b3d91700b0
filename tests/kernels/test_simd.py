import numpy as np
import pytest
from numba import njit
from numpy.testing import assert_array_equal

from qhdopt._kernels.runtime.simd import load, store


def test_vector_loads_obey_bounds_checking():
    @njit(boundscheck=True)
    def double(array, index):
        store(array, index, 2 * load(array, index))

    array = np.ones(10)
    double(array, 1)
    assert_array_equal(array, [1] * 4 + [2] * 4 + [1] * 2)
    with pytest.raises(IndexError):
        double(array, 2)
