"""A local solver from random starts: the baseline that a global method must beat."""

from qhdopt._validation import RandomState
from qhdopt.optimizers._base import BaseOptimizer, Outcome, Run
from qhdopt.optimizers._refinement import Refine


class Multistart(BaseOptimizer):
    """Uniform random shots, each handed to a local solver.

    Parameters
    ----------
    refine : bool, {"tnc", "l-bfgs-b"} or callable, default=True
        The solver, as in `QHDSimulator`. A function ``refine(problem, x0)`` returns a
        point or a SciPy ``OptimizeResult``.
    n_shots : int, default=1000
        Starts.
    n_threads, random_state, verbose
        As in `QHDSimulator`.

    Attributes
    ----------
    x_, fun_, samples_, solutions_, values_, history_, timings_
        See `fit`.
    """

    def __init__(
        self,
        *,
        refine: Refine = True,
        n_shots: int = 1000,
        n_threads: int | None = None,
        random_state: RandomState = None,
        verbose: bool = False,
    ) -> None:
        self.refine = refine
        self.n_shots = n_shots
        self.n_threads = n_threads
        self.random_state = random_state
        self.verbose = verbose

    def _run(self, run: Run) -> Outcome:
        shots = run.rng.random((self.n_shots, run.problem.n_free))
        run.monitor.record_points(0.0, shots)
        return Outcome(shots, {})
