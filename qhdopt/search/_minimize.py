"""One call that picks an estimator, fits it and answers as SciPy does."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import Bounds, OptimizeResult
from sklearn.base import clone

from qhdopt._monitor import Callback
from qhdopt._validation import RandomState, check_callable, check_option
from qhdopt.base import BaseOptimizer
from qhdopt.optimizers._braket import BraketQHD
from qhdopt.optimizers._dwave import DWaveQHD
from qhdopt.optimizers._gradient import NAGD, SGD
from qhdopt.optimizers._qaa import QAA
from qhdopt.optimizers._semiclassical import SemiclassicalQHD
from qhdopt.optimizers._simulator import QHDSimulator
from qhdopt.problems import Problem
from qhdopt.problems._bounds import check_bounds
from qhdopt.problems._evaluator import Evaluator
from qhdopt.problems._structure import try_quadratic_form
from qhdopt.problems._unit import UnitProblem
from qhdopt.refinement._quasi_newton import descend

METHODS: dict[str, Callable[[], BaseOptimizer]] = {
    "qhd": QHDSimulator,
    "semiclassical": SemiclassicalQHD,
    "qaa": QAA,
    "nagd": NAGD,
    "sgd": SGD,
    "dwave": DWaveQHD,
    "braket": BraketQHD,
}
_MOST_SIMULATED_VARIABLES = 4
_OTHER_NAMES = {
    "args": "Bind them first, with a lambda or functools.partial",
    "jac": "Use gradient",
    "maxiter": "Use n_steps or n_shots",
    "seed": "Use random_state",
    "shots": "Use n_shots",
    "x0": "The search is global, and needs only bounds",
}


def minimize(
    fun_or_problem: Callable[..., Any] | Problem,
    bounds: ArrayLike | Bounds | None = None,
    method: str | BaseOptimizer = "auto",
    random_state: RandomState = None,
    *,
    gradient: Callable[..., Any] | None = None,
    vectorized: bool = False,
    callback: Callback | None = None,
    **options: Any,
) -> OptimizeResult:
    """Search a box for the global minimum of a function.

    Parameters
    ----------
    fun_or_problem : callable or Problem
        The objective.
    bounds : sequence of (low, high) or scipy.optimize.Bounds, optional
        The box. Required with a function; a `Problem` has its own.
    method : str or estimator, default="auto"
        "qhd", "semiclassical", "qaa", "nagd", "sgd", "dwave" or "braket", each with its
        defaults, or an estimator, which is cloned.
        "auto" takes `QHDSimulator` for up to four free variables, and
        `SemiclassicalQHD` for more and for quadratics, with a number of shots that
        suits the size. It never takes a paid device.
    random_state : int, Generator or RandomState, optional
        The seed.
    gradient, vectorized : optional
        As in `Problem`.
    callback : callable, optional
        As in `QHDSimulator.fit`.
    **options
        Parameters of the estimator, such as ``n_shots=100``.

    Returns
    -------
    scipy.optimize.OptimizeResult
        With `x`, `fun`, `nfev` and the fitted `estimator`. `success` means that the
        search ran; no method here can prove that a minimum is global.

    Examples
    --------
    >>> import numpy as np
    >>> result = minimize(lambda x: x[0] * np.sin(x[0]), [(0, 20)], random_state=0)
    >>> result.x.round(3), round(result.fun, 3)
    (array([17.336]), -17.308)
    """
    problem = _make_problem(fun_or_problem, bounds, gradient, vectorized)
    estimator = choose_estimator(method, problem)
    if random_state is not None:
        options["random_state"] = random_state
    for name in (options.keys() & _OTHER_NAMES.keys()) - estimator.get_params().keys():
        raise TypeError(f"minimize has no option {name!r}. {_OTHER_NAMES[name]}.")
    evaluator = Evaluator(problem)
    estimator.set_params(**options).fit(evaluator.lend(), callback)
    return OptimizeResult(
        x=estimator.x_,
        fun=estimator.fun_,
        success=True,
        status=0,
        message=f"The best of {estimator.n_shots} shots of {type(estimator).__name__}.",
        nfev=evaluator.nfev,
        estimator=estimator,
    )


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
    fun, args, bounds, jac
        As in SciPy. Finite bounds are required.
    x0 : array_like of shape (d,)
        The search is global, and does not start here. The local minimum below `x0`
        is returned if it is lower than what the search finds.
    constraints : optional
        Refused: only a box is supported.
    callback : callable, optional
        Called once, with the result.
    **options
        SciPy's `options`, which go to `minimize`. `hess`, `hessp` and `tol` are
        ignored, and `disp` shows progress.

    Returns
    -------
    scipy.optimize.OptimizeResult

    Examples
    --------
    >>> from scipy import optimize
    >>> box, options = [(-2, 2)] * 2, {"random_state": 0}
    >>> optimize.minimize(
    ...     optimize.rosen, [0, 0], bounds=box, method=scipy_method, options=options
    ... ).x.round(3)
    array([1., 1.])
    """
    if constraints:
        raise ValueError(
            "qhdopt supports bounds and no other constraints. Add them to the "
            "objective as a penalty, or use another method."
        )
    for unused in ("hess", "hessp", "tol"):
        options.pop(unused, None)
    if options.pop("disp", False):
        options["verbose"] = True
    start = np.atleast_1d(np.asarray(x0, dtype=float))
    problem = _make_problem(
        lambda x: fun(x, *args),
        None if bounds is None else check_bounds(bounds, len(start)),
        None if jac is None else lambda x: jac(x, *args),
        options.pop("vectorized", False),
    )
    result = minimize(problem, **options)

    unit = UnitProblem(problem)
    row = unit.from_user(start[None]).clip(0, 1)
    if (
        unit.n_free
        and np.isfinite(row).all()
        and np.isfinite(value := unit.values(row))
    ):
        local, value = descend(unit.values, unit.gradients, row, value)
        if value[0] < result.fun:
            result.update(
                x=unit.to_user(local[0]),
                fun=value[0],
                message="The local minimum below x0.",
            )
    result.nfev += unit.evaluator.nfev
    if callback is not None:
        wants_result = "intermediate_result" in inspect.signature(callback).parameters
        callback(intermediate_result=result) if wants_result else callback(
            result.x.copy()
        )
    return result


def choose_estimator(method: str | BaseOptimizer, problem: Problem) -> BaseOptimizer:
    """Return a new estimator for a `method` of `minimize`."""
    if isinstance(method, BaseOptimizer):
        return clone(method)
    name = method.lower() if isinstance(method, str) else method
    check_option("method", name, ("auto", *METHODS))
    if name != "auto":
        return METHODS[name]()
    unit = UnitProblem(problem)
    d = max(1, unit.n_free)
    # Fewer shots for dearer ones: a second or so for small problems, then the floor.
    if (form := try_quadratic_form(unit)) is not None:
        affordable, most = 10**8 // (form.Q.size + 100 * d), 4096
    elif d <= _MOST_SIMULATED_VARIABLES:
        return QHDSimulator()
    else:
        objective = unit.evaluator.objective
        calls = 1 if objective.gradients else 2 * d
        affordable, most = (
            (20_000 // d if objective.takes_batches else 1000) // calls,
            1024,
        )
    return SemiclassicalQHD(n_shots=int(np.clip(affordable // 32 * 32, 32, most)))


def _make_problem(
    objective: Any, bounds: Any, gradient: Callable[..., Any] | None, vectorized: bool
) -> Problem:
    if not isinstance(objective, Problem):
        check_callable("fun", objective, "x")
        if bounds is None:
            raise ValueError(
                "bounds is required: QHD searches a box. Give a (low, high) pair for "
                "each variable."
            )
        problem = Problem(objective, bounds, gradient=gradient, vectorized=vectorized)
        if np.ndim(bounds) == 1 and not np.ptp(problem.bounds):
            raise ValueError(
                f"The second argument is bounds, not SciPy's x0; got {bounds}. Give a "
                "(low, high) pair for each variable."
            )
        return problem
    if bounds is not None or gradient is not None or vectorized:
        raise ValueError(
            "A Problem has its own bounds, gradient and vectorized. Leave them out "
            "here, or pass a function."
        )
    return objective
