"""The classical limit of Quantum Hamiltonian Descent."""

import math
from typing import ClassVar

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from qhdopt._validation import RandomState, check_integer, check_positive, warn
from qhdopt.base import BaseOptimizer, Outcome, Run
from qhdopt.dynamics import (
    TIME_STEP,
    UNSTABLE_TIME_STEP,
    Ensemble,
    GradientEnsemble,
    ProgramEnsemble,
    QuadraticEnsemble,
    step_table,
    thin_out,
)
from qhdopt.evaluation import Monitor
from qhdopt.problems import ALL_FEATURES
from qhdopt.refinement import Refine
from qhdopt.schedules import (
    GeometricSchedule,
    Schedule,
    check_schedule,
    choose_schedule,
    interior_weights,
)

_MOST_QUADRATIC_STEPS, _GRADIENT_STEPS = 250, 400
# A lower end ratio means more friction. Trajectories gain energy from the ripples of a
# general f and from moving multipliers, so both need more than a plain quadratic does.
_GRADIENT_END_RATIO, _PROGRAM_END_RATIO = 1e-24, 1e-20
_N_RECORDS = 5
_DYNAMICS_SHARE = 0.6  # of a time limit; refinement gets the rest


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
        ensemble = self._ensemble(run)
        is_compiled = not isinstance(ensemble, GradientEnsemble)
        usual = _GRADIENT_STEPS, GeometricSchedule(end_ratio=_GRADIENT_END_RATIO)
        if is_compiled:
            n_steps = int(8 * math.sqrt(max(problem.n_free, 25)))
            usual = min(n_steps, _MOST_QUADRATIC_STEPS), GeometricSchedule()
        if isinstance(ensemble, ProgramEnsemble):
            usual = 2 * usual[0], GeometricSchedule(end_ratio=_PROGRAM_END_RATIO)
        schedule, n_steps = self._plan(*usual)
        try:
            n_taken = self._evolve(ensemble, schedule, n_steps, monitor)
        except KeyboardInterrupt:
            if is_compiled:  # so that the interrupt's result knows the kernel's points
                problem.values(ensemble.points())
            raise
        shots = ensemble.measure(self.n_shots, run.rng)
        return Outcome(shots, {"schedule_": schedule, "n_steps_": n_taken})

    def _ensemble(self, run: Run) -> Ensemble:
        problem, settings = run.problem, (self.n_shots, run.rng, run.n_threads)
        is_binary = problem.is_integer & (problem.widths == 1)
        if (form := problem.form) is not None:
            if not problem.is_constrained and (is_binary == problem.is_integer).all():
                return QuadraticEnsemble(form, *settings, is_binary)
            if problem.is_quadratic:
                return ProgramEnsemble(problem, form, problem.program.rows, *settings)
        return GradientEnsemble(problem, self.n_shots, run.rng)

    def _evolve(
        self, ensemble: Ensemble, schedule: Schedule, n_steps: int, monitor: Monitor
    ) -> int:
        """Run the schedule, and return the number of steps that it took."""
        table = step_table(schedule, n_steps, self.pull, self.noise)
        times = schedule.times(n_steps + 1)
        n_taken, step_seconds = 0, 0.0
        # Under a time limit, one step is taken alone to learn what a step costs, and
        # the pace is corrected a few times.
        regular = np.linspace(0, n_steps, _N_RECORDS + 1).round().astype(int).tolist()
        stops = [1, *regular] if self.time_limit else []
        for steps in monitor.intervals(n_steps, stops, _N_RECORDS):
            stretch, before = table[steps], monitor.seconds()
            if self.time_limit and len(stretch):
                affordable = (_DYNAMICS_SHARE * self.time_limit - before) / step_seconds
                stretch = thin_out(stretch, affordable / (n_steps - steps.start))
            ensemble.evolve(stretch)
            objective = ensemble.expected_objective()
            step_seconds = (monitor.seconds() - before) / max(1, len(stretch))
            n_taken += len(stretch)
            monitor.record_ensemble(times[steps.stop], objective, ensemble.points)
        return n_taken

    def _plan(self, usual_steps: int, usual: Schedule) -> tuple[Schedule, int]:
        """Return the schedule and the number of steps: the user's, else the usual."""
        schedule = choose_schedule(self.schedule, usual)
        if self.schedule is None:
            n_steps = self.n_steps or usual_steps
            schedule.duration = TIME_STEP * n_steps
            return schedule, n_steps
        kinetic, potential = interior_weights(self.schedule)
        # In radians, of the fastest oscillation over the whole run.
        phase = self.schedule.duration * np.sqrt(np.max(kinetic * potential))
        n_steps = self.n_steps or max(1, math.ceil(round(phase / TIME_STEP, 6)))
        if phase / n_steps > UNSTABLE_TIME_STEP:
            warn(
                f"With n_steps={n_steps} the time step is too coarse for this schedule"
                f", and the trajectories are unstable. Use at least "
                f"{math.ceil(phase / TIME_STEP)}, or n_steps=None.",
                ConvergenceWarning,
            )
        return schedule, n_steps
