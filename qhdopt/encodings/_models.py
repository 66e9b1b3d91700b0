"""Quadratic functions of bits and of spins."""

from typing import Any, NamedTuple

from numpy.typing import ArrayLike
from scipy import sparse

from qhdopt._validation import FloatArray
from qhdopt.problems import check_points


class Ising(NamedTuple):
    """The energy ``h @ s + s @ J @ s + offset`` of spins s.

    As in the paper, the spin of a bit z is ``1 - 2 z``. Ocean uses ``2 z - 1``.

    See Also
    --------
    QUBO : The same kind of model, in bits.
    Encoding.to_ising : Builds one from a problem.
    """

    h: FloatArray
    """The fields, of shape (n,)."""
    J: sparse.csr_array
    """The couplings, of shape (n, n), above the diagonal."""
    offset: float
    """The constant term."""

    def energy(self, spins: ArrayLike) -> Any:
        """Evaluate the model.

        Parameters
        ----------
        spins : array_like of shape (n,) or (m, n)
            Each +1 or -1.

        Returns
        -------
        float or ndarray of shape (m,)
        """
        s = check_points("spins", spins, len(self.h))
        return ((s @ self.J + self.h) * s).sum(axis=-1) + self.offset


class QUBO(NamedTuple):
    """The energy ``z @ matrix @ z + offset`` of bits z.

    See Also
    --------
    Ising : The same kind of model, in spins.
    Encoding.to_qubo : Builds one from a problem.
    """

    matrix: sparse.csr_array
    """Upper triangular, of shape (n, n), with the linear terms on the diagonal."""
    offset: float
    """The constant term."""

    def energy(self, bits: ArrayLike) -> Any:
        """Evaluate the model.

        Parameters
        ----------
        bits : array_like of shape (n,) or (m, n)
            Each 0 or 1.

        Returns
        -------
        float or ndarray of shape (m,)
        """
        z = check_points("bits", bits, self.matrix.shape[0])
        return ((z @ self.matrix) * z).sum(axis=-1) + self.offset

    def to_ising(self) -> Ising:
        """Return the same function of spins.

        Returns
        -------
        Ising
        """
        linear = self.matrix.diagonal()
        J = sparse.triu(self.matrix, 1, format="csr") / 4
        h = -linear / 2 - J.sum(axis=0) - J.sum(axis=1)
        return Ising(h, J, float(self.offset + linear.sum() / 2 + J.sum()))


def make_qubo(pairs: Any, linear: FloatArray | float, offset: float) -> QUBO:
    """Return ``z @ pairs @ z + linear @ z + offset`` in upper triangular form."""
    pairs = sparse.csr_array(pairs)
    above = sparse.triu(pairs + pairs.T, 1)
    matrix = sparse.csr_array(above + sparse.diags_array(pairs.diagonal() + linear))
    matrix.eliminate_zeros()
    return QUBO(matrix, float(offset))
