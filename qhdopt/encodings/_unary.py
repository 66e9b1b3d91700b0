"""The domain-wall encoding, for any sum of terms in one or two variables."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qhdopt._validation import Flags, FloatArray, check_integer, check_positive
from qhdopt.encodings._base import Encoding
from qhdopt.encodings._models import make_qubo
from qhdopt.encodings._register import Register, TableRules


class UnaryEncoding(Encoding):
    r"""A variable is the number of leading ones among its `r` bits.

    This is also called the domain-wall encoding. Any function of one or two variables
    is exactly quadratic in the bits. So its QUBO can represent every problem with one
    or two free variables, every quadratic, and every SymPy formula that is a sum of
    terms in one or two variables.

    A bit string with a one after a zero is illegal. The model penalises it, and
    `count_illegal` reports it. `decode` repairs it by counting all its ones.

    Parameters
    ----------
    r : int, default=8
        Bits for each variable, which gives r + 1 levels.
    penalty : float, default=1.25
        The cost of each "01" in a bit string, as a multiple of the most that its repair
        can change the objective's energy. Above 1, every ground state is legal.

    See Also
    --------
    HammingEncoding : The same levels with no penalty, for quadratics.
    OneHotEncoding : For choices that have no order.

    Notes
    -----
    Bit k says that the variable is at level k or above. So a function with the values
    :math:`g_0, \dots, g_r` at the levels, and the penalty, are

    .. math::

        g = g_0 + \sum_{k=1}^r (g_k - g_{k-1}) z_k, \qquad
        P \propto \sum_{k=1}^{r-1} (1 - z_k) z_{k+1}.

    References
    ----------
    Chancellor, "Domain wall encoding of discrete variables for quantum annealing and
    QAOA", Quantum Science and Technology 4, 045004 (2019).

    Examples
    --------
    >>> from qhdopt import Problem
    >>> unary, problem = UnaryEncoding(4), Problem(lambda x: x[0] ** 3, [(0, 4)])
    >>> float(unary.to_qubo(problem).energy([1, 1, 1, 0]))
    27.0
    """

    def __init__(self, r: int = 8, *, penalty: float = 1.25) -> None:
        self.r = r
        self.penalty = penalty

    def precision(self) -> FloatArray:
        check_positive("penalty", self.penalty)
        return np.full(check_integer("r", self.r), 1 / self.r)

    def __qhdopt_register__(self) -> Register:
        return _UnaryRegister(self, self.origin(), self._weights(), self.r**2 / 2)


class _UnaryRegister(Register):
    encoding: UnaryEncoding

    @cached_property
    def rules(self) -> TableRules:
        r, bits = self.n_bits, np.arange(self.n_bits)
        first, last = np.triu_indices(r)
        return TableRules(
            increments=np.diff(np.eye(r + 1), axis=0),
            # The number of "01"s is the sum of z[k + 1] - z[k] z[k + 1].
            violations=make_qubo(-np.eye(r, k=1), (bits > 0).astype(float), 0.0),
            # Filling in a run of zeros removes one "01".
            repairs=((first[:, None] <= bits) & (bits <= last[:, None])).astype(float),
            penalty=self.encoding.penalty,
        )

    def _needs_repair(self, strings: NDArray[Any]) -> Flags:
        return np.any(strings[..., 1:] > strings[..., :-1], axis=-1)
