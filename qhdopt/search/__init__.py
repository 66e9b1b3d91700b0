"""`minimize`, which chooses the methods. Import it from `qhdopt` itself."""

from qhdopt._old_paths import forwarder
from qhdopt.search._answer import answer
from qhdopt.search._arguments import check_count, check_request, make_problem
from qhdopt.search._least_squares import least_squares
from qhdopt.search._minimize import minimize
from qhdopt.search._paused import PausedSearch
from qhdopt.search._request import Request
from qhdopt.search._result import (
    INFEASIBLE,
    NOTHING_FEASIBLE,
    UNBOUNDED,
    check_feasibility,
    result_of_fit,
)
from qhdopt.search._tiny_plans import is_tiny

__all__ = ["least_squares", "minimize"]

__getattr__ = forwarder(__name__)
__all__ += ["scipy_method"]
