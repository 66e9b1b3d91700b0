"""How other programs call qhdopt. `qhdopt.devices` exports the sampler for dimod."""

from qhdopt.interfaces._scipy import scipy_method

__all__ = ["scipy_method"]
