"""From an estimator's parameters to its space."""

import math
from collections.abc import Iterator, Mapping, Sequence, Set
from typing import Any

import numpy as np

from qhdopt._validation import check_integer, check_option
from qhdopt.encodings import HammingEncoding, check_encoding
from qhdopt.evaluation import View
from qhdopt.hamiltonians._qubit_spaces import HammingSubspace
from qhdopt.hamiltonians._spaces import NAMED_STATES, Space, integer_axes
from qhdopt.hamiltonians._spectral_grid import SpectralGrid
from qhdopt.schedules import Schedule

Resolution = int | Sequence[int] | None

_DEFAULT_RESOLUTIONS = {1: 256, 2: 64, 3: 32, 4: 32, 5: 16, 6: 8, 7: 8}
_COARSEST_DEFAULT = 4
_MOST_MIXED_CELLS = 2**16  # beside integer axes, the default is refined up to this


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


def space_for(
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


def check_resolution_parameter(resolution: Any) -> None:
    """Refuse a `resolution` that is not None, a number of points or a list of them."""
    # These have no order of their own, or would be used up by this check.
    if isinstance(resolution, Set | Mapping | Iterator):
        raise TypeError(
            "resolution must be an integer, or a list with one for each variable in "
            f"their order; got a {type(resolution).__name__}."
        )
    if np.iterable(resolution) and not isinstance(resolution, str | bytes):
        for entry in resolution:
            check_integer("Each entry of resolution", entry)
    elif resolution is not None:
        check_integer("resolution", resolution, minimum=2)


def grid_for(resolution: Resolution, problem: View, boundary: str) -> SpectralGrid:
    """Return the grid that suits a problem's constraints and kinds of variable."""
    shape, ends = grid_shape(resolution, problem), None
    # Constraints often force a variable onto a bound, as x <= M z does for z = 0, so
    # the grid includes the bounds. A window of `minimize` may stick out of the whole
    # box, and is clipped to it.
    if problem.is_constrained:
        walls = problem.box.T.clip(*problem.source.bounds.T)
        ends = problem.from_user(walls).T
    return SpectralGrid(
        shape, boundary == "periodic", integer_axes(problem, shape), ends
    )


def grid_shape(resolution: Resolution, problem: View) -> list[int]:
    """Return the number of points that each free variable has on an ordinary axis."""
    if resolution is None:
        resolution = _default_resolution(problem)
    if not np.iterable(resolution):
        return [int(resolution)] * problem.n_free
    shape = [int(n) for n in resolution]
    if len(shape) != problem.n_variables:
        raise ValueError(
            f"resolution has {len(shape)} entries, but there are {problem.n_variables} "
            "variables. Give one for each, fixed ones included, or one number for all."
        )
    integers = integer_axes(problem)
    for j, k in enumerate(problem.free):
        if j not in integers:
            check_integer(f"The resolution of variable {k}", shape[k], minimum=2)
    return [shape[k] for k in problem.free]


def _default_resolution(problem: View) -> int:
    resolution = _DEFAULT_RESOLUTIONS.get(problem.n_free, _COARSEST_DEFAULT)
    if integers := integer_axes(problem):
        room = _MOST_MIXED_CELLS // math.prod(map(len, integers.values()))
        n_others = problem.n_free - len(integers)
        while (
            resolution < _DEFAULT_RESOLUTIONS[2]
            and (2 * resolution) ** n_others <= room
        ):
            resolution *= 2
    return resolution
