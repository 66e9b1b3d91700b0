"""One sweep of projected time evolution (one-site TDVP) through a tensor train.

Layout. Site k holds a *core* of shape (left bond, grid points, right bond), flat in row
k of one padded array. The couplings form a matrix product operator, whose bond indices
are called *channels*. Each cut between sites has an *environment*: a matrix on the bond
for each channel that crosses it, and a last one for the sum of all couplings on the
side that has been swept. It is stored as (channel, ket, bra).

A sweep always runs from left to right, with the cores ahead of it orthonormal. It
leaves each core mirrored, with its two bonds exchanged, so the next sweep takes the
sites in the opposite order. Products of matrices go to BLAS.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qhdopt._kernels.runtime import allocating, expanded, helper
from qhdopt._validation import FloatArray, Indices

Matrix = NDArray[np.complex128]

_MOST_TERMS = 30  # of a Taylor series; if it needs more, the step is halved
_LARGEST_TERM = 1e4  # a squared norm, beyond which the series would lose digits


class Chain(NamedTuple):
    """The sites in the order of a sweep, and the couplings as links between channels.

    Link n of a site multiplies by ``factors[n]`` along the grid, and joins a channel of
    the cut before the site to one of the cut after it. The channel -1 is the identity.
    """

    sites: Indices  # their rows of the cores
    cuts: Indices  # their rows of the environments; one more than the sites
    sizes: Indices  # the grid points of each site
    bonds: Indices  # the bond dimension at each cut
    widths: Indices  # the channels at each cut
    starts: Indices  # each site's first link
    links: Indices  # (n_links, 2)
    factors: FloatArray
    through: Indices  # links from each channel to itself, for evolving a bond
    ones: FloatArray  # their factors


class _Site(NamedTuple):
    """The effective Hamiltonian of one core, and flat work arrays."""

    left: Matrix  # ((channel, bra), ket)
    right: Matrix  # ((channel, ket), bra)
    links: Indices
    factors: FloatArray
    work: Matrix


# The rows of `work`.
_FROM_LEFT, _TO_RIGHT, _COMPLETE, _TERM, _PRODUCT, _TOTAL, _CORE, _LEFT, _STEPPED = (
    range(9)
)
N_WORK_ARRAYS = 9


@expanded
def _shaped(flat: Matrix, n_rows: int, n_columns: int) -> Matrix:
    return flat[: n_rows * n_columns].reshape((n_rows, n_columns))


@helper
def _conjugate(source: Matrix, target: Matrix) -> None:
    for i in range(source.shape[0]):
        for j in range(source.shape[1]):
            target[i, j] = source[i, j].conjugate()


@allocating
def _multiply(left: Matrix, right: Matrix, out: Matrix) -> None:
    np.dot(left, right, out)


@helper
def _add_weighted(
    source: Matrix, factors: FloatArray, out: Matrix, start: int, size: int
) -> None:
    """Add each row of `source`, times its grid point's factor, to a part of `out`'s."""
    given, target = source.view(np.float64), out.view(np.float64)
    first, width = np.uint64(2 * start), np.uint64(given.shape[1])  # unsigned is faster
    for bond in range(len(source) // size):
        for point in range(size):
            row, factor = np.uint64(bond * size + point), factors[point]
            for k in range(width):
                target[row, first + k] += factor * given[row, k]


@helper
def _apply_left(site: _Site, core: Matrix) -> None:
    """Apply the left environment and the site's links, into the work array _TO_RIGHT.

    Its last channel gets the couplings that are complete. `core` has the shape (left
    bond and points, right bond).
    """
    n_rows, bond = core.shape
    n_left, last = site.left.shape[1], len(site.right) - bond
    size, n_channels = n_rows // n_left, len(site.left) // n_left
    from_left = _shaped(site.work[_FROM_LEFT], len(site.left), size * bond)
    _multiply(site.left, core.reshape((n_left, size * bond)), from_left)
    by_channel = from_left.reshape((n_channels, n_rows, bond))
    out = _shaped(site.work[_TO_RIGHT], n_rows, last + bond)
    for k in range(out.size):
        site.work[_TO_RIGHT, k] = 0
    for row in range(n_rows):
        for k in range(bond):
            out[row, last + k] = by_channel[n_channels - 1, row, k]
    for n in range(len(site.links)):
        before, after = site.links[n, 0], site.links[n, 1]
        source = core if before < 0 else by_channel[before]
        _add_weighted(
            source, site.factors[n], out, last if after < 0 else after * bond, size
        )


@helper
def _apply(site: _Site, core: Matrix, out: Matrix) -> None:
    """Set `out` to the couplings times `core`."""
    _apply_left(site, core)
    n_rows, bond = core.shape
    spread = _shaped(site.work[_TO_RIGHT], n_rows, len(site.right))
    complete, last = _shaped(site.work[_COMPLETE], n_rows, bond), len(site.right) - bond
    for row in range(n_rows):
        for k in range(bond):
            complete[row, k] = spread[row, last + k]
            spread[row, last + k] = core[row, k]
    _multiply(spread, site.right, out)
    for row in range(n_rows):
        for k in range(bond):
            out[row, k] += complete[row, k]


@helper
def _exponentiate(site: _Site, core: Matrix, angle: float, tolerance: float) -> None:
    """Multiply `core` by exp(-i angle couplings), up to a phase, and normalise it."""
    (n_rows, bond), work = core.shape, site.work
    flat, total = core.reshape(core.size), work[_TOTAL, : core.size]
    term, product = work[_TERM, : core.size], work[_PRODUCT, : core.size]
    done, share = 0.0, 1.0
    while done < 1:
        for k in range(flat.size):
            term[k] = total[k] = flat[k]
        mean: Any = 0.0
        square: Any = np.inf
        for order in range(1, _MOST_TERMS):
            _apply(site, term.reshape((n_rows, bond)), product.reshape((n_rows, bond)))
            if order == 1:  # the mean is only a phase, and may be large
                mean = np.vdot(term, product).real
            factor = -1j * share * angle / order
            for k in range(flat.size):
                term[k] = factor * (product[k] - mean * term[k])
                total[k] += term[k]
            square = np.vdot(term, term).real
            if not tolerance**2 < square < _LARGEST_TERM:
                break
        if square > tolerance**2:
            share /= 2
            continue
        done, scale = done + share, np.vdot(total, total).real ** -0.5
        for k in range(flat.size):
            flat[k] = scale * total[k]


@helper
def _environment(site: _Site, core: Matrix, out: Matrix) -> None:
    """Set `out` to the environment after an orthonormal core, as ((channel, ket), bra).

    Each matrix is Hermitian, so its conjugate is the form that the next site needs.
    """
    _apply_left(site, core)
    bra = _shaped(site.work[_TERM], core.shape[0], core.shape[1])
    _conjugate(core, bra)
    _multiply(_shaped(site.work[_TO_RIGHT], len(core), len(out)).T, bra, out)


@helper
def _one_site_step(
    core: Matrix, phases: Matrix, kinetic: Matrix, mirrored: Matrix, work: Matrix
) -> None:
    """Apply phases and a kinetic step to a core, and also write it mirrored."""
    size, bond = len(kinetic), core.shape[1]
    n_left = len(core) // size
    by_point = _shaped(work[_TERM], size, n_left * bond)
    moved = _shaped(work[_PRODUCT], size, n_left * bond)
    for left in range(n_left):
        for point in range(size):
            for k in range(bond):
                by_point[point, left * bond + k] = (
                    phases[point] * core[left * size + point, k]
                )
    _multiply(kinetic, by_point, moved)
    for left in range(n_left):
        for point in range(size):
            for k in range(bond):
                core[left * size + point, k] = value = moved[point, left * bond + k]
                mirrored[(k * size + point) * n_left + left] = value


@allocating
def sweep_chain(
    cores: Matrix,
    environments: Matrix,
    chain: Chain,
    phases: Matrix,
    kinetic: Matrix,
    kinds: Indices,
    angle: float,
    tolerance: float,
    work: Matrix,
) -> None:
    """Apply exp(-i angle couplings), and then each site's own phases and kinetic step.

    `phases` has a row for each site, and `kinetic` a flat matrix for each of the
    `kinds` of site. Each row of `work` must hold a core for every channel, and one
    more.
    """
    # The next sweep needs the environments of the state after the kinetic step.
    work[_LEFT, 0] = work[_STEPPED, 0] = 0
    left, stepped = _shaped(work[_LEFT], 1, 1), _shaped(work[_STEPPED], 1, 1)
    bond_matrix = np.empty((1, 1), np.complex128)
    bond_matrix[0, 0] = 1
    for k, place in enumerate(chain.sites):
        n_left, size, bond = chain.bonds[k], chain.sizes[k], chain.bonds[k + 1]
        width, is_last = chain.widths[k + 1], k + 1 == len(chain.sites)
        right = _shaped(environments[chain.cuts[k + 1]], (width + 1) * bond, bond)
        start, stop = chain.starts[k], chain.starts[k + 1]
        site = _Site(
            left, right, chain.links[start:stop], chain.factors[start:stop], work
        )
        stored = _shaped(cores[place], n_left, size * bond)
        _multiply(bond_matrix, stored, _shaped(work[_CORE], n_left, size * bond))
        core = _shaped(work[_CORE], n_left * size, bond)
        _exponentiate(site, core, angle, tolerance)
        if not is_last:
            basis, rest = np.linalg.qr(core)
            bond_matrix = np.empty((bond, bond), np.complex128)
            for j in range(bond):
                for i in range(len(core)):
                    core[i, j] = basis[i, j]
                for i in range(bond):
                    bond_matrix[i, j] = rest[i, j]
            left = _shaped(work[_LEFT], len(right), bond)
            _environment(site, core, left)
            _conjugate(left, left)
            # The next site evolves this bond again, so first evolve it backwards.
            cut = _Site(left, right, chain.through[:width], chain.ones[:width], work)
            _exponentiate(cut, bond_matrix, -angle, tolerance)
        _one_site_step(
            core,
            phases[place],
            _shaped(kinetic[kinds[place]], size, size),
            cores[place],
            work,
        )
        if not is_last:
            _environment(
                _Site(stepped, right, site.links, site.factors, work), core, right
            )
            stepped = _shaped(work[_STEPPED], len(right), bond)
            _conjugate(right, stepped)
