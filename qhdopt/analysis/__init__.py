"""The paper's instruments: metrics, the three phases, resource counts, comparisons."""

from qhdopt.analysis._compare import compare
from qhdopt.analysis._metrics import success_probability, time_to_solution
from qhdopt.analysis._phases import three_phases
from qhdopt.analysis._resources import circuit_resources, t_count

__all__ = [
    "circuit_resources",
    "compare",
    "success_probability",
    "t_count",
    "three_phases",
    "time_to_solution",
]
