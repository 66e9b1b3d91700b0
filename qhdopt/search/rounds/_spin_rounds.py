"""What the rounds of a binary quadratic share. They work on its graph of spins."""

from typing import NamedTuple

from scipy import sparse

from qhdopt.dynamics import Anneal
from qhdopt.evaluation import Ends
from qhdopt.refinement import SpinSolver
from qhdopt.search._context import Context
from qhdopt.search.rounds._base import Round
from qhdopt.structure import Spins

N_ELITE = 12
FEWEST_STEPS = 30
WORK_PER_ANNEAL = 1e6  # in Python
_WORK_PER_SPIN = 8


class Annealed(NamedTuple):
    """The latest anneals, for the rounds that follow them."""

    shots: Spins  # after descent, the best first
    lowest: float  # f at that one
    n_steps: int
    anneal: Anneal  # the kind that did better
    is_settled: bool  # whether many of the shots agree


class SpinRound(Round):
    """A round that follows anneals."""

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        assert isinstance(context.solver, SpinSolver)
        self._solver = context.solver
        self._step_work = step_work(context.solver.couplings)

    def can_run(self) -> bool:
        return "annealed" in self._context.notes

    def _latest(self) -> Annealed:
        return self._context.notes["annealed"]

    def _descend(self, starts: Spins) -> Ends:
        self._context.archive.add(ends := self._solver.descend_spins(starts))
        return ends


def step_work(couplings: sparse.csr_array) -> int:
    """Return the work of one step of a block of trajectories."""
    return couplings.nnz + _WORK_PER_SPIN * couplings.shape[0] + 1
