"""Cheap stand-ins for f, fitted to the points evaluated. All of it is private."""

from qhdopt.surrogates._gaussian_process import GlobalSurrogate
from qhdopt.surrogates._quadratic import LocalQuadratic
