"""The quantum adiabatic algorithm by exact simulation."""

import copy
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qhdopt._validation import FloatArray, RandomState
from qhdopt.encodings import Encoding, check_encoding
from qhdopt.evaluation import View
from qhdopt.hamiltonians import NO_INTEGERS, IntegerAxes, QubitRegister, Space
from qhdopt.optimizers._wave import WaveOptimizer
from qhdopt.refinement import Refine
from qhdopt.schedules import LinearSchedule, Schedule, choose_schedule

_DEFAULT_DURATION = 300.0


class QAA(WaveOptimizer):
    r"""The quantum adiabatic algorithm, simulated on the whole register of qubits.

    The qubits start in the uniform superposition and evolve under a transverse field
    and the potential of the decoded point. Any function works with any encoding. It
    reaches about 26 qubits.

    With ``scaling=None``, the potential of each basis state is its energy in
    ``encoding.to_qubo(problem)``, penalties included: the model that an annealer
    receives. With a scaling, it is the model of the scaled f.

    Constraints enter the potential as in `QHDSimulator`. An integer variable of up to
    256 values is a binary number of as few qubits as hold them, whatever `encoding` is.

    Parameters
    ----------
    encoding : Encoding, optional
        By default `~qhdopt.encodings.Radix2Encoding` in its "index" form, with about
        16 qubits in all and at most 6 for a variable. With constraints, its grid is
        stretched to include the bounds.
    schedule : Schedule, optional
        By default ``LinearSchedule(300)``.
    n_steps, scaling, order, dtype, snapshot_times, max_memory
        As in `QHDSimulator`.
    n_shots, refine, n_threads, random_state, verbose
        As in `QHDSimulator`.

    Attributes
    ----------
    x_, fun_, samples_, solutions_, values_, history_, timings_
        See `fit`.
    grid_, probabilities_, marginals_, schedule_, n_steps_, snapshot_times_
        As in `QHDSimulator`. Bit strings that decode alike share one cell.
    wave_function_, snapshots_ : ndarray
        Amplitudes of the register: axis k lists the bit strings of variable k, as
        binary numbers whose first bit is the highest.
    illegal_fraction_ : float
        The probability that a shot had an illegal bit string, which was repaired.

    See Also
    --------
    QHDSimulator : QHD, whose K couples neighbouring points rather than bit strings.
    qhdopt.paper.qaa : This estimator with the paper's settings.

    Notes
    -----
    With X_q for the Pauli X operator of qubit q, the Hamiltonian is

    .. math:: H(t) = -a(t) \sum_q X_q + b(t) V.

    If the schedule is one of QHD's (its ``drives_qubits`` is false), the sum is
    multiplied by the encoding's factor that makes it stand for -Laplacian / 2.

    References
    ----------
    Farhi, Goldstone, Gutmann and Sipser, "Quantum computation by adiabatic evolution",
    arXiv:quant-ph/0001106 (2000).

    Examples
    --------
    >>> from qhdopt.datasets import load_function
    >>> QAA(random_state=0).fit(load_function("hosaki")).x_.round(3)
    array([4., 2.])
    """

    _all_fixed_attributes: ClassVar = {
        "illegal_fraction_": 0.0,
        "_fitted_encoding": None,
    }
    _fitted_encoding: Encoding | None = None  # the pickles of 0.1.0 have none
    _integer_axes: IntegerAxes = NO_INTEGERS

    def __init__(
        self,
        *,
        encoding: Encoding | None = None,
        schedule: Schedule | None = None,
        n_steps: int | None = None,
        scaling: str | None = "clipped",
        order: int = 2,
        dtype: Any = "float64",
        snapshot_times: ArrayLike | None = None,
        max_memory: float = 8e9,
        n_shots: int = 1000,
        refine: Refine = True,
        n_threads: int | None = None,
        random_state: RandomState = None,
        verbose: bool = False,
    ) -> None:
        self.encoding = encoding
        self.schedule = schedule
        self.n_steps = n_steps
        self.scaling = scaling
        self.order = order
        self.dtype = dtype
        self.snapshot_times = snapshot_times
        self.max_memory = max_memory
        self.n_shots = n_shots
        self.refine = refine
        self.n_threads = n_threads
        self.random_state = random_state
        self.verbose = verbose

    def __qhdopt_cells__(self, amplitudes: NDArray[Any]) -> FloatArray:
        """Return each cell's probability, from a fit's amplitudes on its free axes."""
        n_axes = amplitudes.ndim
        encoding = self._fitted_encoding or self.encoding
        encoding = encoding or QubitRegister.default_encoding(n_axes, NO_INTEGERS)
        space = QubitRegister(n_axes, encoding, self._schedule(), self._integer_axes)
        return space.to_grid(np.square(abs(amplitudes), dtype=float))

    def _check_parameters(self) -> None:
        super()._check_parameters()
        if self.encoding is not None:
            check_encoding(self.encoding)

    def _schedule(self) -> Schedule:
        return choose_schedule(self.schedule, LinearSchedule(_DEFAULT_DURATION))

    def _space(self, problem: View) -> Space:
        return QubitRegister.for_problem(problem, self.encoding, self._schedule())

    def _extra_attributes(
        self, space: Space, amplitudes: NDArray[Any]
    ) -> dict[str, Any]:
        assert isinstance(space, QubitRegister)
        return {
            "illegal_fraction_": space.illegal_share(amplitudes),
            "_fitted_encoding": copy.copy(space.register.encoding),
            "_integer_axes": dict(space.integers),
        }

    def _smaller_space(self, n_axes: int, n_amplitudes: int) -> str | None:
        n_bits = (n_amplitudes.bit_length() - 1) // n_axes
        return f"an encoding with {n_bits} bits a variable" if n_bits > 0 else None
