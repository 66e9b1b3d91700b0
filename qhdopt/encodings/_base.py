"""What every encoding offers, derived from the weights of its bits."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.optimize import Bounds

from qhdopt._parameters import Parametrized
from qhdopt._validation import FloatArray, as_float_array, check_entries, check_instance
from qhdopt.encodings._models import QUBO, Ising
from qhdopt.encodings._objective import box_qubo
from qhdopt.encodings._register import ROUNDING, Bits, Register
from qhdopt.evaluation import view_of
from qhdopt.problems import (
    Problem,
    UnitBox,
    check_bounds,
    check_points,
    refuse_features,
)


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
        return register_of(self).levels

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
        return register_of(self).encode(UnitBox(box).from_user(points))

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
        box, register = UnitBox(check_bounds(bounds)), register_of(self)
        strings = check_points("bits", bits, box.n_free * register.n_bits)
        return box.to_user(register.decode(strings))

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
        return register_of(self).count_illegal(bits)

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
        unit = view_of(problem)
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
        qubo = box_qubo(unit, register_of(self))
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

    def __qhdopt_register__(self) -> Register:
        """Return the qubits of one variable, which do the work of all the methods."""
        return Register(self, self.origin(), self._weights())

    def _weights(self) -> FloatArray:
        """Return `precision` as an array, after checking it."""
        p = as_float_array("precision()", self.precision())
        lowest, highest = self.origin() + p[p < 0].sum(), self.origin() + p[p > 0].sum()
        in_range = -ROUNDING <= lowest < highest <= 1 + ROUNDING
        if p.ndim != 1 or not (in_range and np.isfinite(p).all()):
            raise ValueError(
                f"{type(self).__name__}.precision() must give one finite weight for "
                "each bit, such that all bit strings stand for values from 0 to 1; "
                f"they run from {lowest:g} to {highest:g}."
            )
        return p


def check_encoding(encoding: Any) -> Encoding:
    """Return `encoding`, if it is one with valid parameters."""
    check_instance("encoding", encoding, Encoding, "HammingEncoding(8)")
    register_of(encoding)
    return encoding


def register_of(encoding: Encoding) -> Register:
    """Return the qubits of one variable, after checking the encoding's parameters."""
    return encoding.__qhdopt_register__()
