"""The place of fixed variables in the fitted distributions."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from qhdopt._validation import FloatArray
from qhdopt.evaluation import View

MOST_AXES = 63  # NumPy allows 64 axes, and snapshots take one


def check_axes(problem: View) -> None:
    """Refuse a problem whose distribution no array can hold."""
    if problem.n_variables > MOST_AXES:
        raise ValueError(
            "probabilities_ has an axis for each variable, and the limit is "
            f"{MOST_AXES}. Move the fixed ones into the function, or use "
            "SemiclassicalQHD."
        )


def with_fixed_axes(problem: View, array: NDArray[Any]) -> NDArray[Any]:
    """Give each fixed variable an axis of length 1."""
    shape = np.ones(problem.n_variables, dtype=int)
    shape[problem.free] = array.shape
    return array.reshape(shape)


def with_fixed_variables(
    problem: View, lines: list[FloatArray], value: float = 1.0
) -> list[FloatArray]:
    """Complete a list of the free variables' arrays; a fixed one gets just `value`."""
    free = dict(zip(problem.free.tolist(), lines, strict=True))
    return [free.get(k, np.full(1, value)) for k in range(problem.n_variables)]


def single_point(problem: View) -> dict[str, Any]:
    """Return the fitted distribution of a problem whose variables are all fixed."""
    check_axes(problem)
    shape = (1,) * problem.n_variables
    return {"grid_": problem.user_grid([]), "probabilities_": np.ones(shape)}
