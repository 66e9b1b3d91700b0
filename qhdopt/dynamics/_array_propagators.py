"""Propagators without compiled code, which keep wave functions in plain arrays."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from qhdopt._validation import FloatArray
from qhdopt.dynamics._evolution import unit_phases
from qhdopt.hamiltonians import Kinetic, Laplacian

_CELLS_PER_CALL = 2**20  # of scipy.fft, so that Ctrl-C is prompt
_CELLS_PER_WORKER = 2**15
# Up to this many multiplications, a matrix product takes less than a call of scipy.fft.
_SMALL_PRODUCT = 2**15
_CELLS_IN_CACHE = 2**14
_LONGEST_FOLD = 32
_PHASES_PER_BATCH = 2**15


class KineticStep:
    """exp(-i angle K) along the last axis of an array, without compiled code."""

    def __init__(self, axis: Laplacian, dtype: DTypeLike, n_workers: int = 1) -> None:
        self._axis, self._dtype = axis, dtype
        self._energies = axis.energies()
        self._options = {"overwrite_x": True, "workers": n_workers}
        self._matrices: list[NDArray[Any]] = []

    def phases(self, angles: FloatArray) -> NDArray[Any]:
        """Return the phases for each of `angles`."""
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


class Propagator(ABC):
    """A wave function, with a kinetic operator K and a diagonal potential V."""

    def __init__(
        self,
        initial: NDArray[Any],
        potential: FloatArray,
        dtype: DTypeLike,
        terms: Sequence[FloatArray] = (),
    ) -> None:
        self._state = np.array(initial, np.result_type(dtype, np.complex64), order="C")
        self._terms = [a.astype(dtype, copy=False).ravel() for a in (potential, *terms)]

    def advance(self, kinetic: FloatArray, potential: FloatArray) -> None:
        """Apply exp(-i potential[0] V), exp(-i kinetic[0] K), and so on in turn.

        `potential` is one longer than `kinetic`: it comes first and last. If V has
        several terms, it has a column for each.
        """
        for step, angles in enumerate(potential.reshape(len(potential), -1).tolist()):
            flat = self._state.ravel()
            active = [pair for pair in zip(angles, self._terms, strict=True) if pair[0]]
            for start in range(0, flat.size if active else 0, _CELLS_IN_CACHE):
                part = slice(start, start + _CELLS_IN_CACHE)
                total = reduce(np.add, (-angle * term[part] for angle, term in active))
                flat[part] *= unit_phases(total, flat.dtype)
            if step < kinetic.size:
                self._kinetic_step(kinetic[step])

    def amplitudes(self) -> NDArray[Any]:
        """Return a copy of the wave function."""
        return self._state.copy()

    def density(self) -> FloatArray:
        """Return the squared magnitudes of the amplitudes."""
        density = np.abs(self._state).astype(np.float64, copy=False)
        return np.square(density, out=density)

    @abstractmethod
    def _kinetic_step(self, angle: FloatArray) -> None:
        """Multiply the state by exp(-i angle K)."""


class ScipyPropagator(Propagator):
    """A `Propagator` on `scipy.fft`, for any size and for either boundary."""

    def __init__(
        self,
        axes: Sequence[Laplacian],
        initial: NDArray[Any],
        potential: FloatArray,
        dtype: DTypeLike,
        n_threads: int,
        terms: Sequence[FloatArray] = (),
    ) -> None:
        super().__init__(initial, potential, dtype, terms)
        n_workers = max(1, min(n_threads, potential.size // _CELLS_PER_WORKER))
        self._axes = axes
        self._steps = {a: KineticStep(a, self._state.dtype, n_workers) for a in axes}

    def _kinetic_step(self, angle: FloatArray) -> None:
        phases = {axis: step.phases(angle) for axis, step in self._steps.items()}
        for k, axis in enumerate(self._axes):
            lines = np.atleast_2d(self._state.swapaxes(k, -1))
            per_call = max(1, _CELLS_PER_CALL // lines[0].size)
            for start in range(0, len(lines), per_call):
                part = slice(start, start + per_call)
                lines[part] = self._steps[axis].apply(lines[part], phases[axis])


class UnevenPropagator(Propagator):
    """A `Propagator` for spaces with integer variables, whose axes are uneven.

    Transforms along an axis of two or three points are slow. So neighbouring short axes
    are folded into one, on which the kinetic step is a small dense matrix.
    """

    def __init__(
        self,
        axes: Sequence[Kinetic],
        initial: NDArray[Any],
        potential: FloatArray,
        dtype: DTypeLike,
        terms: Sequence[FloatArray] = (),
    ) -> None:
        super().__init__(initial, potential, dtype, terms)
        self._steps: list[tuple[int, KineticStep | _MatrixStep]] = []
        for fold in _folds(axes):
            size = math.prod(axis.size for axis in fold)
            if size > _LONGEST_FOLD and isinstance(fold[0], Laplacian):
                self._steps.append((size, KineticStep(fold[0], self._state.dtype)))
            else:
                self._steps.append((size, _MatrixStep(fold, self._state.dtype)))

    def advance(self, kinetic: FloatArray, potential: FloatArray) -> None:
        self._spare = np.empty_like(self._state)
        super().advance(kinetic, potential)
        del self._spare  # measuring needs the memory

    def _kinetic_step(self, angle: FloatArray) -> None:
        # Each round moves the first axis to the end, so all return to their places.
        for size, operator in self._steps:
            lines = self._state.reshape(size, -1).T
            moved, phases = self._spare.reshape(-1, size), operator.phases(angle)
            count = 1 + _CELLS_IN_CACHE // size
            for start in range(0, len(lines), count):
                part = slice(start, start + count)
                moved[part] = operator.apply(lines[part], phases)
            self._state, self._spare = self._spare, self._state


def _folds(axes: Sequence[Kinetic]) -> list[list[Kinetic]]:
    """Group neighbouring axes for as long as their product is short."""
    folds = [[axes[0]]]
    for axis in axes[1:]:
        if axis.size * math.prod(other.size for other in folds[-1]) > _LONGEST_FOLD:
            folds.append([])
        folds[-1].append(axis)
    return folds


class NumpyLineWaves:
    """Wave functions of any length and boundary, from the ground state of K on."""

    def __init__(self, axis: Laplacian, n_lines: int) -> None:
        ground = np.broadcast_to(axis.ground_state(), (n_lines, axis.size))
        self._waves = ground.astype(complex) / np.linalg.norm(ground[0])
        self._step = KineticStep(axis, complex)

    def advance(
        self,
        kinetic: FloatArray,
        potential: FloatArray,
        first: FloatArray,
        last: FloatArray,
    ) -> None:
        """Apply potential and kinetic phases in turn, starting with a potential one.

        Potential phase s is ``potential[s, 0] * first + potential[s, 1] * last``.
        """
        waves, both = self._waves, np.array([first, last]).reshape(2, -1)
        batch = max(1, _PHASES_PER_BATCH // waves.size)
        for start in range(0, len(potential), batch):
            part = slice(start, start + batch)
            angles = -potential[part] @ both
            kicks = unit_phases(angles, complex).reshape(-1, *waves.shape)
            drifts = self._step.phases(kinetic[part])
            for kick, drift in zip(kicks, drifts, strict=False):
                waves = self._step.apply(waves * kick, drift)
            if len(kicks) > len(drifts):
                waves = waves * kicks[-1]
        self._waves = waves

    def density(self) -> FloatArray:
        return abs(self._waves) ** 2
