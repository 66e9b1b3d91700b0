"""The variables of a problem: their names, and ranges that suit their kinds."""

from collections import Counter
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from qhdopt._validation import Flags, FloatArray, as_float_array
from qhdopt.problems.constraints import (
    ConstraintRows,
    ContradictionError,
    derive_ranges,
)

Names = tuple[Hashable, ...] | None

_MOST_NAMED = 8
# By how much a bound may miss the integer that was meant. Large bounds miss by more.
_ROUNDING, _RELATIVE_ROUNDING, _MOST_ROUNDING = 1e-9, 1e-13, 1e-3
LARGEST_INTEGER = 2.0**53


class VariableError(ValueError):
    """A fault in a variable's range. A file's reader adds the variable's line."""

    def __init__(self, message: str, variable: int = 0) -> None:
        super().__init__(message)
        self.variable = variable


def check_names(names: Any, n_variables: int) -> Names:
    """Return a different name for each variable, or None."""
    if names is None:
        return None
    is_ordered = np.iterable(names) and not isinstance(names, str | set | frozenset)
    if not is_ordered or len(names := tuple(names)) != n_variables:
        raise ValueError(
            f"variable_names must be a list of {n_variables} names, one for each "
            f"variable; got {names!r:.80}."
        )
    if len(set(names)) < n_variables:
        name, count = Counter(names).most_common(1)[0]
        raise ValueError(
            f"variable_names has {name!r} {count} times; each must differ."
        )
    return names


def name_variables(which: Sequence[int] | np.ndarray, names: Names) -> str:
    """Name some variables for a message, such as "variables 0, 3 and 4"."""
    shown = [str(k if names is None else names[k]) for k in which[:_MOST_NAMED]]
    if len(which) == 1:
        return f"variable {shown[0]}"
    n_more = len(which) - len(shown)
    last = f"{n_more:,} more" if n_more else shown.pop()
    return f"variables {', '.join(shown)} and {last}"


def derive_box(
    bounds: FloatArray, rows: ConstraintRows, integrality: Flags | None
) -> FloatArray:
    """Give each infinite end the value that the constraints imply, if any."""
    try:
        box = derive_ranges(bounds, rows)
    except ContradictionError:  # a search will tell which rows are at fault
        return bounds
    if integrality is None:
        return box
    return np.where(integrality[:, None] & (abs(box) > LARGEST_INTEGER), bounds, box)


def check_default_bounds(default_bounds: Any) -> FloatArray | None:
    """Return one finite range, or None."""
    if default_bounds is None:
        return None
    pair = as_float_array("default_bounds", default_bounds)
    if pair.shape != (2,) or not 0 < float(pair[1]) - float(pair[0]) < np.inf:
        raise ValueError(
            "default_bounds must be one finite pair (low, high) with low < high, such "
            f"as (-100, 100); got {default_bounds!r:.80}."
        )
    return pair


def assume_ends(
    box: FloatArray, is_open: Flags, default_bounds: FloatArray, names: Names
) -> FloatArray:
    """Return `box` with its infinite ends taken from `default_bounds`."""
    closed = np.where(is_open, default_bounds, box)
    if (empty := np.flatnonzero(closed[:, 0] > closed[:, 1])).size:
        raise VariableError(
            f"default_bounds {tuple(default_bounds.tolist())} leaves no value for "
            f"{name_variables(empty[:1], names)}, whose range is "
            f"{tuple(box[empty[0]].tolist())}. Widen default_bounds, or "
            "--default-bounds on the command line.",
            empty[0],
        )
    return closed


def whole_ends(bounds: FloatArray) -> FloatArray:
    """Return the least and the greatest integer in each range, forgiving rounding."""
    slack = np.clip(_RELATIVE_ROUNDING * abs(bounds), _ROUNDING, _MOST_ROUNDING)
    return np.floor(bounds * [-1, 1] + slack) * [-1, 1] + 0.0


def round_inwards(bounds: FloatArray, integrality: Flags, names: Names) -> FloatArray:
    """Round each integer variable's bounds inwards, and refuse an unusable range."""
    whole = whole_ends(bounds)
    faults = {
        "holds no integer. Widen it": whole[:, 0] > whole[:, 1],
        "goes beyond 2**53, where floats skip integers. Narrow it": (
            abs(whole).max(axis=1, where=np.isfinite(whole), initial=0)
            > LARGEST_INTEGER
        ),
    }
    for fault, has_fault in faults.items():
        for k in np.flatnonzero(integrality & has_fault)[:1]:
            raise VariableError(
                f"The range {tuple(bounds[k].tolist())} of the integer "
                f"{name_variables([k], names)} {fault}, or make the variable "
                "continuous.",
                k,
            )
    return np.where(integrality[:, None], whole, bounds)
