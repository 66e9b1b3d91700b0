"""A sum of one- and two-variable terms, laid out along a chain of sites.

This builds V as a tensor-train operator (a matrix product operator). Each site holds
one variable, and a *cut* lies between neighbouring sites.

A coupling g(x_i) h(x_j) crosses the cuts between its two sites in a *channel*, which is
one index of the operator's bond. The earlier site opens the channel with the factor g,
the sites in between pass it on, and the later one closes it with h. Each of these
entries of the operator is a *link*. A site's couplings to all later sites share its
channels, so a quadratic needs just one for each variable.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from qhdopt._validation import FloatArray, Indices
from qhdopt.evaluation import PairwiseSum

IDENTITY = -1  # in place of a channel, where a link opens or closes one
_NEGLIGIBLE = 1e-13  # a singular value, relative to the largest


def _short_order(terms: PairwiseSum) -> Indices:
    """Return the variables in an order that keeps the couplings short."""
    d = len(terms.own)
    pairs = (
        np.array([coupling[:2] for coupling in terms.couplings], int).reshape(-1, 2).T
    )
    graph = sparse.csr_array((np.ones(pairs.shape[1]), pairs), shape=(d, d))
    orders = np.arange(d), reverse_cuthill_mckee(graph + graph.T, symmetric_mode=True)
    return min(
        orders, key=lambda order: abs(np.diff(order.argsort()[pairs].T)).sum()
    ).astype(np.intp)


class _Bundle(NamedTuple):
    """The channels that one site opens."""

    openers: FloatArray  # (channels, points)
    closers: dict[int, FloatArray]  # for each later site: (channels, its points)


class Links(NamedTuple):
    """The couplings, site after site, as the kernel's `Chain` describes them."""

    starts: Indices
    ends: Indices  # (n_links, 2)
    factors: FloatArray


class ChainPotential:
    """f along a chain. Lists are by site, unless they say otherwise.

    Attributes
    ----------
    order : ndarray
        The variable at each site.
    sizes, widths : ndarray
        The grid points of each site, and the channels at each cut, the ends included.
    """

    def __init__(self, terms: PairwiseSum) -> None:
        self.order = _short_order(terms)
        self._mean, self._own = terms.mean, [terms.own[k] for k in self.order]
        self.sizes = np.array([len(table) for table in self._own])
        site_of = self.order.argsort().tolist()
        later = defaultdict(list)
        for i, j, left, right in terms.couplings:
            if site_of[i] < site_of[j]:
                later[site_of[i]].append((site_of[j], left, right))
            else:
                later[site_of[j]].append((site_of[i], right, left))
        self._bundles = {site: _bundle(later[site]) for site in sorted(later)}
        changes = np.zeros(len(self.order) + 1, np.intp)
        for site, (openers, closers) in self._bundles.items():
            changes[site + 1] += len(openers)
            changes[max(closers) + 1] -= len(openers)
        self.widths = changes.cumsum()

    def split_around(
        self, marginals: list[FloatArray]
    ) -> tuple[float, list[FloatArray], Links]:
        """Split f into a constant, a table for each site, and the couplings' links.

        Every table and factor has mean 0 under its site's entry of `marginals`. So the
        tables are the mean field, and the couplings are as weak as they can be.
        """
        own = [table.copy() for table in self._own]
        by_site: list[list[tuple[int, int, FloatArray]]] = [[] for _ in own]
        n_open, mean = np.zeros(len(own) + 1, int), self._mean
        for site, (openers, closers) in self._bundles.items():
            opener_means = openers @ marginals[site]
            centred, last = openers - opener_means[:, None], max(closers)
            # This bundle's first channel at each cut that it crosses.
            firsts = n_open[site + 1 : last + 1].tolist()
            n_open[site + 1 : last + 1] += len(openers)
            for c, opener in enumerate(centred):
                by_site[site].append((IDENTITY, firsts[0] + c, opener))
                for k in range(site + 1, last):
                    ends = firsts[k - site - 1] + c, firsts[k - site] + c
                    by_site[k].append((*ends, np.ones(self.sizes[k])))
            for k, closer in closers.items():
                closer_means = closer @ marginals[k]
                own[k] += opener_means @ closer
                own[site] += closer_means @ centred
                for c, factor in enumerate(closer - closer_means[:, None]):
                    by_site[k].append((firsts[k - site - 1] + c, IDENTITY, factor))
        for table, marginal in zip(own, marginals, strict=True):
            mean += (part := table @ marginal)
            table -= part
        return float(mean), own, self._pack(by_site)

    def extreme_lines(self) -> list[FloatArray]:
        """Return two extreme profiles of f for each variable, for the time step.

        They are its own term, plus and minus its couplings at their strongest.
        """
        tilts = [np.zeros(size) for size in self.sizes]
        for site, (openers, closers) in self._bundles.items():
            for k, closer in closers.items():
                table = openers.T @ closer
                for end, lines in (site, table.T), (k, table):
                    line = lines[np.ptp(lines, axis=1).argmax()]
                    tilts[end] += line if line @ tilts[end] >= 0 else -line
        sites = self.order.argsort()
        return [self._own[k] + np.outer([1, -1], tilts[k]) for k in sites]

    def _pack(self, by_site: list[list[tuple[int, int, FloatArray]]]) -> Links:
        links = [link for of_site in by_site for link in of_site]
        factors = np.zeros((len(links), self.sizes.max()))
        for padded, (_, _, factor) in zip(factors, links, strict=True):
            padded[: len(factor)] = factor
        ends = np.array([link[:2] for link in links], np.intp).reshape(-1, 2)
        return Links(np.cumsum([0, *map(len, by_site)]), ends, factors)


def _bundle(couplings: list[tuple[int, FloatArray, FloatArray]]) -> _Bundle:
    """Find a smallest basis, by SVD, for one site's factors in all its couplings."""
    factors = np.vstack([own / abs(own).max() for _, own, _ in couplings])
    _, weights, basis = np.linalg.svd(factors, full_matrices=False)
    basis = basis[weights > _NEGLIGIBLE * weights[0]]
    return _Bundle(
        basis, {site: basis @ own.T @ other for site, own, other in couplings}
    )
