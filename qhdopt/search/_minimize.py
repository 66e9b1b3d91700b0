"""One call that searches a box for the global minimum, and answers as SciPy does."""

import os
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike
from scipy.optimize import Bounds, OptimizeResult

from qhdopt._validation import RandomState, either_name
from qhdopt.evaluation import Callback, WorkerChoice
from qhdopt.problems import Problem
from qhdopt.search._answer import answer
from qhdopt.search._arguments import check_request, make_problem
from qhdopt.search._context import Patience
from qhdopt.search._request import Request

if TYPE_CHECKING:
    from qhdopt.base import BaseOptimizer


def minimize(
    fun_or_problem: Callable[..., Any] | Problem | None = None,
    bounds: ArrayLike | Bounds | None = None,
    method: "str | BaseOptimizer" = "auto",
    random_state: RandomState = None,
    *,
    x0: Any = None,
    args: tuple[Any, ...] = (),
    constraints: Any = (),
    integrality: ArrayLike | None = None,
    gradient: Callable[..., Any] | None = None,
    vectorized: bool = False,
    max_evaluations: int | None = None,
    time_limit: float | None = None,
    target: float | None = None,
    patience: Patience = "auto",
    workers: WorkerChoice = 1,
    checkpoint: str | os.PathLike[str] | None = None,
    callback: Callback | None = None,
    **options: Any,
) -> OptimizeResult:
    r"""Search a box for the global minimum of a function.

    The search goes in rounds. QHD proposes points, and quasi-Newton descent and CMA-ES
    refine them and also run from starts of their own. The methods that make progress
    get more of the calls of f. With constraints or integer variables, SLSQP and integer
    moves refine the points. A quadratic goes to `SemiclassicalQHD` and to compiled
    local solvers, and a nonlinear model to Ipopt and HiGHS. No paid device is used
    unless `method` names one.

    Parameters
    ----------
    fun_or_problem : callable or Problem
        The objective. As a keyword it is ``fun``, as in `Problem` and in SciPy.
    bounds : sequence of (low, high) or scipy.optimize.Bounds, optional
        The box; a `Problem` has its own. If `x0` is given, one pair may stand for all
        variables, and any bound may be None or infinite. Without `x0`, only those may
        that linear or quadratic constraints imply.
    method : str or estimator, default="auto"
        "auto" is the search. "qhd", "meanfield", "tensor", "semiclassical", "qaa",
        "nagd", "sgd", "dwave" or "braket" is one fit of that estimator with its
        defaults. An estimator is cloned and fitted.
    random_state : int, Generator or RandomState, optional
        The seed. It fixes the result, unless `time_limit` cuts in.
    x0 : array_like of shape (d,), optional
        A point of the box to descend from first. It need not be feasible.
    args : tuple, optional
        Further arguments of the function and of `gradient`.
    constraints, integrality, gradient, vectorized : optional
        As in `Problem`.
    max_evaluations : int, optional
        The most points at which f is evaluated. If that is at most 1,000 a variable,
        the search fits models of f, which spare calls but take time.
    time_limit : float, optional
        Seconds after which no call of f or of a constraint starts. With one fit of
        `SemiclassicalQHD`, it becomes that estimator's `time_limit`.
    target : float, optional
        Stop as soon as f is this low at a feasible point.
    patience : int, "auto" or None, default="auto"
        How many rounds may pass without progress. "auto" waits for about 1,000 calls of
        f a variable, and for fewer while all descents end at one minimum. None goes on
        until one of the three limits above is reached, or nothing is left to search.
    workers : int or callable, default=1
        Processes that evaluate f, -1 for one on each core, or a pool's ``map``.
        joblib's ``parallel_config`` can name Dask or threads. They change the result
        only if there are three or more, and `max_evaluations` is small. ``n_jobs`` is
        another name for it.
    checkpoint : path, optional
        A file to which each call of f, `gradient` and the constraints is written. The
        same call again carries on from it, with the first seed if `random_state` is
        None. `max_evaluations` and ``nfev`` count the stored calls too. For a quadratic
        or a model file it keeps the minima, and the search starts from them.
    callback : callable, optional
        Called after each round with the `x`, `fun`, `nfev`, `njev` and `nit` so far. A
        truthy return stops the search. With an estimator, it is that of `fit`.
    **options
        ``verbose=True`` shows the calls and the best value, and `n_threads` limits the
        threads. Any other parameter of an estimator, such as ``n_shots=100``, asks for
        one fit in place of the search: of `QHDSimulator` for up to four free variables,
        and of `SemiclassicalQHD` for more and for a quadratic. Unless `method` names
        the estimator, a warning says so.

    Returns
    -------
    scipy.optimize.OptimizeResult
        - ``x``, ``fun``: the best point evaluated, and f there. From one fit, its
          `x_` and `fun_`. A feasible point beats any that is not.
        - ``maxcv``: the largest violation of a constraint there.
        - ``method``: the name of the method that found it.
        - ``nfev``, ``njev``, ``nit``: points at which f and `gradient` were evaluated,
          and rounds. Ipopt's evaluations are not counted.
        - ``status``, ``message``: why it stopped. 0 is no more progress, or the target;
          1 `max_evaluations`; 2 `time_limit`; 4 the callback; 5 a flat f; 6 no more
          progress, short of the target; 7 no more progress, and nothing feasible; 8 f
          seems unbounded.
        - ``success``: false if there is reason to doubt the answer: status 5 to 8, an
          infeasible point, or a budget spent while f was still improving. True is no
          proof of a global minimum.
        - ``minima``: up to 20 distinct, feasible local minima, the best first. Each has
          ``x``, ``fun`` and ``n_hits``, the descents that ended there. A descent that
          was cut short is not listed, even if it holds the best point.
        - ``n_starts``, ``n_hits``, from the search of a quadratic or from one fit: the
          local descents, and how many ended at the best value.
        - ``history``: the arrays ``nfev`` and ``fun``, of the best value against calls.
        - ``estimator``: the first estimator that was fitted, or for a quadratic on a
          box the best. It is None if the search ended before any.

    See Also
    --------
    least_squares : The same search, for a sum of squares.
    scipy_method : The same search, called from SciPy or lmfit.
    Problem : An objective with its box, constraints and kinds of variable.
    qhdopt.analysis.compare : Benchmarks estimators on the same problems.
    qhdopt.plotting.plot_convergence : Draws ``history``.

    Notes
    -----
    With `bounds` :math:`(l, u)`, `constraints` :math:`c` and the integer variables
    :math:`I` of `integrality`, the problem is

    .. math::

        \min_x f(x) \quad \text{subject to} \quad l \le x \le u, \quad
        c_\text{low} \le c(x) \le c_\text{high}, \quad
        x_i \in \mathbb{Z} \text{ for } i \in I.

    Ctrl-C, or an exception from f, is raised with the best point so far as its
    attribute ``result``.

    References
    ----------
    Leng, Hickman, Li and Wu, "Quantum Hamiltonian Descent", arXiv:2303.01471 (2023).

    Hansen and Ostermeier, "Completely derandomized self-adaptation in evolution
    strategies", Evolutionary Computation 9, 159 (2001).

    Kraft, "A software package for sequential quadratic programming", DFVLR-FB 88-28
    (1988).

    Examples
    --------
    >>> import numpy as np
    >>> result = minimize(lambda x: x[0] * np.sin(x[0]), [(0, 20)], random_state=0)
    >>> result.x.round(3), round(result.fun, 3)
    (array([17.336]), -17.308)
    """
    fun = options.pop("fun", None)
    request = Request(
        make_problem(
            either_name("fun", fun, None, "the first argument", fun_or_problem),
            bounds,
            x0,
            args,
            checkpoint,
            constraints=constraints,
            integrality=integrality,
            gradient=gradient,
            vectorized=vectorized,
        ),
        method,
        random_state,
        x0=x0,
        max_evaluations=max_evaluations,
        time_limit=time_limit,
        target=target,
        patience=patience,
        workers=workers,
        checkpoint=checkpoint,
        callback=callback,
        options=options,
    )
    return answer(check_request(request))
