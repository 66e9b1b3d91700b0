"""A local solver from random starts: the baseline that a global method must beat."""

from qhdopt.base import BaseOptimizer, Outcome, Run
from qhdopt.problems import ALL_FEATURES


class Multistart(BaseOptimizer):
    """Uniform random shots, each handed to a local solver.

    Parameters
    ----------
    refine : bool, {"tnc", "l-bfgs-b", "cma"} or callable, default=True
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

    See Also
    --------
    qhdopt.analysis.compare : Runs several estimators on the same problems.
    """

    supported_features = ALL_FEATURES

    def take_shots(self, run: Run) -> Outcome:
        return Outcome(run.rng.random((self.n_shots, run.problem.n_free)))
