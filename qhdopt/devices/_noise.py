"""A warning for shots that are only noise. Refinement would otherwise hide that."""

import numpy as np
from numpy.typing import NDArray

from qhdopt._validation import FloatArray, warn

_N_CONTROLS = 1000
_FEWEST_SHOTS = 20  # fewer could not show even a good signal
_SIGNIFICANCE = 1e-3  # the chance that noise passes the Mann-Whitney test
# Shots also pass, significant or not, if they are the lower in this fraction of all
# pairs of a shot and a control.
_CLEAR_LEAD = 0.6


def coin_flips(n_qubits: int) -> NDArray[np.int8]:
    """Return uniform random bit strings as controls. They are the same every time."""
    return np.random.default_rng(0).integers(
        2, size=(_N_CONTROLS, n_qubits), dtype=np.int8
    )


def warn_if_noise(
    device_name: str, energies: FloatArray, controls: FloatArray, remedy: str
) -> None:
    """Warn unless the shots' `energies` rank clearly below those of `coin_flips`."""
    if len(energies) < _FEWEST_SHOTS or controls.min() == controls.max():
        return
    from scipy.stats import mannwhitneyu  # these are slow, and the command waits
    from sklearn.exceptions import ConvergenceWarning

    wins, p_value = mannwhitneyu(controls, energies, alternative="greater")
    if p_value > _SIGNIFICANCE and wins < _CLEAR_LEAD * len(energies) * len(controls):
        warn(
            f"The {len(energies)} raw shots of {device_name} are no better than "
            "uniform random bits, as far as a rank test can tell. A good x_ is then "
            f"the work of chance and refinement, and not of the device. {remedy}.",
            ConvergenceWarning,
        )
