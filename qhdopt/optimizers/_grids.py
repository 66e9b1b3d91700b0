"""The simulators' choice of a space, and of a state to start in."""

from typing import Any

import numpy as np

from qhdopt._validation import FloatArray, check_option
from qhdopt.encodings import HammingEncoding, check_encoding
from qhdopt.evaluation import View
from qhdopt.hamiltonians import (
    BOUNDARIES,
    HammingSubspace,
    Resolution,
    Space,
    check_resolution_parameter,
    grid_for,
    integer_axes,
)
from qhdopt.schedules import Schedule

NAMED_STATES = "ground", "uniform", "gaussian"
_GAUSSIAN_WIDTH = 0.125


def check_grid(resolution: Any, encoding: Any, boundary: Any) -> None:
    """Check the parameters that choose the space."""
    check_resolution_parameter(resolution)
    check_option("boundary", boundary, BOUNDARIES)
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


def named_profiles(name: str, space: Space) -> list[FloatArray]:
    """Return each axis's amplitudes, at any scale; one entry if all are equal."""
    if name == "ground":
        return [axis.ground_state() for axis in space.axes]
    if name == "uniform":
        return [np.ones(1)] * len(space.axes)
    return [
        np.exp(-(((axis - 0.5) / _GAUSSIAN_WIDTH) ** 2) / 4) for axis in space.levels
    ]
