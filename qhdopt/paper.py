"""The settings of the paper's experiments, as ordinary unfitted estimators.

The paper is Leng, Hickman, Li and Wu, "Quantum Hamiltonian Descent",
arXiv:2303.01471. Keywords override any parameter. These presets do not rescale f:
fit those for two variables to ``load_function(name, rescaled=True)``.
"""

from typing import Any

from qhdopt._validation import check_positive
from qhdopt.optimizers import QHDSimulator
from qhdopt.schedules import NesterovSchedule

__all__ = ["qhd"]

_TIME_STEP = 1e-3


def qhd(resolution: int = 256, duration: float = 10, **overrides: Any) -> QHDSimulator:
    """Return QHD as run on the 22 functions: first order, in steps of 0.001.

    Parameters
    ----------
    resolution : int, default=256
        Grid points along each axis.
    duration : float, default=10
        The evolution time.
    **overrides
        Any parameter of `~qhdopt.QHDSimulator`.

    Returns
    -------
    QHDSimulator
        It does not refine.
    """
    preset = QHDSimulator(
        resolution=resolution,
        schedule=NesterovSchedule(duration),
        n_steps=max(1, round(check_positive("duration", duration) / _TIME_STEP)),
        scaling=None,
        order=1,
        refine=False,
    )
    return preset.set_params(**overrides)
