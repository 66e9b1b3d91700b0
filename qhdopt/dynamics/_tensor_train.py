"""A wave function as a tensor train: a chain of small arrays, one for each variable."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qhdopt._kernels.tensor_trains import N_WORK_ARRAYS, Chain, sweep_chain
from qhdopt._validation import FloatArray
from qhdopt.dynamics._cores import Core, marginals_and_entropies, project_operator
from qhdopt.dynamics._evolution import merge_halves, unit_phases
from qhdopt.dynamics._state import WaveFunction
from qhdopt.hamiltonians import IDENTITY, ChainPotential, Space

# Where a step's Taylor series ends. If the bonds truncate nothing, this is the main
# error, so it is tighter.
_TOLERANCE, _TOLERANCE_IF_EXACT = 1e-5, 1e-10
_NUMBERS_PER_BATCH = 2**20


def bond_sizes(sizes: Sequence[int] | NDArray[np.intp], most: int) -> NDArray[np.intp]:
    """Return the bond at each cut: `most`, or all the states of one side if fewer."""
    sides = []
    for direction in sizes, sizes[::-1]:
        bonds = [1]
        for size in direction:
            bonds.append(min(most, bonds[-1] * int(size)))
        sides.append(bonds)
    return np.minimum(sides[0], sides[1][::-1])


class Train(NamedTuple):
    """A finished state, which is all that measuring needs."""

    cores: list[Core]
    axes: NDArray[np.intp]  # the variable of each core

    def measure(
        self, grid: list[FloatArray], n_shots: int, rng: np.random.Generator
    ) -> FloatArray:
        """Draw points, each site given the outcomes of those before it.

        An axis without a core has its first value.
        """
        draws = rng.random((n_shots, len(self.cores)))
        cells = np.zeros((n_shots, len(grid)), np.intp)
        size = max(1, _NUMBERS_PER_BATCH // max(core[0].size for core in self.cores))
        for part in (slice(start, start + size) for start in range(0, n_shots, size)):
            shots = np.arange(len(draws[part]))
            states = np.ones((len(shots), 1), complex)
            for k, core in enumerate(self.cores):
                branches = np.tensordot(states, core, 1)
                weights = np.square(branches.view(float)).sum(axis=2)
                totals = weights.cumsum(axis=1)
                thresholds = draws[part, k, None] * totals[:, -1:]
                chosen = (totals[:, :-1] <= thresholds).sum(axis=1)
                states = branches[shots, chosen] / np.sqrt(weights[shots, chosen, None])
                cells[part, self.axes[k]] = chosen
        return np.column_stack([axis[k] for axis, k in zip(grid, cells.T, strict=True)])


class TensorTrainState(WaveFunction):
    """A tensor train that evolves by `DenseState`'s splitting, at fixed bond sizes.

    K and the mean field act on one core each, and are applied exactly. What is left of
    the couplings follows the time-dependent variational principle, which keeps the norm
    and the bonds' sizes.

    Parameters
    ----------
    space : Space
    profiles : list of ndarray
        The amplitudes along each axis of the product state that it starts in.
    potential : ChainPotential
    unit : float
        V is f divided by this.
    bond_dimension : int
    order : {1, 2}
        The order of the splitting.

    Attributes
    ----------
    entropies : ndarray
        The von Neumann entropy at each cut of the chain.
    lost_share : float
        The share of V's variance that the projection loses, in the present state.
    """

    def __init__(
        self,
        space: Space,
        profiles: Sequence[NDArray[Any]],
        potential: ChainPotential,
        unit: float,
        bond_dimension: int,
        order: int,
    ) -> None:
        self.levels = space.levels
        self._potential, self._unit, self._order = potential, unit, order
        self._bonds = bonds = bond_sizes(potential.sizes, bond_dimension)
        is_exact = (bonds == bond_sizes(potential.sizes, bond_dimension + 1)).all()
        self._tolerance = _TOLERANCE_IF_EXACT if is_exact else _TOLERANCE
        axes = [space.axes[k] for k in potential.order]
        kinds = {axis: k for k, axis in enumerate(dict.fromkeys(axes))}
        self._kinds = np.array([kinds[axis] for axis in axes])
        self._modes = [np.linalg.eigh(axis.apply(np.eye(axis.size))) for axis in kinds]

        shapes = np.column_stack([bonds[:-1], potential.sizes, bonds[1:]])
        self._cores = np.zeros((len(axes), shapes.prod(axis=1).max()), complex)
        size = ((potential.widths + 1) * bonds**2).max()
        self._environments = np.zeros((len(bonds), size), complex)
        size = (potential.widths.max() + 1) * self._cores.shape[1]
        self._work = np.zeros((N_WORK_ARRAYS, size), complex)
        self._is_mirrored = False  # each sweep leaves the chain reversed
        rng = np.random.default_rng(0)
        for flat, k, shape in zip(self._cores, potential.order, shapes, strict=True):
            core = _padded(profiles[k], shape, rng)
            flat[: core.size] = core.ravel()
        self._observe()

    def evolve(self, steps: FloatArray) -> None:
        if not len(steps):
            return
        own = np.zeros((len(self._cores), self._potential.sizes.max()))
        for flat, table in zip(own, self._own, strict=True):
            flat[: len(table)] = table
        chains = self._chain(False), self._chain(True)
        # The first sweep only makes the environments of the new couplings.
        angles = np.append(0.0, merge_halves(steps[:, 1], self._order))
        for angle, kinetic in zip(angles, np.pad(steps[:, 0], 1), strict=True):
            sweep_chain(
                self._cores,
                self._environments,
                chains[self._is_mirrored],
                unit_phases(-angle * own, complex),
                self._kinetic_steps(kinetic),
                self._kinds,
                angle,
                self._tolerance,
                self._work,
            )
            self._is_mirrored = not self._is_mirrored
        self._observe()

    def measure(self, n_shots: int, rng: np.random.Generator) -> FloatArray:
        return self.train().measure(self.levels, n_shots, rng)

    def expected_objective(self) -> float:
        return self._expected_objective

    def marginals(self) -> list[FloatArray]:
        return [self._marginals[site] for site in self._potential.order.argsort()]

    def train(self) -> Train:
        """Return a copy of the cores, in the order of the next sweep."""
        chain_order = slice(None, None, -1 if self._is_mirrored else 1)
        sizes, bonds = self._potential.sizes[chain_order], self._bonds[chain_order]
        shapes = np.column_stack([bonds[:-1], sizes, bonds[1:]])
        cores = [
            flat[: shape.prod()].reshape(shape).copy()
            for flat, shape in zip(self._cores[chain_order], shapes, strict=True)
        ]
        return Train(cores, self._potential.order[chain_order])

    def _observe(self) -> None:
        """Read the state, and split f again around its new marginals."""
        cores, direction = self.train().cores, -1 if self._is_mirrored else 1
        marginals, entropies = marginals_and_entropies(cores)
        self._marginals, self.entropies = marginals[::direction], entropies[::direction]
        mean, own, self._links = self._potential.split_around(self._marginals)
        self._own = [table / self._unit for table in own]
        # Each coupling is divided by the unit once, where it closes.
        self._links.factors[self._links.ends[:, 1] == IDENTITY] /= self._unit
        operators = self._operators()
        if self._is_mirrored:
            operators = [operator.T for operator in operators[::-1]]
        rest, variance, lost = project_operator(cores, operators)
        self._expected_objective = mean + self._unit * rest
        self.lost_share = lost / (variance or 1.0)

    def _operators(self) -> list[FloatArray]:
        """Return the cores of V less its constant, as a tensor-train operator.

        Each cut has two channels besides the couplings': the first is for terms that
        have not begun, and the last for those that are complete.
        """
        (starts, ends, factors), widths = self._links, self._potential.widths
        operators = []
        for k, own in enumerate(self._own):
            operator = np.zeros((widths[k] + 2, len(own), widths[k + 1] + 2))
            operator[0, :, 0] = operator[-1, :, -1] = 1.0
            operator[0, :, -1] = own
            part = slice(starts[k], starts[k + 1])
            before, after = ends[part].T
            after = np.where(after == IDENTITY, -1, after + 1)
            operator[before + 1, :, after] = factors[part, : len(own)]
            operators.append(operator)
        operators[0] = operators[0][:1]
        operators[-1] = operators[-1][..., -1:]
        return operators

    def _chain(self, is_mirrored: bool) -> Chain:
        """Return the couplings as the kernel reads them, for a sweep either way."""
        (starts, ends, factors), potential = self._links, self._potential
        if is_mirrored:
            starts, ends = starts[-1] - starts, ends[:, ::-1]
        cuts = np.arange(len(self._bonds))
        shape = cuts[:-1], cuts, potential.sizes, self._bonds, potential.widths
        direction = -1 if is_mirrored else 1
        parts = [part[::direction] for part in (*shape, starts, ends, factors)]
        channels = np.arange(potential.widths.max())[:, None]
        parts += [channels.repeat(2, axis=1), np.ones(channels.shape)]
        return Chain._make(map(np.ascontiguousarray, parts))

    def _kinetic_steps(self, angle: float) -> NDArray[np.complex128]:
        size = self._potential.sizes.max() ** 2
        matrices = np.zeros((len(self._modes), size), complex)
        for flat, (energies, modes) in zip(matrices, self._modes, strict=True):
            step = (modes * unit_phases(-angle * energies, complex)) @ modes.T
            flat[: step.size] = step.ravel()
        return matrices


def _padded(
    profile: NDArray[Any], shape: NDArray[np.intp], rng: np.random.Generator
) -> Core:
    """Return a product state's core, padded to `shape` and right-orthonormal.

    Its first row is `profile`. The other rows have no weight yet. They are random, so
    that they overlap whichever direction the state begins to entangle in.
    """
    rows = rng.normal(size=shape).astype(complex)
    rows[0] = 0.0
    rows[0, :, 0] = profile
    return np.linalg.qr(rows.reshape(len(rows), -1).T)[0].T
