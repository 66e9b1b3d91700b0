"""From an estimator's parameters to its space."""

from typing import Any

from qhdopt._validation import check_option
from qhdopt.encodings import HammingEncoding, check_encoding
from qhdopt.evaluation import View
from qhdopt.hamiltonians._integer_axes import integer_axes
from qhdopt.hamiltonians._qubit_spaces import HammingSubspace
from qhdopt.hamiltonians._spaces import NAMED_STATES, Space
from qhdopt.hamiltonians._spectral_grid import (
    Resolution,
    check_resolution_parameter,
    grid_for,
)
from qhdopt.schedules import Schedule


def check_grid(
    resolution: Any, boundary: Any, encoding: Any = None, initial_state: Any = None
) -> None:
    """Check the parameters that choose the space, and a state in it by its name."""
    check_resolution_parameter(resolution)
    check_option("boundary", boundary, ("periodic", "dirichlet"))
    if isinstance(initial_state, str):
        check_option("initial_state", initial_state, NAMED_STATES)
    if encoding is None:
        return
    if not isinstance(check_encoding(encoding), HammingEncoding):
        raise ValueError(
            "encoding must be a HammingEncoding, the one with a small invariant "
            f"subspace; got {encoding!r}. QAA simulates any encoding."
        )
    if resolution is not None:
        raise ValueError(
            f"Both resolution={resolution} and an encoding set the grid. Pass "
            "resolution=None."
        )


def make_space(
    problem: View,
    resolution: Resolution,
    encoding: HammingEncoding | None,
    boundary: str,
    schedule: Schedule,
) -> Space:
    """Return a grid or, with an encoding, its Hamming subspace."""
    if encoding is None:
        return grid_for(resolution, problem, boundary)
    integers = integer_axes(problem, encoding.r + 1)
    return HammingSubspace(problem.n_free, encoding, schedule, integers)
