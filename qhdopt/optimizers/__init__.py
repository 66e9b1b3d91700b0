"""The estimators. Import them from `qhdopt` itself."""

from qhdopt.optimizers._simulator import QHDSimulator

__all__ = ["QHDSimulator"]
