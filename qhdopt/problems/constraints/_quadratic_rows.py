"""Quadratic constraints, which SciPy has no class for."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.optimize import BFGS, NonlinearConstraint

from qhdopt._validation import FloatArray, as_float_array, check_entries, check_matrix
from qhdopt.problems.constraints._polynomials import Polynomials, Terms


def check_linear_term(name: str, value: Any, d: int) -> FloatArray:
    """Return a copy of the d finite coefficients that go with a matrix Q."""
    linear = as_float_array(name, value)
    if linear.size != d or linear.squeeze().ndim > 1:
        raise ValueError(
            f"{name} must have shape ({d},) to match Q, got shape {linear.shape}."
        )
    return check_entries(name, linear.flatten())


class QuadraticRows(NonlinearConstraint):
    """The constraints ``lb <= linear @ x + terms(x) <= ub``, any number of them.

    To SciPy's solvers this is a `NonlinearConstraint`. qhdopt sees its coefficients.
    """

    keep_feasible = False
    finite_diff_rel_step = finite_diff_jac_sparsity = None

    def __init__(self, linear: Any, terms: Terms, lb: Any, ub: Any) -> None:
        self.linear, self.terms, self.lb, self.ub = linear, terms, lb, ub

    def fun(self, x: ArrayLike) -> FloatArray:
        """Return the rows at a point, or at a point in each column."""
        polynomials = self._polynomials
        return polynomials.matrix @ polynomials.monomials(np.asarray(x, float))

    def jac(self, x: ArrayLike) -> FloatArray:
        """Return the derivatives of the rows at a point."""
        return self._polynomials.jacobian(np.asarray(x, float)).toarray()

    @property
    def hess(self) -> Any:
        """A new quasi-Newton estimate, as SciPy's own class has by default."""
        return BFGS()

    def __getstate__(self) -> dict[str, Any]:
        return {k: v for k, v in vars(self).items() if k != "_polynomials"}

    @cached_property
    def _polynomials(self) -> Polynomials:
        return Polynomials.from_terms(self.linear, self.terms)


class QuadraticConstraint(QuadraticRows):
    r"""The constraint ``lb <= x @ Q @ x / 2 + a @ x <= ub``.

    It need not be convex. It is also a `scipy.optimize.NonlinearConstraint`, but qhdopt
    sees its coefficients, and so can use its compiled solvers and derive ranges.

    Parameters
    ----------
    Q : array_like or SciPy sparse matrix of shape (d, d)
        It need not be symmetric.
    a : array_like of shape (d,), optional
        The linear term; by default, none.
    lb, ub : float, optional
        The limits; by default, infinite. Equal limits make an equality.

    See Also
    --------
    qhdopt.Problem : Takes it among its `constraints`.
    qhdopt.QuadraticProblem : A quadratic objective.
    scipy.optimize.LinearConstraint : For constraints without a quadratic term.

    Notes
    -----
    As in a quadratic objective, the quadratic term is halved:

    .. math::

        \mathrm{lb} \le \tfrac{1}{2} x^\top Q x + a^\top x \le \mathrm{ub}.

    Examples
    --------
    >>> import numpy as np
    >>> from qhdopt import QuadraticProblem
    >>> disc = QuadraticConstraint(2 * np.eye(2), ub=1)
    >>> problem = QuadraticProblem(np.zeros((2, 2)), [1, 1], (-2, 2), constraints=disc)
    >>> problem.violation([[0.5, 0.5], [1, 1]])
    array([0., 1.])
    """

    def __init__(
        self,
        Q: Any,
        a: ArrayLike | None = None,
        lb: float = -np.inf,
        ub: float = np.inf,
    ) -> None:
        self.Q = check_matrix("Q", Q)
        d = self.Q.shape[0]
        given: Any = np.zeros(d) if a is None else a
        given = given.toarray() if sparse.issparse(given) else given
        self.a = check_linear_term("a", given, d)
        entries = sparse.coo_array(self.Q)
        rows = np.zeros(entries.nnz, int)
        terms = Terms(rows, entries.row, entries.col, entries.data / 2)
        super().__init__(self.a[None], terms, lb, ub)

    def __repr__(self) -> str:
        """Show the size and the limits."""
        limits = f"lb={self.lb}, ub={self.ub}"
        return f"QuadraticConstraint(n_variables={len(self.a)}, {limits})"
