"""A quadratic of binary variables as a graph of spins, and ways to shrink that graph.

The energy of spins s = +-1 is ``s @ J @ s / 2``, where J is symmetric, with no
diagonal. The last spin is a reference: a bit is 1 if its spin equals that one, and the
linear terms are couplings to it. Sets of spins are stacked in an int8 array.
"""

from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from qhdopt._validation import FloatArray
from qhdopt.structure._forms import QuadraticForm

Spins = NDArray[np.int8]
_ROUNDING = 1e-14
_LEAST_SHRINKING = 0.01  # `simplify` stops if a pass would remove a smaller fraction


class Contraction(NamedTuple):
    """A smaller graph, in which one spin stands for a cluster that flips together."""

    couplings: sparse.csr_array
    clusters: NDArray[np.intp]  # of each original spin; -1 if its cluster is isolated
    signs: Spins  # of each original spin, relative to its cluster

    @classmethod
    def of(cls, couplings: sparse.csr_array, clusters: Any, signs: Spins) -> Self:
        """Add up the couplings between clusters, and drop those that have none."""
        n = len(clusters)
        shape = n, clusters.max(initial=0) + 1
        members = sparse.csr_array(
            (signs.astype(float), clusters, np.arange(n + 1)), shape
        )
        merged = sparse.csr_array(members.T @ couplings @ members)
        merged.data[merged.indices == _row_of_each(merged)] = 0.0
        merged.eliminate_zeros()
        is_coupled = np.diff(merged.indptr) > 0
        numbers = np.where(is_coupled, is_coupled.cumsum() - 1, -1)
        kept = np.flatnonzero(is_coupled)
        return cls(merged[kept][:, kept].sorted_indices(), numbers[clusters], signs)

    def expand(self, spins: Spins) -> Spins:
        """Return the spins of the larger graph."""
        padded = np.hstack([spins, np.ones((len(spins), 1), np.int8)])
        return padded[:, self.clusters] * self.signs

    def project(self, spins: Spins) -> Spins:
        """Return spins of the smaller graph, read from one member of each cluster."""
        padded = np.empty((len(spins), self.couplings.shape[0] + 1), np.int8)
        padded[:, self.clusters] = spins * self.signs
        return padded[:, :-1].copy()

    def then(self, inner: Self) -> Self:
        """Return the result of contracting the smaller graph by `inner`."""
        clusters = np.append(inner.clusters, -1)[self.clusters]
        signs = self.signs * np.append(inner.signs, np.int8(1))[self.clusters]
        return type(self)(inner.couplings, clusters, signs)


def spin_couplings(form: QuadraticForm) -> sparse.csr_array:
    """Return the J whose energy is a positive multiple of f, plus a constant."""
    Q = sparse.csr_array(form.Q)
    pairs = Q - sparse.diags_array(Q.diagonal())
    fields = 2 * form.b + Q.sum(axis=1)
    # In a Max-Cut problem the fields are zero, but for rounding.
    fields[abs(fields) < _ROUNDING * abs(Q).sum(axis=1)] = 0.0
    column = sparse.csr_array(fields[:, None])
    couplings = sparse.block_array([[pairs, column], [column.T, None]], format="csr")
    couplings.eliminate_zeros()
    # A power of two keeps whole weights exact, and their squares from overflowing.
    couplings.data = np.ldexp(couplings.data, -np.frexp(abs(couplings).max())[1])
    return couplings


def to_bits(spins: Spins) -> FloatArray:
    """Return the points that sets of spins stand for."""
    return (spins[:, :-1] == spins[:, -1:]).astype(float)


def from_bits(bits: FloatArray) -> Spins:
    """Invert `to_bits`, rounding first."""
    ones = np.ones((len(bits), 1))
    return np.where(np.hstack([bits, ones]) > 0.5, 1, -1).astype(np.int8)


def simplify(couplings: sparse.csr_array) -> Contraction:
    """Repeatedly merge each spin with a neighbour that dominates its couplings.

    A coupling dominates if it is as strong as the spin's others together. Some ground
    state satisfies it, so the least energy is kept. This removes trees and chains, and
    much of a graph whose weights vary widely.
    """
    n = couplings.shape[0]
    result = Contraction.of(couplings, np.arange(n), np.ones(n, np.int8))
    while (J := result.couplings).nnz:
        sizes, rows = abs(J.data), _row_of_each(J)
        totals = np.add.reduceat(sizes, J.indptr[:-1])
        strong = np.flatnonzero(2 * sizes >= totals[rows])
        # Of two equal couplings, a spin takes the one to the lower neighbour. Then the
        # chosen couplings form no cycle, which could be frustrated.
        strong = strong[np.diff(rows[strong], prepend=-1) > 0]
        if len(strong) <= _LEAST_SHRINKING * J.shape[0]:
            break
        is_opposed = J.data[strong] > 0
        result = result.then(_merge(J, rows[strong], J.indices[strong], is_opposed))
    return result


def join_agreeing(couplings: sparse.csr_array, parents: Spins) -> Contraction:
    """Merge the neighbours whose relative sign is the same in all `parents`.

    Those are at most 64 sets of spins. The smaller graph's states are the ways to take
    some clusters from one parent and some from another.
    """
    rows, columns = _row_of_each(couplings), couplings.indices
    places = np.arange(len(parents), dtype=np.uint64)[:, None]
    patterns = ((parents != parents[0]).astype(np.uint64) << places).sum(axis=0)
    agree = patterns[rows] == patterns[columns]
    clusters = _components(couplings.shape[0], rows[agree], columns[agree])
    joined = Contraction.of(couplings, clusters, parents[0])
    return joined.then(simplify(joined.couplings))


def _merge(
    couplings: sparse.csr_array, first: Any, second: Any, is_opposed: Any
) -> Contraction:
    """Merge each spin of `first` with that of `second`, as equal or as opposed."""
    # Spin k has the nodes k for +1 and n + k for -1. Each cluster makes two components.
    n = couplings.shape[0]
    ends = np.append(second + n * is_opposed, second + n * ~is_opposed)
    plus, minus = _components(2 * n, np.append(first, first + n), ends).reshape(2, n)
    _, clusters = np.unique(np.minimum(plus, minus), return_inverse=True)
    signs = np.where(plus < minus, 1, -1).astype(np.int8)
    return Contraction.of(couplings, clusters, signs)


def _components(n: int, first: Any, second: Any) -> NDArray[np.int32]:
    graph = sparse.coo_array((np.ones(len(first), bool), (first, second)), shape=(n, n))
    return connected_components(graph, directed=False)[1]


def _row_of_each(matrix: sparse.csr_array) -> NDArray[np.intp]:
    return np.arange(matrix.shape[0]).repeat(np.diff(matrix.indptr))
