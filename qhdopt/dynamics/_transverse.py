"""Propagators for K = -field * (the sum of X over all qubits)."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray
from scipy.linalg import eigh_tridiagonal

from qhdopt._validation import FloatArray
from qhdopt.dynamics._evolution import Propagator
from qhdopt.dynamics._rotation import QubitTables, SpinTables
from qhdopt.dynamics._tiled import TiledPropagator


def register_propagator(
    initial: NDArray[Any],
    potential: FloatArray,
    *,
    field: float,
    dtype: DTypeLike,
    n_threads: int,
) -> Propagator:
    """Return a propagator for a state whose axes have lengths that are powers of 2."""

    def make_tables(angles: FloatArray) -> QubitTables:
        angles = field * angles
        return QubitTables(np.array([np.cos(angles), np.sin(angles)], dtype=dtype))

    return TiledPropagator(initial, potential, 2, make_tables, dtype, n_threads)


def symmetric_propagator(
    initial: NDArray[Any],
    potential: FloatArray,
    *,
    field: float,
    dtype: DTypeLike,
    n_threads: int,
) -> Propagator:
    """Return a propagator whose axes each hold the Hamming states of r qubits."""
    r = len(potential) - 1
    j = np.arange(r)
    levels, modes = eigh_tridiagonal(np.zeros(r + 1), np.sqrt((j + 1.0) * (r - j)))

    def make_tables(angles: FloatArray) -> SpinTables:
        phases = np.outer(field * angles, levels)[:, None, :]
        rotations = (modes * (np.cos(phases) + np.sin(phases))) @ modes.T
        return SpinTables(rotations.astype(dtype, order="C"))

    return TiledPropagator(initial, potential, r + 1, make_tables, dtype, n_threads)
