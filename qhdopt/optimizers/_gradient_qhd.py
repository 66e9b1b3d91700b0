"""Gradient-based Quantum Hamiltonian Descent, by exact simulation."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qhdopt._validation import FloatArray, RandomState, check_finite
from qhdopt.evaluation import View
from qhdopt.hamiltonians import ExtraTerms, Potential, Resolution, Space, Table, Term
from qhdopt.optimizers._simulator import QHDSimulator
from qhdopt.refinement import Refine
from qhdopt.schedules import Schedule


class GradientQHD(QHDSimulator):
    r"""Leng and Shi's gradient-based QHD, simulated on a grid.

    It takes no constraints or integers, since V must have a gradient.

    Parameters
    ----------
    alpha : float, default=-0.05
        The weight of the gradient beside the momentum.
    beta : float, default=0.0
        The weight of the squared gradient. Only if it is not 0 is the gradient
        evaluated, by differences if the problem has none.
    gamma : float, default=1000.0
        The weight of :math:`t^2 V`. The default suits a V of order 1 on the unit box.
    start : float, default=0.55
        The first time. It may be 0 only with ``order=2``, which never reads H there.
    duration : float, default=1.6
        The evolution time.
    resolution, extra_terms, n_steps, scaling, order, boundary, initial_state, dtype
        As in `QHDSimulator`.
    snapshot_times, max_memory, n_shots, refine, n_threads, random_state, verbose
        Likewise.

    Attributes
    ----------
    x_, fun_, samples_, solutions_, values_, history_, timings_
        See `fit`.
    grid_, probabilities_, marginals_, snapshot_times_, n_steps_
        As in `QHDSimulator`.
    wave_function_, snapshots_ : ndarray
        The amplitudes of :math:`\psi`.
    schedule_ : Schedule
        The weights of K and V for :math:`\phi`, with 0 for a negative one.

    See Also
    --------
    QHDSimulator : Plain QHD, with any schedule and further terms.

    Notes
    -----
    On the unit cube, with :math:`p = -i \nabla`,

    .. math::

        H(t) = \tfrac12 \left(t^{-3/2} p + \alpha t^{3/2} \nabla V\right)^2
        + \tfrac12 \beta t^3 |\nabla V|^2 + (t^3 + \gamma t^2) V.

    The simulator evolves :math:`\phi = e^{i \alpha t^3 V} \psi`, which has the same
    density, and whose Hamiltonian has no cross term:

    .. math::

        \frac{p^2}{2 t^3} + \tfrac12 \beta t^3 |\nabla V|^2
        + \left(t^3 + (\gamma - 3 \alpha) t^2\right) V.

    So each step is unitary. It also follows that `alpha` only shifts `gamma`, and turns
    the phase of the initial state. On a periodic axis of n points, p takes them to be
    1/n apart, and so does the gradient.

    References
    ----------
    Leng and Shi, arXiv:2505.14670 (2025).

    Examples
    --------
    >>> from qhdopt.datasets import load_function
    >>> GradientQHD(beta=0.01, random_state=0).fit(load_function("levy")).x_.round(3)
    array([1., 1.])
    """

    supported_features = frozenset()
    encoding = schedule = None

    def __init__(
        self,
        *,
        alpha: float = -0.05,
        beta: float = 0.0,
        gamma: float = 1000.0,
        start: float = 0.55,
        duration: float = 1.6,
        resolution: Resolution = None,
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
        self.alpha = alpha
        self.beta = beta
        self.gamma = gamma
        self.start = start
        self.duration = duration
        self.resolution = resolution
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
        for name in "alpha", "beta", "gamma", "start":
            check_finite(name, getattr(self, name))
        if self.start < 0 or (self.start == 0 and self.order == 1):
            raise ValueError(
                "H is singular at t = 0, so start must be positive, or 0 with order=2; "
                f"got start={self.start}."
            )
        super()._check_parameters()

    def _schedule(self) -> "_CubicSchedule":
        return _CubicSchedule(self.gamma - 3 * self.alpha, self.start, self.duration)

    def _potential(self, problem: View, space: Space, table: Table) -> Potential:
        diagonal, terms, _ = super()._potential(problem, space, table)
        terms, beta, gamma = list(terms), self.beta, self._schedule().gamma
        if self.start + gamma < 0:  # a schedule has no negative weights
            terms.append(Term(diagonal, lambda t: t**2 * min(t + gamma, 0), "gamma"))
        if beta:
            n = np.array(space.shape)
            factors = n / (n + (self.boundary == "periodic"))
            squares = table.squared_gradients(self.scaling, factors)
            terms.append(Term(squares, lambda t: beta * t**3 / 2, "beta"))
        return Potential(diagonal, terms, self.alpha)

    def _count_terms(self) -> int:
        is_negative = self.start + self._schedule().gamma < 0
        return super()._count_terms() + is_negative + bool(self.beta) + bool(self.alpha)


class _CubicSchedule(Schedule):
    """a = 1 / t^3, and b = t^3 + gamma t^2 where that is positive."""

    def __init__(self, gamma: float, start: float, duration: float) -> None:
        self.gamma = gamma
        self.start = start
        self.duration = duration

    def weights(self, t: FloatArray) -> tuple[FloatArray, FloatArray]:
        return 1 / t**3, t**2 * (t + self.gamma).clip(min=0)
