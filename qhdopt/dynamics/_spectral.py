"""Propagators for K = -Laplacian / 2 on the unit box, by spectral transforms."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray
from scipy import fft

from qhdopt._validation import FloatArray
from qhdopt.dynamics._evolution import Propagator
from qhdopt.dynamics._fft import FourierTables, scrambled_order, twiddle_table
from qhdopt.dynamics._packets import fill_phases
from qhdopt.dynamics._tiled import TiledPropagator

# One line fills one SIMD lane and leaves the others as padding. That is still the
# faster way while the padded line stays in cache.
_LONGEST_SINGLE_LINE = 2**13
_CELLS_PER_CALL = 2**20  # of scipy.fft, so that Ctrl-C is prompt
_CELLS_PER_WORKER = 2**15


def kinetic_energies(n: int, periodic: bool) -> FloatArray:
    """Return the eigenvalues of K along an axis, in the order of its transform."""
    if periodic:
        return (2 * np.pi * fft.fftfreq(n, 1 / n)) ** 2 / 2
    return (np.pi * np.arange(1, n + 1)) ** 2 / 2


def spectral_propagator(
    initial: NDArray[Any],
    potential: FloatArray,
    *,
    periodic: bool,
    dtype: DTypeLike,
    n_threads: int,
) -> Propagator:
    """Return the compiled propagator where it applies, else SciPy's."""
    n = len(potential)
    compiles = periodic and n >= 4 and n.bit_count() == 1
    if not compiles or (potential.ndim == 1 and n > _LONGEST_SINGLE_LINE):
        return ScipyPropagator(initial, potential, periodic, dtype, n_threads)

    energies = kinetic_energies(n, periodic)[scrambled_order(n)]
    twiddles = twiddle_table(n, dtype)

    def make_tables(angles: FloatArray) -> FourierTables:
        # Kinetic phases run to 10^6 radians, so they need double precision.
        phases = np.empty((angles.size, 2, n))
        fill_phases(phases, angles / (-2 * np.pi), energies)
        phases /= n
        return FourierTables(twiddles, phases.astype(dtype, copy=False))

    return TiledPropagator(initial, potential, n, make_tables, dtype, n_threads)


class ScipyPropagator:
    """A `Propagator` on `scipy.fft`, for any size and for both kinds of wall."""

    def __init__(
        self,
        initial: NDArray[Any],
        potential: FloatArray,
        periodic: bool,
        dtype: DTypeLike,
        n_threads: int,
    ) -> None:
        self._state = np.array(initial, np.result_type(dtype, np.complex64), order="C")
        self._potential = potential.astype(dtype, copy=False)
        self._periodic = periodic
        self._energies = kinetic_energies(len(potential), periodic)
        self._workers = max(1, min(n_threads, potential.size // _CELLS_PER_WORKER))

    def advance(self, kinetic: FloatArray, potential: FloatArray) -> None:
        for step, angle in enumerate(potential):
            if angle:
                self._potential_step(float(angle))
            if step < kinetic.size:
                self._kinetic_step(kinetic[step])

    def amplitudes(self) -> NDArray[Any]:
        return self._state.copy()

    def density(self) -> FloatArray:
        density = np.abs(self._state).astype(np.float64, copy=False)
        return np.square(density, out=density)

    def _potential_step(self, angle: float) -> None:
        state, potential = self._state.ravel(), self._potential.ravel()
        for part in _slices(state.size, 2**14):
            angles = -angle * potential[part]
            phases = np.empty(angles.size, state.dtype)
            np.cos(angles, out=phases.real)
            np.sin(angles, out=phases.imag)
            state[part] *= phases

    def _kinetic_step(self, angle: float) -> None:
        phases = np.exp(-1j * angle * self._energies).astype(self._state.dtype)
        for axis in range(self._state.ndim):
            lines = np.atleast_2d(self._state.swapaxes(axis, -1))
            per_call = max(1, _CELLS_PER_CALL // lines[0].size)
            for part in _slices(len(lines), per_call):
                spectrum = self._transform(lines[part], inverse=False)
                spectrum *= phases
                lines[part] = self._transform(spectrum, inverse=True)

    def _transform(self, lines: NDArray[Any], inverse: bool) -> Any:
        options = {"overwrite_x": True, "workers": self._workers}
        if self._periodic:
            return (fft.ifft if inverse else fft.fft)(lines, **options)
        return (fft.idst if inverse else fft.dst)(lines, type=1, **options)


def _slices(total: int, length: int) -> Iterator[slice]:
    return (slice(start, start + length) for start in range(0, total, length))
