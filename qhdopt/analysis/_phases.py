"""The kinetic, global search and descent phases, seen in the spectrum."""

import math
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator, eigsh, splu
from sklearn.base import clone
from sklearn.utils import Bunch

from qhdopt._validation import FloatArray, as_float_array, check_instance, check_integer
from qhdopt.evaluation import Monitor, View, on_grid, view_of
from qhdopt.hamiltonians import (
    Laplacian,
    SpectralGrid,
    Table,
    check_resolution_parameter,
    grid_shape,
)
from qhdopt.optimizers import GradientQHD, QHDSimulator
from qhdopt.problems import Problem, refuse_features

# Cells of the grid without its longest axis. A factorisation costs the cube of this.
_LARGEST_CROSS_SECTION = 4096
_LARGEST_DENSE_MATRIX = 600
_HESSIAN_STEP = 1e-4
# A phase starts when the energy ratio has covered this fraction of the distance from
# its kinetic limit to its semiclassical one.
_SEARCH_STARTS, _DESCENT_STARTS = 0.01, 0.9


def three_phases(
    estimator: QHDSimulator, problem: Problem, times: ArrayLike, n_levels: int = 10
) -> Bunch:
    r"""Run QHD, and split its state into the energy levels of H(t) at several times.

    As in the paper, the levels are those of the finite-difference Laplacian with
    Dirichlet walls on the estimator's grid, and energy is measured from the minimum of
    the potential. Weights within a degenerate level are arbitrary: compare their sums.

    Parameters
    ----------
    estimator : QHDSimulator
        Without an encoding. It is cloned.
    problem : Problem
        If its minimiser is not known, the best solution found stands in for it.
        Constraints and integer variables are refused.
    times : array_like of shape (n,)
        Times within the schedule. Each is rounded to a whole step.
    n_levels : int, default=10
        How many of the lowest levels to find.

    Returns
    -------
    Bunch
        - ``times``: shape (n,).
        - ``spectrum``: shape (n, n_levels), the probability of each level.
        - ``energy_ratio``: shape (n,), E1 / E0.
        - ``success_probability``: shape (n,), by the paper's radius.
        - ``semiclassical_limit``: the ratio that the Hessian at the minimiser
          predicts for late times. NaN if the minimiser is on a bound, or the Hessian
          is not positive definite.
        - ``boundaries``: when global search starts and when descent starts, estimated
          as the times at which the ratio has gone 1% and 90% of the way from its
          kinetic limit to the semiclassical one, or to its last value if that limit is
          NaN. A boundary is NaN if `times` does not reach so far.

    See Also
    --------
    qhdopt.plotting.plot_three_phases : Draws the result.
    qhdopt.QHDSimulator.hamiltonian : H(t) itself, for other analyses.

    Notes
    -----
    With the eigenpairs :math:`H(t) \phi_n = E_n \phi_n`, the spectrum of the state
    :math:`\psi(t)` is :math:`|\langle \phi_n | \psi(t) \rangle|^2`. In d variables, the
    ratio :math:`E_1 / E_0` starts near its kinetic limit :math:`1 + 3 / d`. Late in the
    run it approaches that of a harmonic oscillator,

    .. math:: \frac{E_1}{E_0} \to 1 + \frac{2 \min_i \omega_i}{\sum_i \omega_i},

    where the :math:`\omega_i^2` are the eigenvalues of the Hessian at the minimiser, on
    the unit box.

    References
    ----------
    Leng, Hickman, Li and Wu, "Quantum Hamiltonian Descent",
    arXiv:2303.01471 (2023), the section "Three Phases in QHD".

    Examples
    --------
    >>> from qhdopt import datasets, paper
    >>> levy = datasets.load_function("levy", rescaled=True)
    >>> phases = three_phases(paper.qhd(resolution=32), levy, [0, 2])
    >>> phases.energy_ratio.round(1), round(phases.semiclassical_limit, 4)
    (array([2.5, 1.8]), 1.3819)
    """
    qhd = clone(check_instance("estimator", estimator, QHDSimulator, "paper.qhd()"))
    qhd.set_params(snapshot_times=as_float_array("times", times).ravel())
    unit = view_of(problem)
    refuse_features(
        unit.source,
        "three_phases",
        "For the spectrum, use QHDSimulator.hamiltonian(problem), which honours both",
    )
    check_resolution_parameter(qhd.resolution)
    space = SpectralGrid(grid_shape(qhd.resolution, unit), periodic=False)
    _check_arguments(qhd, space.shape, check_integer("n_levels", n_levels, minimum=2))
    qhd.set_params(refine=unit.minimizer is None or qhd.refine).fit(unit.source)
    if unit.minimizer is None:
        unit.minimizer = unit.from_user(qhd.x_)

    potential = Table(unit, space.levels).potential(qhd.scaling).ravel()
    if qhd.scaling is None:
        potential -= min(potential.min(), unit.values(unit.minimizer[None])[0])
    # The axes are reversed because `kronsum` applies its first argument to the last.
    kinetic = reduce(
        sparse.kronsum, [axis.three_point_matrix() for axis in space.axes[::-1]]
    )
    states = qhd.snapshots_.reshape(-1, potential.size)
    spectrum, ratio = np.empty((len(states), n_levels)), np.empty(len(states))
    weights = np.column_stack(qhd.schedule_(qhd.snapshot_times_))
    monitor = Monitor(unit, None, bool(qhd.verbose), type(qhd).__name__)
    with monitor.progress(len(states), "time", "spectrum") as bar:
        for k, (a, b) in enumerate(weights):
            hamiltonian = a * kinetic + sparse.diags_array(b * potential)
            energies, modes = _lowest_levels(hamiltonian, n_levels)
            spectrum[k] = abs(states[k] @ modes) ** 2
            ratio[k] = energies[1] / energies[0] if energies[0] > 0 else np.nan
            bar.update()

    near = on_grid(space.levels, unit.is_success, dtype=bool).ravel()
    limit = _semiclassical_limit(unit, unit.minimizer)
    return Bunch(
        times=qhd.snapshot_times_,
        spectrum=spectrum,
        energy_ratio=ratio,
        success_probability=(abs(states[:, near]) ** 2).sum(axis=1),
        semiclassical_limit=limit,
        boundaries=_boundaries(
            qhd.snapshot_times_, ratio, _kinetic_limit(space.axes), limit
        ),
    )


def _check_arguments(qhd: QHDSimulator, shape: tuple[int, ...], n_levels: int) -> None:
    if qhd.encoding is not None:
        raise ValueError("three_phases needs the spectral grid. Pass encoding=None.")
    if qhd.extra_terms or isinstance(qhd, GradientQHD):
        raise ValueError(
            "three_phases knows only a(t) K + b(t) V. For the spectrum of another "
            "Hamiltonian, use estimator.hamiltonian(problem).at(t)."
        )
    if not np.size(qhd.snapshot_times):  # type: ignore[arg-type]
        raise ValueError("times is empty. Give at least one time.")
    if n_levels >= math.prod(shape):
        raise ValueError(
            f"n_levels must be less than the grid's {math.prod(shape)} cells, "
            f"got {n_levels}."
        )
    if math.prod(sorted(shape)[:-1]) > _LARGEST_CROSS_SECTION:
        fits = int(_LARGEST_CROSS_SECTION ** (1 / (len(shape) - 1)) + 1e-9)
        raise ValueError(
            f"A grid of {' x '.join(map(str, shape))} cells is too large to "
            f"diagonalise. Use resolution={fits} or less."
        )


def _kinetic_limit(axes: list[Laplacian]) -> float:
    """Return E1 / E0 of K alone, which is near 1 + 3 / d."""
    gap = min(axis.three_point_energy(2) - axis.three_point_energy(1) for axis in axes)
    return 1 + gap / sum(axis.three_point_energy(1) for axis in axes)


def _lowest_levels(hamiltonian: Any, n_levels: int) -> tuple[FloatArray, FloatArray]:
    size = hamiltonian.shape[0]
    if size <= _LARGEST_DENSE_MATRIX:
        return linalg.eigh(hamiltonian.toarray(), subset_by_index=(0, n_levels - 1))
    # Shift-invert, from just below zero: with a = 0 the matrix itself may be singular.
    shift = -1e-12 * (hamiltonian.diagonal().max() or 1.0)
    factors = splu(
        sparse.csc_array(hamiltonian - shift * sparse.eye_array(size)),
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0,
        options={"SymmetricMode": True},
    )
    inverse = LinearOperator(hamiltonian.shape, factors.solve, dtype=float)
    start = np.random.default_rng(0).normal(size=size)
    energies, modes = eigsh(hamiltonian, n_levels, sigma=shift, OPinv=inverse, v0=start)
    order = np.argsort(energies)
    return energies[order], modes[:, order]


def _semiclassical_limit(problem: View, minimizer: FloatArray) -> float:
    """Return E1 / E0 of the harmonic oscillator that fits f at its minimiser."""
    if (abs(minimizer - 0.5) > 0.5 - _HESSIAN_STEP).any():
        return math.nan
    steps = _HESSIAN_STEP * np.eye(problem.n_free)
    ahead, behind = minimizer + steps, minimizer - steps
    # Up to a constant factor, which cancels in the ratio.
    hessian = problem.gradients(ahead) - problem.gradients(behind)
    curvatures = np.linalg.eigvalsh(hessian + hessian.T)
    if curvatures[0] <= 0:
        return math.nan
    frequencies = np.sqrt(curvatures)
    return float(1 + 2 * frequencies[0] / frequencies.sum())


def _boundaries(
    times: FloatArray, ratio: FloatArray, kinetic_limit: float, limit: float
) -> tuple[float, float]:
    """Return the times at which global search and descent start."""
    order = np.argsort(times)
    times, ratio = times[order], ratio[order]
    distance = kinetic_limit - (ratio[-1] if math.isnan(limit) else limit)
    if not abs(distance) > 1e-6:
        return math.nan, math.nan
    progress = np.nan_to_num((kinetic_limit - ratio) / distance)

    def first_reaching(fraction: float) -> float:
        reached = np.flatnonzero(progress >= fraction)
        if not len(reached):
            return math.nan
        pair = slice(max(reached[0] - 1, 0), reached[0] + 1)
        return float(np.interp(fraction, progress[pair], times[pair]))

    return first_reaching(_SEARCH_STARTS), first_reaching(_DESCENT_STARTS)
