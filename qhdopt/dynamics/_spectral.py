"""Propagators for K = -Laplacian / 2 on the unit box, by spectral transforms."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from qhdopt._validation import FloatArray
from qhdopt.dynamics._evolution import (
    apply_potential,
    squared_magnitudes,
    unit_phases,
)
from qhdopt.hamiltonians import Laplacian

_CELLS_PER_CALL = 2**20  # of scipy.fft, so that Ctrl-C is prompt
_CELLS_PER_WORKER = 2**15
# Up to this many multiplications, a matrix product takes less than a call of scipy.fft.
_SMALL_PRODUCT = 2**15


def compiles(axis: Laplacian) -> bool:
    """Tell whether the compiled Fourier step can serve an axis."""
    return axis.periodic and axis.size >= 4 and axis.size.bit_count() == 1


class KineticStep:
    """exp(-i angle K) along the last axis of an array, without compiled code."""

    def __init__(self, axis: Laplacian, dtype: DTypeLike, n_workers: int = 1) -> None:
        self._axis, self._dtype = axis, dtype
        self._energies = axis.energies()
        self._options = {"overwrite_x": True, "workers": n_workers}
        self._matrices: list[NDArray[Any]] = []

    def phases(self, angles: FloatArray) -> NDArray[Any]:
        """Return a row of phases for each of `angles`."""
        return unit_phases(np.multiply.outer(-angles, self._energies), self._dtype)

    def apply(self, lines: NDArray[Any], phases: NDArray[Any]) -> NDArray[Any]:
        """Return `lines`, which it may overwrite, after a step with these `phases`."""
        axis = self._axis
        if lines.size * axis.size > _SMALL_PRODUCT:
            modes = axis.to_modes(lines, **self._options)
            modes *= phases
            return axis.from_modes(modes, **self._options)
        if not self._matrices:
            identity = np.eye(axis.size, dtype=self._dtype)
            self._matrices = [axis.to_modes(identity), axis.from_modes(identity)]
        modes = lines.reshape(-1, axis.size) @ self._matrices[0]
        modes *= phases
        return (modes @ self._matrices[1]).reshape(lines.shape)


class ScipyPropagator:
    """A `Propagator` on `scipy.fft`, for any size and for either boundary."""

    def __init__(
        self,
        axes: Sequence[Laplacian],
        initial: NDArray[Any],
        potential: FloatArray,
        dtype: DTypeLike,
        n_threads: int,
    ) -> None:
        self._state = np.array(initial, np.result_type(dtype, np.complex64), order="C")
        self._potential = potential.astype(dtype, copy=False).ravel()
        n_workers = max(1, min(n_threads, potential.size // _CELLS_PER_WORKER))
        self._axes = axes
        self._steps = {a: KineticStep(a, self._state.dtype, n_workers) for a in axes}

    def advance(self, kinetic: FloatArray, potential: FloatArray) -> None:
        for step, angle in enumerate(potential.tolist()):
            apply_potential(self._state.ravel(), self._potential, angle)
            if step < kinetic.size:
                self._kinetic_step(kinetic[step])

    def amplitudes(self) -> NDArray[Any]:
        return self._state.copy()

    def density(self) -> FloatArray:
        return squared_magnitudes(self._state)

    def _kinetic_step(self, angle: FloatArray) -> None:
        phases = {axis: step.phases(angle) for axis, step in self._steps.items()}
        for k, axis in enumerate(self._axes):
            lines = np.atleast_2d(self._state.swapaxes(k, -1))
            per_call = max(1, _CELLS_PER_CALL // lines[0].size)
            for start in range(0, len(lines), per_call):
                part = slice(start, start + per_call)
                lines[part] = self._steps[axis].apply(lines[part], phases[axis])
