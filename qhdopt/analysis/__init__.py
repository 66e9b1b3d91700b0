"""The paper's instruments: metrics, the three phases, resource counts, comparisons."""

from qhdopt.analysis._metrics import time_to_solution

__all__ = ["time_to_solution"]
