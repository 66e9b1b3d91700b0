"""One fit or search at work. All of it is private."""

from qhdopt.evaluation._archive import SAME_POINT, Archive, Ends, Minimum
from qhdopt.evaluation._budget import WORK_PER_EVALUATION, Budget, LimitReached
from qhdopt.evaluation._counted import as_problem, view_of
from qhdopt.evaluation._derivatives import linearize, row_gradients, shifted_excesses
from qhdopt.evaluation._evaluator import Evaluator
from qhdopt.evaluation._feasibility import NOTHING_FEASIBLE, Feasibility
from qhdopt.evaluation._findings import UndefinedError
from qhdopt.evaluation._monitor import Callback, Monitor
from qhdopt.evaluation._presolved import PresolvedEvaluator
from qhdopt.evaluation._residuals import ResidualEvaluator
from qhdopt.evaluation._tables import (
    along_axes,
    mean_objective,
    on_grid,
    undefined_margin,
)
from qhdopt.evaluation._terms import PairwiseSum, pairwise_sum, term_tables
from qhdopt.evaluation._told import Told, ToldEvaluator, Unanswered
from qhdopt.evaluation._view import FEWEST_FLOATS, SUCCESS_RADIUS, View
from qhdopt.evaluation._workers import WorkerChoice, open_workers
