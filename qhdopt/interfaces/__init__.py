"""How other programs call qhdopt. `qhdopt.devices` exports the sampler for dimod."""

from qhdopt.interfaces._ask_tell import AskTell
from qhdopt.interfaces._scipy import scipy_method

__all__ = ["AskTell", "scipy_method"]
