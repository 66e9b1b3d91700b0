"""`minimize`, which chooses the methods. Import it from `qhdopt` itself."""

from qhdopt.search._minimize import minimize
from qhdopt.search._scipy import scipy_method

__all__ = ["minimize", "scipy_method"]
