"""State spaces of encoded variables, under a transverse field."""

from abc import abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray
from scipy import sparse
from scipy.special import gammaln

from qhdopt._validation import FloatArray
from qhdopt.dynamics._evolution import Propagator
from qhdopt.dynamics._transverse import register_propagator, symmetric_propagator
from qhdopt.encodings import Encoding, HammingEncoding
from qhdopt.optimizers._spaces import Space
from qhdopt.schedules import Schedule

_WORDS_PER_BLOCK = 4096


class _QubitSpace(Space):
    """A space whose K is -field times the sum of X."""

    def __init__(
        self, n_axes: int, states_per_axis: int, encoding: Encoding, schedule: Schedule
    ) -> None:
        super().__init__(n_axes, states_per_axis)
        self.encoding = encoding
        self.field = 1.0 if schedule.drives_qubits else encoding._hopping()

    @cached_property
    def levels(self) -> FloatArray:
        return self.encoding.levels()

    def step_rates(
        self, kinetic: FloatArray, weight: FloatArray, potential: FloatArray
    ) -> tuple[float, float]:
        # The energy of one flip. Splitting resonates when a step turns it a circle.
        flip = np.max(2 * self.field * kinetic + weight * self._largest_flip(potential))
        return flip / 4, 2 * flip

    @abstractmethod
    def _largest_flip(self, potential: FloatArray) -> float:
        """Bound the change of the potential when one qubit flips."""


class HammingSubspace(_QubitSpace):
    """The states that are symmetric in each variable's qubits: the relaxed QHD."""

    def __init__(
        self, n_axes: int, encoding: HammingEncoding, schedule: Schedule
    ) -> None:
        super().__init__(n_axes, int(encoding.r) + 1, encoding, schedule)

    def ground_state(self) -> FloatArray:
        log_factorials = gammaln(np.arange(self.states_per_axis) + 1)
        log_binomials = -log_factorials - log_factorials[::-1]
        return self.product_state(np.exp((log_binomials - log_binomials.max()) / 2))

    def propagator(
        self,
        initial: NDArray[Any],
        potential: FloatArray,
        dtype: DTypeLike,
        n_threads: int,
    ) -> Propagator:
        return symmetric_propagator(
            initial, potential, field=self.field, dtype=dtype, n_threads=n_threads
        )

    def _largest_flip(self, potential: FloatArray) -> float:
        return max(abs(np.diff(potential, axis=k)).max() for k in range(self.n_axes))


class QubitRegister(_QubitSpace):
    """All states of the qubits. An axis lists a variable's words in binary order."""

    def __init__(self, n_axes: int, encoding: Encoding, schedule: Schedule) -> None:
        self._n_bits = len(encoding._weights())
        super().__init__(n_axes, 2**self._n_bits, encoding, schedule)

    def propagator(
        self,
        initial: NDArray[Any],
        potential: FloatArray,
        dtype: DTypeLike,
        n_threads: int,
    ) -> Propagator:
        level_of, penalties = self._words
        diagonal = potential[np.ix_(*[level_of] * self.n_axes)]
        if penalties.any():
            penalties = penalties * (self._swing(potential) or 1.0)
            for axis in range(self.n_axes):
                diagonal += penalties.reshape(-1, *[1] * axis)
        return register_propagator(
            initial, diagonal, field=self.field, dtype=dtype, n_threads=n_threads
        )

    def to_grid(self, density: FloatArray) -> FloatArray:
        level_of, n_words = self._words[0], self.states_per_axis
        if np.array_equal(level_of, np.arange(n_words)):
            return density
        merge = sparse.csr_array((np.ones(n_words), (level_of, np.arange(n_words))))
        for _ in range(self.n_axes):  # each round moves the first axis to the end
            density = (merge @ density.reshape(n_words, -1)).T
        return density.reshape((len(self.levels),) * self.n_axes)

    def describe(self, propagator: Propagator) -> dict[str, Any]:
        legal = np.flatnonzero(self._words[1] == 0)
        if len(legal) == self.states_per_axis:
            return {"illegal_fraction_": 0.0}
        density = propagator.density()
        share = density[np.ix_(*[legal] * self.n_axes)].sum() / density.sum()
        return {"illegal_fraction_": float(1 - share)}

    def _largest_flip(self, potential: FloatArray) -> float:
        penalties = self._words[1]
        one_fault = penalties[penalties > 0].min() if penalties.any() else 0.0
        return (1 + one_fault) * self._swing(potential)

    def _swing(self, potential: FloatArray) -> float:
        """Return the most that one variable can change the potential."""
        return max(np.ptp(potential, axis=k).max() for k in range(self.n_axes))

    @cached_property
    def _words(self) -> tuple[NDArray[np.intp], FloatArray]:
        """The level and the penalty of each word."""
        n_words, places = self.states_per_axis, np.arange(self._n_bits)[::-1]
        level_of, penalties = np.empty(n_words, np.intp), np.empty(n_words)
        for start in range(0, n_words, _WORDS_PER_BLOCK):
            part = slice(start, min(start + _WORDS_PER_BLOCK, n_words))
            words = np.arange(part.start, part.stop)[:, None] >> places & 1
            level_of[part] = self.encoding._level_indices(words, self.levels)
            penalties[part] = self.encoding._penalties(words)
        return level_of, penalties
