"""The best local minima that the search of a binary quadratic has found."""

import math

import numpy as np

from qhdopt._validation import FloatArray
from qhdopt.evaluation import View, quadratic_form
from qhdopt.refinement import descend_by_flips
from qhdopt.structure import Spins, from_bits, simplify, spin_couplings, to_bits

_N_ELITE = 12
_SAME_VALUE = 1e-13  # of the sum of all couplings


class SpinPool:
    """Runs descents on the simplified graph, and keeps the best minima.

    Attributes
    ----------
    couplings : CSR array
        The simplified graph. All spins here are its nodes.
    elite : ndarray
        The best few distinct minima, in order.
    n_starts, n_hits : int
        The descents so far, and those that ended at the best value.
    n_records : int
        How often the best value has fallen.
    finder : str
        The source of the best point.
    """

    def __init__(self, view: View) -> None:
        self._view, self._evaluator = view, view.evaluator
        self._core = simplify(spin_couplings(quadratic_form(view)))
        self.couplings = self._core.couplings
        self._rounding = _SAME_VALUE * abs(self.couplings).sum()
        self.elite = np.empty((0, self.couplings.shape[0]), np.int8)
        self._energies = np.empty(0)
        self.n_starts = self.n_hits = self.n_records = 0
        self.finder = "SemiclassicalQHD"

    def take(self, starts: Spins, finder: str) -> tuple[Spins, FloatArray]:
        """Descend from `starts`, and keep the best ends. Return all, best first."""
        ends, energies = descend_by_flips(self.couplings, starts)
        order = energies.argsort(kind="stable")
        ends, energies = ends[order], energies[order]
        if energies[0] < self._best_energy - self._rounding:
            self.n_hits, self.n_records = 0, self.n_records + 1
        self._keep(ends, energies)
        self.n_starts += len(ends)
        self.n_hits += self.count_at(energies, self._best_energy)
        # Computing energies calls no f. Charge for each, so that a budget runs out.
        is_budgeted = self._evaluator.evaluations_left < math.inf
        self._evaluate(ends if is_budgeted else ends[:1], finder)
        return ends, energies

    def take_points(self, points: FloatArray, finder: str) -> None:
        """Do as `take` does, from points in the user's coordinates."""
        self.take(self._core.project(from_bits(self._view.from_user(points))), finder)

    def points(self, spins: Spins) -> FloatArray:
        """Return the user's points that rows of spins stand for."""
        return self._view.to_user(to_bits(self._core.expand(spins)))

    def count_at(self, energies: FloatArray, level: float) -> int:
        """Return how many energies are as low as `level`, but for rounding."""
        return int((energies <= level + self._rounding).sum())

    @property
    def _best_energy(self) -> float:
        return float(self._energies.min(initial=np.inf))

    def _evaluate(self, spins: Spins, finder: str) -> None:
        has_improved = self._evaluator.best.progress_test()
        try:
            with self._evaluator.waiving_time_limit():  # or the last run would be lost
                self._evaluator.values(self.points(spins))
        finally:
            if has_improved(0.0):
                self.finder = finder

    def _keep(self, ends: Spins, energies: FloatArray) -> None:
        """Put the newest first among equals: moving on a plateau finds ways down."""
        pool = np.vstack([ends[:_N_ELITE], self.elite])
        pool_energies = np.append(energies[:_N_ELITE], self._energies)
        # Flipping all spins keeps the energy, so keys have the first spin at +1.
        distinct = {
            (pool[k] * pool[k, :1]).tobytes(): k
            for k in pool_energies.argsort(kind="stable")
        }
        kept = list(distinct.values())[:_N_ELITE]
        self.elite, self._energies = pool[kept], pool_energies[kept]
