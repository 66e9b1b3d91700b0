"""One call that fits a model to data, and answers as SciPy's `least_squares` does."""

import os
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import Bounds, OptimizeResult

from qhdopt._validation import FloatArray, RandomState
from qhdopt.evaluation import Callback, WorkerChoice
from qhdopt.problems import SumOfSquares, with_arguments
from qhdopt.search._answer import answer
from qhdopt.search._arguments import check_request, make_problem
from qhdopt.search._context import Patience
from qhdopt.search._request import Request


def least_squares(
    residuals: Callable[..., Any],
    bounds: ArrayLike | Bounds | None = None,
    *,
    jac: Callable[..., Any] | None = None,
    x0: Any = None,
    args: tuple[Any, ...] = (),
    constraints: Any = (),
    integrality: ArrayLike | None = None,
    vectorized: bool = False,
    random_state: RandomState = None,
    max_evaluations: int | None = None,
    time_limit: float | None = None,
    target: float | None = None,
    patience: Patience = "auto",
    workers: WorkerChoice = 1,
    checkpoint: str | os.PathLike[str] | None = None,
    callback: Callback | None = None,
    verbose: bool = False,
    n_threads: int | None = None,
) -> OptimizeResult:
    """Search for the parameters with the least sum of squared residuals.

    It is the search of `minimize`, with rounds that use the residuals. Parameters that
    enter linearly are detected and solved for. Gauss-Newton descents start from points
    of many scales, and from the wells that mean-field QHD finds along the other ones.

    Parameters
    ----------
    residuals : callable
        ``residuals(x, *args)`` returns the same number m of real numbers at each x. A
        point at which any is NaN or infinite counts as worst.
    bounds : sequence of (low, high) or scipy.optimize.Bounds, optional
        A pair for each parameter, as in `minimize`, and not SciPy's ``(lb, ub)``. With
        `x0`, any bound may be None or infinite.
    jac : callable, optional
        ``jac(x, *args)`` returns the derivatives of the residuals, of shape (m, d). By
        default they are finite differences.
    x0, args, constraints, integrality, random_state, checkpoint : optional
        As in `minimize`.
    vectorized : bool, default=False
        Whether the functions need points in columns. They get one column at a time.
    max_evaluations, time_limit, patience, workers, verbose, n_threads : optional
        As in `minimize`. The result's `jac` may take d + 1 calls after the search. They
        count towards `max_evaluations`, but `time_limit` does not stop them.
    target : float, optional
        Stop as soon as the cost is this low.
    callback : callable, optional
        Called after each round with the `x`, `cost`, `nfev`, `njev` and `nit` so far. A
        truthy return stops the search.

    Returns
    -------
    scipy.optimize.OptimizeResult
        - ``x``, ``cost``: the best parameters, and half the sum of squares there.
        - ``fun``, ``jac``: the residuals there, and their Jacobian.
        - ``grad``, ``optimality``, ``active_mask``: the cost's gradient; its largest
          entry that no bound holds back; and -1 or 1 where x is on a bound.
        - ``n_starts``, ``n_hits``: the descents, and how many ended at the best cost.
        - ``minima``: as from `minimize`, each with its ``cost``, also called ``fun``.
        - ``message``: it also says if the best minimum was reached only once, or lies
          on a bound.

        The other fields, and the meaning of ``status``, are those of `minimize`.

    See Also
    --------
    minimize : The search for any function.
    scipy.optimize.least_squares : One descent, with robust losses and sparse Jacobians.

    References
    ----------
    Golub and Pereyra, "The differentiation of pseudo-inverses and nonlinear least
    squares problems whose variables separate", SIAM J. Numer. Anal. 10, 413 (1973).

    Examples
    --------
    >>> t = np.linspace(0, 3, 40)
    >>> y = 2 * np.sin(7 * t)
    >>> def residuals(p):
    ...     return p[0] * np.sin(p[1] * t) - y
    >>> least_squares(residuals, [(0, 10), (0, 20)], random_state=0).x.round(6)
    array([2., 7.])
    """
    args = args if isinstance(args, tuple) else (args,)
    _check_bounds_are_pairs(bounds)

    def of_x(name: str, function: Any) -> Callable[[FloatArray], Any]:
        function = with_arguments(name, function, args)
        return partial(_on_one_column, function) if vectorized else function

    if isinstance(jac, str) and jac in ("2-point", "3-point", "cs"):
        jac = None
    cost = SumOfSquares(
        of_x("residuals", residuals), None if jac is None else of_x("jac", jac)
    )
    request = Request(
        make_problem(
            cost,
            bounds,
            x0,
            (),
            checkpoint,
            constraints=constraints,
            integrality=integrality,
        ),
        random_state=random_state,
        x0=x0,
        max_evaluations=max_evaluations,
        time_limit=time_limit,
        target=target,
        patience=patience,
        workers=workers,
        checkpoint=checkpoint,
        callback=callback,
        options={"verbose": verbose, "n_threads": n_threads},
    )
    return answer(check_request(request))


def _on_one_column(function: Callable[..., Any], x: FloatArray) -> Any:
    return np.asarray(function(x[:, None]))[..., 0]


def _check_bounds_are_pairs(bounds: Any) -> None:
    """Catch SciPy's ``(lb, ub)``, where it cannot be two useful pairs."""
    if not (isinstance(bounds, tuple | list) and len(bounds) == 2):
        return
    if all(np.ndim(side) == 1 for side in bounds):
        is_pairs = all(len(side) == 2 for side in bounds)
        if not is_pairs or all(side[0] == side[1] is not None for side in bounds):
            raise ValueError(
                "bounds takes a (low, high) pair for each parameter. For SciPy's "
                f"(lb, ub), pass scipy.optimize.Bounds(lb, ub); got {bounds}."
            )
