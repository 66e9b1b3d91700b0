"""The classical limit of Quantum Hamiltonian Descent."""

import math
from typing import ClassVar

from qhdopt._validation import RandomState, check_integer, check_positive
from qhdopt.base import BaseOptimizer, Outcome, Run
from qhdopt.dynamics import make_ensemble, step_table
from qhdopt.problems import ALL_FEATURES
from qhdopt.refinement import Refine
from qhdopt.schedules import Schedule, check_schedule


class SemiclassicalQHD(BaseOptimizer):
    r"""An ensemble of classical trajectories of the QHD Hamiltonian.

    This is a quantum-inspired heuristic: there is no wave function, and nothing
    tunnels. In return it needs no grid, and reaches 100,000 sparse variables. A
    quadratic runs on a compiled kernel, and any other problem on its gradient.

    With constraints, each trajectory has its own Lagrange multipliers. Linear and
    quadratic constraints run on a compiled kernel too. Integer variables move
    continuously, and are rounded at the end. Raw shots are only close to feasible;
    refinement makes them so.

    Parameters
    ----------
    schedule : Schedule, optional
        a(t) and b(t), with f scaled so that its fastest oscillation has a frequency
        near ``sqrt(a b)``. By default `~qhdopt.schedules.GeometricSchedule`, lasting
        1.2 times `n_steps`, with ``end_ratio=1e-24`` unless f is quadratic, and 1e-20
        for a quadratic with constraints.
    n_steps : int, optional
        Time steps; more give better shots. By default, enough for a given
        `schedule`, or else ``8 sqrt(d)`` up to 250 for a quadratic, twice that with
        constraints, and 400 for any other problem.
    pull : float, default=0.9
        The strength of a pull to the centre of the box, which fades linearly.
    noise : float, default=1.0
        The strength of the noise on the momentum, which fades linearly. Without it,
        all trajectories may fall into one basin.
    time_limit : float, optional
        Seconds for the fit, compiling aside. To meet it, the schedule is run in
        fewer steps and the worst shots are left unrefined, so the result then
        depends on the machine's speed. Setting up is not cut short.
    n_shots : int, default=1000
        Trajectories. Each ends in one shot.
    refine, n_threads, random_state, verbose
        As in `QHDSimulator`.

    Attributes
    ----------
    x_, fun_, samples_, solutions_, values_, history_, timings_
        See `fit`.
    schedule_ : Schedule
        The schedule that ran.
    n_steps_ : int
        The steps taken.

    See Also
    --------
    MeanFieldQHD : Many variables too, with tunnelling along each axis.
    qhdopt.minimize : Combines several methods, to get the best answer.

    Notes
    -----
    Hamilton's equations for :math:`H = a p^2 / 2m + b f` make the fall of a(t) a
    friction. With the pull :math:`\kappa` to the centre c and the noise :math:`\xi`,
    which together stand in for the spread of a wave packet,

    .. math::

        \ddot x = \frac{\dot a}{a} \dot x
        - a b \left[\frac{\nabla f(x)}{m} + \kappa(t)\, (x - c)\right] + \xi(t).

    The masses m are chosen from the curvature of f. A variable that reaches a bound
    loses its velocity. Ballistic simulated bifurcation has such bounds and such a pull.

    References
    ----------
    Goto and others, "High-performance combinatorial optimization based on classical
    mechanics", Science Advances 7, eabe7953 (2021).

    Examples
    --------
    >>> from qhdopt import QuadraticProblem
    >>> problem = QuadraticProblem([[-2, 3], [3, -1]], [0.5, 0.25])
    >>> SemiclassicalQHD(random_state=0).fit(problem).x_
    array([1., 0.])
    """

    supported_features = ALL_FEATURES
    _all_fixed_attributes: ClassVar = {"schedule_": None, "n_steps_": 0}

    def __init__(
        self,
        *,
        schedule: Schedule | None = None,
        n_steps: int | None = None,
        pull: float = 0.9,
        noise: float = 1.0,
        time_limit: float | None = None,
        n_shots: int = 1000,
        refine: Refine = True,
        n_threads: int | None = None,
        random_state: RandomState = None,
        verbose: bool = False,
    ) -> None:
        self.schedule = schedule
        self.n_steps = n_steps
        self.pull = pull
        self.noise = noise
        self.time_limit = time_limit
        self.n_shots = n_shots
        self.refine = refine
        self.n_threads = n_threads
        self.random_state = random_state
        self.verbose = verbose

    def _check_parameters(self) -> None:
        super()._check_parameters()
        if self.schedule is not None:
            check_schedule(self.schedule)
        if self.n_steps is not None:
            check_integer("n_steps", self.n_steps)
        if self.time_limit is not None:
            check_positive("time_limit", self.time_limit)
        check_positive("pull", self.pull, allow_zero=True)
        check_positive("noise", self.noise, allow_zero=True)

    def take_shots(self, run: Run) -> Outcome:
        problem, monitor = run.problem, run.monitor
        monitor.time_limit = self.time_limit or math.inf
        ensemble = make_ensemble(problem, self.n_shots, run.rng, run.n_threads)
        schedule, n_steps = ensemble.plan(self.schedule, self.n_steps)
        try:
            table = step_table(schedule, n_steps, self.pull, self.noise)
            n_taken = ensemble.run(schedule, table, monitor)
        except KeyboardInterrupt:
            if ensemble.is_compiled:  # so that the interrupt's result knows its points
                problem.values(ensemble.points())
            raise
        shots = ensemble.measure(self.n_shots, run.rng)
        return Outcome(shots, {"schedule_": schedule, "n_steps_": n_taken})
