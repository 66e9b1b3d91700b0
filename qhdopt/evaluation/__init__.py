"""One fit or search at work. All of it is private."""

from qhdopt.evaluation._evaluator import (
    Evaluator,
    LimitReached,
    UndefinedError,
    evaluator_for,
)
from qhdopt.evaluation._feasibility import TOLERANCE, Feasibility
from qhdopt.evaluation._monitor import Callback, Monitor
from qhdopt.evaluation._pairwise import PairwiseSum, pairwise_sum
from qhdopt.evaluation._program import (
    Program,
    gradient_size,
    gradient_sizes,
    try_program,
)
from qhdopt.evaluation._row_gradients import row_gradients
from qhdopt.evaluation._structure import (
    NotQuadraticError,
    quadratic_form,
    term_tables,
    try_quadratic_form,
)
from qhdopt.evaluation._view import (
    SUCCESS_RADIUS,
    View,
    along_axes,
    mean_objective,
    on_grid,
    undefined_margin,
)
from qhdopt.evaluation._windows import FEWEST_FLOATS, window
from qhdopt.evaluation._workers import open_workers
