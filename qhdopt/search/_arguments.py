"""Checks of `minimize`'s arguments, which also catch habits from other libraries."""

import math
import numbers
import os
from typing import Any

import numpy as np

from qhdopt._validation import (
    FloatArray,
    as_float_array,
    check_callable,
    check_finite,
    check_integer,
    check_positive,
    either_name,
    warn,
)
from qhdopt.problems import (
    Problem,
    UncheckedProblem,
    check_inside,
    features_of,
    read_bounds,
    refuse_open_ends,
    round_integers,
    statement_of,
    with_arguments,
)
from qhdopt.problems.constraints import count_variables, list_constraints
from qhdopt.search._request import Request
from qhdopt.structure import Structure


def make_problem(
    objective: Any, bounds: Any, x0: Any, args: Any, checkpoint: Any, **parts: Any
) -> Problem:
    """Return the problem that a function describes, with keywords of `Problem`.

    With a checkpoint, the constraints are checked later, so that those calls are kept.
    """
    args = args if isinstance(args, tuple) else (args,)
    parts["constraints"] = constraints = list_constraints(parts.get("constraints"))
    if isinstance(objective, Problem):
        unset = [bounds, parts.get("gradient"), parts.get("integrality")]
        if (
            any(part is not None for part in unset)
            or parts["vectorized"]
            or args
            or constraints
        ):
            raise ValueError(
                "A Problem has its own bounds, constraints, integrality, gradient and "
                "vectorized, and takes no args. Leave them out here, or pass a "
                "function."
            )
        return objective
    _check_is_not_a_model(objective)
    fun = with_arguments("fun", objective, args)
    d = count_variables(constraints) if x0 is None else as_float_array("x0", x0).size
    if bounds is None and not d:
        raise ValueError(
            "bounds is required, or else x0. Give a (low, high) pair for each "
            "variable, or a point to start from."
        )
    if d is None:
        _check_is_not_a_start(bounds)
    elif x0 is not None or bounds is None or len(read_bounds(bounds)) == 1:
        # Otherwise the bounds give the size, and a constraint of another is at fault.
        bounds = read_bounds((None, None) if bounds is None else bounds, d)
    if parts.get("gradient") is not None:
        parts["gradient"] = with_arguments("gradient", parts["gradient"], args)
    return (Problem if checkpoint is None else UncheckedProblem)(fun, bounds, **parts)


def check_request(request: Request) -> Request:
    """Check the keywords of the search, and bring them to their plain types."""
    problem = request.problem
    if request.x0 is not None:
        request.x0 = _check_start(request.x0, request.problem)
    elif request.needs_search and (start := statement_of(problem).start) is not None:
        request.x0 = _check_start(start.clip(*problem.bounds.T), problem)
    elif request.needs_search and Structure(request.problem).is_opaque:
        refuse_open_ends(request.problem, "Give finite bounds, or x0 to search from")
    request.max_evaluations = check_count("max_evaluations", request.max_evaluations)
    if request.time_limit is not None:
        check_positive("time_limit", request.time_limit)
    if request.target is not None:
        check_finite("target", request.target)
    if request.callback is not None:
        check_callable("callback", request.callback, "state")
    n_jobs, checkpoint = request.options.pop("n_jobs", None), request.checkpoint
    request.workers = workers = either_name(
        "workers", request.workers, 1, "n_jobs", n_jobs
    )
    if not (callable(workers) or check_integer("workers", workers, minimum=-(2**16))):
        raise ValueError("workers must be a number of processes, or -1 for all; got 0.")
    if not isinstance(checkpoint, str | os.PathLike | None):
        raise TypeError(f"checkpoint must be the path of a file; got {checkpoint!r}.")
    if isinstance(request.random_state, numbers.Integral):  # before it is stored
        check_integer("random_state", request.random_state, minimum=0)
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


def _check_start(x0: Any, problem: Problem) -> FloatArray:
    start = np.atleast_1d(as_float_array("x0", x0))
    if start.shape == (problem.n_variables,):
        if problem.integrality is not None:
            start = round_integers(start, problem.integrality)
        # An infeasible x0 may lie outside a range that was derived or rounded inwards.
        if features_of(problem):
            start = start.clip(*problem.bounds.T)
    return check_inside("x0", start, problem.bounds)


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


def _check_is_not_a_model(objective: Any) -> None:
    """Point to the way to solve a file, or a model of dimod or Pyomo."""
    if isinstance(objective, str | os.PathLike):
        remedy = "For a model file, pass qhdopt.io.load_problem(path)"
    elif type(objective).__module__.startswith("dimod."):
        remedy = "Pass QuadraticProblem.from_dimod(model)"
    elif type(objective).__module__.startswith("pyomo."):
        remedy = "Use pyomo.environ.SolverFactory('asl:qhdopt').solve(model)"
    else:
        return
    raise TypeError(
        f"fun must be a function or a Problem, got a {type(objective).__name__}. "
        f"{remedy}."
    )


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
