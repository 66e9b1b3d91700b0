"""CMA-ES, from the `cmaes` library, on a box and without tolerances in f's units.

It needs only the order of f's values, so it copes with noise, steps and ripples, where
differences fail.
"""

import math
from collections import deque
from typing import Any

import numpy as np

from qhdopt._validation import FloatArray
from qhdopt.evaluation import SAME_POINT, Ends, View
from qhdopt.refinement._solver import USUAL, Approach, LocalSolver
from qhdopt.surrogates import LocalQuadratic

_MOST_DENSE_VARIABLES = 60  # beyond, only the variances are adapted
_SMALLEST_SPREAD = 1e-11  # of the population, relative to the first
_ROUNDING = 1e-14
_HOPELESS = 1e-2  # recent changes of f, relative to its gap to the value to beat
_REFINING_SPREAD = 0.02  # of the box: short, so that a shot stays in its basin


def usual_population(n_variables: int) -> int:
    """Return the library's default size, from two variables up.

    In one variable that would be 4, for which the library's own work outweighs f's.
    """
    return 4 + int(3 * math.log(n_variables)) if n_variables > 1 else 12


class Evolution:
    """One run of CMA-ES, which can be paused between generations.

    Parameters
    ----------
    problem : View
    centre : ndarray
        The first mean, in axis coordinates.
    spread : float
        The first standard deviation, as a share of the box.
    size : int
        The population.
    rng : numpy.random.Generator

    Attributes
    ----------
    best, best_value : ndarray, float
        The best point of this run, in axis coordinates, and f there.
    population : ndarray
        The last generation.
    """

    def __init__(
        self,
        problem: View,
        centre: FloatArray,
        spread: float,
        size: int,
        rng: np.random.Generator,
    ) -> None:
        import cmaes

        d = problem.n_free
        self.best, self.best_value = centre, math.inf
        self._problem, self._centre, self.size = problem, centre, size
        self._scales = spread * problem.widths
        self.population = centre[None]
        kind = cmaes.CMA if d <= _MOST_DENSE_VARIABLES else cmaes.SepCMA
        # Given bounds, the library would resample up to 100 times. See `_reflect`.
        self._strategy = kind(
            np.zeros(d),
            1.0,
            seed=int(rng.integers(2**32)),
            population_size=size,
            n_max_resampling=1,
        )
        self._window = 10 + math.ceil(30 * d / size)
        self._lowest: deque[float] = deque(maxlen=self._window)
        self._medians: deque[float] = deque(maxlen=60 + 3 * self._window)

    def __getstate__(self) -> dict[str, Any]:
        # The library's own pickle leaves out its random generator.
        return vars(self) | {"_strategy": (type(self._strategy), vars(self._strategy))}

    def __setstate__(self, state: dict[str, Any]) -> None:
        kind, attributes = state["_strategy"]
        vars(self).update(state, _strategy=object.__new__(kind))
        vars(self._strategy).update(attributes)

    @property
    def has_converged(self) -> bool:
        """Whether the last generation has gathered at the best point."""
        radii = self._problem.radii(self.best, SAME_POINT)
        return bool((abs(self.population - self.best) <= radii).all())

    def advance(self, to_beat: float = math.inf) -> bool:
        """Run one generation, and return whether another is worth its calls."""
        steps, points, values = self._judge(
            np.array([self._strategy.ask() for _ in range(self.size)])
        )
        self.population = points
        order = values.argsort(kind="stable")
        lowest, median, highest = values[order[[0, self.size // 2, -1]]].tolist()
        if lowest < self.best_value:
            self.best, self.best_value = points[order[0]], lowest
        self._lowest.append(lowest)
        self._medians.append(median)
        spread = abs(steps - steps[0]).max()
        if not _SMALLEST_SPREAD < spread < 1e6 or self._has_settled(highest, to_beat):
            return False
        try:
            with np.errstate(divide="raise", invalid="raise", over="raise"):
                self._strategy.tell(list(zip(steps, values.tolist(), strict=True)))
        except (FloatingPointError, np.linalg.LinAlgError):  # a singular covariance
            return False
        return True

    def _judge(self, steps: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Return the library's steps, their points, and values that rank them."""
        points = self._reflect(self._centre + self._scales * steps)
        return steps, points, self._problem.axis_merits(points)

    def _has_settled(self, highest: float, to_beat: float) -> bool:
        lowest = min(self._lowest)
        change = max(highest, *self._lowest) - lowest
        if len(self._lowest) >= 5 and not change > 0:  # f is flat or undefined here
            return True
        enough = max(_ROUNDING * abs(lowest), _HOPELESS * (lowest - to_beat))
        if len(self._lowest) == self._window and change <= enough:
            return True
        if (
            len(self._medians) == self._medians.maxlen
            and self._strategy.generation % 10 == 0
        ):
            medians = list(self._medians)
            return sorted(medians[-21:])[10] >= sorted(medians[:21])[10]
        return False

    def _reflect(self, points: FloatArray) -> FloatArray:
        """Mirror points in the walls until they are inside the box."""
        (low, high), widths = self._problem.bounds.T, self._problem.widths
        if not (outside := (points < low) | (points > high)).any():
            return points
        mirrored = low + abs((points - low + widths) % (2 * widths) - widths)
        return np.where(outside, np.minimum(mirrored, high), points)


class ScreenedEvolution(Evolution):
    """A run in which a local quadratic ranks each generation, and adds its own minimum.

    Only the better half is evaluated, in whole batches of `batch_size`. The idea is
    Hansen's, "A global surrogate assisted CMA-ES" (GECCO 2019).
    """

    def __init__(self, batch_size: int, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._model = LocalQuadratic(self._problem.bounds)
        self._n_evaluated = batch_size * math.ceil(self.size / 2 / batch_size)

    def _judge(self, steps: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        view, model = self._problem, self._model
        points = self._reflect(self._centre + self._scales * steps)
        outer_mean = self._centre + self._scales * self._strategy.mean
        model.surround(mean := self._reflect(outer_mean), points)
        evaluated = view.evaluator.keep_points()
        model.fit(view.to_axes(evaluated.points), evaluated.values, None)
        order, lowest = model.changes(points).argsort()[:-1], model.lowest_point()
        # Beyond a wall, the library sees the box in a mirror.
        move = (lowest - mean) / self._scales * np.where(mean == outer_mean, 1, -1)
        steps = np.vstack([self._strategy.mean + move, steps[order]])
        points = np.vstack([lowest, points[order]])
        values = view.axis_values(points[: self._n_evaluated])
        # The library's sort is stable, so the others keep the model's order.
        return steps, points, np.pad(values, (0, self.size - len(values)), "maximum")


class EvolutionSolver(LocalSolver):
    """CMA-ES around each start, until it settles."""

    def __init__(self, rng: np.random.Generator, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._rng = rng

    def descend(self, starts: FloatArray, approach: Approach = USUAL) -> Ends:
        view, size = self._view, usual_population(self._view.n_free)
        runs = [
            Evolution(view, centre, _REFINING_SPREAD, size, self._rng)
            for centre in view.to_axes(starts)
        ]
        for run in runs:
            while run.advance():
                pass
        points = view.from_axes(np.array([run.best for run in runs]))
        return self._ends(points, np.array([run.has_converged for run in runs]))
