"""Where the starts of a quadratic program come from."""

from abc import ABC, abstractmethod

import numpy as np

from qhdopt._matrices import count_nonzeros
from qhdopt._validation import FloatArray
from qhdopt.evaluation import Program, View, gradient_size
from qhdopt.optimizers import SemiclassicalQHD
from qhdopt.refinement import Approach, ProgramDescent
from qhdopt.search._context import Context
from qhdopt.search._finisher import Finisher

_N_STARTS = 32
_WORK_PER_FIT = 3e6  # in Python
_FEWEST_STEPS, _MOST_STEPS, _MOST_DOUBLINGS = 60, 500, 4
_SHARE_OF_TIME = 0.3  # of what is left; a shot is of no use until it is finished
_CHANCE_OF_WALL = 0.7  # that a hop takes a continuous variable to its further bound
_PENALTIES = 3000.0, 3.0, 300.0, 30.0


class Proposer(ABC):
    """A source of starts. It has a `Method`'s attributes, but `spent` counts work."""

    name: str

    def __init__(self, context: Context, finisher: Finisher, weight: float) -> None:
        assert context.program is not None
        self.weight, self.spent, self.n_rounds = weight, 0.0, 0
        self._context, self._finisher = context, finisher
        self._view, self._program = context.views[0], context.program

    def is_able(self) -> bool:
        """Tell whether a round would make sense now."""
        return True

    def has_proof(self) -> bool:
        """Tell whether it knows that no point is better than the best so far."""
        return False

    def approach(self) -> Approach:
        """Return how to descend. Penalties take turns, as each finds other minima."""
        return Approach(_PENALTIES[self.n_rounds % len(_PENALTIES)])

    @abstractmethod
    def propose(self) -> tuple[FloatArray, float]:
        """Return starts, the most promising first, and the work that they took."""


class Trajectories(Proposer):
    """Shots of SemiclassicalQHD, from runs whose length doubles and starts again."""

    name = "SemiclassicalQHD"

    def approach(self) -> Approach:
        return Approach()

    def propose(self) -> tuple[FloatArray, float]:
        context, view, evaluator = self._context, self._view, self._context.evaluator
        n_steps = int(np.clip(8 * view.n_free**0.5, _FEWEST_STEPS, _MOST_STEPS))
        n_steps *= 2 ** (self.n_rounds % (_MOST_DOUBLINGS + 2 * view.has_integers))
        seconds = max(_SHARE_OF_TIME * evaluator.seconds_left, 1e-9)
        with evaluator.waiving_time_limit():
            qhd = context.fit(
                SemiclassicalQHD,
                view.source,
                n_shots=int(np.clip(evaluator.evaluations_left / 3, 1, _N_STARTS)),
                n_steps=n_steps,
                time_limit=seconds if seconds < np.inf else None,
            )
        # A shot owes some of its low f to violating constraints, so add a penalty.
        merits = qhd.values_.copy()
        if evaluator.feasibility is not None:
            # A few constraints can balance only a part of f's gradient.
            share = min(1.0, len(self._program.rows.lower) / view.n_free) ** 0.5
            size = share * gradient_size(self._program, view.source.bounds)
            merits += size * evaluator.feasibility.distances(qhd.samples_)
        step_work = _nonzeros(self._program) + 10 * view.n_free
        starts = qhd.samples_[merits.argsort(kind="stable")]
        return starts, _WORK_PER_FIT + 2 * n_steps * step_work


class RandomStarts(Proposer):
    """Uniform points, and corners: a concave f has its minima far from the centre."""

    name = "random starts"

    def propose(self) -> tuple[FloatArray, float]:
        rng = self._context.rng
        unit = rng.random((_N_STARTS, self._view.n_free))
        unit[1::2] = unit[1::2] < rng.random((_N_STARTS // 2, 1)) ** 2
        return self._view.to_user(unit), 0.0


class Roundings(Proposer):
    """A minimum with the integer variables relaxed, rounded at random in many ways."""

    name = "rounded relaxations"

    def is_able(self) -> bool:
        return self._view.has_integers and self._view.is_constrained

    def propose(self) -> tuple[FloatArray, float]:
        view, rng, evaluator = self._view, self._context.rng, self._context.evaluator
        descent = ProgramDescent(
            view, self._program, 1, lambda: evaluator.seconds_left < 0
        )
        relaxed = view.to_axes(
            descent.relax(view.to_user(rng.random((1, view.n_free))))
        )
        # In x <= M z, a relaxed z may be tiny yet needed, so rounding favours 1.
        odds = rng.random((_N_STARTS, view.n_free)) ** rng.uniform(1, 3, (_N_STARTS, 1))
        rounded = np.floor(relaxed) + (odds + 1e-6 < relaxed % 1)
        starts = view.from_axes(np.where(view.is_integer, rounded, relaxed))
        return starts, _WORK_PER_FIT + descent.work


class Hops(Proposer):
    """The best minima, each with a few variables moved at random."""

    name = "hops from the best minima"

    def is_able(self) -> bool:
        return len(self._finisher.elite) > 0

    def propose(self) -> tuple[FloatArray, float]:
        return hop(self._view, self._finisher.elite, self._context.rng), 0.0


def hop(view: View, elite: FloatArray, rng: np.random.Generator) -> FloatArray:
    """Return points of `elite`, mostly its first, with a few variables moved far."""
    chosen = elite[(len(elite) * rng.random(_N_STARTS) ** 2).astype(int)]
    unit, n = view.from_user(chosen), view.n_free
    counts = max(2, n / 3) ** rng.random((_N_STARTS, 1))
    # Move about `counts` variables at their lower bounds, and as many of the others.
    is_raised = unit > 1e-6
    n_raised = is_raised.sum(axis=1, keepdims=True)
    is_moved = (
        rng.random(unit.shape) * np.where(is_raised, n_raised, n - n_raised) < counts
    )
    far = np.where(
        rng.random(unit.shape) < _CHANCE_OF_WALL, unit < 0.5, rng.random(unit.shape)
    )
    steps = np.where(
        unit >= 1, -1, np.where(is_raised, rng.choice([-1, 1], unit.shape), 1)
    )
    far = np.where(view.is_integer, unit + steps / view.widths, far)
    return view.to_user(np.where(is_moved, far, unit))


def _nonzeros(program: Program) -> int:
    return program.Q.size + 2 * count_nonzeros(program.rows.polynomials.matrix)
