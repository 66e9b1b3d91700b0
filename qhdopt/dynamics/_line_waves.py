"""Many independent wave functions on one axis, without compiled code."""

import numpy as np

from qhdopt._validation import FloatArray
from qhdopt.dynamics._array_propagators import KineticStep
from qhdopt.dynamics._evolution import unit_phases
from qhdopt.hamiltonians import Laplacian

_PHASES_PER_BATCH = 2**15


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
