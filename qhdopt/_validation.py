"""Checks of user input, with messages that name the cause and the remedy."""

import importlib
import inspect
import math
import numbers
import warnings
from collections.abc import Callable, Collection
from types import ModuleType
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

FloatArray: TypeAlias = NDArray[np.float64]
Flags: TypeAlias = NDArray[np.bool_]
Indices: TypeAlias = NDArray[np.intp]
BatchFunction: TypeAlias = Callable[[FloatArray], FloatArray]  # of points, in rows
RandomState: TypeAlias = int | np.random.Generator | np.random.RandomState | None
T = TypeVar("T")


def check_integer(name: str, value: Any, *, minimum: int = 1) -> int:
    """Return `value` as an int, if it is one and at least `minimum`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be an integer, got {value!r}.")
    if int(value) < minimum:
        raise ValueError(f"{name} must be at least {minimum}, got {value}.")
    return int(value)


def check_power_of_two(name: str, value: Any) -> int:
    """Return the exponent of `value`, if it is 2, 4, 8, ..."""
    if check_integer(name, value, minimum=2).bit_count() != 1:
        raise ValueError(f"{name} must be a power of two, got {value}.")
    return int(value).bit_length() - 1


def check_finite(name: str, value: Any) -> float:
    """Return `value` as a float, if it is a finite number."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, got {value!r}.")
    if not math.isfinite(value):
        raise ValueError(f"{name} must be finite, got {value}.")
    return float(value)


def check_positive(name: str, value: Any, *, allow_zero: bool = False) -> float:
    """Return `value` as a float, if it is finite and positive."""
    number = check_finite(name, value)
    if number < 0 or (number == 0 and not allow_zero):
        allowed = "zero or positive" if allow_zero else "positive"
        raise ValueError(f"{name} must be {allowed}, got {value}.")
    return number


def check_option(name: str, value: Any, options: Collection[Any]) -> None:
    """Refuse a `value` that is not among `options`."""
    if np.ndim(value) != 0 or value not in list(options):
        allowed = ", ".join(map(repr, options))
        raise ValueError(f"{name} must be one of {allowed}; got {value!r}.")


def check_instance(name: str, value: Any, kind: type[T], example: str) -> T:
    """Return `value`, if it is a `kind`."""
    if not isinstance(value, kind):
        raise TypeError(
            f"{name} must be an instance of {kind.__name__}, such as {example}; "
            f"got {value!r}."
        )
    return value


def check_callable(name: str, value: Any, *arguments: str) -> None:
    """Refuse a `value` that cannot be called with as many values as `arguments`."""
    if not callable(value):
        is_formula = hasattr(value, "free_symbols")
        hint = " For a formula, use Problem.from_sympy." if is_formula else ""
        raise TypeError(f"{name} must be a function, got {value!r}.{hint}")
    try:
        signature = inspect.signature(value, follow_wrapped=False)
    except (TypeError, ValueError):  # compiled functions may have none
        return
    try:
        signature.bind(*arguments)
    except TypeError:
        raise TypeError(
            f"{name} is called as {name}({', '.join(arguments)}), but this one takes "
            f"{signature}. Wrap it in a lambda."
        ) from None


def as_float_array(name: str, value: Any) -> FloatArray:
    """Return real numbers as a float array, copying only if their type differs."""
    try:
        array = np.asarray(value)
        if array.dtype.kind == "c":
            raise TypeError("they are complex")
        return array.astype(np.float64, copy=False)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"{name} must be a rectangular array of real numbers ({error})."
        ) from None


def check_entries(name: str, entries: FloatArray) -> FloatArray:
    """Return an array, if all its entries are finite."""
    if n_bad := np.count_nonzero(~np.isfinite(entries)):
        raise ValueError(
            f"{name} must be finite, but {n_bad} of its entries are NaN or infinite."
        )
    return entries


def check_matrix(name: str, value: Any) -> Any:
    """Return a finite square matrix as a float array, or as a new CSR array."""
    if value is None:
        raise ValueError(
            f"{name} must be a square matrix, got None. If there are no quadratic "
            "terms, pass zeros, such as scipy.sparse.csr_array((n, n))."
        )
    is_sparse = sparse.issparse(value)
    matrix: Any = value if is_sparse else np.atleast_2d(as_float_array(name, value))
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.shape[0]:
        raise ValueError(f"{name} must be a square matrix, got shape {matrix.shape}.")
    if is_sparse:
        matrix = sparse.csr_array(matrix, copy=True)
        matrix.data = as_float_array(name, matrix.data)
    check_entries(name, matrix.data if is_sparse else matrix)
    return matrix


def make_generator(random_state: Any) -> np.random.Generator:
    """Turn `random_state` into a Generator, without touching NumPy's global one."""
    if isinstance(random_state, np.random.RandomState):
        return np.random.default_rng(random_state.randint(2**31, size=4))
    if random_state is None or isinstance(random_state, np.random.Generator):
        return np.random.default_rng(random_state)
    if not isinstance(random_state, numbers.Integral):
        raise TypeError(
            "random_state must be None, an integer, a Generator or a RandomState; "
            f"got {random_state!r}."
        )
    return np.random.default_rng(check_integer("random_state", random_state, minimum=0))


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This needs qhdopt's '{extra}' extra ({error}). In your checkout of "
            f'qhdopt, run: pip install ".[{extra}]"'
        ) from error


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn, pointing at the user's line and not at one of ours."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("qhdopt."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def either_name(name: str, value: Any, default: Any, other: str, alias: Any) -> Any:
    """Return an argument that may also be given as `other`, where None is unset."""
    if alias is None:
        return value
    if value != default:
        raise TypeError(f"{name} and {other} are the same argument. Give only {name}.")
    return alias
