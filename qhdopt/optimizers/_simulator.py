"""Quantum Hamiltonian Descent by exact simulation."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qhdopt._validation import RandomState
from qhdopt.encodings import HammingEncoding
from qhdopt.evaluation import View, on_grid
from qhdopt.hamiltonians import (
    ExtraTerms,
    Potential,
    Resolution,
    Space,
    Table,
    check_extra_terms,
    check_grid,
    space_for,
    tabulate_terms,
)
from qhdopt.optimizers._wave import WaveOptimizer
from qhdopt.refinement import Refine
from qhdopt.schedules import GeometricSchedule, Schedule, choose_schedule


class QHDSimulator(WaveOptimizer):
    r"""Quantum Hamiltonian Descent, by solving the Schrödinger equation on a grid.

    The wave function evolves under H(t) = a(t) K + b(t) V on the box, scaled to the
    unit cube, and is then measured. f is evaluated at every cell, so this cannot
    beat brute force on evaluations, and its cost is exponential in the dimension.

    With constraints, V is higher at every infeasible cell than at any feasible one, and
    the grid includes the bounds. An equality counts as met within half a cell.

    Parameters
    ----------
    resolution : int or sequence of int, optional
        Grid points along each axis: one number for all, or one for each variable.
        Powers of two are fastest. By default 256, 64, 32, 32, 16, 8 and 8 for one to
        seven free variables, and 4 beyond; more if some are integers with few values.
        An integer variable of up to 256 values always has one grid point for each.
    encoding : HammingEncoding, optional
        In place of `resolution`: simulate the relaxed QHD that an annealer realises,
        on the r + 1 levels of each variable. `boundary` then plays no part.
    schedule : Schedule, optional
        a(t) and b(t). By default `~qhdopt.schedules.GeometricSchedule`.
    extra_terms : sequence of (callable, callable), default=()
        Pairs of a function of x, in the problem's units, and its weight, a function of
        t that may be negative. Each product is added to H(t) as it is, unscaled. A
        function that also takes points as shape (d, n) is evaluated in batches.
    n_steps : int, optional
        Time steps. By default, enough for the schedule and the potential.
    scaling : {"clipped", "linear", None}, default="clipped"
        How f becomes V. "clipped" rises from 0 to 1 over the lowest few percent of
        the grid's values, and is flat above. "linear" is f - min f over its standard
        deviation on the grid. Both make the result independent of f's units. None
        is f itself.
    order : {1, 2}, default=2
        The order of the operator splitting; see Notes. The paper uses 1.
    boundary : {"periodic", "dirichlet"}, default="periodic"
        Whether the wave function wraps around at the walls or vanishes there.
    initial_state : str, array_like or callable, default="ground"
        "ground" is the ground state of K, which between periodic walls is "uniform".
        "gaussian" is centred, and its density has a standard deviation of 1/8 of
        each side. An array holds an amplitude for each cell. A function gets points
        of shape (d, n) and returns n amplitudes. It is normalised for you.
    dtype : {"float64", "float32"}, default="float64"
        The precision. "float32" halves the time and the memory.
    snapshot_times : array_like, optional
        Times at which to keep the wave function, each rounded to a whole step.
    max_memory : float, default=8e9
        The bytes that a fit may take. It needs six copies of the state, one more for
        each snapshot, and two for each extra term.
    n_shots : int, default=1000
        Measurements of the final state.
    refine : bool, {"tnc", "l-bfgs-b", "cma"} or callable, default=True
        How each distinct shot descends to a local minimum: by qhdopt's batched
        solvers, not at all, by a SciPy method, by CMA-ES (for noise, steps and kinks),
        or by ``refine(problem, x0)``, which returns a point. Outside the box, that
        `problem` has f's value at the nearest point inside.
    n_threads : int, optional
        By default, all that the process may use. It never changes the result.
    random_state : int, Generator or RandomState, optional
        Seeds the measurements.
    verbose : bool, default=False
        Whether to show progress.

    Attributes
    ----------
    x_, fun_, samples_, solutions_, values_, history_, timings_
        See `fit`.
    grid_ : list of ndarray
        The grid's coordinates, an array for each variable.
    probabilities_ : ndarray
        The final distribution. Axis k belongs to variable k.
    marginals_ : list of ndarray
        Each variable's own final distribution, on its entry of `grid_`.
    wave_function_ : ndarray
        The final amplitudes.
    snapshots_ : ndarray
        The amplitudes at each of `snapshot_times_`, along the first axis.
    snapshot_times_ : ndarray
        The times at which the snapshots were taken.
    schedule_ : Schedule
        The schedule that ran.
    n_steps_ : int
        The steps taken.

    Warns
    -----
    sklearn.exceptions.ConvergenceWarning
        If the time step or the grid is too coarse for the result to be trusted.

    See Also
    --------
    GradientQHD : A variant whose Hamiltonian has the gradient of f.
    MeanFieldQHD : Any function in many variables, without their correlations.
    TensorQHD : Many variables with short-range couplings, and their correlations.
    SemiclassicalQHD : The classical limit, which needs no grid.
    qhdopt.paper.qhd : This estimator with the paper's settings.

    Notes
    -----
    On the unit cube, the wave function obeys

    .. math::

        i \frac{\partial\psi}{\partial t} = \left[a(t) K + b(t) V\right] \psi,
        \qquad K = -\tfrac12 \nabla^2.

    V is diagonal on the grid and K in the Fourier or sine basis, so each is
    exponentiated exactly. A second-order step of length h is

    .. math:: \psi \leftarrow e^{-ihbV/2}\, e^{-ihaK}\, e^{-ihbV/2}\, \psi,

    with a and b taken at its middle. A first-order step applies all of V and then K,
    with a and b taken at its start.

    References
    ----------
    Leng, Hickman, Li and Wu, "Quantum Hamiltonian Descent", arXiv:2303.01471 (2023).

    Examples
    --------
    >>> from qhdopt.datasets import load_function
    >>> qhd = QHDSimulator(random_state=0).fit(load_function("levy"))
    >>> qhd.x_.round(3), qhd.probabilities_.shape
    (array([1., 1.]), (64, 64))
    """

    extra_terms: ExtraTerms = ()  # for subclasses with a constructor of their own

    def __init__(
        self,
        *,
        resolution: Resolution = None,
        encoding: HammingEncoding | None = None,
        schedule: Schedule | None = None,
        extra_terms: ExtraTerms = (),
        n_steps: int | None = None,
        scaling: str | None = "clipped",
        order: int = 2,
        boundary: str = "periodic",
        initial_state: str | ArrayLike | Callable[..., ArrayLike] = "ground",
        dtype: Any = "float64",
        snapshot_times: ArrayLike | None = None,
        max_memory: float = 8e9,
        n_shots: int = 1000,
        refine: Refine = True,
        n_threads: int | None = None,
        random_state: RandomState = None,
        verbose: bool = False,
    ) -> None:
        self.resolution = resolution
        self.encoding = encoding
        self.schedule = schedule
        self.extra_terms = extra_terms
        self.n_steps = n_steps
        self.scaling = scaling
        self.order = order
        self.boundary = boundary
        self.initial_state = initial_state
        self.dtype = dtype
        self.snapshot_times = snapshot_times
        self.max_memory = max_memory
        self.n_shots = n_shots
        self.refine = refine
        self.n_threads = n_threads
        self.random_state = random_state
        self.verbose = verbose

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_grid(self.resolution, self.boundary, self.encoding, self.initial_state)
        check_extra_terms(self.extra_terms)

    def _potential(self, problem: View, space: Space, table: Table) -> Potential:
        terms = tabulate_terms(self.extra_terms, problem, space)
        return super()._potential(problem, space, table)._replace(terms=terms)

    def _count_terms(self) -> int:
        return len(self.extra_terms)

    def _schedule(self) -> Schedule:
        return choose_schedule(self.schedule, GeometricSchedule())

    def _space(self, problem: View) -> Space:
        return space_for(
            problem, self.resolution, self.encoding, self.boundary, self._schedule()
        )

    def _smaller_space(self, n_axes: int, n_amplitudes: int) -> str | None:
        if self.encoding is not None:
            r = int(n_amplitudes ** (1 / n_axes)) - 1
            return f"HammingEncoding({r})" if r > 0 else None
        n_bits = (n_amplitudes.bit_length() - 1) // n_axes
        return f"resolution={2**n_bits}" if n_bits > 0 else None

    def _initial_state(self, problem: View, space: Space) -> NDArray[Any]:
        given, shape = self.initial_state, space.shape
        if isinstance(given, str):
            return space.product_state(space.profiles(given))
        if callable(given):
            state = on_grid(
                space.levels, lambda u: given(problem.to_user(u).T), dtype=complex
            )
        else:
            state = np.array(given, dtype=complex)
        if state.squeeze().shape != shape:
            raise ValueError(
                f"initial_state must have the grid's shape {shape}, got {state.shape}. "
                "Set resolution to match it."
            )
        norm = np.linalg.norm(state)
        if not 0 < norm < np.inf:
            raise ValueError(
                f"initial_state must be finite and not all zero; its norm is {norm}."
            )
        state /= norm
        return state.reshape(shape)
