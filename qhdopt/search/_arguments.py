"""Checks of `minimize`'s arguments, which also catch habits from other libraries."""

import math
import numbers
from collections.abc import Callable
from typing import Any

import numpy as np

from qhdopt._validation import (
    as_float_array,
    check_callable,
    check_finite,
    check_integer,
    check_positive,
    warn,
)
from qhdopt.problems import Problem
from qhdopt.problems._bounds import check_bounds, check_inside
from qhdopt.search._request import Request


def make_problem(
    objective: Any, bounds: Any, x0: Any, args: Any, gradient: Any, vectorized: bool
) -> Problem:
    """Return the problem that a function and its companions describe."""
    args = args if isinstance(args, tuple) else (args,)
    if isinstance(objective, Problem):
        if bounds is not None or gradient is not None or vectorized or args:
            raise ValueError(
                "A Problem has its own bounds, gradient and vectorized, and takes no "
                "args. Leave them out here, or pass a function."
            )
        return objective
    fun = _bind("fun", objective, args)
    if bounds is None:
        raise ValueError(
            "bounds is required: QHD searches a box. Give a (low, high) pair for "
            "each variable."
        )
    if x0 is None:
        _check_is_not_a_start(bounds)
    else:
        bounds = check_bounds(bounds, as_float_array("x0", x0).size)
    if gradient is not None:
        gradient = _bind("gradient", gradient, args)
    return Problem(fun, bounds, gradient=gradient, vectorized=vectorized)


def check_request(request: Request) -> Request:
    """Check the keywords of the search, and bring them to their plain types."""
    if request.x0 is not None:
        request.x0 = check_inside("x0", request.x0, request.problem.bounds)
    request.max_evaluations = check_count("max_evaluations", request.max_evaluations)
    if request.time_limit is not None:
        check_positive("time_limit", request.time_limit)
    if request.target is not None:
        check_finite("target", request.target)
    if request.callback is not None:
        check_callable("callback", request.callback, "state")
    if check_integer("workers", request.workers, minimum=-(2**16)) == 0:
        raise ValueError("workers must be a number of processes, or -1 for all; got 0.")
    if request.options.get("n_threads") is not None:
        check_integer("n_threads", request.options["n_threads"])
    _check_patience(request)
    return request


def check_count(name: str, value: Any) -> int | None:
    """Return a limit as an int, or None. Budgets are often written 1e5, or inf."""
    if value is None or (isinstance(value, numbers.Real) and value == math.inf):
        return None
    is_whole = isinstance(value, float) and value.is_integer()
    return check_integer(name, int(value) if is_whole else value)


def _check_patience(request: Request) -> None:
    if request.patience is None:
        ends = request.max_evaluations, request.time_limit, request.target
        if all(end is None for end in (*ends, request.callback, request.max_rounds)):
            raise ValueError(
                "With patience=None the search would never end. Give max_evaluations "
                "or time_limit too."
            )
    elif not (isinstance(request.patience, str) and request.patience == "auto"):
        check_integer(
            "patience, unless it is 'auto' or None,", request.patience, minimum=0
        )


def _bind(name: str, function: Any, args: tuple[Any, ...]) -> Callable[..., Any]:
    check_callable(name, function, "x", *(f"args[{k}]" for k in range(len(args))))
    return (lambda x: function(x, *args)) if args else function


def _check_is_not_a_start(bounds: Any) -> None:
    """Catch SciPy's habit of giving x0 as the second argument."""
    given: list[Any] = list(bounds) if np.iterable(bounds) else []
    if not given or not all(isinstance(entry, numbers.Real) for entry in given):
        return
    if len(given) == 2 and given[0] < given[1]:
        warn(
            f"The second argument is bounds, so {bounds} is the range of one variable. "
            f"If it is a starting point, pass it as x0, beside bounds. If not, write "
            f"[({given[0]}, {given[1]})]."
        )
    else:
        raise ValueError(
            f"The second argument is bounds, not SciPy's x0; got {bounds}. Give a "
            "(low, high) pair for each variable, and any starting point as x0."
        )
