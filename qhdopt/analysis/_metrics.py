"""The success probability of a fit, and its time to solution."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy.stats import binomtest

from qhdopt._validation import FloatArray, check_finite, check_positive
from qhdopt.base import BaseOptimizer, check_fitted_to
from qhdopt.evaluation import SUCCESS_RADIUS, View, on_grid
from qhdopt.problems import Problem

_SUCCESS_GAP = 0.01  # the paper's, for QPs


class Probability(float):
    """A float that also has the ends `low` and `high` of its confidence interval."""

    low: float
    high: float

    @classmethod
    def between(cls, value: float, low: float, high: float) -> Self:
        probability = cls(value)
        probability.low, probability.high = float(low), float(high)
        return probability

    @classmethod
    def of_shots(cls, successes: NDArray[np.bool_], confidence: float = 0.95) -> Self:
        test = binomtest(int(successes.sum()), len(successes))
        return cls.between(test.statistic, *test.proportion_ci(confidence))


@dataclass(frozen=True)
class Criterion:
    """What counts as success: a distance from the minimiser, or a gap in f."""

    radius: float | None
    gap: float | None

    def __post_init__(self) -> None:
        if self.radius is not None and self.gap is not None:
            raise ValueError(
                "Success is by distance or by value: give radius or gap, not both."
            )
        if self.radius is not None:
            check_positive("radius", self.radius)
        if self.gap is not None:
            check_positive("gap", self.gap, allow_zero=True)

    def threshold(self, minimum: float) -> float:
        """Return the highest value of f that succeeds by the gap."""
        return minimum + (_SUCCESS_GAP if self.gap is None else self.gap)

    def test(self, problem: View) -> Callable[[FloatArray], NDArray[Any]]:
        """Return the function that tells which points of the unit box succeed."""
        minimum, minimizer = problem.source.minimum, problem.source.minimizer
        if self.gap is None and minimizer is not None:
            return partial(problem.is_success, radius=self.radius or SUCCESS_RADIUS)
        if minimum is None and minimizer is not None:
            minimum = problem.source(minimizer)
        if self.radius is not None or minimum is None:
            needed = "minimizer" if self.radius is not None else "minimum"
            raise ValueError(
                f"To measure success, the problem needs its {needed}. Give it when you "
                f"build the problem: Problem(..., {needed}=...)."
            )

        def is_low_and_feasible(points: FloatArray) -> NDArray[np.bool_]:
            is_low = problem.values(points) <= self.threshold(minimum)
            if is_low.any():
                is_low[is_low] = problem.judge(problem.to_user(points[is_low])).feasible
            return is_low

        return is_low_and_feasible


def success_probability(
    estimator: BaseOptimizer,
    problem: Problem,
    *,
    radius: float | None = None,
    gap: float | None = None,
    refined: bool = False,
    confidence: float = 0.95,
) -> Probability:
    r"""Return the chance that one shot of a fitted estimator succeeds.

    Give `radius` or `gap`. With neither, it is the paper's radius of 0.1 if the
    problem's minimiser is known, and else the paper's gap of 0.01. An infeasible
    shot always fails. Raw shots seldom meet an equality constraint, so with one, pass
    ``refined=True``.

    Parameters
    ----------
    estimator : fitted estimator
        Any of qhdopt's.
    problem : Problem
        The problem that it was fitted to.
    radius : float, optional
        Success is being closer than this to the minimiser, with the box scaled to the
        unit cube.
    gap : float, optional
        Success is f being at most this far above the minimum.
    refined : bool, default=False
        Whether to judge the shots after their refinement.
    confidence : float, default=0.95
        The level of the interval.

    Returns
    -------
    float
        With the attributes `low` and `high`, the ends of its Clopper-Pearson interval.
        For the raw shots of an estimator that has ``probabilities_``, the value is
        exact, and both ends equal it.

    See Also
    --------
    time_to_solution : Turns this probability into a time.
    compare : Both metrics, for many estimators and problems.

    Notes
    -----
    For a shot x and the minimiser :math:`x^*`, both scaled to the unit cube, this is

    .. math::

        \Pr\big[\lVert x - x^* \rVert_2 < \text{radius}\big]
        \quad\text{or}\quad
        \Pr\big[f(x) - f(x^*) \le \text{gap}\big].

    References
    ----------
    Clopper and Pearson, "The use of confidence or fiducial limits
    illustrated in the case of the binomial", Biometrika 26, 404-413 (1934).

    Examples
    --------
    >>> from qhdopt import Multistart, datasets
    >>> problem = datasets.load_function("hosaki")
    >>> fit = Multistart(random_state=0).fit(problem)
    >>> p = success_probability(fit, problem, gap=1e-6, refined=True)
    >>> 0.5 < p.low < p < p.high < 0.7
    True
    """
    unit = check_fitted_to(estimator, problem)
    _check_confidence(confidence)
    is_success = Criterion(radius, gap).test(unit)
    if refined or not (hasattr(estimator, "probabilities_") and unit.n_free):
        points = estimator.solutions_ if refined else estimator.samples_
        return Probability.of_shots(is_success(unit.from_user(points)), confidence)
    cells = on_grid(unit.unit_grid(estimator.grid_), is_success, dtype=bool)
    exact = min(1.0, estimator.probabilities_.ravel()[cells.ravel()].sum())
    return Probability.between(exact, exact, exact)


def _check_confidence(confidence: float) -> None:
    if not 0 < check_finite("confidence", confidence) < 1:
        raise ValueError(f"confidence must be between 0 and 1, got {confidence}.")


def time_to_solution(
    probability: float, time_per_shot: float, confidence: float = 0.99
) -> float:
    r"""Return the time for enough shots that at least one is likely to succeed.

    Parameters
    ----------
    probability : float
        The chance p that one shot succeeds.
    time_per_shot : float
        In any unit, which the result then has.
    confidence : float, default=0.99
        The wanted chance of at least one success.

    Returns
    -------
    float
        Infinite for p = 0, and one shot's time for p = 1.

    See Also
    --------
    success_probability : Gives p for a fitted estimator.

    Notes
    -----
    With the time t of one shot and the confidence c,

    .. math:: \mathrm{TTS} = t \left\lceil \frac{\ln(1 - c)}{\ln(1 - p)} \right\rceil.

    References
    ----------
    Rønnow et al., "Defining and detecting quantum speedup", Science 345, 420-424
    (2014).

    Examples
    --------
    >>> time_to_solution(0.5, 2.0), time_to_solution(1, 2.0), time_to_solution(0, 2.0)
    (14.0, 2.0, inf)
    """
    p = check_finite("probability", probability)
    seconds = check_positive("time_per_shot", time_per_shot, allow_zero=True)
    if not 0 <= p <= 1 + 1e-9:  # a sum of probabilities may round to just above 1
        raise ValueError(f"probability must be between 0 and 1, got {probability}.")
    _check_confidence(confidence)
    if p >= confidence:
        return seconds
    n_shots = math.log1p(-confidence) / math.log1p(-p) if p else math.inf
    return seconds * math.ceil(n_shots - 1e-9) if n_shots < math.inf else math.inf
