"""The paper's classical baselines, with all starts advanced together."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from qhdopt._validation import FloatArray, RandomState, check_integer, check_positive
from qhdopt.base import BaseOptimizer, Outcome, Run
from qhdopt.dynamics import probe_landscape
from qhdopt.refinement import Refine

Update = Callable[[int, FloatArray, FloatArray], FloatArray]

_LONGEST_MOVE = 0.05  # that the default step size gives at a typical gradient
_RELATIVE_NOISE = 0.3


class _GradientMethod(BaseOptimizer):
    step_size: float | None
    n_steps: int

    @abstractmethod
    def _make_update(self, run: Run, step: Any) -> Update:
        """Return ``update(k, x, previous)``: iterate k, from the two before it."""

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_integer("n_steps", self.n_steps)
        if self.step_size is not None:
            check_positive("step_size", self.step_size)

    def take_shots(self, run: Run) -> Outcome:
        step: Any
        if self.step_size is None:
            gradient, curvature = probe_landscape(run.problem)
            step = 1 / (max(curvature, gradient / _LONGEST_MOVE) or 1.0)
        else:
            step = self.step_size / run.problem.widths**2
        # Column order makes the arithmetic fast when there are few variables.
        x = run.rng.random((run.problem.n_free, self.n_shots)).T
        run.problem.redraw_undefined(x, run.rng)
        update, previous = self._make_update(run, step), x
        for steps in run.monitor.intervals(self.n_steps):
            for k in range(steps.start + 1, steps.stop + 1):
                x, previous = run.problem.avoid_undefined(update(k, x, previous), x), x
            run.monitor.record_points(steps.stop * (self.step_size or 1), x)
        return Outcome(np.ascontiguousarray(x))


class NAGD(_GradientMethod):
    r"""Nesterov's accelerated gradient descent from uniform random starts.

    The iterates and the look-ahead point are projected onto the box.

    Parameters
    ----------
    step_size : float, optional
        In the problem's own units. The time in `history_` is the number of steps
        times this. By default it follows from the curvature at random points, so
        that f's units do not matter, and the time is the number of steps.
    n_steps : int, default=200
        Iterations.
    n_shots : int, default=1000
        Starts. Each ends in one shot.
    refine, n_threads, random_state, verbose
        As in `QHDSimulator`.

    Attributes
    ----------
    x_, fun_, samples_, solutions_, values_, history_, timings_
        See `fit`.

    See Also
    --------
    SGD : Gradient descent with noise in place of momentum.
    qhdopt.schedules.NesterovSchedule : The QHD schedule whose classical limit this is.
    qhdopt.paper.nagd : This estimator with the paper's settings.

    Notes
    -----
    With s for the step size, P for the projection onto the box, and :math:`y_0 = x_0`,

    .. math::

        x_k = P\left(y_{k-1} - s \nabla f(y_{k-1})\right), \qquad
        y_k = P\left(x_k + \frac{k-1}{k+2} (x_k - x_{k-1})\right).

    References
    ----------
    Su, Boyd and Candès, "A differential equation for modeling Nesterov's accelerated
    gradient method: theory and insights", Journal of Machine Learning Research 17(153)
    (2016).

    Examples
    --------
    >>> from qhdopt.datasets import load_function
    >>> NAGD(random_state=0).fit(load_function("hosaki")).x_.round(3)
    array([4., 2.])
    """

    def __init__(
        self,
        *,
        step_size: float | None = None,
        n_steps: int = 200,
        n_shots: int = 1000,
        refine: Refine = True,
        n_threads: int | None = None,
        random_state: RandomState = None,
        verbose: bool = False,
    ) -> None:
        self.step_size = step_size
        self.n_steps = n_steps
        self.n_shots = n_shots
        self.refine = refine
        self.n_threads = n_threads
        self.random_state = random_state
        self.verbose = verbose

    def _make_update(self, run: Run, step: Any) -> Update:
        def update(k: int, x: FloatArray, previous: FloatArray) -> FloatArray:
            ahead = (x + (k - 2) / (k + 1) * (x - previous)).clip(0, 1)
            return (ahead - step * run.problem.gradients(ahead)).clip(0, 1)

        return update


class SGD(_GradientMethod):
    r"""Gradient descent with Gaussian noise on the gradient, from uniform starts.

    The iterates are projected onto the box.

    Parameters
    ----------
    step_size, n_steps
        As in `NAGD`.
    gradient_noise : float, optional
        The standard deviation of the noise, in the units of the gradient. By default
        0.3 times the typical entry of the gradient.
    n_shots, refine, n_threads, random_state, verbose
        As in `NAGD`.

    Attributes
    ----------
    x_, fun_, samples_, solutions_, values_, history_, timings_
        See `fit`.

    See Also
    --------
    NAGD : Gradient descent with momentum in place of noise.
    qhdopt.paper.sgd : This estimator with the paper's settings.

    Notes
    -----
    With s for the step size, :math:`\sigma` for `gradient_noise`, P for the projection
    onto the box, and standard normal vectors :math:`z_k`,

    .. math:: x_{k+1} = P\left(x_k - s\, (\nabla f(x_k) + \sigma z_k)\right).
    """

    def __init__(
        self,
        *,
        step_size: float | None = None,
        n_steps: int = 200,
        gradient_noise: float | None = None,
        n_shots: int = 1000,
        refine: Refine = True,
        n_threads: int | None = None,
        random_state: RandomState = None,
        verbose: bool = False,
    ) -> None:
        self.step_size = step_size
        self.n_steps = n_steps
        self.gradient_noise = gradient_noise
        self.n_shots = n_shots
        self.refine = refine
        self.n_threads = n_threads
        self.random_state = random_state
        self.verbose = verbose

    def _check_parameters(self) -> None:
        super()._check_parameters()
        if self.gradient_noise is not None:
            check_positive("gradient_noise", self.gradient_noise, allow_zero=True)

    def _make_update(self, run: Run, step: Any) -> Update:
        problem = run.problem
        noise = (
            _RELATIVE_NOISE * probe_landscape(problem).gradient
            if self.gradient_noise is None
            else self.gradient_noise * problem.widths
        )

        def update(k: int, x: FloatArray, previous: FloatArray) -> FloatArray:
            gradients = problem.gradients(x) + noise * run.rng.normal(size=x.T.shape).T
            return (x - step * gradients).clip(0, 1)

        return update
