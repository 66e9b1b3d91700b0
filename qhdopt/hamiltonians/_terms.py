"""The diagonal part of H(t), as a sum of terms that each have a weight in time."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from qhdopt._validation import FloatArray, check_callable
from qhdopt.evaluation import View, on_grid
from qhdopt.hamiltonians._spaces import Rates, Space
from qhdopt.problems import Problem, call_on_points
from qhdopt.schedules import Schedule, call_on_times, inner_weights

ExtraTerms: TypeAlias = Sequence[tuple[Callable[..., Any], Callable[[float], float]]]

_N_TIMES, _N_SUMS = 1024, 16  # at which the weights, and the whole sum, are examined
_STEPS_PER_SWING = 8  # of a weight, across its whole size


class Term(NamedTuple):
    """``weight(t) * diagonal``."""

    diagonal: FloatArray
    weight: Callable[[float], float]
    name: str

    def weights(self, times: FloatArray) -> FloatArray:
        """Return the weight at each time."""
        name = f"the weight of {self.name}"
        weights = call_on_times(name, self.weight, times)
        if weights.size != times.size or not np.isfinite(weights).all():
            first = np.isfinite(weights).reshape(times.size, -1).all(axis=1).argmin()
            raise ValueError(
                f"At t = {times[first]:g}, {name} is {weights[first]}, but must be one "
                "finite number. If it is singular there, start later."
            )
        return weights.ravel()


class Potential(NamedTuple):
    """b(t) V and any further terms, in a frame that turns by ``alpha * t**3 * V``.

    The simulator evolves phi under them. The wave function is psi = phases(t) phi.
    """

    diagonal: FloatArray
    terms: Sequence[Term] = ()
    alpha: float = 0.0

    def at(self, schedule: Schedule, t: float) -> FloatArray:
        """Return the sum of all terms."""
        total = schedule(t)[1] * self.diagonal
        for term in self.terms:
            total += term.weights(np.array([t]))[0] * term.diagonal
        return total

    def turn(self, amplitudes: NDArray[Any], t: float, sign: int = 1) -> NDArray[Any]:
        """Return psi from phi, or with ``sign=-1`` the reverse."""
        if not self.alpha:
            return amplitudes
        phases = np.exp(-1j * sign * self.alpha * t**3 * self.diagonal)
        return (amplitudes * phases).astype(np.result_type(amplitudes, np.complex64))

    def step_rates(self, space: Space, schedule: Schedule) -> Rates:
        """Return the steps per unit time that the sum needs, at its worst moments."""
        rates = [space.step_rates(inner_weights(schedule), self.diagonal)]
        if not self.terms:
            return rates[0]
        times = schedule.times(2 * _N_TIMES + 1)[1::2]
        kinetic = schedule(times)[0]
        weights = np.array([term.weights(times) for term in self.terms])
        # A term is steepest where its weight peaks, and oscillates fastest where its
        # product with a(t) does.
        peaks = (abs(weights) * [[np.ones(_N_TIMES)], [kinetic]]).argmax(axis=2)
        for k in np.union1d(peaks, np.linspace(0, _N_TIMES - 1, _N_SUMS).astype(int)):
            moment = kinetic[k : k + 1], np.ones(1)
            rates.append(space.step_rates(moment, self.at(schedule, times[k])))
        sizes = abs(weights).max(axis=1).clip(min=1e-300)
        n_swings = (abs(np.diff(weights)).sum(axis=1) / sizes).max()
        rates.append((0.0, _STEPS_PER_SWING * n_swings / schedule.duration))
        fewest, enough = np.max(rates, axis=0)
        return fewest, enough


def check_extra_terms(extra_terms: Any) -> None:
    """Refuse anything but a sequence of pairs (function of x, weight of t)."""
    if not isinstance(extra_terms, Sequence) or not all(
        isinstance(pair, Sequence) and len(pair) == 2 for pair in extra_terms
    ):
        raise TypeError(
            "extra_terms must be a list of pairs (function of x, weight of t), such as "
            f"[(lambda x: x[0] ** 2, lambda t: t)]; got {extra_terms!r:.80}."
        )
    for k, (function, weight) in enumerate(extra_terms):
        check_callable(f"The function of extra_terms[{k}]", function, "x")
        check_callable(f"The weight of extra_terms[{k}]", weight, "t")


def tabulate_terms(extra_terms: ExtraTerms, view: View, space: Space) -> list[Term]:
    """Evaluate the user's terms on the grid."""
    terms = []
    for k, (function, weight) in enumerate(extra_terms):
        values = _tabulate(name := f"extra_terms[{k}]", function, view, space)
        if not np.isfinite(values).all():
            cell = np.argwhere(~np.isfinite(values))[0]
            unit = np.array(
                [axis[j] for axis, j in zip(space.levels, cell, strict=True)]
            )
            raise ValueError(
                f"{name} is NaN or infinite at x = {view.to_user(unit).tolist()}. It "
                "must be finite on the whole grid: cap it there."
            )
        terms.append(Term(space.to_diagonal(values), weight, name))
    return terms


def _tabulate(name: str, function: Any, view: View, space: Space) -> FloatArray:
    """Pass the points in batches, if that gives what single points do."""
    if isinstance(function, Problem):
        return on_grid(space.levels, lambda unit: function(view.to_user(unit)))

    def call(unit: FloatArray, vectorized: bool) -> FloatArray:
        return call_on_points(name, function, view.to_user(unit), (), vectorized)

    rng, takes_batches = np.random.default_rng(0), False
    trial = np.column_stack([rng.choice(a, view.n_free + 3) for a in space.levels])
    with suppress(Exception):  # if neither way works, single points raise it below
        together = call(trial, True)
        takes_batches = True  # this stands if single points fail
        takes_batches = np.allclose(together, call(trial, False), 1e-9, 0)
    return on_grid(space.levels, lambda unit: call(unit, takes_batches))
