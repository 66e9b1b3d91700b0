"""Checking the user's constraints, and converting them to `ConstraintRows`."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from qhdopt._validation import (
    FloatArray,
    as_float_array,
    check_callable,
    check_entries,
    check_option,
    warn,
)
from qhdopt.problems._calling import check_result, quiet_arithmetic, with_arguments
from qhdopt.problems.constraints._polynomials import NO_TERMS, Polynomials, Terms
from qhdopt.problems.constraints._quadratic_rows import QuadraticRows
from qhdopt.problems.constraints._rows import ConstraintRows, FunctionRows, Label

_KINDS = LinearConstraint, NonlinearConstraint, Bounds, Mapping
_DICT_KEYS = "type", "fun", "jac", "args"
_Count = Callable[[Callable[..., Any]], int]


class _Block(NamedTuple):
    """The limits and names of the rows of one constraint."""

    lower: FloatArray
    upper: FloatArray
    label: Label


def list_constraints(constraints: Any) -> tuple[Any, ...]:
    """Return one constraint, several or None as a tuple."""
    if constraints is None:
        return ()
    is_many = isinstance(constraints, Iterable) and not isinstance(
        constraints, (*_KINDS, str)
    )
    return tuple(constraints) if is_many else (constraints,)


def count_variables(constraints: tuple[Any, ...]) -> int | None:
    """Return the number of variables, if some constraint's coefficients show it."""
    for constraint in constraints:
        if isinstance(constraint, LinearConstraint):
            return constraint.A.shape[1]
        if isinstance(constraint, QuadraticRows):
            return constraint.linear.shape[1]
    return None


def read_polynomials(constraints: tuple[Any, ...], d: int) -> ConstraintRows:
    """Check every constraint's kind, and return the rows that are polynomials."""
    linear, terms, blocks = [], [], []
    for stem, constraint in _with_stems(constraints):
        _check_kind(stem, constraint)
        if (parts := _coefficients(stem, constraint, d)) is not None:
            linear.append(parts[0])
            terms.append(parts[1])
            blocks.append(_read_block(stem, constraint, parts[0].shape[0]))
    without_limits = ConstraintRows(
        Polynomials.stack(linear, terms, d), (), np.empty(0), np.empty(0), ()
    )
    return _with_blocks(without_limits, blocks)


def add_functions(
    rows: ConstraintRows,
    constraints: tuple[Any, ...],
    point: FloatArray,
    vectorized: bool,
) -> ConstraintRows:
    """Add the rows that are functions. Each is called at `point`, to count them."""
    functions, blocks = [], []
    for stem, given in _with_stems(constraints):
        if isinstance(given, LinearConstraint | QuadraticRows | Bounds):
            continue
        count = partial(_count_rows, stem, point=point, vectorized=vectorized)
        is_dict = isinstance(given, Mapping)
        constraint = _from_dict(stem, given, count) if is_dict else given
        check_callable(stem, constraint.fun, "x")
        if size := count(constraint.fun):
            blocks.append(_read_block(stem, constraint, size))
            jac = constraint.jac if callable(constraint.jac) else None
            functions.append(
                FunctionRows(constraint.fun, jac, vectorized, blocks[-1].label)
            )
    return _with_blocks(rows._replace(functions=tuple(functions)), blocks)


def _with_stems(constraints: tuple[Any, ...]) -> Iterable[tuple[str, Any]]:
    """Pair each constraint with the name that messages give it."""
    return ((f"constraints[{k}]", item) for k, item in enumerate(constraints))


def _with_blocks(rows: ConstraintRows, blocks: list[_Block]) -> ConstraintRows:
    return rows._replace(
        lower=np.concatenate([rows.lower, *(block.lower for block in blocks)]),
        upper=np.concatenate([rows.upper, *(block.upper for block in blocks)]),
        labels=(*rows.labels, *(block.label for block in blocks)),
    )


def _check_kind(stem: str, constraint: Any) -> None:
    if not isinstance(constraint, _KINDS):
        hint = ""
        if hasattr(constraint, "free_symbols"):
            hint = " For SymPy relations, use Problem.from_sympy."
        elif callable(constraint):
            hint = " For g(x) <= 0, write NonlinearConstraint(g, -numpy.inf, 0)."
        raise TypeError(
            f"{stem} must be a LinearConstraint, QuadraticConstraint, "
            f"NonlinearConstraint or SLSQP dict; got {constraint!r:.80}.{hint}"
        )
    if np.any(getattr(constraint, "keep_feasible", False)):
        warn(
            f"{stem} has keep_feasible=True, but f is also evaluated where it is "
            "violated. If f has no value there, let it return NaN."
        )


def _coefficients(stem: str, constraint: Any, d: int) -> tuple[Any, Terms] | None:
    if isinstance(constraint, Bounds):
        return sparse.eye_array(d), NO_TERMS
    if isinstance(constraint, LinearConstraint):
        linear, terms = constraint.A, NO_TERMS
    elif isinstance(constraint, QuadraticRows):
        linear, terms = constraint.linear, constraint.terms
    else:
        return None
    if not np.prod(linear.shape):  # an empty array of any shape means no rows
        return np.empty((0, d)), NO_TERMS
    if linear.shape[1] != d:
        raise ValueError(
            f"{stem} has {linear.shape[1]} columns, but there are {d} variables. Give "
            "it a column for each, fixed ones included."
        )
    linear = sparse.coo_array(linear)
    name = f"The coefficients of {stem}"
    check_entries(
        name, np.append(as_float_array(name, linear.data), terms.coefficients)
    )
    return linear, terms


def _read_block(stem: str, constraint: Any, size: int) -> _Block:
    names = getattr(constraint, "names", None)
    names = [names] if isinstance(names, str) else names
    if names is not None and len(names) != size:
        raise ValueError(f"{stem} has {size} rows, but {len(names)} names.")
    label = Label(stem, size, None if names is None else tuple(names))
    lower, upper = (
        _read_limit(f"The {name} of {stem}", getattr(constraint, name), size)
        for name in ("lb", "ub")
    )
    is_possible = (lower <= upper) & (lower < np.inf) & (upper > -np.inf)
    for k in np.flatnonzero(~is_possible)[:1]:
        raise ValueError(
            f"No value lies between lb = {lower[k]:g} and ub = {upper[k]:g} in "
            f"{label.of_row(k)}. Give lb <= ub, with numpy.inf for no limit."
        )
    return _Block(lower, upper, label)


def _read_limit(name: str, value: Any, size: int) -> FloatArray:
    limit = as_float_array(name, value).ravel()
    if size and len(limit) not in (1, size):
        raise ValueError(
            f"{name} has {len(limit)} entries, but there are {size} rows. Give one "
            "for each, or one number for all."
        )
    return np.resize(limit, size)


def _from_dict(
    stem: str, given: Mapping[str, Any], count: _Count
) -> NonlinearConstraint:
    if not {"type", "fun"} <= given.keys() <= set(_DICT_KEYS):
        raise ValueError(
            f"{stem} must have the keys 'type' and 'fun', and may have 'jac' and "
            f"'args'; got {list(given)}."
        )
    kind = given["type"].lower() if isinstance(given["type"], str) else given["type"]
    check_option(f"The type of {stem}", kind, ("eq", "ineq"))
    fun, jac, args = given["fun"], given.get("jac"), given.get("args", ())
    if isinstance(args, np.ndarray) and args.ndim:
        args = _unpack(stem, fun, args, count)
    args = tuple(args) if isinstance(args, tuple | list) else (args,)
    return NonlinearConstraint(
        with_arguments(stem, fun, args),
        0.0,
        0.0 if kind == "eq" else np.inf,
        with_arguments(f"The jac of {stem}", jac, args) if callable(jac) else None,
    )


def _unpack(stem: str, fun: Any, array: Any, count: _Count) -> tuple[Any, ...]:
    """Unpack an array as SLSQP does, unless `fun` works with the whole of it."""
    accepted, working = [tuple(array)], []
    for args in accepted[0], (array,):
        with suppress(Exception):  # if neither works, the next call raises it
            function = with_arguments(stem, fun, args)
            accepted.append(args)
            count(function)
            working.append(args)
    if len(working) > 1 and len(array) > 1:
        warn(f"{stem} gets its args as one array, which SLSQP unpacks. Give a tuple.")
    return (working or accepted)[-1]


def _count_rows(
    stem: str, fun: Callable[..., Any], point: FloatArray, vectorized: bool
) -> int:
    with quiet_arithmetic():
        result = fun(point[:, None].copy() if vectorized else point.copy())
    try:
        size = np.size(result)
    except ValueError:  # a ragged result, which `check_result` refuses below
        size = 1
    if _is_boolean(result):
        raise ValueError(
            f"{stem} returned True or False, which gives no direction to move in. "
            "Return a number, such as 1 - x[0] for x[0] <= 1 with type 'ineq'."
        )
    return len(check_result(stem, result, (size,), point))


def _is_boolean(result: Any) -> bool:
    entries = np.asarray(result, object).ravel()
    return entries.size > 0 and all(isinstance(v, bool | np.bool_) for v in entries)
