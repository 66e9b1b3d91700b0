"""The encoding that has a bit for each level."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qhdopt._validation import Flags, FloatArray, Indices, check_integer, check_positive
from qhdopt.encodings._base import Encoding
from qhdopt.encodings._models import make_qubo
from qhdopt.encodings._register import Bits, Register, TableRules


class OneHotEncoding(Encoding):
    r"""A variable is the position of the only set bit among its `r` bits.

    Its QUBO can represent any sum of terms in one or two variables. All levels are two
    flips apart, so it suits choices that have no order. But a transverse field does not
    act as a Laplacian here, and the penalty couples all the bits of a variable.

    A bit string is illegal unless exactly one bit is set. The model penalises it, and
    `count_illegal` reports it. `decode` takes the median of its set bits, or the middle
    level if none is set.

    Parameters
    ----------
    r : int, default=8
        Bits for each variable, at least 2. They give r levels, bounds included.
    penalty : float, default=1.25
        The cost of a missing or an extra set bit, as a multiple of the most that one
        flip can change the objective's energy. Above 1, every ground state is legal.

    See Also
    --------
    UnaryEncoding : The same objectives, with neighbouring levels one flip apart.

    Notes
    -----
    On the unit interval, the variable and its penalty are

    .. math::

        x = \sum_{k=0}^{r-1} \frac{k}{r - 1} z_k, \qquad
        P \propto \Big(\sum_{k=0}^{r-1} z_k - 1\Big)^2.

    Examples
    --------
    >>> OneHotEncoding(4).decode([0, 0, 1, 0], [(0, 3)])
    array([2.])
    """

    def __init__(self, r: int = 8, *, penalty: float = 1.25) -> None:
        self.r = r
        self.penalty = penalty

    def precision(self) -> FloatArray:
        check_positive("penalty", self.penalty)
        return np.linspace(0, 1, check_integer("r", self.r, minimum=2))

    def __qhdopt_register__(self) -> Register:
        # Not `_weights`, whose check would fail: illegal strings exceed the range.
        return _OneHotRegister(self, self.origin(), self.precision())


class _OneHotRegister(Register):
    encoding: OneHotEncoding

    @cached_property
    def codebook(self) -> tuple[FloatArray, Bits]:
        return self.weights, np.eye(self.n_bits, dtype=np.int8)

    @cached_property
    def rules(self) -> TableRules:
        bits = np.eye(self.n_bits)
        return TableRules(
            increments=bits - bits[0],
            violations=make_qubo(np.ones_like(bits), -2.0, 1.0),  # (sum(z) - 1) ** 2
            repairs=bits,
            penalty=self.encoding.penalty,
        )

    def _needs_repair(self, strings: NDArray[Any]) -> Flags:
        return strings.sum(axis=-1) != 1

    def _level_indices(self, strings: NDArray[Any]) -> Indices:
        ones = np.where(strings.any(axis=-1, keepdims=True), strings, 1).cumsum(axis=-1)
        return np.argmax(2 * ones >= ones[..., -1:], axis=-1)
