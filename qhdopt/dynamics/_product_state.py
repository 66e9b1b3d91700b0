"""A product state: a wave function of its own for each variable."""

from collections.abc import Callable

import numpy as np

from qhdopt._kernels.waves import CompiledLineWaves
from qhdopt._validation import FloatArray, Indices
from qhdopt.dynamics._array_propagators import NumpyLineWaves
from qhdopt.dynamics._constrained_field import ConstrainedField
from qhdopt.dynamics._evolution import compiles, merge_halves
from qhdopt.dynamics._line_potentials import Lines, QuadraticField, SampledField
from qhdopt.dynamics._state import WaveFunction, measure_each_axis
from qhdopt.evaluation import View
from qhdopt.hamiltonians import Rates, SpectralGrid, clip_lines, line_roughness
from qhdopt.schedules import Weights

# Clipping an integer axis of fewer points would keep little but the sign of its field,
# so a weak field would decide a variable as firmly as a strong one. Such an axis is
# clipped at a fixed number of standard deviations instead.
_SHORT_AXIS = 8
_DEVIATIONS_TO_CEILING = 8.0
_HUGE_SPAN = 1e9  # of a potential that counts as strong at any a / b


class ProductState(WaveFunction):
    """Each variable evolves in the mean of f over the others.

    Axes of one length share one array, and take each step together. The state
    starts in the ground state of K. A `QuadraticField` is exact, and is updated at
    every step. The others jump when they are renewed, which would excite the state, so
    the potentials move to the new field gradually, over the next call of `evolve`.

    Parameters
    ----------
    problem : View
    grid : SpectralGrid
    start : ndarray or None
        The point that constraints are first tabulated through; by default the centre.
    n_tables : int
        As in `ConstrainedField`.
    scaling : {"clipped", "linear", None}
    order : {1, 2}
        The order of the splitting.
    n_threads : int
    """

    def __init__(
        self,
        problem: View,
        grid: SpectralGrid,
        start: FloatArray | None,
        n_tables: int,
        scaling: str | None,
        order: int,
        n_threads: int,
    ) -> None:
        lines, form = Lines(grid), problem.form
        self._objective = (
            SampledField(problem, lines)
            if form is None
            else QuadraticField(form, lines)
        )
        field: SampledField | QuadraticField | ConstrainedField = self._objective
        if problem.is_constrained:
            start = np.full(problem.n_free, 0.5) if start is None else start
            field = ConstrainedField(problem, lines, self._objective, start, n_tables)
        self.levels = lines.split(lines.levels)
        self._grid, self._lines, self._field = grid, lines, field
        self._scaling, self._order = scaling, order
        self._deviation = 0.0
        self._diagonal: FloatArray | None = None
        self._is_exact = isinstance(field, QuadraticField)
        self._ceilings: FloatArray | None = None
        is_short = ~lines.is_ordinary & (np.bincount(lines.axis_of) < _SHORT_AXIS)
        if (
            scaling == "clipped"
            and isinstance(field, QuadraticField)
            and is_short.any()
        ):
            ceilings = _DEVIATIONS_TO_CEILING * field.axis_deviations()
            ceilings = np.where(is_short & (ceilings > 0), ceilings, np.inf)
            self._ceilings = ceilings[lines.axis_of]
        self._blocks: list[tuple[Indices, CompiledLineWaves | NumpyLineWaves]] = [
            (
                cells,
                CompiledLineWaves(axis.energies(), len(cells), n_threads)
                if compiles(axis) and not self._is_exact
                else NumpyLineWaves(axis, len(cells)),
            )
            for axis, cells in lines.blocks.items()
        ]

    def renew(self, progress: float, anchors: Callable[[], FloatArray]) -> None:
        """Update the field after a share of the run; a sampled one needs `anchors`."""
        if isinstance(self._objective, SampledField):
            self._objective.renew(anchors())
        if isinstance(self._field, ConstrainedField):
            self._field.renew(self._density(), progress)

    def step_rates(self, weights: Weights) -> Rates:
        """Return the rates that the run will need, from the potentials at its start."""
        potential, blocks = self._potential(), self._lines.blocks
        expected = line_roughness((potential[k] for k in blocks.values()), blocks)
        if self._scaling == "clipped":
            # The kink of clipping excites fast modes from the start, as a strong
            # potential does. An integer's potential may grow to jump by its full range.
            jump = 1.0 if self._grid.integers else expected.jump
            expected = expected._replace(span=_HUGE_SPAN, jump=jump)
        elif isinstance(self._field, ConstrainedField):  # later barriers are this high
            expected = expected._replace(jump=2 * expected.span)
        return self._grid.rates_for(weights, expected)

    def evolve(self, steps: FloatArray) -> None:
        if not len(steps):
            return
        kinetic, potential = steps[:, 0], merge_halves(steps[:, 1], self._order)
        progress = np.linspace(0, 1, len(potential))
        angles = potential[:, None] * np.column_stack([1 - progress, progress])
        batch = 1 if self._is_exact else len(angles)
        for start in range(0, len(angles), batch):
            part, last = slice(start, start + batch), self._potential()
            first = last if self._is_exact or self._diagonal is None else self._diagonal
            for cells, waves in self._blocks:
                waves.advance(kinetic[part], angles[part], first[cells], last[cells])
            self._diagonal = last

    def measure(self, n_shots: int, rng: np.random.Generator) -> FloatArray:
        return measure_each_axis(self.marginals(), self.levels, n_shots, rng)

    def expected_objective(self) -> float:
        return self._objective.expected_objective(self._density())

    def marginals(self) -> list[FloatArray]:
        return self._lines.split(self._density())

    def mean_field(self) -> list[FloatArray]:
        """Return the mean of f along each axis, without scaling or constraints."""
        return self._lines.split(self._objective.at(self._density()))

    def _potential(self) -> FloatArray:
        """Return the field at each point of each axis, after its scaling."""
        if self._scaling == "linear":  # the first nonzero deviation is kept for the run
            self._deviation = self._deviation or self._objective.deviation()
        lines, values = self._lines, self._field.at(self._density())
        if self._scaling != "clipped":  # a constant on one axis is only a phase
            return lines.heights(values) / (self._deviation or 1.0)
        potential = np.empty_like(values)
        for cells in lines.blocks.values():
            potential[cells] = clip_lines(values[cells])
        if self._ceilings is not None:
            heights = (lines.heights(values) / self._ceilings).clip(max=1)
            potential = np.where(self._ceilings < np.inf, heights, potential)
        return potential

    def _density(self) -> FloatArray:
        """Return the `marginals` in one array, as `Lines` lists their points."""
        density = np.empty(len(self._lines.levels))
        for cells, waves in self._blocks:
            squares = waves.density()
            density[cells] = squares / squares.sum(axis=1, keepdims=True)
        return density
