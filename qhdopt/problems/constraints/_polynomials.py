"""Many polynomials of degree at most two, as one sparse matrix.

Each distinct product x_i x_j gets a column, after those of the variables themselves.
Every polynomial is then linear in the *monomials*, and a product that many of them
share is computed once.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from qhdopt._matrices import compact, normalize_squares, row_units, scaled
from qhdopt._validation import FloatArray, Indices

_NUMBERS_PER_BATCH = 2**20


class Terms(NamedTuple):
    """Quadratic terms ``coefficient * x[first] * x[second]``, each of one row.

    They may come in any order, and those that repeat are added up.
    """

    rows: NDArray[np.integer]
    first: NDArray[np.integer]
    second: NDArray[np.integer]
    coefficients: FloatArray


NO_TERMS = Terms(np.empty(0, int), np.empty(0, int), np.empty(0, int), np.empty(0))


class Polynomials:
    """Rows of the form ``matrix @ monomials(x)``, which have no constant term.

    Attributes
    ----------
    matrix : CSR array of shape (n_rows, n_variables + n_pairs)
        After `compact` it may be dense, and the derivatives are then dense too.
    pairs : ndarray of shape (2, n_pairs)
        The variables of each product, the lower one first.
    """

    def __init__(self, matrix: Any, pairs: NDArray[np.intp]) -> None:
        self.matrix, self.pairs = matrix, pairs
        self.n_rows: int = matrix.shape[0]
        self.n_variables: int = matrix.shape[1] - pairs.shape[1]

    @classmethod
    def from_terms(cls, linear: Any, terms: Terms = NO_TERMS) -> Self:
        """Build them from a dense or sparse matrix, and the quadratic terms."""
        linear = sparse.coo_array(linear)
        n_rows, d = linear.shape
        low = np.minimum(terms.first, terms.second).astype(np.int64)
        keys = low * d + np.maximum(terms.first, terms.second)
        keys, columns = np.unique(keys, return_inverse=True)
        places = np.append(linear.row, terms.rows), np.append(linear.col, d + columns)
        matrix = sparse.csr_array(
            (np.append(linear.data, terms.coefficients), places),
            shape=(n_rows, d + len(keys)),
            dtype=float,
        )
        matrix.eliminate_zeros()
        return cls(matrix, np.array(np.divmod(keys, d), np.intp))

    @classmethod
    def from_matrices(cls, Q: Any, b: FloatArray) -> Self:
        """Return the one row ``x @ Q @ x / 2 + b @ x``."""
        entries = sparse.coo_array(Q)
        terms = Terms(0 * entries.row, entries.row, entries.col, entries.data / 2)
        return cls.from_terms(b[None], terms)

    def matrices(self) -> tuple[Any, FloatArray]:
        """Invert `from_matrices`, with a symmetric Q."""
        linear, (_, first, second, weights) = self.split()
        half = sparse.csr_array((weights, (first, second)), (self.n_variables,) * 2)
        return half + half.T, linear.toarray()[0]

    @classmethod
    def stack(cls, linear: Sequence[Any], terms: Sequence[Terms], d: int) -> Self:
        """Join blocks of rows, each given as for `from_terms`."""
        if not linear:
            return cls.from_terms(np.empty((0, d)))
        starts = np.cumsum([0, *(block.shape[0] for block in linear)])
        shifted = (
            block._replace(rows=block.rows + start)
            for block, start in zip(terms, starts, strict=False)
        )
        joined = Terms._make(map(np.concatenate, zip(*shifted, strict=True)))
        return cls.from_terms(
            sparse.vstack(list(map(sparse.coo_array, linear))), joined
        )

    @property
    def is_linear(self) -> bool:
        """Whether no row has a product."""
        return not self.pairs.size

    def compact(self) -> Self:
        """Return the same rows, with a dense matrix if that is faster."""
        return type(self)(compact(self.matrix), self.pairs)

    def take(self, rows: ArrayLike) -> Self:
        """Return some of the rows."""
        return type(self)(self.matrix[rows], self.pairs)

    def restricted(self, kept: Indices) -> Self:
        """Return the rows for fewer variables, which include all that they have."""
        linear, terms = self.split()
        first, second = kept.searchsorted([terms.first, terms.second])
        return self.from_terms(
            linear[:, kept], terms._replace(first=first, second=second)
        )

    def absolute(self) -> Self:
        """Return the rows with absolute coefficients, for estimates of rounding."""
        return type(self)(abs(self.matrix), self.pairs)

    def split(self) -> tuple[Any, Terms]:
        """Invert `from_terms`."""
        products = self.matrix[:, self.n_variables :].tocoo()
        first, second = self.pairs[:, products.col]
        terms = Terms(products.row, first, second, products.data)
        return self.matrix[:, : self.n_variables], terms

    def incidence(self) -> Any:
        """Return a CSR array with an entry for each variable of each row."""
        ones = np.ones(self.pairs.shape[1])
        return abs(self.matrix) @ self.by_factor(np.ones(self.n_variables), ones, ones)

    def substitute(
        self, variables: Indices, inner: Self, constants: FloatArray
    ) -> tuple[Self, FloatArray]:
        """Put ``inner + constants`` for `variables`; return new rows and constants.

        A variable that is a factor must be replaced by a linear row.
        """
        d, (linear, (rows, first, second, weights)) = self.n_variables, self.split()
        shifts, stays = np.zeros(d), np.ones(d)
        shifts[variables], stays[variables] = constants, 0.0
        places = sparse.eye_array(d, format="csc")[:, variables]
        images = sparse.csr_array(
            sparse.diags_array(stays) + places @ inner.matrix[:, :d]
        )
        by_first, by_second = weights * shifts[second], weights * shifts[first]
        totals = linear @ shifts + np.bincount(
            rows, by_first * shifts[first], self.n_rows
        )
        inherited = (linear[:, variables] @ inner.matrix[:, d:]).tocoo()
        owners = np.tile(rows, 2), np.append(first, second)
        linear = linear + sparse.csr_array(
            (np.append(by_first, by_second), owners), linear.shape
        )
        for _ in range(2):  # each factor in turn
            parts = images[first].tocoo()
            rows, weights = rows[parts.row], weights[parts.row] * parts.data
            first, second = second[parts.row], parts.col
        more = inherited.row, *inner.pairs[:, inherited.col], inherited.data
        terms = Terms._make(map(np.append, (rows, first, second, weights), more))
        return self.from_terms(linear @ images, terms), totals

    def monomials(self, x: FloatArray) -> FloatArray:
        """Return the monomials of a point, or of a point in each column."""
        first, second = self.pairs
        return x if self.is_linear else np.concatenate([x, x[first] * x[second]])

    def values(self, points: FloatArray) -> FloatArray:
        """Return the rows at each point, as shape (n_points, n_rows)."""
        values = np.empty((len(points), self.n_rows))
        size = max(1, _NUMBERS_PER_BATCH // self.matrix.shape[1])
        for start in range(0, len(points), size):
            part = slice(start, start + size)
            values[part] = (self.matrix @ self.monomials(points[part].T)).T
        return values

    def jacobian(self, x: FloatArray) -> Any:
        """Return the derivatives at one point."""
        if self.is_linear:
            return self.matrix
        return self.matrix @ self.by_factor(np.ones(len(x)), *x[self.pairs[::-1]])

    def dense_jacobian(self, x: FloatArray) -> FloatArray:
        """Return `jacobian` as an array. For a small one this is much faster."""
        if self.is_linear:
            return self.matrix.toarray()
        d, (first, second) = self.n_variables, self.pairs
        if self.matrix.shape[1] * d > _NUMBERS_PER_BATCH // 16:
            return self.jacobian(x).toarray()
        by_monomial = np.eye(self.matrix.shape[1], d)
        products = np.arange(d, len(by_monomial))
        by_monomial[products, first] = x[second]
        by_monomial[products, second] += x[first]
        return self.matrix @ by_monomial

    def by_factor(self, own: FloatArray, first: FloatArray, second: FloatArray) -> Any:
        """Return a matrix with a row for each monomial, and a column for each variable.

        A variable's row has its entry of `own`. A product's row has an entry of `first`
        and of `second`, in the columns of its two factors.
        """
        d, n_pairs = self.n_variables, self.pairs.shape[1]
        return sparse.csr_array(
            (
                np.append(own, np.column_stack([first, second])),
                np.append(np.arange(d), self.pairs.T),
                np.append(np.arange(d), d + 2 * np.arange(n_pairs + 1)),
            ),
            shape=(d + n_pairs, d),
        )

    def combine_gradients(self, points: FloatArray, weights: FloatArray) -> FloatArray:
        """Return the gradient of ``weights[k] @ rows`` at each ``points[k]``."""
        d, (first, second) = self.n_variables, self.pairs
        by_monomial = self.matrix.T @ weights.T
        gradients = by_monomial[:d].copy()
        np.add.at(gradients, first, by_monomial[d:] * points.T[second])
        np.add.at(gradients, second, by_monomial[d:] * points.T[first])
        return gradients.T

    def slopes(self, bounds: FloatArray) -> tuple[FloatArray, Any]:
        """Return `normalize_squares` of the derivatives' mean squares on a unit box."""
        widths, (first, second) = bounds[:, 1] - bounds[:, 0], self.pairs
        units = row_units(self.matrix)
        rows = type(self)(scaled(self.matrix, 1 / units), self.pairs)
        squares = scaled(rows.jacobian(bounds[:, 0] + widths / 2), None, widths) ** 2
        if not self.is_linear:
            spreads = (
                (widths[first] * widths[second]) ** 2 / 12 * (1 + (first == second))
            )
            squares += rows.matrix**2 @ self.by_factor(0 * widths, spreads, spreads)
        return normalize_squares(squares, units)
