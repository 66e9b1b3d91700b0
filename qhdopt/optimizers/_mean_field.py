"""Quantum Hamiltonian Descent on a product state."""

from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from qhdopt._validation import FloatArray, RandomState, check_integer
from qhdopt.base import Outcome, Run
from qhdopt.dynamics import ProductState, count_entries, count_steps, measure_each_axis
from qhdopt.evaluation import View, mean_objective
from qhdopt.hamiltonians import Resolution, SpectralGrid, check_grid, grid_for
from qhdopt.optimizers._fixed import with_fixed_variables
from qhdopt.optimizers._marginal import MarginalOptimizer
from qhdopt.problems import ALL_FEATURES, check_inside
from qhdopt.refinement import Refine
from qhdopt.schedules import GeometricSchedule, Schedule, choose_schedule, inner_weights

_BYTES_PER_POINT = 200  # of a grid, at a fit's peak
_BYTES_PER_ROW_ENTRY = 100  # of a constraint, at a point of an axis


class MeanFieldQHD(MarginalOptimizer):
    r"""Quantum Hamiltonian Descent with a wave function of its own for each variable.

    Variable i evolves under a(t) K + b(t) V_i, where V_i is the mean of f over the
    distributions of the other variables. It tunnels along each axis, takes any function
    in any dimension, and is exact if f is a sum of terms in one variable each. It holds
    no correlations, so it cannot tunnel in several variables at once.

    V_i is estimated by varying variable i alone from a few *anchors*, which are points
    measured from the state. At each *renewal*, new anchors update the estimate. A fit
    evaluates f at ``n_renewals * n_anchors * resolution`` points for each variable. For
    a quadratic, V_i is exact at every step, and needs no anchors.

    Constraints turn f into an augmented Lagrangian. Its multipliers are shared by all
    variables, and are solved for at each renewal, so that the minima of the V_i form a
    feasible point. A quadratic's V_i then change only at renewals too.

    Parameters
    ----------
    resolution : int or sequence of int, optional
        Grid points along each axis: one number for all, or one for each variable. By
        default 128, or 64 beyond 200 variables, or 32 for a quadratic. Powers of two
        are fastest. An integer variable of up to 256 values has a point for each.
    schedule : Schedule, optional
        a(t) and b(t). By default ``GeometricSchedule(20, start_ratio=0.1)`` with the
        "clipped" scaling, and else the simulator's.
    n_steps : int, optional
        Time steps. By default, enough for the schedule and the first potentials.
    scaling : {"clipped", "linear", None}, default="clipped"
        How f becomes V, as in `QHDSimulator`. "clipped" treats each axis as a problem
        of its own, so only the other two give the simulator's marginals on a separable
        function of several variables.
    order, boundary
        As in `QHDSimulator`.
    n_anchors : int, default=2
        The anchors that the potentials are averaged over.
    n_renewals : int, default=20
        How many times, at even intervals, anchors are measured and the potentials made
        from them. The first is at the start.
    first_anchor : array_like of shape (d,), optional
        A point to take the first potentials through, in place of measured anchors.
    n_constraint_tables : int, default=40
        At a renewal, constraints that are functions are called about this many times
        for each grid point, at most. Lower it if they cost as much as f.
    max_memory : float, default=8e9
        The bytes that a fit may take.
    n_shots, refine, n_threads, random_state, verbose
        As in `QHDSimulator`. The seed also chooses the anchors.

    Attributes
    ----------
    x_, fun_, samples_, solutions_, values_, history_, timings_
        See `fit`. The history is estimated from anchors and shots.
    grid_ : list of ndarray
        The grid's coordinates, an array for each variable.
    marginals_ : list of ndarray
        Each variable's final distribution. The joint one is their product.
    marginal_history_ : list of ndarray
        For each variable, its distribution at each time of `history_`, time first.
    potentials_ : list of ndarray
        Each variable's final V_i on its grid, before any scaling, and without the
        terms of the constraints.
    schedule_, n_steps_
        As in `QHDSimulator`.

    See Also
    --------
    QHDSimulator : The exact evolution, for a few variables.
    TensorQHD : Keeps correlations, if f is a sum of terms in two variables.
    qhdopt.plotting.plot_marginals : Draws `marginal_history_`.

    Notes
    -----
    The state is a product :math:`\psi_1(x_1) \cdots \psi_d(x_d)`, as in the
    time-dependent Hartree approximation. Before any `scaling`,

    .. math::

        i \frac{\partial\psi_k}{\partial t} = \left[a(t) K + b(t) V_k\right] \psi_k,
        \qquad V_k(x_k) = \int f(x) \prod_{j \ne k} |\psi_j(x_j)|^2\, dx_j.

    Examples
    --------
    >>> import numpy as np
    >>> from qhdopt import Problem
    >>> def wells(x):
    ...     return (x**4 - 16 * x**2 + 5 * x).sum(axis=0)
    >>> problem = Problem(wells, [(-5, 5)] * 30, vectorized=True)
    >>> qhd = MeanFieldQHD(refine=False, random_state=0).fit(problem)
    >>> bool((qhd.samples_ < 0).mean() > 0.95)  # the deeper well of each variable
    True
    """

    supported_features = ALL_FEATURES

    potentials_: list[FloatArray]

    def __init__(
        self,
        *,
        resolution: Resolution = None,
        schedule: Schedule | None = None,
        n_steps: int | None = None,
        scaling: str | None = "clipped",
        order: int = 2,
        boundary: str = "periodic",
        n_anchors: int = 2,
        n_renewals: int = 20,
        first_anchor: ArrayLike | None = None,
        n_constraint_tables: int = 40,
        max_memory: float = 8e9,
        n_shots: int = 1000,
        refine: Refine = True,
        n_threads: int | None = None,
        random_state: RandomState = None,
        verbose: bool = False,
    ) -> None:
        self.resolution = resolution
        self.schedule = schedule
        self.n_steps = n_steps
        self.scaling = scaling
        self.order = order
        self.boundary = boundary
        self.n_anchors = n_anchors
        self.n_renewals = n_renewals
        self.first_anchor = first_anchor
        self.n_constraint_tables = n_constraint_tables
        self.max_memory = max_memory
        self.n_shots = n_shots
        self.refine = refine
        self.n_threads = n_threads
        self.random_state = random_state
        self.verbose = verbose

    def take_shots(self, run: Run) -> Outcome:
        problem, schedule = run.problem, self._schedule(run.problem.n_free)
        grid = self._affordable_grid(problem)
        anchor = self._first_anchor(problem)
        state = ProductState(
            problem,
            grid,
            anchor,
            self.n_constraint_tables,
            self.scaling,
            self.order,
            run.n_threads,
        )
        rng = np.random.default_rng(run.rng.integers(2**63))
        anchors = partial(state.measure, self.n_anchors, run.rng)
        state.renew(0.0, anchors if anchor is None else lambda: anchor[None])
        rates = state.step_rates(inner_weights(schedule))
        n_steps = count_steps(self.n_steps, rates, schedule, self.scaling, run.monitor)
        shots = None

        def observe(progress: float) -> float:
            nonlocal shots
            if progress == 1 and problem.form is None:  # the anchors are out of date
                shots = state.measure(self.n_shots, run.rng)
                return mean_objective(problem.values(shots))
            if 0 < progress < 1:
                state.renew(progress, anchors)
            return state.expected_objective()

        attributes = self._evolve(run, state, n_steps, self.n_renewals, rng, observe)
        if shots is None:
            shots = state.measure(self.n_shots, run.rng)
        attributes["potentials_"] = with_fixed_variables(
            problem, state.mean_field(), state.expected_objective()
        )
        return Outcome(shots, attributes)

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_grid(self.resolution, self.boundary)
        check_integer("n_anchors", self.n_anchors)
        check_integer("n_renewals", self.n_renewals)
        check_integer("n_constraint_tables", self.n_constraint_tables)

    def _schedule(self, n_free: int) -> Schedule:
        if self.scaling != "clipped":
            return choose_schedule(self.schedule, GeometricSchedule())
        # More kinetic energy keeps the state wide until the potentials settle.
        return choose_schedule(self.schedule, GeometricSchedule(20, start_ratio=0.1))

    def _affordable_grid(self, problem: View) -> SpectralGrid:
        resolution, is_quadratic = self.resolution, problem.form is not None
        if resolution is None:
            resolution = 32 if is_quadratic else 128 if problem.n_free <= 200 else 64
        grid = grid_for(resolution, problem, self.boundary)
        each = _BYTES_PER_POINT + 24 * self.n_anchors + 16 * self.n_renewals
        needed = each * sum(grid.shape)
        needed += _BYTES_PER_ROW_ENTRY * count_entries(problem, grid.shape)
        needed += self._bytes_of_shots(problem)
        if needed > self.max_memory:
            is_all_integer = len(grid.integers) == problem.n_free
            knobs = "n_shots" if is_all_integer else "resolution or n_shots"
            raise self._memory_error(needed, f"lower {knobs}")
        return grid

    def _first_anchor(self, problem: View) -> FloatArray | None:
        if self.first_anchor is None:
            return None
        point = check_inside("first_anchor", self.first_anchor, problem.box)
        return problem.from_user(point)

    def _draw(self, n_samples: int, rng: np.random.Generator) -> FloatArray:
        return measure_each_axis(self.marginals_, self.grid_, n_samples, rng)

    def _run_all_fixed(self, run: Run) -> Outcome:
        shots, attributes = super()._run_all_fixed(run)
        flat = with_fixed_variables(run.problem, [], run.problem.values(shots[:1])[0])
        return Outcome(shots, {**attributes, "potentials_": flat})
