"""What every encoding offers, derived from the weights of its bits."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse
from scipy.optimize import Bounds
from sklearn.base import BaseEstimator

from qhdopt._validation import FloatArray, as_float_array, check_instance
from qhdopt.encodings._models import QUBO, Ising, make_qubo
from qhdopt.problems._bounds import UnitBox, check_bounds, check_rows
from qhdopt.problems._problem import Problem, check_problem
from qhdopt.problems._structure import NotQuadraticError, quadratic_form
from qhdopt.problems._unit import UnitProblem

Bits = NDArray[np.int8]
_MOST_LEVELS = 2**20
_ROUNDING = 1e-12


class Encoding(BaseEstimator, ABC):
    """Base class of the ways to write a real variable in bits.

    A variable's word z stands for the share ``origin() + precision() @ z`` of its
    range. A subclass stores its arguments, as a scikit-learn estimator does, and
    implements `precision`; all else follows. In a row of bits the words come in the
    order of the variables, and a fixed variable has none.

    Examples
    --------
    >>> class Thirds(Encoding):
    ...     def precision(self):
    ...         return [2 / 3, 1 / 3]
    >>> Thirds().decode([1, 0, 0, 1], [(0, 3), (0, 30)])
    array([ 2., 10.])
    """

    @abstractmethod
    def precision(self) -> ArrayLike:
        """Return what each bit of a word adds to the variable.

        Returns
        -------
        array_like of shape (bits in a word,)
            Shares of the variable's range. No word may leave the range.
        """

    def origin(self) -> float:
        """Return the share of the range that the word of zeros stands for.

        Returns
        -------
        float
        """
        return 0.0

    def levels(self) -> FloatArray:
        """Return the values that a variable can take.

        Returns
        -------
        ndarray
            Shares of the variable's range, in rising order.
        """
        return self._codebook()[0]

    def encode(self, X: ArrayLike, bounds: ArrayLike | Bounds) -> Bits:
        """Return the bits of the grid points nearest to `X`.

        Parameters
        ----------
        X : array_like of shape (d,) or (n, d)
            Points.
        bounds : sequence of (low, high) or scipy.optimize.Bounds
            The box.

        Returns
        -------
        ndarray of shape (n_bits,) or (n, n_bits)
        """
        box = check_bounds(bounds)
        points = check_rows("X", X, len(box))
        if not np.isfinite(points).all():
            raise ValueError("X must be finite, but has NaN or infinite entries.")
        levels, words = self._codebook()
        bits = words[_nearest(levels, UnitBox(box).from_user(points))]
        return bits.reshape(*points.shape[:-1], bits.shape[-2] * bits.shape[-1])

    def decode(self, bits: ArrayLike, bounds: ArrayLike | Bounds) -> FloatArray:
        """Return the points that `bits` stand for. Illegal words are repaired.

        Parameters
        ----------
        bits : array_like of shape (n_bits,) or (n, n_bits)
            Each 0 or 1.
        bounds : sequence of (low, high) or scipy.optimize.Bounds
            The box.

        Returns
        -------
        ndarray of shape (d,) or (n, d)
        """
        box = UnitBox(check_bounds(bounds))
        rows = check_rows("bits", bits, box.n_free * len(self._weights()))
        return box.to_user(self._decode_unit(rows))

    def count_illegal(self, bits: ArrayLike) -> Any:
        """Count the words that `decode` has to repair.

        Parameters
        ----------
        bits : array_like of shape (n_bits,) or (n, n_bits)
            Each 0 or 1.

        Returns
        -------
        int or ndarray of shape (n,)
        """
        return np.count_nonzero(self._penalties(self._split(bits)), axis=-1)

    def to_qubo(self, problem: Problem) -> QUBO:
        """Return the model whose energy at legal bits is f at the decoded point.

        Parameters
        ----------
        problem : Problem
            A `~qhdopt.QuadraticProblem`, or a quadratic SymPy formula, unless the
            encoding says that it holds more.

        Returns
        -------
        QUBO
        """
        unit = UnitProblem(check_problem(problem))
        if not unit.n_free:
            return QUBO(sparse.csr_array((0, 0)), unit.values(np.empty((1, 0)))[0])
        qubo = self._qubo(unit)
        unit.warn_if_undefined()
        return qubo

    def to_ising(self, problem: Problem) -> Ising:
        """Return `to_qubo` as a model of spins.

        Parameters
        ----------
        problem : Problem
            As for `to_qubo`.

        Returns
        -------
        Ising
        """
        return self.to_qubo(problem).to_ising()

    def _qubo(self, problem: UnitProblem) -> QUBO:
        try:
            Q, b, offset = quadratic_form(problem)
        except NotQuadraticError as reason:
            raise ValueError(
                f"{type(self).__name__} holds only quadratics, and {reason}. Use a "
                "QuadraticProblem, or UnaryEncoding, which holds any sum of terms in "
                "one or two variables."
            ) from None
        p, origin = self._weights(), np.full(len(b), self.origin())
        slope = Q @ origin
        pairs = sparse.kron(sparse.csr_array(Q), np.outer(p, p) / 2, format="coo")
        return make_qubo(
            pairs, np.kron(b + slope, p), offset + (b + slope / 2) @ origin
        )

    def _penalties(self, words: NDArray[Any]) -> FloatArray:
        """Return what each word costs, in swings of the objective; 0 if legal."""
        return np.zeros(words.shape[:-1])

    def _hopping(self) -> float:
        """Return c, where -c times the sum of X stands for -Laplacian / 2."""
        return 1.0

    def _weights(self) -> FloatArray:
        p = as_float_array("precision()", self.precision())
        lowest, highest = self.origin() + p[p < 0].sum(), self.origin() + p[p > 0].sum()
        in_range = -_ROUNDING <= lowest < highest <= 1 + _ROUNDING
        if p.ndim != 1 or not (in_range and np.isfinite(p).all()):
            raise ValueError(
                f"{type(self).__name__}.precision() must give one finite weight for "
                "each bit, such that all words stand for values from 0 to 1; they "
                f"run from {lowest:g} to {highest:g}."
            )
        return p

    def _codebook(self) -> tuple[FloatArray, Bits]:
        """Return the levels, and for each the word whose ones come earliest."""
        weights = self._weights()
        levels = np.array([self.origin()], dtype=float)
        words = np.zeros((1, len(weights)), dtype=np.int8)
        for bit, weight in enumerate(weights):
            levels, words = np.append(levels, levels + weight), np.tile(words, (2, 1))
            words[len(words) // 2 :, bit] = 1
            order = np.argsort(levels, kind="stable")
            distinct = np.flatnonzero(np.diff(levels[order], prepend=-1) > _ROUNDING)
            first = np.minimum.reduceat(order, distinct)
            levels, words = levels[first], words[first]
            if len(levels) > _MOST_LEVELS:
                raise ValueError(
                    f"{self!r} has more than {_MOST_LEVELS:,} levels. Use fewer bits."
                )
        levels[levels > 1 - _ROUNDING], levels[levels < _ROUNDING] = 1.0, 0.0
        return levels, words

    def _split(self, bits: ArrayLike) -> FloatArray:
        """Give the words of rows of bits an axis of their own."""
        rows, width = np.atleast_1d(as_float_array("bits", bits)), len(self._weights())
        if rows.shape[-1] % width or not ((rows == 0) | (rows == 1)).all():
            raise ValueError(
                f"bits must be rows of 0 and 1, with {width} for each variable. For "
                "the spins s of an Ising model, give (1 - s) / 2."
            )
        return rows.reshape(*rows.shape[:-1], rows.shape[-1] // width, width)

    def _level_indices(
        self, words: NDArray[Any], levels: FloatArray
    ) -> NDArray[np.intp]:
        return _nearest(levels, self.origin() + words @ self._weights())

    def _decode_unit(self, bits: ArrayLike) -> FloatArray:
        levels = self.levels()
        return levels[self._level_indices(self._split(bits), levels)]


def check_encoding(encoding: Any) -> Encoding:
    """Return `encoding`, if it is one with valid parameters."""
    check_instance("encoding", encoding, Encoding, "HammingEncoding(8)")
    encoding._weights()
    return encoding


def _nearest(levels: FloatArray, values: FloatArray) -> NDArray[np.intp]:
    return np.searchsorted((levels[:-1] + levels[1:]) / 2, values)
