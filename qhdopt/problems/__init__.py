"""Functions to minimise, each with its box and any constraints."""

from qhdopt.problems._bounds import (
    check_bounds,
    check_inside,
    check_points,
    read_bounds,
)
from qhdopt.problems._calling import (
    LOWEST_VALUE,
    call_on_points,
    check_result,
    mark_undefined,
    nan_on_overflow,
    quiet_arithmetic,
    with_arguments,
)
from qhdopt.problems._consistency import check_gradient, check_rows, check_vectorized
from qhdopt.problems._differences import (
    AS_GOOD_AS_ZERO,
    CENTRAL,
    FORWARD,
    ROUNDING,
    Scheme,
    finite_differences,
)
from qhdopt.problems._features import (
    ALL_FEATURES,
    CONSTRAINTS,
    INTEGERS,
    features_of,
    refuse_features,
)
from qhdopt.problems._graph import Graph
from qhdopt.problems._lifted import assemble, lift, make_constraints, tape_of
from qhdopt.problems._model import OBJECTIVE, Model
from qhdopt.problems._open_ends import (
    close_open_ends,
    is_open,
    refuse_open_ends,
    warn_if_on_assumed_bound,
)
from qhdopt.problems._problem import (
    Objective,
    Problem,
    UncheckedProblem,
    check_problem,
    in_file_sense,
    statement_of,
)
from qhdopt.problems._quadratic import QuadraticProblem
from qhdopt.problems._squares import SumOfSquares, cost_of, read_residuals
from qhdopt.problems._symbolic import SymbolicFunction, coefficients_of, degree_of
from qhdopt.problems._taped import on_tape
from qhdopt.problems._unit_box import UnitBox, round_integers
from qhdopt.problems._variables import (
    LARGEST_INTEGER,
    VariableError,
    check_default_bounds,
    name_variables,
    whole_ends,
)
from qhdopt.problems.constraints import QuadraticConstraint

__all__ = ["Problem", "QuadraticConstraint", "QuadraticProblem"]
