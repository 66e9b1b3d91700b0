"""The paper's instruments: metrics, the three phases, resource counts, comparisons."""

from qhdopt.analysis._metrics import time_to_solution
from qhdopt.analysis._resources import circuit_resources, t_count

__all__ = ["circuit_resources", "t_count", "time_to_solution"]
