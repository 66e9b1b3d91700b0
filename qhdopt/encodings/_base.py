"""What every encoding offers, derived from the weights of its bits."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse
from scipy.optimize import Bounds

from qhdopt._parameters import Parametrized
from qhdopt._validation import FloatArray, as_float_array, check_entries, check_instance
from qhdopt.encodings._models import QUBO, Ising
from qhdopt.encodings._objective import box_qubo
from qhdopt.encodings._register import Register, TableRules
from qhdopt.evaluation import View
from qhdopt.problems import (
    Problem,
    UnitBox,
    check_bounds,
    check_points,
    check_problem,
    refuse_features,
)

Bits = NDArray[np.int8]
_MOST_LEVELS = 2**20
_ROUNDING = 1e-12


class Encoding(Parametrized, ABC):
    r"""Base class of the ways to write a real variable in bits.

    A subclass stores its arguments, as a scikit-learn estimator does, and implements
    `precision`. The other methods are derived from that. The bits of a point are its
    variables' bit strings, one after another. A fixed variable has no bits.

    See Also
    --------
    HammingEncoding : The paper's encoding for QHD.
    Radix2Encoding : The fewest bits for a given number of levels.
    UnaryEncoding, OneHotEncoding : For objectives that are not quadratic.

    Notes
    -----
    With the weights p from `precision` and the constant o from `origin`, the bit
    string z of a variable with bounds (l, u) stands for

    .. math:: x = l + (u - l) \Big(o + \sum_k p_k z_k\Big).

    The values that the bracket takes are the *levels*. An encoding may declare some
    bit strings *illegal*. Its QUBO penalises those, and `decode` *repairs* each by
    choosing a level for it.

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
        """Return what each bit adds to the variable.

        Returns
        -------
        array_like of shape (bits of a variable,)
            Fractions of the variable's range. No bit string may leave the range.
        """

    def origin(self) -> float:
        """Return the fraction of the range that a string of zeros stands for.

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
            Fractions of the variable's range, in rising order.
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
        points = check_entries("X", check_points("X", X, len(box)))
        levels, strings = self._codebook()
        bits = strings[_nearest(levels, UnitBox(box).from_user(points))]
        return bits.reshape(*points.shape[:-1], bits.shape[-2] * bits.shape[-1])

    def decode(self, bits: ArrayLike, bounds: ArrayLike | Bounds) -> FloatArray:
        """Return the points that `bits` stand for, after any repair.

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
        rows = check_points("bits", bits, box.n_free * len(self._weights()))
        return box.to_user(self._decode_unit(rows))

    def count_illegal(self, bits: ArrayLike) -> Any:
        """Count the variables' bit strings that `decode` has to repair.

        Parameters
        ----------
        bits : array_like of shape (n_bits,) or (n, n_bits)
            Each 0 or 1.

        Returns
        -------
        int or ndarray of shape (n,)
        """
        return np.count_nonzero(self._is_illegal(self._split(bits)), axis=-1)

    def to_qubo(self, problem: Problem) -> QUBO:
        """Return the model whose energy at legal bits is f at the decoded point.

        Parameters
        ----------
        problem : Problem
            A `~qhdopt.QuadraticProblem`, or a quadratic SymPy formula. `UnaryEncoding`
            and `OneHotEncoding` also take any sum of terms in one or two variables.
            Constraints and integer variables are refused.

        Returns
        -------
        QUBO
        """
        unit = View(check_problem(problem))
        refuse_features(
            unit.source,
            "a QUBO or Ising model",
            "DWaveQHD().dry_run(problem) has a model with penalties and slack bits",
        )
        if unit.is_log.any():
            raise ValueError(
                "`decode` maps bits to a box linearly, so a model cannot have "
                "log_scale. Write f in the logarithms, or let DWaveQHD encode it."
            )
        if not unit.n_free:
            return QUBO(sparse.csr_array((0, 0)), unit.values(np.empty((1, 0)))[0])
        qubo = box_qubo(unit, Register(self))
        unit.evaluator.warn_if_undefined()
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

    def _table_rules(self) -> TableRules | None:
        """Return the rules for any f, or None if f must be quadratic."""
        return None

    def _is_illegal(self, strings: NDArray[Any]) -> NDArray[np.bool_]:
        """Tell for each bit string, along the last axis, whether it needs repair."""
        return np.zeros(strings.shape[:-1], dtype=bool)

    def _hopping(self) -> float:
        """Return c, such that -c (X_1 + ... + X_n) plays the part of -Laplacian / 2."""
        return 1.0

    def _weights(self) -> FloatArray:
        """Return `precision` as an array, after checking it."""
        p = as_float_array("precision()", self.precision())
        lowest, highest = self.origin() + p[p < 0].sum(), self.origin() + p[p > 0].sum()
        in_range = -_ROUNDING <= lowest < highest <= 1 + _ROUNDING
        if p.ndim != 1 or not (in_range and np.isfinite(p).all()):
            raise ValueError(
                f"{type(self).__name__}.precision() must give one finite weight for "
                "each bit, such that all bit strings stand for values from 0 to 1; "
                f"they run from {lowest:g} to {highest:g}."
            )
        return p

    def _codebook(self) -> tuple[FloatArray, Bits]:
        """Return the levels, and for each the bit string whose ones come earliest."""
        weights = self._weights()
        levels = np.array([self.origin()], dtype=float)
        strings = np.zeros((1, len(weights)), dtype=np.int8)
        for bit, weight in enumerate(weights):
            levels = np.append(levels, levels + weight)
            strings = np.tile(strings, (2, 1))
            strings[len(strings) // 2 :, bit] = 1
            order = np.argsort(levels, kind="stable")
            distinct = np.flatnonzero(np.diff(levels[order], prepend=-1) > _ROUNDING)
            first = np.minimum.reduceat(order, distinct)
            levels, strings = levels[first], strings[first]
            if len(levels) > _MOST_LEVELS:
                raise ValueError(
                    f"{self!r} has more than {_MOST_LEVELS:,} levels. Use fewer bits."
                )
        levels[levels > 1 - _ROUNDING], levels[levels < _ROUNDING] = 1.0, 0.0
        return levels, strings

    def _split(self, bits: ArrayLike) -> FloatArray:
        """Cut rows of bits into one string for each variable."""
        rows, width = np.atleast_1d(as_float_array("bits", bits)), len(self._weights())
        if rows.shape[-1] % width or not ((rows == 0) | (rows == 1)).all():
            raise ValueError(
                f"bits must be rows of 0 and 1, with {width} for each variable. For "
                "the spins s of an Ising model, give (1 - s) / 2."
            )
        return rows.reshape(*rows.shape[:-1], rows.shape[-1] // width, width)

    def _level_indices(
        self, strings: NDArray[Any], levels: FloatArray
    ) -> NDArray[np.intp]:
        """Return the index of the level that each bit string decodes to."""
        return _nearest(levels, self.origin() + strings @ self._weights())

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
