"""Propagators for K = -Laplacian / 2 on the unit box, by spectral transforms."""

from collections.abc import Iterator, Sequence
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from qhdopt._kernels._fft import FourierTables, scrambled_order, twiddle_table
from qhdopt._kernels._packets import fill_phases
from qhdopt._kernels._tiled import TiledPropagator, split_axes
from qhdopt._validation import FloatArray
from qhdopt.dynamics._evolution import Propagator
from qhdopt.hamiltonians._kinetic import Laplacian

# One line fills one SIMD lane and leaves the others as padding. That is still the
# faster way while the padded line stays in cache.
_LONGEST_SINGLE_LINE = 2**13
_CELLS_PER_CALL = 2**20  # of scipy.fft, so that Ctrl-C is prompt
_CELLS_PER_WORKER = 2**15


def spectral_propagator(
    axes: Sequence[Laplacian],
    initial: NDArray[Any],
    potential: FloatArray,
    dtype: DTypeLike,
    n_threads: int,
) -> Propagator:
    """Return the compiled propagator where it applies, else SciPy's."""
    lengths = [axis.size for axis in axes]
    compiles = all(a.periodic and a.size >= 4 and a.size.bit_count() == 1 for a in axes)
    if not compiles or (len(axes) == 1 and lengths[0] > _LONGEST_SINGLE_LINE):
        return ScipyPropagator(axes, initial, potential, dtype, n_threads)

    # Axes of one length share their phases.
    distinct = {axis.size: axis for axis in axes}
    energies = np.concatenate(
        [axis.energies()[scrambled_order(n)] for n, axis in distinct.items()]
    )
    divisors = np.repeat(list(distinct), list(distinct))
    starts = dict(zip(distinct, accumulate(distinct, initial=0), strict=False))
    layout = np.zeros((2, len(axes), 2), dtype=np.intp)
    for side, own in enumerate(split_axes(lengths)):
        for k, n in enumerate(reversed(own)):
            layout[side, k] = n, starts[n]
    twiddles = twiddle_table(max(lengths), dtype)

    def make_tables(angles: FloatArray) -> FourierTables:
        # Kinetic phases run to 10^6 radians, so they need double precision.
        phases = np.empty((angles.size, 2, energies.size))
        fill_phases(phases, angles / (-2 * np.pi), energies)
        phases /= divisors
        return FourierTables(layout, twiddles, phases.astype(dtype, copy=False))

    return TiledPropagator(initial, potential, lengths, make_tables, dtype, n_threads)


class ScipyPropagator:
    """A `Propagator` on `scipy.fft`, for any size and for both kinds of wall."""

    def __init__(
        self,
        axes: Sequence[Laplacian],
        initial: NDArray[Any],
        potential: FloatArray,
        dtype: DTypeLike,
        n_threads: int,
    ) -> None:
        self._state = np.array(initial, np.result_type(dtype, np.complex64), order="C")
        self._potential = potential.astype(dtype, copy=False)
        self._axes = axes
        self._energies = {axis: axis.energies() for axis in axes}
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
        options = {"overwrite_x": True, "workers": self._workers}
        phases = {
            axis: np.exp(-1j * angle * energies).astype(self._state.dtype)
            for axis, energies in self._energies.items()
        }
        for k, axis in enumerate(self._axes):
            lines = np.atleast_2d(self._state.swapaxes(k, -1))
            per_call = max(1, _CELLS_PER_CALL // lines[0].size)
            for part in _slices(len(lines), per_call):
                modes = axis.to_modes(lines[part], **options)
                modes *= phases[axis]
                lines[part] = axis.from_modes(modes, **options)


def _slices(total: int, length: int) -> Iterator[slice]:
    return (slice(start, start + length) for start in range(0, total, length))
