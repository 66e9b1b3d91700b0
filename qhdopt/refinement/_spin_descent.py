"""The local solver of a graph of spins."""

from typing import Any

import numpy as np
from scipy import sparse

from qhdopt._kernels.local_solvers import descend_spins
from qhdopt._kernels.runtime import pack_sparse
from qhdopt._validation import FloatArray
from qhdopt.evaluation import Ends, View
from qhdopt.refinement._solver import USUAL, Approach, LocalSolver
from qhdopt.structure import Spins, from_bits, simplify, spin_couplings, to_bits

_ROUNDING = 1e-13  # of the sum of a spin's couplings


def descend_by_flips(
    couplings: sparse.csr_array, starts: Spins
) -> tuple[Spins, FloatArray]:
    """Flip one or two spins while the energy falls; return the ends and energies."""
    rows, noise = pack_sparse(couplings), _ROUNDING * abs(couplings).sum(axis=1)
    ends, fields = np.array(starts, order="C"), np.empty(len(noise))
    return ends, np.array([descend_spins(end, rows, noise, fields) for end in ends])


class SpinSolver(LocalSolver):
    """Flips on the simplified graph of a binary quadratic.

    Attributes
    ----------
    couplings : CSR array
        That graph. All spins here are its nodes.
    """

    accuracy = _ROUNDING

    def __init__(self, view: View, *arguments: Any) -> None:
        super().__init__(view, *arguments)
        assert view.form is not None
        self._core = simplify(spin_couplings(view.form))
        self.couplings = self._core.couplings

    def descend(self, starts: FloatArray, approach: Approach = USUAL) -> Ends:
        return self.descend_spins(self.to_spins(starts))

    def descend_spins(self, starts: Spins) -> Ends:
        """Do as `descend` does, from spins."""
        ends, energies = descend_by_flips(self.couplings, starts)
        # The best go first, in case the budget ends. Flipping all spins keeps the
        # energy, so the first is made +1, and twins become one point.
        ends = (ends * ends[:, :1])[energies.argsort(kind="stable")]
        return self._ends(self._view.to_user(to_bits(self._core.expand(ends))), True)

    def to_spins(self, points: FloatArray) -> Spins:
        """Return the spins that stand for the user's points."""
        return self._core.project(from_bits(self._view.from_user(points)))
