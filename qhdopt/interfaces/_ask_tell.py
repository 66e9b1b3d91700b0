"""The search, for a function that the user evaluates: a lab, or a queue of jobs."""

import pickle
import sys
import zlib
from functools import cache
from importlib.metadata import version
from numbers import Integral
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import Bounds, OptimizeResult

from qhdopt._validation import (
    FloatArray,
    RandomState,
    as_float_array,
    check_entries,
    check_integer,
    make_generator,
    warn,
)
from qhdopt.evaluation import Told
from qhdopt.problems import Problem, UnitBox, refuse_open_ends, statement_of
from qhdopt.search import PausedSearch

_FORMAT_VERSION = 1
_MOST_NUMBERS = 10**7  # in one answer of `ask`
_N_CYCLES = 3  # over which the most points that were out at once count as the workers
_ROUNDING, _SINGLE = 1e-3, 1e-6  # a told point may stick out by these shares


class AskTell:
    """The search of `minimize`, with the evaluations left to you.

    `ask` gives points, and `tell` takes values, in any order and at any pace. It can be
    pickled between any two calls, and holds no thread or open file.

    Parameters
    ----------
    bounds : sequence of (low, high) or scipy.optimize.Bounds
        A finite range for each variable.
    constraints, integrality, log_scale : optional
        As in `Problem`. The constraints are called here and often, so they should be
        cheap. As in `minimize`, the search also asks for points that violate them.
    random_state : int, Generator or RandomState, optional
        The seed. The same calls in the same order then give the same points.

    See Also
    --------
    minimize : Calls the function itself, and can keep a checkpoint.

    Examples
    --------
    >>> search = AskTell([(-5, 5), (-5, 5)], random_state=0)
    >>> for _ in range(10):
    ...     X = search.ask(4)
    ...     search.tell(X, ((X - [1, 2]) ** 2).sum(axis=1))
    >>> search.result().x.round(2)
    array([1., 2.])
    """

    _wanted: FloatArray  # the points that the search waits for

    def __init__(
        self,
        bounds: ArrayLike | Bounds,
        *,
        constraints: Any = (),
        integrality: ArrayLike | None = None,
        log_scale: ArrayLike | None = None,
        random_state: RandomState = None,
    ) -> None:
        rng = make_generator(random_state)
        seed = random_state if isinstance(random_state, Integral) else None
        self._seed = int(rng.integers(2**63) if seed is None else seed)
        self._rng = np.random.default_rng(self._seed).spawn(1)[0]  # for spare points
        self._widths = [1]  # the most points that were out, in the last few cycles
        parts = {"integrality": integrality, "log_scale": log_scale}
        self._open({"bounds": bounds, "constraints": constraints, **parts}, Told())

    def ask(self, n: int = 1) -> FloatArray:
        """Return new points to evaluate, whatever is still pending.

        While the search waits for pending points, the new ones come from a surrogate of
        all that has been told, and from near the best point. Points that are never told
        are given up in time.

        Parameters
        ----------
        n : int, default=1
            How many. The search suits its rounds to how many are out at once.

        Returns
        -------
        ndarray of shape (n, d)
            Inside the bounds, with whole numbers for the integer variables.
        """
        told, d = self._told, self._problem.n_variables
        if (n := check_integer("n", n, minimum=0)) * d > _MOST_NUMBERS:
            raise ValueError(f"n must be at most {_MOST_NUMBERS // d:,}; got {n:,}.")
        self._widths[-1] = max(self._widths[-1], n + len(told.pending))
        if told.are_all_settled(self._wanted):
            self._wanted = self._search.wanted(max(self._widths))
            self._widths = [*self._widths[1 - _N_CYCLES :], n + len(told.pending)]
        points = told.new_among(self._wanted)[:n]
        told.expect(points)
        if len(points) < n:
            told.expect(spare := self._search.spare(n - len(points), self._rng))
            points = np.vstack([points, spare])
        return points

    def tell(self, X: ArrayLike, values: ArrayLike) -> None:
        """Take in the values of f at some points.

        Parameters
        ----------
        X : array_like of shape (n, d) or (d,)
            Any points: from `ask`, also rounded, or your own. Those that are outside
            the bounds, or lack a whole number, are left out with a warning.
        values : array_like of shape (n,)
            f at each, with NaN for a failure.
        """
        points, values = self._read(X, values)
        (low, high), is_integer = self._problem.bounds.T, self._problem.integrality
        inside, is_log = points.clip(low, high), self._problem.log_scale
        sizes = np.where(False if is_log is None else is_log, abs(inside), high - low)
        slack = np.maximum(_ROUNDING * sizes, _SINGLE * abs(inside))
        if is_integer is not None:
            inside[:, is_integer] = inside[:, is_integer].round()
            slack[:, is_integer] = _SINGLE
        is_usable = (abs(points - inside) <= slack).all(axis=1)
        self._told.add(inside[is_usable], values[is_usable], self._box)
        if not is_usable.all():
            warn(
                f"{(~is_usable).sum():,} of the points, such as "
                f"{points[is_usable.argmin()].tolist()}, are outside the bounds or "
                "lack a whole number, and are left out."
            )

    def result(self) -> OptimizeResult:
        """Return the best point that has been told.

        Returns
        -------
        scipy.optimize.OptimizeResult
            As from `minimize`. Its status is 0 once `minimize` would have ended for
            lack of progress, and 1 before that.
        """
        if not (np.array(self._told.values) < np.inf).any():
            raise ValueError("No point has a value yet. Call ask, and then tell.")
        return self._search.result()

    def __repr__(self) -> str:
        """Show the counts."""
        return (
            f"<AskTell of {self._problem.n_variables} variables: "
            f"{len(self._told.values)} told, {len(self._told.pending)} pending>"
        )

    def __getstate__(self) -> dict[str, Any]:
        problem = self._problem
        names = "constraints", "integrality", "log_scale"
        domain = {name: getattr(problem, name) for name in names}
        try:
            pickle.dumps(problem.constraints)
        except (pickle.PicklingError, AttributeError):  # a lambda, or a nested function
            domain["constraints"] = _ByValue(problem.constraints)
        return {
            "format_version": _FORMAT_VERSION,
            "domain": domain | {"bounds": statement_of(problem).bounds},
            "told": vars(self._told),
            "own": (self._seed, self._rng, self._widths),
            "search": (_identify_code(), self._search.saved, self._wanted),
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["format_version"] != _FORMAT_VERSION:
            raise ValueError(
                "This AskTell is of a later qhdopt, so upgrade to read it."
            )
        self._seed, self._rng, self._widths = state["own"]
        self._open(state["domain"], Told(**state["told"]))
        # Other code cannot take over a round. It begins anew, from all the told points.
        if state["search"][0] == _identify_code():
            _, self._search.saved, self._wanted = state["search"]

    def _open(self, domain: dict[str, Any], told: Told) -> None:
        self._problem = problem = Problem(_never_called, **domain)
        refuse_open_ends(problem, "AskTell needs finite bounds")
        self._box = UnitBox(problem.bounds, problem.log_scale, problem.integrality)
        if not self._box.n_free:
            raise ValueError("All variables are fixed, so there is nothing to ask for.")
        self._told, self._search = told, PausedSearch(problem, told, self._seed)
        self._wanted = np.empty((0, problem.n_variables))

    def _read(self, X: ArrayLike, given: ArrayLike) -> tuple[FloatArray, FloatArray]:
        points, d = as_float_array("X", X), self._problem.n_variables
        values = as_float_array("values", given).ravel()
        shape = len(values), d
        may_be_flat = points.ndim < 2 and min(shape) <= 1
        if points.shape != shape and not (
            may_be_flat and points.size == len(values) * d
        ):
            raise ValueError(
                f"X must have a row of {d} numbers for each of the {len(values)} "
                f"values; got shape {points.shape}."
            )
        if np.isneginf(values).any():
            raise ValueError("A value is -inf. For a failure, tell NaN.")
        return check_entries("X", points.reshape(shape)), values


class _ByValue:
    """Pickles its content with the code of its functions, and loads as that content."""

    def __init__(self, content: Any) -> None:
        self._content = content

    def __reduce__(self) -> tuple[Any, ...]:
        return pickle.loads, (cloudpickle.dumps(self._content),)


def _never_called(x: FloatArray) -> float:
    raise NotImplementedError("The values of this function are told.")


@cache
def _identify_code() -> tuple[Any, ...]:
    """Return what must be the same for a saved search to mean the same."""
    sources = sorted(Path(__file__).parents[1].rglob("*.py"))
    checksum = zlib.crc32(b"".join(path.read_bytes() for path in sources))
    libraries = "cloudpickle", "cmaes", "numpy", "scikit-learn", "scipy"
    return checksum, *sys.version_info[:2], *map(version, libraries)
