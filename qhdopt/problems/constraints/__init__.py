"""Constraints: reading them into rows, and the ranges that they give the variables."""

from qhdopt.problems.constraints._expressions import (
    NUMBER,
    SUM,
    VARIABLE,
    Compiled,
    Expression,
    Expressions,
    Node,
    Tape,
    import_casadi,
    symbolic_rows,
)
from qhdopt.problems.constraints._polynomials import Polynomials, Terms
from qhdopt.problems.constraints._quadratic_rows import (
    QuadraticConstraint,
    QuadraticRows,
    check_linear_term,
)
from qhdopt.problems.constraints._range_programs import ContradictionError
from qhdopt.problems.constraints._ranges import (
    derive_ranges,
    monomial_ranges,
    propagate,
    row_ranges,
    sum_of_others,
)
from qhdopt.problems.constraints._reading import (
    add_functions,
    count_variables,
    list_constraints,
    read_polynomials,
)
from qhdopt.problems.constraints._rows import ConstraintRows, FunctionRows
