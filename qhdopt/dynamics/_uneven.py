"""A propagator for spaces with integer variables, whose axes are short and uneven.

Transforms along an axis of two or three points are slow. So neighbouring short axes are
folded into one, on which the kinetic step is a small dense matrix.
"""

import math
from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from qhdopt._validation import FloatArray
from qhdopt.dynamics._evolution import apply_potential, squared_magnitudes, unit_phases
from qhdopt.dynamics._spectral import KineticStep
from qhdopt.hamiltonians import Kinetic, Laplacian

_LONGEST_FOLD = 32
_CELLS_PER_CALL = 2**14  # few enough to stay in cache


class _MatrixStep:
    """exp(-i angle K) on some axes that are folded into the last one of an array."""

    def __init__(self, axes: Sequence[Kinetic], dtype: DTypeLike) -> None:
        spectra = [np.linalg.eigh(axis.apply(np.eye(axis.size))) for axis in axes]
        self._energies = reduce(np.add.outer, [s.eigenvalues for s in spectra]).ravel()
        self._modes = reduce(np.kron, [s.eigenvectors for s in spectra]).astype(dtype)

    def phases(self, angles: FloatArray) -> NDArray[Any]:
        """Return what `apply` needs for a step: on a short axis, its whole matrix."""
        phases = unit_phases(-angles * self._energies, self._modes.dtype)
        if len(phases) > _LONGEST_FOLD:
            return phases
        return (self._modes * phases) @ self._modes.T

    def apply(self, lines: NDArray[Any], phases: NDArray[Any]) -> NDArray[Any]:
        if phases.ndim == 2:
            return lines @ phases
        return (lines @ self._modes * phases) @ self._modes.T


class UnevenPropagator:
    """A `Propagator` for axes of any kinds and lengths."""

    def __init__(
        self,
        axes: Sequence[Kinetic],
        initial: NDArray[Any],
        potential: FloatArray,
        dtype: DTypeLike,
    ) -> None:
        complex_type = np.result_type(dtype, np.complex64)
        self._shape = potential.shape
        self._state = np.array(initial, complex_type, order="C").ravel()
        self._potential = potential.astype(dtype, copy=False).ravel()
        self._steps: list[tuple[int, KineticStep | _MatrixStep]] = []
        for fold in _folds(axes):
            size = math.prod(axis.size for axis in fold)
            if size > _LONGEST_FOLD and isinstance(fold[0], Laplacian):
                self._steps.append((size, KineticStep(fold[0], complex_type)))
            else:
                self._steps.append((size, _MatrixStep(fold, complex_type)))

    def advance(self, kinetic: FloatArray, potential: FloatArray) -> None:
        spare = np.empty_like(self._state)
        for step, angle in enumerate(potential.tolist()):
            apply_potential(self._state, self._potential, angle)
            # Each round moves the first axis to the end, so all return to their places.
            for size, operator in self._steps if step < kinetic.size else ():
                lines, moved = self._state.reshape(size, -1).T, spare.reshape(-1, size)
                phases = operator.phases(kinetic[step])
                count = 1 + _CELLS_PER_CALL // size
                for start in range(0, len(lines), count):
                    part = slice(start, start + count)
                    moved[part] = operator.apply(lines[part], phases)
                self._state, spare = spare, self._state

    def amplitudes(self) -> NDArray[Any]:
        return self._state.reshape(self._shape).copy()

    def density(self) -> FloatArray:
        return squared_magnitudes(self._state).reshape(self._shape)


def _folds(axes: Sequence[Kinetic]) -> list[list[Kinetic]]:
    """Group neighbouring axes for as long as their product is short."""
    folds = [[axes[0]]]
    for axis in axes[1:]:
        if axis.size * math.prod(other.size for other in folds[-1]) > _LONGEST_FOLD:
            folds.append([])
        folds[-1].append(axis)
    return folds
