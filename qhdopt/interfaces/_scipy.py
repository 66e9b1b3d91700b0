"""`minimize` in the shape of a method of `scipy.optimize.minimize`."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import Bounds, OptimizeResult

from qhdopt._validation import as_float_array, check_positive
from qhdopt.search import Request, answer, check_count, check_request, make_problem

_KEYWORDS = (
    "method",
    "random_state",
    "time_limit",
    "target",
    "patience",
    "workers",
    "checkpoint",
)
_BUDGETS = "max_evaluations", "maxfev", "maxfun"
_UNFINISHED = {"success": True, "status": 0, "message": "Running.", "estimator": None}
_STOPPED_BY_CALLBACK = 99  # SciPy's status


def scipy_method(
    fun: Callable[..., Any],
    x0: ArrayLike,
    args: tuple[Any, ...] = (),
    *,
    bounds: ArrayLike | Bounds | None = None,
    jac: Callable[..., Any] | None = None,
    constraints: Any = (),
    callback: Callable[..., Any] | None = None,
    **options: Any,
) -> OptimizeResult:
    """Run `minimize` as a method of `scipy.optimize.minimize`.

    Parameters
    ----------
    fun, args, bounds, jac, constraints
        As in SciPy. Finite bounds make the search faster and surer.
    x0 : array_like of shape (d,)
        Where the first descent starts, after it has been moved into the box. The result
        is no worse than the local minimum that this descent reaches.
    callback : callable, optional
        Called as by SciPy's own methods, after each round. It may raise StopIteration.
    **options
        The keywords of `minimize`, such as `integrality`, and SciPy's usual ones.
        `maxiter` limits the rounds (status 3), and `maxfev` or `maxfun` the calls.
        `tol` is the least decrease of f that counts as progress. `disp` shows progress.
        `hess` and `hessp` are ignored.

    Returns
    -------
    scipy.optimize.OptimizeResult
        As from `minimize`.

    See Also
    --------
    minimize : The same search, called directly.

    Examples
    --------
    >>> from scipy import optimize
    >>> box, options = [(-2, 2)] * 2, {"random_state": 0, "maxfev": 1000}
    >>> optimize.minimize(
    ...     optimize.rosen, [0, 0], bounds=box, method=scipy_method, options=options
    ... ).x.round(3)
    array([1., 1.])
    """
    for unused in ("hess", "hessp"):
        options.pop(unused, None)
    if options.pop("disp", False):
        options["verbose"] = True
    problem = make_problem(
        fun,
        bounds,
        x0,
        args,
        options.get("checkpoint"),
        constraints=constraints,
        integrality=options.pop("integrality", None),
        gradient=jac,
        vectorized=options.pop("vectorized", False),
    )
    start = as_float_array("x0", x0).ravel()
    budgets = [check_count(name, options.pop(name, None)) for name in _BUDGETS]
    request = Request(
        problem,
        x0=None if np.isnan(start).any() else start.clip(*problem.bounds.T),
        max_evaluations=min(filter(None, budgets), default=None),
        max_rounds=check_count("maxiter", options.pop("maxiter", None)),
        tolerance=check_positive("tol", options.pop("tol", None) or 0, allow_zero=True),
        **{name: options.pop(name) for name in _KEYWORDS if name in options},
        options=options,
    )
    relay = _Relay(callback)
    if callback is not None and request.needs_search:
        request.callback = relay
    result = answer(check_request(request))
    if callback is not None and not relay.is_stopped and relay.last_value != result.fun:
        relay(result)  # the last call always shows the result
    elif relay.is_stopped:
        result.update(success=False, status=_STOPPED_BY_CALLBACK)
    return result


class _Relay:
    """Adapts a SciPy callback, in either of its two forms, to `minimize`."""

    def __init__(self, callback: Any) -> None:
        self._callback = callback
        self.is_stopped, self.last_value = False, np.nan

    def __call__(self, state: OptimizeResult) -> bool:
        self.last_value = state.fun
        for name, value in _UNFINISHED.items():
            state.setdefault(name, value)
        try:
            parameters = inspect.signature(self._callback).parameters
        except ValueError:  # a built-in, such as a deque's append
            parameters = inspect.Signature().parameters
        try:
            if "intermediate_result" in parameters:
                self._callback(intermediate_result=state)
            else:
                self._callback(state.x.copy())
        except StopIteration:
            self.is_stopped = True
        return self.is_stopped
