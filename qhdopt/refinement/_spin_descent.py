"""The local solver of a graph of spins."""

import numpy as np
from scipy import sparse

from qhdopt._kernels.local_solvers import descend_spins
from qhdopt._kernels.runtime import pack_sparse
from qhdopt._validation import FloatArray
from qhdopt.structure import Spins

_ROUNDING = 1e-13  # of the sum of a spin's couplings


def descend_by_flips(
    couplings: sparse.csr_array, starts: Spins
) -> tuple[Spins, FloatArray]:
    """Flip one or two spins while the energy falls; return the ends and energies."""
    rows, noise = pack_sparse(couplings), _ROUNDING * abs(couplings).sum(axis=1)
    ends, fields = np.array(starts, order="C"), np.empty(len(noise))
    return ends, np.array([descend_spins(end, rows, noise, fields) for end in ends])
