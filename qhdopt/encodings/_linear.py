"""The encodings in which every bit string is legal."""

import numpy as np

from qhdopt._validation import FloatArray, check_integer, check_option
from qhdopt.encodings._base import Encoding
from qhdopt.encodings._register import Register


class HammingEncoding(Encoding):
    r"""A variable is the fraction of ones among its `r` bits.

    Under a transverse field, the states that are symmetric in those bits evolve by
    the paper's relaxed QHD on r + 1 points. Its QUBO needs a quadratic objective.

    Parameters
    ----------
    r : int, default=8
        Bits for each variable.

    See Also
    --------
    UnaryEncoding : The same levels, for objectives that are not quadratic.
    Radix2Encoding : As many levels in fewer bits.

    Notes
    -----
    On the unit interval,

    .. math:: x = \frac{1}{r} \sum_{k=1}^r z_k.

    References
    ----------
    Leng, Hickman, Li and Wu, "Quantum Hamiltonian Descent",
    arXiv:2303.01471 (2023), the section "Hamming encoding".

    Examples
    --------
    >>> HammingEncoding(4).decode([1, 0, 1, 1], [(0, 8)])
    array([6.])
    """

    def __init__(self, r: int = 8) -> None:
        self.r = r

    def precision(self) -> FloatArray:
        r = check_integer("r", self.r)
        return np.full(r, 1 / r)

    def __qhdopt_register__(self) -> Register:
        return Register(self, self.origin(), self._weights(), self.r**1.5 / 2)


class Radix2Encoding(Encoding):
    r"""A variable is a binary number, as in the paper's baseline QAA.

    It takes the fewest qubits, but neighbouring values may differ in every bit. Its
    QUBO needs a quadratic objective.

    Parameters
    ----------
    n_bits : int, default=4
        Bits for each variable.
    form : {"precision", "index"}, default="precision"
        "precision" has the weights 1/8, 1/8, 1/4, 1/2 for four bits, and reaches
        both bounds. With "index" the bits, highest first, number the points of an
        evenly spaced grid that leaves out the bounds.

    See Also
    --------
    HammingEncoding : Neighbouring values are one flip apart.
    qhdopt.QAA : The adiabatic algorithm on these qubits.

    Notes
    -----
    On the unit interval and with n bits, "precision" and "index" are

    .. math::

        x = 2^{1-n} z_1 + \sum_{k=2}^n 2^{k-1-n} z_k
        \quad\text{and}\quad
        x = \frac{1 + \sum_{k=1}^n 2^{n-k} z_k}{2^n + 1}.

    References
    ----------
    Leng, Hickman, Li and Wu, "Quantum Hamiltonian Descent",
    arXiv:2303.01471 (2023).

    Examples
    --------
    >>> Radix2Encoding(4).precision()
    array([0.125, 0.125, 0.25 , 0.5  ])
    >>> Radix2Encoding(2, form="index").levels()
    array([0.2, 0.4, 0.6, 0.8])
    """

    def __init__(self, n_bits: int = 4, *, form: str = "precision") -> None:
        self.n_bits = n_bits
        self.form = form

    def precision(self) -> FloatArray:
        n = check_integer("n_bits", self.n_bits)
        check_option("form", self.form, ("precision", "index"))
        if self.form == "index":
            return np.ldexp(self.origin(), np.arange(n)[::-1])
        return 0.5 ** np.append(n - 1, np.arange(n - 1, 0, -1))

    def origin(self) -> float:
        return 1 / (2**self.n_bits + 1) if self.form == "index" else 0.0


class CountingEncoding(Encoding):
    """Any number of evenly spaced levels, bounds included, in the fewest bits.

    From the last bit backwards the weights are 1, 2, 4, ..., and the first bit has
    whatever is still needed to reach the top level. So every bit string is legal, and
    some levels have two bit strings.
    """

    def __init__(self, n_levels: int) -> None:
        self.n_levels = n_levels

    def precision(self) -> FloatArray:
        return counting_weights(self.n_levels - 1) / (self.n_levels - 1)


def counting_weights(top: int) -> FloatArray:
    """Return the fewest weights whose subset sums are exactly 0, 1, ..., `top`."""
    if top < 1:
        return np.empty(0)
    lower = 2.0 ** np.arange(top.bit_length() - 1)[::-1]
    return np.append(top - lower.sum(), lower)
