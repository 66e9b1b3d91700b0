"""The potentials of a product state: f along each axis, averaged over the others.

A *line* is a function along one axis, with the other variables held or averaged. Its
*heights* are its values less its minimum. Arrays that hold a line for each axis are
flat, with the points of the first axis first.
"""

import numpy as np
from scipy import sparse

from qhdopt._validation import FloatArray
from qhdopt.evaluation import View, along_axes, undefined_margin
from qhdopt.hamiltonians import Laplacian, SpectralGrid
from qhdopt.structure import QuadraticForm

_LARGEST = 1e300
_MEMORY = 0.7  # the weight that earlier anchors keep at a renewal


class Lines:
    """The grid points of all axes, in one flat array.

    Attributes
    ----------
    levels, axis_of : ndarray
        Each point's coordinate, and its axis.
    is_ordinary : ndarray of bool
        For each axis, False if its points are an integer variable's values.
    blocks : dict
        For each distinct K, the indices of its points, of shape (n_axes, n_points).
    """

    def __init__(self, grid: SpectralGrid) -> None:
        sizes = np.array(grid.shape)
        self.n_axes = len(sizes)
        self.axis_of = np.arange(self.n_axes).repeat(sizes)
        self._starts = sizes.cumsum() - sizes
        members: dict[Laplacian, list[int]] = {}
        for k, axis in enumerate(grid.axes):
            members.setdefault(axis, []).append(k)
        self.blocks: dict[Laplacian, np.ndarray] = {
            axis: self._starts[indices, None] + np.arange(axis.size)
            for axis, indices in members.items()
        }
        self.levels = np.concatenate(grid.levels)
        self.is_ordinary = ~np.isin(np.arange(self.n_axes), list(grid.integers))

    def split(self, flat: FloatArray) -> list[FloatArray]:
        """Return an array for each axis."""
        return np.split(flat, self._starts[1:])

    def reduce(self, operation: np.ufunc, flat: FloatArray) -> FloatArray:
        """Return one number for each axis, such as its sum with ``np.add``."""
        return operation.reduceat(flat, self._starts)

    def heights(self, flat: FloatArray) -> FloatArray:
        """Return each entry less the lowest of its axis."""
        return flat - self.reduce(np.minimum, flat)[self.axis_of]

    def lowest(self, flat: FloatArray) -> np.ndarray:
        """Return the index of each axis's first lowest entry."""
        indices = np.empty(self.n_axes, np.intp)
        for cells in self.blocks.values():
            firsts = cells[:, 0]
            indices[self.axis_of[firsts]] = firsts + flat[cells].argmin(axis=1)
        return indices

    def variances(self, flat: FloatArray) -> FloatArray:
        """Return the variance over each axis's points."""
        sizes = np.bincount(self.axis_of)
        deviations = flat - (self.reduce(np.add, flat) / sizes)[self.axis_of]
        return self.reduce(np.add, deviations**2) / sizes


class SampledField:
    """The mean field of any function, from its values on lines through anchors.

    A few anchors give a noisy mean, so it is a moving average over the renewals.
    """

    def __init__(self, problem: View, lines: Lines) -> None:
        self._problem, self._lines = problem, lines
        self._values = self._latest = np.zeros(len(lines.levels))
        self._anchor_value, self._memory = 0.0, 0.0

    def renew(self, anchors: FloatArray) -> None:
        """Evaluate f on the line along each axis through each of `anchors`."""
        tables = np.array([self._through(anchor) for anchor in anchors])
        # f may return the largest float as a penalty, and sums of it would overflow.
        tables = np.where(np.isinf(tables), tables, tables.clip(-_LARGEST, _LARGEST))
        defined = tables[np.isfinite(tables)]
        if not defined.size:
            return
        highest = defined.max()
        ceiling = highest + undefined_margin(defined.min(), highest)
        self._latest = tables[:, :-1].clip(max=ceiling).mean(axis=0)
        self._values = self._memory * self._values + (1 - self._memory) * self._latest
        self._memory = _MEMORY
        self._anchor_value = tables[:, -1].clip(max=ceiling).mean()

    def at(self, density: FloatArray) -> FloatArray:
        """Return the mean field. It changes only when it is renewed."""
        return self._values

    def expected_objective(self, density: FloatArray) -> float:
        """Estimate the mean of f. It is exact if f is a sum over the variables."""
        return float(self._anchor_value + density @ (self._latest - self._anchor_value))

    def deviation(self) -> float:
        """Estimate the standard deviation of f on the whole grid."""
        size = np.ptp(self._values) or 1.0  # squares of extreme numbers would not fit
        return float(size * np.sqrt(self._lines.variances(self._values / size).sum()))

    def _through(self, anchor: FloatArray) -> FloatArray:
        """Return f on the lines through `anchor`, and last f at the anchor itself."""
        axes = np.append(self._lines.axis_of, 0)
        levels = np.append(self._lines.levels, anchor[0])
        # An anchor on the grid lies on every line, so evaluate it only once.
        values = np.full(len(axes), self._problem.values(anchor[None])[0])
        cells = np.flatnonzero(levels != anchor[axes])
        values[cells] = along_axes(
            self._problem.values, anchor, axes[cells], levels[cells]
        )
        return values


class QuadraticField:
    """The exact mean field of a quadratic, which needs only the other axes' means."""

    def __init__(self, form: QuadraticForm, lines: Lines) -> None:
        self._form, self._lines = form, lines
        diagonal = form.Q.diagonal()
        self._couplings = form.Q - (
            sparse.diags_array(diagonal)
            if sparse.issparse(form.Q)
            else np.diag(diagonal)
        )
        axis, u = lines.axis_of, lines.levels
        self._own_terms = diagonal[axis] * u**2 / 2 + form.b[axis] * u

    def at(self, density: FloatArray) -> FloatArray:
        """Return the mean field of a state that has this density on each axis."""
        lines = self._lines
        means = lines.reduce(np.add, density * lines.levels)
        forces = self._couplings @ means
        values = self._own_terms + forces[lines.axis_of] * lines.levels
        mean = self._form.offset + density @ self._own_terms + means @ forces / 2
        return values + (mean - lines.reduce(np.add, density * values))[lines.axis_of]

    def expected_objective(self, density: FloatArray) -> float:
        """Return the mean of f."""
        return float(density @ self.at(density) / self._lines.n_axes)

    def deviation(self) -> float:
        """Return the standard deviation of f on the whole grid."""
        lines = self._lines
        values = self.at(1 / np.bincount(lines.axis_of)[lines.axis_of])
        size = max(np.ptp(values), abs(self._couplings).max()) or 1.0
        variances = lines.variances(lines.levels)
        pairs = variances @ ((self._couplings / size) ** 2 @ variances) / 2
        return float(size * np.sqrt(lines.variances(values / size).sum() + pairs))

    def axis_deviations(self) -> FloatArray:
        """Return for each variable the standard deviation of the terms that have it."""
        lines = self._lines
        values = lines.heights(self.at(1 / np.bincount(lines.axis_of)[lines.axis_of]))
        size = max(values.max(), abs(self._couplings).max()) or 1.0
        variances = lines.variances(lines.levels)
        pairs = variances * ((self._couplings / size) ** 2 @ variances)
        return size * np.sqrt(lines.variances(values / size) + pairs)
