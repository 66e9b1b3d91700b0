"""Propagators for the transverse field, whose K is a multiple of the sum of X."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray
from scipy.linalg import eigh_tridiagonal

from qhdopt._kernels.waves import QubitTables, SpinTables, TiledPropagator, spin_tables
from qhdopt._validation import FloatArray
from qhdopt.dynamics._evolution import Propagator
from qhdopt.hamiltonians import SymmetricField, TransverseField


def register_propagator(
    axes: Sequence[TransverseField],
    initial: NDArray[Any],
    potential: FloatArray,
    dtype: DTypeLike,
    n_threads: int,
) -> Propagator:
    """Return a propagator for qubits that all feel the same field."""

    def make_tables(angles: FloatArray) -> QubitTables:
        angles = axes[0].strength * angles
        return QubitTables(np.array([np.cos(angles), np.sin(angles)], dtype=dtype))

    qubits = [2] * sum(axis.n_qubits for axis in axes)
    return TiledPropagator(initial, potential, qubits, make_tables, dtype, n_threads)


def symmetric_propagator(
    axes: Sequence[SymmetricField],
    initial: NDArray[Any],
    potential: FloatArray,
    dtype: DTypeLike,
    n_threads: int,
) -> Propagator:
    """Return a propagator whose axes each hold the Hamming states of r qubits."""
    field = axes[0]
    levels, modes = eigh_tridiagonal(np.zeros(field.size), field.couplings())

    def make_tables(angles: FloatArray) -> SpinTables:
        phases = np.outer(field.strength * angles, levels)[:, None, :]
        rotations = (modes * (np.cos(phases) + np.sin(phases))) @ modes.T
        return spin_tables(rotations, dtype)

    lengths = [axis.size for axis in axes]
    return TiledPropagator(initial, potential, lengths, make_tables, dtype, n_threads)
