"""Quantum Hamiltonian Descent on a tensor train."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.exceptions import ConvergenceWarning

from qhdopt._kernels.runtime import one_blas_thread
from qhdopt._validation import FloatArray, Indices, RandomState, check_integer, warn
from qhdopt.base import Outcome, Run
from qhdopt.dynamics import TensorTrainState, Train, bond_sizes, count_steps
from qhdopt.encodings import HammingEncoding
from qhdopt.evaluation import View, pairwise_sum
from qhdopt.hamiltonians import ChainPotential, Resolution, Space, check_grid, space_for
from qhdopt.optimizers._marginal import MarginalOptimizer
from qhdopt.problems import INTEGERS
from qhdopt.refinement import Refine
from qhdopt.schedules import GeometricSchedule, Schedule, choose_schedule, inner_weights

_DEFAULT_RESOLUTION = 16
_DURATION, _START_RATIO, _END_RATIO = 40.0, 0.05, 2e-4
_FEW_VARIABLES = 8  # beyond this many, the default schedule is stretched
_N_RECORDS = 25
_LARGEST_ERROR = 0.1  # of truncation, without a warning


class TensorQHD(MarginalOptimizer):
    r"""Quantum Hamiltonian Descent of many variables, with their correlations.

    The wave function is a tensor train: a chain with a small array for each variable.
    Time and memory are linear in the variables as long as the couplings are short, as
    in a banded quadratic. The `bond_dimension` limits the entanglement across each cut
    of the chain. At 1 this is a mean field, and when it is large enough it equals
    `QHDSimulator`.

    It takes a quadratic, a SymPy sum of terms in one or two variables each, and any
    function of up to two variables. It refuses constraints.

    Parameters
    ----------
    bond_dimension : int, default=6
        The largest rank of the state across any cut of the chain. Larger is more
        accurate, and the time grows with up to its cube.
    resolution : int or sequence of int, optional
        Grid points along each axis: one number for all, or one for each variable. By
        default 16.
    encoding : HammingEncoding, optional
        In place of `resolution`, as in `QHDSimulator`.
    schedule : Schedule, optional
        a(t) and b(t). By default ``GeometricSchedule(40, start_ratio=0.05,
        end_ratio=2e-4)``. With the "linear" scaling and over eight variables, it is
        stretched so that each variable evolves as it would in a problem of eight.
    n_steps : int, optional
        Time steps. By default, enough for the schedule and the potential.
    scaling : {"linear", None}, default="linear"
        How f becomes V, as in `QHDSimulator`. "clipped" would couple all variables.
    order, boundary
        As in `QHDSimulator`.
    initial_state : str or list of array_like, default="ground"
        A product state: a name as in `QHDSimulator`, or each variable's amplitudes on
        its grid. They are normalised for you.
    max_memory : float, default=8e9
        The bytes that a fit may take.
    n_shots, refine, n_threads, random_state, verbose
        As in `QHDSimulator`. The evolution runs on one thread.

    Attributes
    ----------
    x_, fun_, samples_, solutions_, values_, history_, timings_
        See `fit`. The shots are exact measurements of the train.
    grid_, marginals_ : list of ndarray
        Each variable's grid points, and its final distribution on them.
    marginal_history_ : list of ndarray
        For each variable, its distribution at each time of `history_`, time first.
    variable_order_ : ndarray of int
        The free variables along the chain, in an order that keeps the couplings short.
    entanglement_ : ndarray of shape (n_times, n_free - 1)
        The von Neumann entropy, in nats, at each time of `history_` and at each cut of
        that chain. It cannot exceed ``log(bond_dimension)``.
    truncation_error_ : float
        The share of V's action on the state that the train cannot follow, as a root
        mean square over the run. It is 0 if the train is exact, and at most 1.
    schedule_, n_steps_
        As in `QHDSimulator`.

    Warns
    -----
    sklearn.exceptions.ConvergenceWarning
        If `truncation_error_` is above 0.1, or the time step is too coarse.

    See Also
    --------
    MeanFieldQHD : No correlations, but any function.
    QHDSimulator : The exact evolution, for a few variables.
    qhdopt.plotting.plot_marginals : Draws `marginal_history_`.

    Notes
    -----
    A tensor train is also called a matrix product state. The amplitude at the grid
    indices :math:`j_1, \dots, j_d` is a product of matrices,

    .. math:: \psi(j_1, \dots, j_d) = A_1[j_1]\, A_2[j_2] \cdots A_d[j_d],

    none of which has more than `bond_dimension` rows or columns. Steps are split as in
    `QHDSimulator`. Those of K and of the mean field are exact. The rest of V is
    projected onto such trains by the one-site time-dependent variational principle.

    References
    ----------
    Haegeman, Lubich, Oseledets, Vandereycken and Verstraete, "Unifying time evolution
    and optimization with matrix product states", Physical Review B 94, 165116 (2016).

    Examples
    --------
    >>> from qhdopt import QuadraticProblem
    >>> chain = QuadraticProblem([[0, 1, 0], [1, 0, 1], [0, 1, 0]], [-1, -1, -1])
    >>> TensorQHD(bond_dimension=8, resolution=8, random_state=0).fit(chain).fun_
    -2.0
    """

    supported_features = frozenset({INTEGERS})
    _all_fixed_attributes: ClassVar = {
        "variable_order_": np.empty(0, np.intp),
        "entanglement_": np.empty((1, 0)),
        "truncation_error_": 0.0,
        "_train": None,
    }

    _train: Train | None

    def __init__(
        self,
        bond_dimension: int = 6,
        *,
        resolution: Resolution = None,
        encoding: HammingEncoding | None = None,
        schedule: Schedule | None = None,
        n_steps: int | None = None,
        scaling: str | None = "linear",
        order: int = 2,
        boundary: str = "periodic",
        initial_state: str | Sequence[ArrayLike] = "ground",
        max_memory: float = 8e9,
        n_shots: int = 1000,
        refine: Refine = True,
        n_threads: int | None = None,
        random_state: RandomState = None,
        verbose: bool = False,
    ) -> None:
        self.bond_dimension = bond_dimension
        self.resolution = resolution
        self.encoding = encoding
        self.schedule = schedule
        self.n_steps = n_steps
        self.scaling = scaling
        self.order = order
        self.boundary = boundary
        self.initial_state = initial_state
        self.max_memory = max_memory
        self.n_shots = n_shots
        self.refine = refine
        self.n_threads = n_threads
        self.random_state = random_state
        self.verbose = verbose

    def take_shots(self, run: Run) -> Outcome:
        problem, schedule = run.problem, self._schedule(run.problem.n_free)
        is_default = self.resolution is None and self.encoding is None
        resolution = _DEFAULT_RESOLUTION if is_default else self.resolution
        space = space_for(problem, resolution, self.encoding, self.boundary, schedule)
        sizes = np.array(space.shape)
        self._check_memory(problem, sizes, np.zeros(len(sizes) + 1, int))
        profiles = self._profiles(problem, space)
        terms = pairwise_sum(problem, space.levels)
        potential = ChainPotential(terms)
        self._check_memory(problem, potential.sizes, potential.widths)

        unit = 1.0 if self.scaling is None else terms.deviation() or 1.0
        lines = [each / unit for each in potential.extreme_lines()]
        rates = space.line_rates(inner_weights(schedule), lines)
        n_steps = count_steps(self.n_steps, rates, schedule, self.scaling, run.monitor)
        rng = np.random.default_rng(run.rng.integers(2**63))
        entropies: list[FloatArray] = []
        lost_shares: list[float] = []

        def observe(progress: float) -> float:
            entropies.append(state.entropies)
            lost_shares.append(state.lost_share)
            return state.expected_objective()

        # The matrices are so small that BLAS's threads would only wait for each other.
        with one_blas_thread():
            state = TensorTrainState(
                space, profiles, potential, unit, self.bond_dimension, self.order
            )
            attributes = self._evolve(run, state, n_steps, _N_RECORDS, rng, observe)
            shots = state.measure(self.n_shots, run.rng)
        # The start is left out: a product state uses only one direction of each bond,
        # so its loss says nothing about the bond dimension.
        error = float(np.sqrt(np.mean(lost_shares[1:] or 0.0)))
        if error > _LARGEST_ERROR and run.monitor.warns:
            warn(
                f"The state is too entangled for bond_dimension={self.bond_dimension} "
                f"to be trusted: truncation_error_ is {error:.2g}. Double it until the "
                "results settle.",
                ConvergenceWarning,
            )
        cores, axes = state.train()
        attributes |= {
            "variable_order_": problem.free[potential.order],
            "entanglement_": np.array(entropies),
            "truncation_error_": error,
            "_train": Train(cores, problem.free[axes]),
        }
        return Outcome(shots, attributes)

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_integer("bond_dimension", self.bond_dimension)
        check_grid(self.resolution, self.boundary, self.encoding, self.initial_state)
        if self.scaling == "clipped":
            raise ValueError(
                "scaling='clipped' would couple all variables, which a tensor train "
                "cannot hold. Use 'linear' or None, or QHDSimulator."
            )

    def _schedule(self, n_free: int) -> Schedule:
        # The "linear" scaling divides each variable's potential by the root of their
        # number. Smaller ratios and a longer run undo that exactly.
        weakening = (
            1.0 if self.scaling is None else max(1.0, n_free / _FEW_VARIABLES) ** 0.5
        )
        default = GeometricSchedule(
            _DURATION * weakening**0.5,
            start_ratio=_START_RATIO / weakening,
            end_ratio=_END_RATIO / weakening,
        )
        return choose_schedule(self.schedule, default)

    def _profiles(self, problem: View, space: Space) -> list[NDArray[Any]]:
        given = self.initial_state
        if isinstance(given, str):
            return space.profiles(given)
        if not np.iterable(given) or len(given) != problem.n_variables:
            raise ValueError(
                f"initial_state must be a name, or a list of {problem.n_variables} "
                "arrays with the amplitudes of each variable."
            )
        profiles = [np.asarray(given[k], np.complex128) for k in problem.free.tolist()]
        for k, profile, size in zip(problem.free, profiles, space.shape, strict=True):
            if profile.shape != (size,) or not 0 < np.linalg.norm(profile) < np.inf:
                raise ValueError(
                    f"initial_state[{k}] must be {size} finite amplitudes, not all "
                    f"zero; got {profile!r:.80}."
                )
        return profiles

    def _check_memory(self, problem: View, sizes: Indices, widths: Indices) -> None:
        def needed(bond_dimension: int) -> float:
            shots = self._bytes_of_shots(problem)
            return shots + _bytes_of_train(sizes, widths, bond_dimension)

        if (total := needed(self.bond_dimension)) <= self.max_memory:
            return
        smaller = [2**k for k in range(int(self.bond_dimension).bit_length())]
        bond = max((k for k in smaller if needed(k) <= self.max_memory), default=0)
        remedy = f"bond_dimension={bond}" if bond else "a lower resolution or n_shots"
        raise self._memory_error(total, f"use {remedy}, or SemiclassicalQHD")

    def _draw(self, n_samples: int, rng: np.random.Generator) -> FloatArray:
        if self._train is None:
            return super()._draw(n_samples, rng)
        return self._train.measure(self.grid_, n_samples, rng)


def _bytes_of_train(sizes: Indices, widths: Indices, bond_dimension: int) -> float:
    """Estimate a fit's peak memory, from a `ChainPotential`'s sizes and widths."""
    bonds = bond_sizes(sizes, min(int(bond_dimension), 2**24)).astype(float)
    size, channels, d = float(sizes.max()), widths.max() + 2.0, len(sizes)
    core, square = (bonds[:-1] * sizes * bonds[1:]).max(), bonds.max() ** 2
    stored = d * (
        3 * core
        + 2 * channels * square
        + size * (channels**2 / 2 + 3 * channels + 2 * _N_RECORDS)
    )
    return 16 * (stored + 3 * size * square * channels**2 + 6 * size**2)
