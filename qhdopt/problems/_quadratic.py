"""A quadratic function on a box."""

from collections.abc import Hashable, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import Bounds

from qhdopt._validation import FloatArray, check_finite, check_matrix
from qhdopt.problems._bounds import read_bounds
from qhdopt.problems._dimod import read_dimod
from qhdopt.problems._problem import Problem
from qhdopt.problems._variables import check_default_bounds
from qhdopt.problems.constraints import check_linear_term


class QuadraticProblem(Problem):
    r"""The problem of minimising ``x @ Q @ x / 2 + b @ x + offset`` on a box.

    Parameters
    ----------
    Q : array_like or SciPy sparse matrix of shape (d, d)
        It is replaced by ``(Q + Q.T) / 2``, which gives the same function. A sparse
        matrix stays sparse.
    b : array_like of shape (d,)
        The linear term.
    bounds : (low, high), sequence of them, or scipy.optimize.Bounds, default=(0, 1)
        One range for all variables, or one for each.
    offset : float, default=0.0
        The constant term.
    constraints, integrality, variable_names, name, minimum, minimizer : optional
        As in `Problem`.

    Attributes
    ----------
    Q : ndarray or scipy.sparse.csr_array of shape (d, d)
        The symmetric matrix.
    b : ndarray of shape (d,)
        The linear term.
    offset : float
        The constant term.

    See Also
    --------
    qhdopt.Problem : Any function; also describes the inherited attributes and methods.
    qhdopt.QuadraticConstraint : A quadratic constraint.
    qhdopt.io.load_problem : Read a quadratic problem from a model file.
    qhdopt.datasets.make_box_qp : A random quadratic problem.

    Notes
    -----
    The objective and its gradient are

    .. math::

        f(x) = \tfrac{1}{2} x^\top Q x + b^\top x + \mathrm{offset}, \qquad
        \nabla f(x) = Q x + b.

    It need not be convex.

    Examples
    --------
    >>> QuadraticProblem([[2, 0], [0, -2]], [-1, 0])([0.5, 1])
    -1.25
    """

    Q: Any
    b: Any
    _is_built_in = True

    def __init__(
        self,
        Q: Any,
        b: ArrayLike,
        bounds: ArrayLike | Bounds = (0, 1),
        *,
        offset: float = 0.0,
        constraints: Any = (),
        integrality: ArrayLike | None = None,
        variable_names: Sequence[Hashable] | None = None,
        name: str | None = None,
        minimum: float | None = None,
        minimizer: ArrayLike | None = None,
    ) -> None:
        self.Q, self.b, self.offset = Q, b, offset  # `__setattr__` checks them
        super().__init__(
            self._values,
            read_bounds(bounds, self.Q.shape[0]),
            constraints=constraints,
            integrality=integrality,
            variable_names=variable_names,
            name=name,
            minimum=minimum,
            minimizer=minimizer,
        )

    @classmethod
    def from_dimod(
        cls, model: Any, default_bounds: tuple[float, float] | None = None
    ) -> Self:
        """Build the problem whose values are the energies of a dimod model.

        The variables keep their order and their values, and their labels become
        `variable_names`. So ``dict(zip(problem.variable_names, x))`` is a sample.

        A spin is an integer from -1 to 1 with the constraint ``s**2 == 1``, which rules
        out 0. A model of binary variables needs no such constraints and is quicker to
        solve, so convert a large model of spins with dimod first.

        Parameters
        ----------
        model : BinaryQuadraticModel, QuadraticModel or ConstrainedQuadraticModel
            Its constraints keep their labels. Soft constraints are refused.
        default_bounds : (low, high), optional
            Supplies the ends of ranges that neither the model nor its constraints
            bound. Without it they stay open. dimod's default upper bounds for integers
            and reals count as none.

        Returns
        -------
        QuadraticProblem

        See Also
        --------
        qhdopt.devices.QHDSampler : Sample a dimod model without converting it.
        """
        return read_dimod(model).build(cls, check_default_bounds(default_bounds))

    def __setattr__(self, name: str, value: Any) -> None:
        """Check a coefficient whenever it is set."""
        if name == "Q":
            half = check_matrix("Q", value) / 2
            value = half + half.T
            if "b" in vars(self) and value.shape != self.Q.shape:
                raise ValueError(
                    f"Q must keep its shape {self.Q.shape}, got {value.shape}. For "
                    "another size, make a new QuadraticProblem."
                )
        elif name == "b":
            value = check_linear_term("b", value, self.Q.shape[0])
        elif name == "offset":
            value = check_finite("offset", value)
        super().__setattr__(name, value)

    def _values(self, points: FloatArray) -> FloatArray:
        row_factors = points @ self.Q
        row_factors *= 0.5
        row_factors += self.b
        return np.einsum("ij,ij->i", points, row_factors) + self.offset

    def _gradients(self, points: FloatArray) -> FloatArray:
        return points @ self.Q + self.b
