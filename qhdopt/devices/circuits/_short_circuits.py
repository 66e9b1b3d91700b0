"""Settings for circuits of so few steps that a noisy chip can finish them.

With so few steps the circuit no longer follows the continuous evolution, and a schedule
must be chosen for the number of steps. Each was fitted, without noise, to 27 random
quadratics of two and three variables, convex and not.
"""

import math
from typing import Any, NamedTuple

from qhdopt.schedules import GeometricSchedule


class ShortCircuit(NamedTuple):
    """A size of circuit, with the phases that suit it."""

    resolution: int
    n_steps: int
    kinetic: float  # a dt, half way through
    potential: float  # b dt there, for one variable
    growth: float  # of b over the run, and of 1 / a
    gain: float  # the typical fall in the mean of f, in standard deviations

    def settings(self, n_variables: int) -> dict[str, Any]:
        """Return the parameters of `BraketQHD`."""
        # Scaling f to unit variance leaves each variable 1 / n_variables of it.
        potential = self.potential * math.sqrt(n_variables)
        ratio = self.kinetic / potential
        schedule = GeometricSchedule(
            _rounded(self.n_steps * math.sqrt(self.kinetic * potential)),
            start_ratio=_rounded(ratio * self.growth),
            end_ratio=_rounded(ratio / self.growth),
        )
        return {
            "resolution": self.resolution,
            "n_steps": self.n_steps,
            "schedule": schedule,
            "scaling": "linear",
            "order": 2,
        }


SHORT_CIRCUITS = (
    ShortCircuit(2, 1, 0.075, 1.2, 1.0, 0.53),
    ShortCircuit(2, 2, 0.062, 0.63, 2.4, 0.58),
    ShortCircuit(4, 1, 0.086, 1.2, 1.0, 0.66),
    ShortCircuit(4, 3, 0.041, 0.58, 2.7, 0.85),
    ShortCircuit(4, 4, 0.032, 0.53, 3.5, 0.91),
    ShortCircuit(4, 6, 0.028, 0.43, 4.7, 1.05),
    ShortCircuit(8, 1, 0.081, 1.2, 1.0, 0.72),
    ShortCircuit(8, 3, 0.047, 0.49, 1.9, 0.88),
    ShortCircuit(8, 8, 0.019, 0.31, 7.5, 1.12),
)


def _rounded(value: float) -> float:
    return float(f"{value:.3g}")
